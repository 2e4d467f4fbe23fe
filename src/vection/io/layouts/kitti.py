"""KITTI's folders: a synchronised raw drive, or a sequence of the odometry benchmark. Both are rectified."""

import re
from contextlib import suppress
from functools import partial
from pathlib import Path

import numpy as np

from vection.data.frame import ImuSamples
from vection.data.result import Trajectory
from vection.geometry import Array
from vection.geometry.poses import pose, so3_exp
from vection.io.calibration import read_calibration
from vection.io.contents import Contents, ImageStream
from vection.io.files import listing
from vection.io.images import SUFFIXES
from vection.io.layouts.request import Request
from vection.io.text.lines import first_line
from vection.io.text.sensor_tables import read_times
from vection.io.text.trajectories import read_kitti_poses
from vection.io.warnings import Warnings, counted

OPTIONS = ()
PAIRS = ((0, 1), (2, 3))  # grey, or else colour
EARTH_RADIUS_M = 6378137.0
OXTS_FIELDS = 30
GYRO, ACCEL = slice(17, 20), slice(11, 14)


def holds(path: Path) -> bool:
    return _is_raw(path) or ((path / "times.txt").is_file() and any(folder.is_dir() for folder in _folders(path)))


def read(request: Request) -> Contents:
    path, warnings, raw = request.path, request.warnings, _is_raw(request.path)
    folders = _folders(path)
    names = [folder.relative_to(path).parts[0] if folder.is_dir() else "" for folder in folders]
    present = [place for place, name in enumerate(names) if name]
    chosen = request.cameras(names, next((pair for pair in PAIRS if set(pair) <= set(present)), present[:1]))
    # Synchronised images share their number, though their own stamps can differ by milliseconds.
    t_ns = read_times(folders[next(iter(chosen))].parent / ("timestamps.txt" if raw else "times.txt"))
    own = path.resolve().parent / "calib_cam_to_cam.txt" if raw else path / "calib.txt"
    oxts = _oxts(path, warnings) if request.wants_imu else None
    return Contents(
        path=path,
        layout="KITTI raw" if raw else "KITTI odometry",
        cameras=tuple(numbered_images(names[place], folders[place], t_ns, number) for place, number in chosen.items()),
        imu=ImuSamples(t_ns=oxts[0], gyro=oxts[1][:, GYRO], accel=oxts[1][:, ACCEL]) if oxts else None,
        imu_name="oxts",
        calibration=request.calibration or (read_calibration(own) if own.exists() else None),
        uncalibrated=f"has no calibration, as {own} is not there",
        others=tuple(f"{names[place]} (images)" for place in present if place not in chosen),
        read_truth=partial(read_truth, path),
        truth_of_imu=raw,
        warnings=warnings,
    )


def read_truth(path: Path, warnings: Warnings) -> Trajectory | None:
    """A raw drive's is its receiver's, of the IMU. A sequence's is in `poses/`, and of camera 0."""
    if oxts := _oxts(path, warnings):
        return receiver_poses(*oxts)
    sequence = path.resolve()
    file = sequence.parent.parent / "poses" / f"{sequence.name}.txt"
    return read_kitti_poses(file, read_times(path / "times.txt")) if file.is_file() else None


def receiver_poses(t_ns: Array, oxts: Array) -> Trajectory:
    latitude, longitude = np.radians(oxts[:, :2].T)
    scale = EARTH_RADIUS_M * np.cos(latitude[0])
    positions = np.column_stack([scale * longitude, scale * np.arctanh(np.sin(latitude)), oxts[:, 2]])
    roll, pitch, yaw = (so3_exp(np.outer(oxts[:, 3 + axis], np.eye(3)[axis])) for axis in range(3))
    return Trajectory(t_ns, pose(yaw @ pitch @ roll, positions - positions[0]))


def oxts_row(line: str) -> Array:
    """NaN unless it is whole."""
    with suppress(ValueError):
        return np.array(line.split(), float).reshape(OXTS_FIELDS)
    return np.full(OXTS_FIELDS, np.nan)


def whole_readings(where: Path, t_ns: Array, oxts: Array, warnings: Warnings) -> tuple[Array, Array] | None:
    whole = np.isfinite(oxts).all(axis=1)
    if not whole.all():
        warnings.add(f"{where}: skipped {counted((~whole).sum(), 'missing or cut-off reading')}.")
    return (t_ns[whole], oxts[whole]) if whole.any() else None


def numbered_images(name: str, folder: Path, t_ns: Array, number: int) -> ImageStream:
    files = numbered(folder, SUFFIXES)
    return ImageStream.of_files(name, t_ns, lambda row: files.get(row, folder / f"{row:06d}.png"), number)


def numbered(folder: Path, suffixes: tuple[str, ...]) -> dict[int, Path]:
    return {int(file.stem): file for file in listing(folder, suffixes) if re.fullmatch("[0-9]+", file.stem)}


def _is_raw(path: Path) -> bool:
    return any((path / f"image_0{camera}/data").is_dir() for camera in range(4))


def _folders(path: Path) -> list[Path]:
    return [path / (f"image_0{camera}/data" if _is_raw(path) else f"image_{camera}") for camera in range(4)]


def _oxts(path: Path, warnings: Warnings) -> tuple[Array, Array] | None:
    """The stamps and the rows of the inertial navigation system."""
    if not (path / "oxts/data").is_dir():
        return None
    t_ns = read_times(path / "oxts/timestamps.txt")
    values = np.full((len(t_ns), OXTS_FIELDS), np.nan)
    for row, file in numbered(path / "oxts/data", (".txt",)).items():
        if row < len(values):
            values[row] = oxts_row(first_line(file))
    return whole_readings(path / "oxts", t_ns, values, warnings)
