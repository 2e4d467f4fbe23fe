"""The folder layout of the TUM RGB-D and Bonn RGB-D Dynamic benchmarks: `rgb.txt` and `depth.txt`."""

import os
import re
from pathlib import Path

import numpy as np

from vection.data.errors import VectionError
from vection.data.result import Trajectory
from vection.data.rig import Camera
from vection.io.calibration import Calibration
from vection.io.contents import Contents, ImageStream
from vection.io.images import Decoded
from vection.io.layouts.request import Request
from vection.io.options import NONE
from vection.io.text.sensor_tables import read_index
from vection.io.text.trajectories import read_trajectory
from vection.io.warnings import Warnings, counted

OPTIONS = ("imu",)
COLOUR, DEPTH, TRUTH = "rgb.txt", "depth.txt", "groundtruth.txt"
DEPTH_SCALE, NEAR_M = 5000.0, 0.7

# As the benchmarks publish them: intrinsics, then distortion.
PUBLISHED = {
    "freiburg1|fr1": ((517.3, 516.5, 318.6, 255.3), (0.2624, -0.9531, -0.0054, 0.0026, 1.1633)),
    "freiburg2|fr2": ((520.9, 521.0, 325.1, 249.7), (0.2312, -0.7849, -0.0033, -0.0001, 0.9172)),
    "freiburg3|fr3": ((535.4, 539.2, 320.1, 247.6), ()),
    "bonn": ((542.822841, 542.57687, 315.59352, 237.756098), (0.039903, -0.099343, -0.00073, -0.000144, 0.0)),
}


def holds(path: Path) -> bool:
    return (path / COLOUR).is_file()


def read(request: Request) -> Contents:
    path, warnings = request.path, request.warnings
    request.cameras([COLOUR])
    t_ns, names = read_index(path / COLOUR, warnings)
    imu, imu_name = request.imu(None)
    calibration = request.calibration or _published(path)
    depth = None if request.options.get("depth") == NONE else _depth(path, warnings)
    scale = calibration and calibration.depth_scale
    if depth and not (scale or request.options.get("depth_scale")) and _seems_millimetres(depth.first):
        warnings.add(
            f"At this layout's {DEPTH_SCALE:g} to the metre, the depth of {path} is under {NEAR_M:g} m at the median, "
            "nearer than most sensors see. If it is in millimetres, give --depth-scale 1000."
        )
    return Contents(
        path=path,
        layout="TUM RGB-D",
        cameras=(ImageStream.of_files(COLOUR, t_ns, lambda row: path / names[row]),),
        depth=depth,
        depth_scale=scale or DEPTH_SCALE,
        imu=imu,
        imu_name=imu_name,
        calibration=calibration,
        uncalibrated="has no calibration, and its name does not say which camera of TUM or Bonn it is",
        read_truth=lambda warnings: read_truth(path, warnings),
        warnings=warnings,
    )


def read_truth(path: Path, warnings: Warnings) -> Trajectory | None:
    if not (path / TRUTH).exists():
        return None
    if _is_named(path, "bonn"):
        warnings.add(f"Bonn's {TRUTH} is of the marker body, not the camera, so the RPE against it is too large.")
    return read_trajectory(path / TRUTH, warnings)


def _is_named(path: Path, names: str) -> bool:
    return bool(re.search(f"(?<![a-z0-9])({names})(?![a-z0-9])", path.resolve().name.lower()))


def _depth(path: Path, warnings: Warnings) -> ImageStream:
    t_ns, names = read_index(path / DEPTH, warnings)
    present = [row for row, name in enumerate(names) if os.path.isfile(path / name)]  # noqa: PTH113 (Path's can raise)
    if not present:
        raise VectionError(f"None of the files that {path / DEPTH} lists is there. Check that the copy is whole.")
    if absent := len(t_ns) - len(present):
        warnings.add(f"{path / DEPTH} lists {counted(absent, 'file')} that cannot be found.")
    return ImageStream.of_files(DEPTH, t_ns[present], lambda row: path / names[present[row]])


def _seems_millimetres(image: Decoded) -> bool:
    if isinstance(image, str) or image.dtype != np.uint16 or not image.any():
        return False
    return bool(np.median(image[image > 0]) < NEAR_M * DEPTH_SCALE)


def _published(path: Path) -> Calibration | None:
    for names, (intrinsics, distortion) in PUBLISHED.items():
        if _is_named(path, names):
            camera = Camera(width=640, height=480, intrinsics=intrinsics, distortion=distortion)
            return Calibration(source=f"The published calibration of {names.split('|')[0]}", cameras=(camera,))
    return None
