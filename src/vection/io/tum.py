"""The folder layout of the TUM RGB-D and Bonn RGB-D Dynamic benchmarks: `rgb.txt` and `depth.txt`."""

import re
from pathlib import Path

from vection.data.errors import VectionError
from vection.data.result import Trajectory
from vection.data.rig import Camera, Rig
from vection.io.calibration import read_calibration
from vection.io.euroc import IMAGE_COLUMNS
from vection.io.recording import Contents
from vection.io.stamps import nearest
from vection.io.tables import read_table
from vection.io.trajectories import read_trajectory
from vection.io.warnings import Warnings

COLOUR, DEPTH, TRUTH = "rgb.txt", "depth.txt", "groundtruth.txt"
DEPTH_SCALE = 5000.0
MAX_LAG_NS = 35_000_000

# As the benchmarks publish them: intrinsics, then distortion.
PUBLISHED = {
    "freiburg1|fr1": ((517.3, 516.5, 318.6, 255.3), (0.2624, -0.9531, -0.0054, 0.0026, 1.1633)),
    "freiburg2|fr2": ((520.9, 521.0, 325.1, 249.7), (0.2312, -0.7849, -0.0033, -0.0001, 0.9172)),
    "freiburg3|fr3": ((535.4, 539.2, 320.1, 247.6), ()),
    "bonn": ((542.822841, 542.57687, 315.59352, 237.756098), (0.039903, -0.099343, -0.00073, -0.000144, 0.0)),
}


def holds(path: Path) -> bool:
    return (path / COLOUR).is_file()


def read(path: Path, calib: Path | None, warnings: Warnings) -> Contents:
    camera = read_calibration(calib, warnings).cameras[0] if calib else _published_camera(path)
    colour, depth = (read_table(path / name, IMAGE_COLUMNS, warnings, text=True) for name in (COLOUR, DEPTH))
    present = [row for row, (name,) in enumerate(depth.values) if (path / name).is_file()]
    if not present:
        raise VectionError(f"None of the files that {path / DEPTH} lists is there. Check that the copy is whole.")
    if absent := len(depth.t_ns) - len(present):
        warnings.add(f"{path / DEPTH} lists {absent} file(s) that are not there.")
    pairs = nearest(depth.t_ns[present], colour.t_ns, MAX_LAG_NS)
    if (pairs < 0).all():
        raise VectionError(
            f"No stamp in {path / DEPTH} is within {MAX_LAG_NS / 1e6:g} ms of one in {COLOUR}. Stamp both by one clock."
        )
    return Contents(
        rig=Rig(cameras=(camera,), depth=True),
        t_ns=colour.t_ns,
        image_paths=lambda row: [path / colour.values[row, 0]],
        depth_path=lambda row: path / depth.values[present[pairs[row]], 0] if pairs[row] >= 0 else None,
        depth_scale=DEPTH_SCALE,
        read_truth=lambda warnings: read_truth(path, warnings),
    )


def read_truth(path: Path, warnings: Warnings) -> Trajectory | None:
    if not (path / TRUTH).exists():
        return None
    if _is_named(path, "bonn"):
        warnings.add(f"Bonn's {TRUTH} is of the marker body, not the camera, so the RPE against it is too large.")
    return read_trajectory(path / TRUTH, warnings)


def _is_named(path: Path, names: str) -> bool:
    return bool(re.search(f"(?<![a-z0-9])({names})(?![a-z0-9])", path.resolve().name.lower()))


def _published_camera(path: Path) -> Camera:
    for names, (intrinsics, distortion) in PUBLISHED.items():
        if _is_named(path, names):
            return Camera(width=640, height=480, intrinsics=intrinsics, distortion=distortion)
    raise VectionError(
        f"{path} has no calibration, and its name does not say which camera of TUM or Bonn it is. "
        "Give a ROS camera-info file with --calib."
    )
