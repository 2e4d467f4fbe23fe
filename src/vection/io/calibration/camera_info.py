"""The cameras that ROS's camera info describes."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from vection.data.errors import VectionError
from vection.data.rig import Camera, rigid_pose
from vection.geometry import Array
from vection.geometry.poses import invert, pose
from vection.io.calibration.calibration import Calibration
from vection.io.calibration.kalibr import DISTORTIONS
from vection.io.calibration.section import MIN_FOCAL_PX, Section

MAX_SKEW_PX = 0.1


@dataclass(frozen=True, eq=False, kw_only=True)
class CameraInfo:
    """The fields of `sensor_msgs/CameraInfo`. The matrices may be flat."""

    where: str
    """Its topic or file, for messages."""
    size: tuple[float, float]
    model: str
    K: Array
    D: Array
    R: Array
    P: Array
    roi: tuple[float, ...] = (0, 0, 0, 0)
    """The left, top, width and height of the part of the calibrated image that is sent; zeros for all of it."""
    rectified: bool = False
    """Whether the images are rectified already, as on an `image_rect` topic, so that P describes them."""


def from_camera_infos(infos: Sequence[CameraInfo], mounts: Sequence[Array] | None = None) -> Calibration:
    """Without `mounts`, each camera's `T_rig_camera`, the cameras must have been calibrated as a stereo pair."""
    source = f"{' and '.join(info.where for info in infos)} (ROS camera info)"
    if mounts is None and len(infos) > 1:
        stereo = [T_rectified_camera(info) for info in infos]
        mounts = [invert(stereo[0]) @ T for T in stereo]
        if not all(T[:3, 3].any() for T in mounts[1:]):
            raise VectionError(
                f"{source} give no baseline, as the last columns of their projection matrices are alike. "
                "Give a calibration of the cameras as a stereo pair with --calib, or use one with --cameras 0."
            )
    cameras = (_camera(info, T) for info, T in zip(infos, [np.eye(4)] if mounts is None else mounts, strict=True))
    return Calibration(
        source=source,
        cameras=tuple(cameras),
        left_out=tuple(
            f"The camera matrix of {info.where} has a skew of {info.K.flat[1]:.2g}, which is left out."
            for info in infos
            if abs(info.K.flat[1]) > MAX_SKEW_PX and not info.rectified
        ),
    )


def _camera(info: CameraInfo, T_rig_camera: Array) -> Camera:
    section = Section(info.where, {"distortion_model": info.model or "none"})
    K = _projection(info)[:, :3] if info.rectified else np.reshape(info.K, (3, 3))
    if K[0, 0] == 0:
        raise VectionError(f"{info.where} is of a camera that is not calibrated. Give a calibration with --calib.")
    intrinsics, size = K[[0, 1, 0, 1], [0, 1, 2, 2]], info.size
    left, top, width, height = info.roi
    if width and height and (width, height) != size:  # else it was calibrated as it is cropped
        intrinsics, size = intrinsics - np.array([0, 0, left, top]), (width, height)
    if info.rectified:
        return section.camera(size, intrinsics, "radial-tangential", (), T_rig_camera)
    model = DISTORTIONS[section.choice("distortion_model", tuple(DISTORTIONS))]
    return section.camera(size, intrinsics, model, info.D, T_rig_camera)


def _projection(info: CameraInfo) -> Array:
    P = np.reshape(info.P, (3, 4))
    if not (np.isfinite(P).all() and min(P[0, 0], P[1, 1]) >= MIN_FOCAL_PX):
        raise VectionError(f"{info.where} has no projection matrix. Give a complete calibration with --calib.")
    return P


def T_rectified_camera(info: CameraInfo) -> Array:
    """R turns a camera into the pair's rectified frame, and P's last column is -f times its position there."""
    P = _projection(info)
    rotation = np.eye(3) if info.rectified or not np.any(info.R) else np.reshape(info.R, (3, 3))
    position = np.array([-P[0, 3] / P[0, 0], -P[1, 3] / P[1, 1], 0])
    return rigid_pose(f"rectification matrix of {info.where}", pose(rotation, position))
