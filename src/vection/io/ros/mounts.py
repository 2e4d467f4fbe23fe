"""Where a bag's sensors are, by its static frames and each camera's `CameraInfo`."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from vection.data.errors import VectionError
from vection.geometry import Array
from vection.geometry.poses import invert, pose
from vection.io.calibration import Calibration, from_camera_infos
from vection.io.calibration.camera_info import T_rectified_camera
from vection.io.ros.infos import Infos
from vection.io.ros.streams import Streams

SAME_PLACE = 0.2  # of the baseline


@dataclass(frozen=True)
class Mounts:
    streams: Streams
    infos: Infos

    def calibration(self, cameras: Sequence[str]) -> Calibration:
        """A pair's baseline is in its projection matrices, or else between its frames."""
        infos = list(map(self.infos.of, cameras))
        paired = len(infos) == 1 or (infos[0].P[[3, 7]] != infos[1].P[[3, 7]]).any()
        T_first_second = None if paired else self.between(*cameras)
        return from_camera_infos(infos, None if T_first_second is None else [np.eye(4), T_first_second])

    def between(self, a: str, b: str) -> Array | None:
        """`T_a_b` of two topics' sensors, if their frames are linked."""
        T = self.streams.tree.between(self.streams.frame(a), self.streams.frame(b))
        return None if T is None else invert(self._T_frame_sensor(a)) @ T @ self._T_frame_sensor(b)

    def _T_frame_sensor(self, topic: str) -> Array:
        """A frame is a raw camera's, which `R` turns into the rectified one.

        By ROS's convention a right camera has the left one's frame, and `Tx` places it. Many drivers give it its own,
        which shows in another frame where the left camera would then be.
        """
        frame = self.streams.frame(topic)
        try:
            info = self.infos.of(topic)
            T, rectification = T_rectified_camera(info), T_rectified_camera(replace(info, rectified=False))[:3, :3]
            left = -rectification.T @ T[:3, 3]
            gaps = (np.linalg.norm(other - left) for other in self.streams.tree.around(frame))
            if left.any() and min(gaps, default=np.inf) > SAME_PLACE * np.linalg.norm(left):
                rectification = T_rectified_camera(self.infos.left_in(frame) or replace(info, rectified=False))[:3, :3]
            else:
                T = pose(T[:3, :3], np.zeros(3))
        except VectionError:  # an IMU, or a camera without a projection
            return np.eye(4)
        return pose(rectification.T, np.zeros(3)) @ T


def with_imu(calibration: Calibration, number: int, T_imu_camera: Array) -> Calibration:
    """Moved into the IMU's frame, given where one of its cameras is."""
    T_imu_rig = T_imu_camera @ invert(calibration.cameras[number].T_rig_camera)
    return replace(
        calibration,
        source=f"{calibration.source} with /tf_static",
        cameras=tuple(replace(one, T_rig_camera=T_imu_rig @ one.T_rig_camera) for one in calibration.cameras),
        modes=tuple(with_imu(mode, number, T_imu_camera) for mode in calibration.modes),
        places_imu=True,
    )
