"""A file with a camera matrix: of ROS's camera_calibration or `rostopic echo`, of RTAB-Map, or of OpenCV's samples."""

import re
from dataclasses import replace
from pathlib import Path

import numpy as np

from vection.data.errors import VectionError
from vection.geometry import Array
from vection.geometry.poses import invert
from vection.io.calibration.calibration import Calibration, guessed_size
from vection.io.calibration.camera_info import CameraInfo, from_camera_infos
from vection.io.calibration.kalibr import DISTORTIONS
from vection.io.calibration.section import Section

MATRIX = ("camera_matrix", "K")
DISTORTION = ("distortion_coefficients", "D", "dist_coeffs", "dist_coeff", "distortion_coeffs")
FISHEYE_FLAGS = ("fisheye_model", "fisheye", "use_fisheye", "is_fisheye")
RIGHT = {"left": "right", "Left": "Right", "LEFT": "RIGHT"}


def read(path: Path, document: Section) -> Calibration:
    """A left camera's file brings the right one's with it, if the two were calibrated as a pair."""
    infos, mounts = [_info(document)], None
    right = path.with_name(re.sub("left|Left|LEFT", lambda side: RIGHT[side[0]], path.name))
    between = path.with_name(path.name.replace("_left.", "_pose."))  # RTAB-Map's
    if right != path and right.is_file():
        second = _info(Section.read(right))
        if second.P[[3, 7]].any():
            infos.append(second)
        elif between != path and between.is_file():
            infos.append(second)
            mounts = [np.eye(4), invert(Section.read(between).pose("rotation_matrix", "translation_matrix"))]
    return replace(from_camera_infos(infos, mounts), gives_size=_size(document) is not None)


def _info(file: Section) -> CameraInfo:
    K, distortion = file.numbers(file.spelling(*MATRIX), 9), file.spelling(*DISTORTION)
    R, P = file.spelling("rectification_matrix", "R"), file.spelling("projection_matrix", "P")
    # RTAB-Map names its cameras, and writes no coefficients for rectified images.
    rectified = distortion not in file and "camera_name" in file and not any("dist" in key for key in file.entries)
    roi = file.optional_section("roi")
    return CameraInfo(
        where=file.where,
        size=_size(file) or guessed_size(K[[2, 5]]),
        model=_model(file),
        K=K,
        D=np.empty(0) if rectified else file.numbers(distortion),
        R=_matrix(file, R, np.eye(3)),
        P=_matrix(file, P, np.zeros(12)),
        roi=tuple(map(roi.optional, ("x_offset", "y_offset", "width", "height"))),
    )


def _matrix(file: Section, key: str, default: Array) -> Array:
    return file.numbers(key, default.size) if key in file else default


def _size(file: Section) -> tuple[float, float] | None:
    if (both := file.spelling("cameraResolution", "image_size", "resolution")) in file and "image_width" not in file:
        width, height = file.numbers(both, 2).tolist()
        return width, height
    keys = [file.spelling(f"image_{side}", side) for side in ("width", "height")]
    return (file.number(keys[0]), file.number(keys[1])) if any(map(file.optional, keys)) else None


def _model(file: Section) -> str:
    """Several keys may name it: Melodic's calibrator writes `camera_model`, and OpenCV's a flag."""
    main, other = file.spelling("distortion_model"), file.spelling("camera_model")
    said = {main: file.choice(main, tuple(DISTORTIONS))} if file.text(main) else {}
    name = (file.text(other) or "pinhole").lower()
    if name in DISTORTIONS or not (said or name == "pinhole"):  # beside the other key, it may be the product's name
        said[other] = file.choice(other, tuple(DISTORTIONS))
    if file.flag(flag := file.spelling(*FISHEYE_FLAGS)):
        said[flag] = "fisheye"
    if len({DISTORTIONS[name] for name in said.values()}) > 1:
        raise VectionError(f"{file.where}: {' and '.join(map(repr, said))} name different lenses. Keep the right one.")
    return next(iter(said.values()), "plumb_bob")
