"""The calibration that a bag holds, in `CameraInfo` and /tf_static."""

import re
from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from vection.data.errors import VectionError
from vection.geometry import Array
from vection.geometry.poses import invert, pose
from vection.io.calibration import Calibration, CameraInfo, from_camera_infos
from vection.io.text.trajectories import rotations

MAX_DISTANCE_M = 1e3


class StaticFrames:
    def __init__(self) -> None:
        self._parents: dict[str, tuple[str, Array]] = {}

    def add(self, message: Any) -> None:
        for link in message.transforms:
            turn, shift = link.transform.rotation, link.transform.translation
            xyzw, position = np.array([[turn.x, turn.y, turn.z, turn.w]]), np.array([shift.x, shift.y, shift.z])
            if np.abs(xyzw).max() < 2 and np.abs(position).max() < MAX_DISTANCE_M and np.linalg.norm(xyzw) > 0.5:
                T_parent_child = pose(rotations(xyzw)[0], position)
                self._parents[link.child_frame_id.strip("/")] = (frame_of(link), T_parent_child)

    def between(self, a: str, b: str) -> Array | None:
        """`T_a_b`, if they are two frames of one tree."""
        (root_a, T_root_a), (root_b, T_root_b) = self._from_root(a), self._from_root(b)
        return invert(T_root_a) @ T_root_b if a != b and root_a == root_b else None

    def _from_root(self, frame: str) -> tuple[str, Array]:
        T_root_frame, seen = np.eye(4), set[str]()
        while frame in self._parents and frame not in seen:
            seen.add(frame)
            frame, T_parent_child = self._parents[frame]
            T_root_frame = T_parent_child @ T_root_frame
        return frame, T_root_frame


def frame_of(message: Any) -> str:
    return str(message.header.frame_id).strip("/")


def uncompressed(topic: str) -> str:
    """The topic whose images it carries."""
    return re.sub("/compressed(Depth)?$", "", topic)


def info_topic(topic: str, infos: Sequence[str]) -> str | None:
    """By ROS's convention it is beside the images' topic, and by some drivers' beneath it."""
    base = uncompressed(topic).strip("/")
    wanted = (f"{base}/camera_info", f"{base.rpartition('/')[0]}/camera_info".strip("/"))
    return next((info for name in wanted for info in infos if info.strip("/") == name), None)


def camera_info(topic: str, message: Any, images: str) -> CameraInfo:
    K, D, R, P = (np.array(getattr(message, name, getattr(message, name.lower(), None)), float) for name in "KDRP")
    if not all(np.abs(matrix).max(initial=0) < 1e9 for matrix in (K, D, R, P)):
        raise VectionError(f"{topic} holds numbers that no camera has. Give a calibration with --calib.")
    rectified = bool(re.search("(?<![a-z])rect", uncompressed(images).rpartition("/")[2].lower()))
    size = (message.width, message.height)
    return CameraInfo(where=topic, size=size, model=message.distortion_model, K=K, D=D, R=R, P=P, rectified=rectified)


def own_calibration(infos: Sequence[CameraInfo], frames: Sequence[str], tree: StaticFrames) -> Calibration:
    """A pair's baseline is in its projection matrices, or else between its frames."""
    paired = len(infos) == 1 or (infos[0].P[[3, 7]] != infos[1].P[[3, 7]]).any()
    T_first_second = None if paired else tree.between(*frames)
    return from_camera_infos(infos, None if T_first_second is None else [np.eye(4), T_first_second])


def with_imu(calibration: Calibration, number: int, T_imu_camera: Array) -> Calibration:
    """Moved into the IMU's frame, given where one of its cameras is."""
    T_imu_rig = T_imu_camera @ invert(calibration.cameras[number].T_rig_camera)
    cameras = tuple(replace(camera, T_rig_camera=T_imu_rig @ camera.T_rig_camera) for camera in calibration.cameras)
    return replace(calibration, source=f"{calibration.source} with /tf_static", cameras=cameras, places_imu=True)
