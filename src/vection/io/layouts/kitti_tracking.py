"""A drive of KITTI's tracking benchmark, named by its images: `image_02/0003`. Its `oxts` is truth, and no IMU."""

import re
from functools import partial
from pathlib import Path

import numpy as np

from vection.data.errors import VectionError
from vection.data.result import Trajectory
from vection.io.calibration import read_calibration
from vection.io.contents import Contents
from vection.io.images import SUFFIXES
from vection.io.layouts.kitti import OXTS_FIELDS, numbered, numbered_images, oxts_row, receiver_poses, whole_readings
from vection.io.layouts.request import Request
from vection.io.stamps import stamps_at
from vection.io.text.lines import read_lines
from vection.io.warnings import Warnings

OPTIONS = ("fps",)
FPS = 10
MAX_FRAMES = 10**6  # their names have six digits


def holds(path: Path) -> bool:
    folder = path.resolve()
    return folder.is_dir() and bool(re.fullmatch("image_0[0-3]/[0-9]{4}", f"{folder.parent.name}/{folder.name}"))


def read(request: Request) -> Contents:
    path, fps = request.path.resolve(), request.options.get("fps") or FPS
    folders = [path.parents[1] / f"image_0{camera}" / path.name for camera in range(4)]
    names = [folder.parent.name if folder.is_dir() else "" for folder in folders]
    chosen = {_camera(path): _camera(path)}
    if request.wanted_cameras != [0] or names[0]:  # else it means the first that there is
        chosen = request.cameras(names, list(chosen))
    count = max((index for index in numbered(path, SUFFIXES) if index < MAX_FRAMES), default=-1) + 1
    if not count:
        raise VectionError(f"{request.path} holds no numbered images. Check that the copy is whole.")
    t_ns, own = stamps_at(fps, count), _beside(path, "calib")
    return Contents(
        path=request.path,
        layout="KITTI tracking",
        cameras=tuple(numbered_images(names[place], folders[place], t_ns, number) for place, number in chosen.items()),
        calibration=request.calibration or (read_calibration(own) if own.exists() else None),
        uncalibrated=f"has no calibration, as {own} is not there",
        read_truth=partial(_receiver_poses, path, fps),
        truth_of_imu=True,
        warnings=request.warnings,
    )


def read_truth(path: Path, warnings: Warnings) -> Trajectory | None:
    """Of the folder's camera."""
    if (truth := _receiver_poses(path := path.resolve(), FPS, warnings)) is None:
        return None
    calibration = read_calibration(_beside(path, "calib"))
    if not calibration.places_imu or _camera(path) >= len(calibration.cameras):
        return None
    return Trajectory(truth.t_ns, truth.poses @ calibration.cameras[_camera(path)].T_rig_camera)


def _camera(path: Path) -> int:
    return int(path.parent.name[-1])


def _beside(path: Path, kind: str) -> Path:
    return path.parents[1] / kind / f"{path.name}.txt"


def _receiver_poses(path: Path, fps: float, warnings: Warnings) -> Trajectory | None:
    if not (file := _beside(path, "oxts")).is_file():
        return None
    values = np.array([oxts_row(line) for _, line in read_lines(file)]).reshape(-1, OXTS_FIELDS)
    whole = whole_readings(file, stamps_at(fps, len(values)), values, warnings)
    return receiver_poses(*whole) if whole else None
