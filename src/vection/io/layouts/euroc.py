"""The folder layout of EuRoC and TUM-VI: `mav0/<sensor>/data.csv`."""

from functools import partial
from pathlib import Path

from vection.data.errors import VectionError
from vection.data.result import Trajectory
from vection.geometry.poses import invert
from vection.io.calibration import Calibration, from_sensor_files, read_calibration, read_mount
from vection.io.contents import Contents, ImageStream
from vection.io.layouts.request import Request
from vection.io.text.sensor_tables import read_index
from vection.io.text.trajectories import read_trajectory
from vection.io.warnings import Warnings

OPTIONS = ("imu",)
CAMERAS = tuple(f"cam{number}" for number in range(10))
TRUTHS = ("state_groundtruth_estimate0", "mocap0")


def holds(path: Path) -> bool:
    return bool(_roots(path))


def read(request: Request) -> Contents:
    root, warnings = _root(request.path), request.warnings
    names = [name if name == CAMERAS[0] or (root / name).is_dir() else "" for name in CAMERAS]
    present = [place for place, name in enumerate(names) if name]
    chosen = request.cameras(names[: present[-1] + 1], present)
    has_imu = (root / "imu0").is_dir()
    imu, imu_name = request.imu(root / "imu0/data.csv" if has_imu else None)
    return Contents(
        path=request.path,
        layout="EuRoC",
        cameras=tuple(_camera(root / names[place], number, warnings) for place, number in chosen.items()),
        imu=imu,
        imu_name=imu_name,
        calibration=request.calibration or _calibration(root, max(chosen) + 1, has_imu),
        uncalibrated="has no calibration: neither cam0/sensor.yaml nor dso/camchain.yaml",
        others=tuple(f"{names[place]} (images)" for place in present if place not in chosen),
        read_truth=partial(read_truth, request.path),
        truth_of_imu=has_imu,
        warnings=warnings,
    )


def read_truth(path: Path, warnings: Warnings) -> Trajectory | None:
    """`T_world_rig`. The table is of its own sensor's frame, which is the body's unless a sensor.yaml says so."""
    root = _root(path)
    folder = next((root / name for name in TRUTHS if (root / name / "data.csv").exists()), None)
    if folder is None:
        return None
    truth = read_trajectory(folder / "data.csv", warnings)
    T_body_rig = read_mount(root / ("imu0" if (root / "imu0").is_dir() else CAMERAS[0]) / "sensor.yaml")
    return Trajectory(truth.t_ns, truth.poses @ (invert(read_mount(folder / "sensor.yaml")) @ T_body_rig))


def _roots(path: Path) -> list[Path]:
    """The folder that holds `cam0`: `path`, its `mav0`, or those of the recordings that were unpacked into it."""
    if (path / "mav0").is_dir():
        return [path / "mav0"]
    if any((path / name).exists() for name in ("cam0/data", "cam0/data.csv", *TRUTHS)):
        return [path]
    return sorted(folder for folder in path.glob("*/mav0") if folder.parent.name != "__MACOSX")


def _root(path: Path) -> Path:
    first, *others = _roots(path)
    if others:
        raise VectionError(f"{path} holds {len(others) + 1} recordings. Give one of them, such as {first.parent}.")
    return first


def _camera(folder: Path, number: int, warnings: Warnings) -> ImageStream:
    t_ns, names = read_index(folder / "data.csv", warnings)
    return ImageStream.of_files(folder.name, t_ns, lambda row: folder / "data" / names[row], number)


def _calibration(root: Path, count: int, has_imu: bool) -> Calibration | None:
    files = [root / name / "sensor.yaml" for name in CAMERAS[:count]]
    chain = root.resolve().parent / "dso/camchain.yaml"
    if files[0].exists():
        return from_sensor_files(files, root / "imu0/sensor.yaml" if has_imu else None)
    return read_calibration(chain) if chain.exists() else None
