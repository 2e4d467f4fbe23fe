"""KITTI's folders: a synchronised raw drive, or a sequence of the odometry benchmark. Both are rectified."""

import re
from contextlib import suppress
from decimal import Decimal
from pathlib import Path

import numpy as np

from vection.data.errors import VectionError
from vection.data.frame import ImuSamples
from vection.data.result import Trajectory
from vection.geometry import Array
from vection.geometry.poses import pose, so3_exp
from vection.io.calibration import read_calibration
from vection.io.images import read_image
from vection.io.recording import Contents
from vection.io.text import read_lines
from vection.io.trajectories import read_kitti_poses
from vection.io.warnings import Warnings

PAIRS = ((0, 1), (2, 3))  # grey, or else colour
IMAGE_SUFFIXES = (".png", ".jpg", ".jpeg")
EARTH_RADIUS_M = 6378137.0
OXTS_FIELDS = 30
GYRO, ACCEL = slice(17, 20), slice(11, 14)


def holds(path: Path) -> bool:
    return any(_is_raw(path, first) or (path / f"image_{first}").is_dir() for first, _ in PAIRS)


def read(path: Path, calib: Path | None, warnings: Warnings) -> Contents:
    if calib:
        raise VectionError(f"{path} is a KITTI folder, whose calibration is found beside it. Leave out --calib.")
    raw = any(_is_raw(path, first) for first, _ in PAIRS)
    folders = {index: path / (f"image_0{index}/data" if raw else f"image_{index}") for index in range(4)}
    pair = next((pair for pair in PAIRS if all(folders[index].is_dir() for index in pair)), None)
    if pair is None:
        raise VectionError(f"{path} has the images of one camera only. Give a folder with cameras 0 and 1, or 2 and 3.")
    t_ns = _stamps(folders[pair[0]].parent / "timestamps.txt" if raw else path / "times.txt")
    files = [_numbered(folders[index], IMAGE_SUFFIXES) for index in pair]
    first = next((image for file in files[0].values() if (image := read_image(file)) is not None), None)
    if first is None:
        raise VectionError(f"{folders[pair[0]]} holds no readable image. Check that the copy is whole.")

    day = path.resolve().parent
    calibration = read_calibration(day / "calib_cam_to_cam.txt" if raw else path / "calib.txt", warnings)
    oxts = _oxts(path, warnings) if raw else None
    return Contents(
        rig=calibration.rig(pair, [(first.shape[1], first.shape[0])] * 2, 10 if oxts else None, False, warnings),
        t_ns=t_ns,
        image_paths=lambda row: [
            own.get(row, folders[index] / f"{row}.png") for own, index in zip(files, pair, strict=True)
        ],
        imu=ImuSamples(t_ns=oxts[0], gyro=oxts[1][:, GYRO], accel=oxts[1][:, ACCEL]) if oxts else None,
        read_truth=lambda warnings: _moved(
            read_truth(path, warnings), np.eye(4) if raw else calibration.cameras[pair[0]].T_rig_camera
        ),
    )


def read_truth(path: Path, warnings: Warnings) -> Trajectory | None:
    """A raw drive's is its receiver's, of the IMU. A sequence's is in `poses/`, and of camera 0."""
    if oxts := _oxts(path, warnings):
        t_ns, values = oxts
        latitude, longitude = np.radians(values[:, :2].T)
        scale = EARTH_RADIUS_M * np.cos(latitude[0])
        positions = np.column_stack([scale * longitude, scale * np.arctanh(np.sin(latitude)), values[:, 2]])
        roll, pitch, yaw = (so3_exp(np.outer(values[:, 3 + axis], np.eye(3)[axis])) for axis in range(3))
        return Trajectory(t_ns, pose(yaw @ pitch @ roll, positions - positions[0]))
    sequence = path.resolve()
    file = sequence.parent.parent / "poses" / f"{sequence.name}.txt"
    return read_kitti_poses(file, _stamps(path / "times.txt")) if file.is_file() else None


def _is_raw(path: Path, camera: int) -> bool:
    return (path / f"image_0{camera}" / "data").is_dir()


def _moved(truth: Trajectory | None, T_truth_rig: Array) -> Trajectory | None:
    return None if truth is None else Trajectory(truth.t_ns, truth.poses @ T_truth_rig)


def _numbered(folder: Path, suffixes: tuple[str, ...]) -> dict[int, Path]:
    files = (file for file in sorted(folder.iterdir()) if file.suffix.lower() in suffixes)
    return {int(file.stem): file for file in files if re.fullmatch("[0-9]+", file.stem)}


def _stamps(path: Path) -> Array:
    """Seconds, or dates and times in UTC."""
    stamps: list[int] = []
    for number, line in read_lines(path):
        try:
            dated = re.fullmatch(r"\d{4}-\d\d-\d\d[ T]\d\d:\d\d:\d\d(\.\d{1,9})?", line)
            t_ns = (
                int(np.datetime64(line, "ns").astype(np.int64))
                if dated
                else round(Decimal(line.replace(",", ".")).scaleb(9))
            )
            if abs(t_ns) > 2**62 or (stamps and t_ns <= stamps[-1]):
                raise ValueError
            stamps.append(t_ns)
        except (ValueError, ArithmeticError):
            raise VectionError(
                f"{path} cannot be read at line {number}, {line[:80]!r}. Give one time per image, in order."
            ) from None
    if not stamps:
        raise VectionError(f"{path} is empty. Give one time per image.")
    return np.array(stamps, np.int64)


def _oxts(path: Path, warnings: Warnings) -> tuple[Array, Array] | None:
    """The stamps and the rows of the inertial navigation system."""
    if not (path / "oxts/data").is_dir():
        return None
    t_ns = _stamps(path / "oxts/timestamps.txt")
    values = np.full((len(t_ns), OXTS_FIELDS), np.nan)
    for row, file in _numbered(path / "oxts/data", (".txt",)).items():
        with suppress(ValueError, IndexError):
            values[row] = np.array(read_lines(file)[0][1].split(), float).reshape(OXTS_FIELDS)
    whole = np.isfinite(values).all(axis=1)
    if not whole.all():
        warnings.add(f"{path / 'oxts'}: skipped {np.count_nonzero(~whole)} reading(s) that are missing or cut off.")
    return (t_ns[whole], values[whole]) if whole.any() else None
