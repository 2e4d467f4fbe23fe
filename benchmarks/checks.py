"""What the checks find in spoilt copies of a real flight and in the scenes in conflict, and what they cost."""

import shutil
import tempfile
from collections.abc import Callable
from functools import partial
from pathlib import Path
from time import process_time

import numpy as np
import yaml

import vection
from benchmarks import cases
from benchmarks.cases import Table
from vection.checks.checkup import examine
from vection.evaluation import compare
from vection.io.text.sensor_tables import G
from vection.io.text.trajectories import read_trajectory


def _change_imu(root: Path, shift_s: float = 0.0, matrix: np.ndarray | None = None) -> None:
    """`matrix` multiplies each row's six readings."""
    header, *lines = (root / "imu0/data.csv").read_text().splitlines()
    readings = np.loadtxt(lines, delimiter=",")[:, 1:] @ (np.eye(6) if matrix is None else matrix)
    stamps = (int(line.split(",")[0]) + round(shift_s * 1e9) for line in lines)
    rows = (",".join(map(str, [t_ns, *row])) for t_ns, row in zip(stamps, readings.tolist(), strict=True))
    (root / "imu0/data.csv").write_text("\n".join([header, *rows]) + "\n")


def _shrink_noise(root: Path) -> None:
    sensor = yaml.safe_load((root / "imu0/sensor.yaml").read_text())
    sensor |= {key: float(value) / 100 for key, value in sensor.items() if key.endswith(("_density", "_walk"))}
    (root / "imu0/sensor.yaml").write_text(yaml.safe_dump(sensor))


def _invert(root: Path) -> None:
    for path in root.glob("cam?/sensor.yaml"):
        sensor = yaml.safe_load(path.read_text())
        sensor["T_BS"]["data"] = np.linalg.inv(np.reshape(sensor["T_BS"]["data"], (4, 4))).ravel().tolist()
        path.write_text(yaml.safe_dump(sensor))


def _swap(root: Path) -> None:
    for old, new in (("cam0/data", "aside"), ("cam1/data", "cam0/data"), ("aside", "cam1/data")):
        (root / old).rename(root / new)


SPOILERS: dict[str, Callable[[Path], None]] = {
    "IMU 0.1 s ahead": partial(_change_imu, shift_s=0.1),
    "IMU 0.1 s behind": partial(_change_imu, shift_s=-0.1),
    "deg/s and g": partial(_change_imu, matrix=np.diag([180 / np.pi] * 3 + [1 / G] * 3)),
    "noise figures / 100": _shrink_noise,
    "transforms inverted": _invert,
    "left and right swapped": _swap,
    "IMU axes permuted": partial(_change_imu, matrix=np.eye(6)[[1, 2, 0, 4, 5, 3]]),
}


def checks() -> Table:
    if not cases.folder("mh01"):
        return [[]]
    jobs = [("mh01", ""), *(("mh01", spoiler) for spoiler in SPOILERS)]
    jobs += [(name, "") for name in cases.RENDERED if cases.folder(name)]
    heading = ["Recording", "Found", "Offset at the start [ms]", "at the end", "ATE [cm]", "Checks [s]", "of a run"]
    return [heading, *(_measure(*job) for job in jobs)]


def _measure(name: str, spoiler: str) -> list[str]:
    with tempfile.TemporaryDirectory() as scratch:
        path, label = cases.folder(name) / "recording", f"{name}, {spoiler}" if spoiler else name
        if spoiler:
            path = _linked_copy(path, Path(scratch))
            SPOILERS[spoiler](path / "mav0")
        findings = examine(path)
        for fault in (finding for finding in findings if finding.level == "fault"):
            return [label, f"refused: {fault.figures.get('mistake', fault.topic)}", *"-----"]
        found = "; ".join(f"{one.topic} {one.level}" for one in findings if one.level != "good")
        recording, checked_s = _timed(lambda: vection.open(path))
        checks_s = checked_s - _timed(lambda: vection.open(path, check=False))[1]
        result, run_s = _timed(lambda: vection.run(path, Path(scratch, "result")))
    ate_m = compare(result.trajectory, read_trajectory(cases.folder(name) / "truth/trajectory.tum")).ate_m
    offsets = (f"{1000 * offset_s:.1f}" for offset_s in (recording.rig.imu.clock_offset_s, result.clock_offset_s))
    share = checks_s / (run_s - checks_s)
    return [label, found or "nothing", *offsets, f"{100 * ate_m:.2f}", f"{checks_s:.2f}", f"{share:.0%}"]


def _linked_copy(source: Path, folder: Path) -> Path:
    shutil.copytree(source, folder / "copy", ignore=shutil.ignore_patterns("data"), copy_function=shutil.copyfile)
    for images in source.glob("mav0/*/data"):
        (folder / "copy" / images.relative_to(source)).symlink_to(images.resolve())
    return folder / "copy"


def _timed(work: Callable[[], cases.Outcome]) -> tuple[cases.Outcome, float]:
    """By the time of all threads."""
    began = process_time()
    return work(), process_time() - began
