"""ROS's camera info, as a message or as the file that camera_calibration writes."""

import re
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from vection.data.errors import VectionError
from vection.data.rig import Camera, rigid_pose
from vection.geometry import Array
from vection.geometry.poses import invert, pose
from vection.io.calibration.calibration import Calibration
from vection.io.calibration.kalibr import DISTORTIONS
from vection.io.calibration.section import MIN_FOCAL_PX, Section

RIGHT = {"left": "right", "Left": "Right", "LEFT": "RIGHT"}
MESSAGE_FIELDS = {  # as `rostopic echo` prints them, and as the file has them
    "width": "image_width",
    "height": "image_height",
    "k": "camera_matrix",
    "d": "distortion_coefficients",
    "r": "rectification_matrix",
    "p": "projection_matrix",
}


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
    rectified: bool = False
    """Whether the images are rectified already, as on an `image_rect` topic, so that P describes them."""


def from_camera_infos(infos: Sequence[CameraInfo], mounts: Sequence[Array] | None = None) -> Calibration:
    """Without `mounts`, each camera's `T_rig_camera`, the cameras must have been calibrated as a stereo pair."""
    source = f"{' and '.join(info.where for info in infos)} (ROS camera info)"
    if mounts is None and len(infos) > 1:
        stereo = [_T_rectified_camera(info) for info in infos]
        mounts = [invert(stereo[0]) @ T for T in stereo]
        if not all(T[:3, 3].any() for T in mounts[1:]):
            raise VectionError(
                f"{source} give no baseline, as the last columns of their projection matrices are alike. "
                "Give a calibration of the cameras as a stereo pair with --calib, or use one with --cameras 0."
            )
    cameras = (_camera(info, T) for info, T in zip(infos, [np.eye(4)] if mounts is None else mounts, strict=True))
    return Calibration(source=source, cameras=tuple(cameras))


def read(path: Path, document: Section) -> Calibration:
    """A left camera's file brings the right one's with it, if the two were calibrated as a pair."""
    infos = [_info(document)]
    right = path.with_name(re.sub("left|Left|LEFT", lambda side: RIGHT[side[0]], path.name))
    if right != path and right.is_file():
        infos.append(_info(Section.read(right)))
    return from_camera_infos(infos if infos[-1].P[[3, 7]].any() else infos[:1])


def _info(section: Section) -> CameraInfo:
    entries = {MESSAGE_FIELDS.get(key.lower(), key): value for key, value in section.entries.items()}
    section = Section(section.where, entries)
    return CameraInfo(
        where=section.where,
        size=(section.number("image_width"), section.number("image_height")),
        model=section.text("distortion_model") or "plumb_bob",
        K=section.numbers("camera_matrix", 9),
        D=section.numbers("distortion_coefficients"),
        R=section.numbers("rectification_matrix", 9) if "rectification_matrix" in section else np.eye(3),
        P=section.numbers("projection_matrix", 12) if "projection_matrix" in section else np.zeros(12),
    )


def _camera(info: CameraInfo, T_rig_camera: Array) -> Camera:
    section = Section(info.where, {"distortion_model": info.model or "none"})
    K = _projection(info)[:, :3] if info.rectified else np.reshape(info.K, (3, 3))
    if K[0, 0] == 0:
        raise VectionError(f"{info.where} is of a camera that is not calibrated. Give a calibration with --calib.")
    intrinsics = K[[0, 1, 0, 1], [0, 1, 2, 2]]
    if info.rectified:
        return section.camera(info.size, intrinsics, "radial-tangential", (), T_rig_camera)
    model = DISTORTIONS[section.choice("distortion_model", tuple(DISTORTIONS))]
    return section.camera(info.size, intrinsics, model, info.D, T_rig_camera)


def _projection(info: CameraInfo) -> Array:
    P = np.reshape(info.P, (3, 4))
    if not (np.isfinite(P).all() and min(P[0, 0], P[1, 1]) >= MIN_FOCAL_PX):
        raise VectionError(f"{info.where} has no projection matrix. Give a complete calibration with --calib.")
    return P


def _T_rectified_camera(info: CameraInfo) -> Array:
    """R turns a camera into the pair's rectified frame, and P's last column is -f times its position there."""
    P = _projection(info)
    rotation = np.eye(3) if info.rectified or not np.any(info.R) else np.reshape(info.R, (3, 3))
    position = np.array([-P[0, 3] / P[0, 0], -P[1, 3] / P[1, 1], 0])
    return rigid_pose(f"rectification matrix of {info.where}", pose(rotation, position))
