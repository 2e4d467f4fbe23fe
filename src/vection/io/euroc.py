"""The folder layout of EuRoC and TUM-VI: `mav0/<sensor>/data.csv`."""

from dataclasses import replace
from functools import partial
from pathlib import Path

import numpy as np

from vection.data.errors import VectionError
from vection.data.frame import ImuSamples
from vection.data.result import Trajectory
from vection.data.rig import Rig
from vection.geometry import Array
from vection.geometry.poses import invert
from vection.io.calibration import from_sensor_files, read_calibration, read_mount
from vection.io.recording import Contents
from vection.io.stamps import nearest
from vection.io.tables import read_table
from vection.io.trajectories import read_trajectory
from vection.io.warnings import Warnings

CAMERAS = ("cam0", "cam1")
TRUTHS = ("state_groundtruth_estimate0", "mocap0")
MAX_STEREO_LAG_NS = 2_000_000
IMAGE_COLUMNS = {"filename": "file|filename|image|name"}
IMU_COLUMNS = {
    **{f"gyro_{axis}": f"(w|wrss|omega|g|gyr|gyro|angularvelocity){axis}" for axis in "xyz"},
    **{f"accel_{axis}": f"(a|arss|alpha|acc|accel|linearacceleration){axis}" for axis in "xyz"},
}


def find_sensors(path: Path) -> Path:
    """The folder that holds `cam0`: `path`, its `mav0`, or that of the one recording that was unpacked into it."""
    if not path.exists():
        raise VectionError(f"{path} does not exist. Give the folder of a recording.")
    if not path.is_dir():
        raise VectionError(f"{path} is a file. Give a recording's folder; unpack an archive first.")
    for folder in (path / "mav0", path):
        if any((folder / name).is_dir() for name in (*CAMERAS, *TRUTHS)):
            return folder
    inside = sorted(folder for folder in path.glob("*/mav0") if folder.parent.name != "__MACOSX")
    if len(inside) > 1:
        raise VectionError(f"{path} holds {len(inside)} recordings. Give one of them, such as {inside[0].parent}.")
    if not inside:
        raise VectionError(
            f"{path} holds no mav0/cam0, rgb.txt, image_00 or image_0. "
            "Give a recording's folder in the layout of EuRoC, TUM-VI, TUM RGB-D or KITTI."
        )
    return inside[0]


def read(path: Path, calib: Path | None, warnings: Warnings) -> Contents:
    root = find_sensors(path)
    folders = [root / name for name in CAMERAS if name == CAMERAS[0] or (root / name).is_dir()]
    indexes = [read_table(folder / "data.csv", IMAGE_COLUMNS, warnings, text=True) for folder in folders]
    rows = [nearest(index.t_ns, indexes[0].t_ns, MAX_STEREO_LAG_NS) for index in indexes]
    if (rows[-1] < 0).all():
        raise VectionError(
            f"No stamp in {folders[-1] / 'data.csv'} is within {MAX_STEREO_LAG_NS / 1e6:g} ms of one of cam0. "
            "Record with cameras that are triggered together."
        )

    def image_paths(row: int) -> list[Path | None]:
        return [
            folder / "data" / index.values[own[row], 0] if own[row] >= 0 else None
            for folder, index, own in zip(folders, indexes, rows, strict=True)
        ]

    table = read_table(root / "imu0" / "data.csv", IMU_COLUMNS, warnings) if (root / "imu0").is_dir() else None
    rig, shift_ns = _read_rig(root, folders, calib, _rate_hz(table.t_ns) if table else None, warnings)
    imu = ImuSamples(t_ns=table.t_ns - shift_ns, gyro=table.values[:, :3], accel=table.values[:, 3:]) if table else None
    return Contents(
        rig=rig, t_ns=indexes[0].t_ns, image_paths=image_paths, imu=imu, read_truth=partial(read_truth, path)
    )


def read_truth(path: Path, warnings: Warnings) -> Trajectory | None:
    """`T_world_rig`. The table is of its own sensor's frame, which is the body's unless a sensor.yaml says so."""
    root = find_sensors(path)
    folder = next((root / name for name in TRUTHS if (root / name / "data.csv").exists()), None)
    if folder is None:
        return None
    truth = read_trajectory(folder / "data.csv", warnings)
    T_body_rig = _mount(root / "imu0" if (root / "imu0").is_dir() else root / CAMERAS[0])
    return Trajectory(truth.t_ns, truth.poses @ (invert(_mount(folder)) @ T_body_rig))


def _read_rig(
    root: Path, folders: list[Path], calib: Path | None, rate_hz: float | None, warnings: Warnings
) -> tuple[Rig, int]:
    """The rig, and how far the IMU's clock is ahead. `rate_hz` is None without an IMU."""
    imu_file, dso = root / "imu0" / "sensor.yaml", root.resolve().parent / "dso"
    if calib is None and (folders[0] / "sensor.yaml").exists():
        calibration = from_sensor_files([folder / "sensor.yaml" for folder in folders], imu_file if rate_hz else None)
    elif calib is None and not (dso / "camchain.yaml").exists():
        raise VectionError(
            f"{root} has no calibration: neither cam0/sensor.yaml nor ../dso/camchain.yaml. "
            "Give a Kalibr camera chain with --calib."
        )
    else:
        calibration = read_calibration(calib or dso / "camchain.yaml", warnings)
    sizes = [(camera.width, camera.height) for camera in calibration.cameras[: len(folders)]]
    rig = replace(calibration, clock_offset_s=0).rig(range(len(sizes)), sizes, rate_hz, False, warnings)
    return rig, round(calibration.clock_offset_s * 1e9)


def _rate_hz(t_ns: Array) -> float:
    return float(f"{1e9 / np.median(np.diff(t_ns)):.3g}") if len(t_ns) > 1 else 1.0


def _mount(folder: Path) -> Array:
    """`T_body_sensor`."""
    return read_mount(folder / "sensor.yaml")
