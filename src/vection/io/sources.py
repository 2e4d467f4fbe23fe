"""From a path that a user names to what is in it."""

from collections.abc import Mapping
from pathlib import Path
from types import ModuleType
from typing import Any, Unpack

from vection.data.errors import VectionError
from vection.data.result import Trajectory
from vection.geometry import Array
from vection.io.calibration import read_calibration
from vection.io.contents import Contents
from vection.io.files import PathLike, as_path
from vection.io.layouts import bag, euroc, kitti, kitti_tracking, plain, tum
from vection.io.layouts.request import Request
from vection.io.options import NONE, InputOptions, among, checked
from vection.io.recording import Recording
from vection.io.text.trajectories import is_kitti_poses, read_kitti_poses, read_trajectory
from vection.io.warnings import Warnings

LAYOUTS = (tum, kitti, kitti_tracking, euroc, bag, plain)


def open(path: PathLike, **options: Unpack[InputOptions]) -> Recording:
    """As `vection.open`, without its checks."""
    options = checked(options)
    return Recording(survey(path, **options), options)


def survey(path: PathLike, **options: Unpack[InputOptions]) -> Contents:
    """The streams of a recording, even of one that cannot be tracked."""
    path, options, warnings = as_path(path, "recording"), checked(options), Warnings()
    layout = _layout(path)
    for name in sorted({name for other in LAYOUTS for name in other.OPTIONS} - set(layout.OPTIONS)):
        if options.get(name) not in (None, NONE):
            raise VectionError(f"--{name} does not apply to the layout of {path}. Leave it out.")
    calib = options.get("calib")
    return layout.read(Request(path, options, read_calibration(Path(calib)) if calib else None, warnings))


def reopen(path: PathLike, options: Mapping[str, Any]) -> Recording:
    """Opens a recording as a run with these options did."""
    return open(path, **among(options))


def read_truth(path: PathLike, warnings: Warnings, t_ns: Array | None = None) -> Trajectory:
    """From a file of poses or a recording, which need not have its images. `t_ns` stamps KITTI's poses."""
    path = as_path(path, "truth")
    if not path.is_dir():
        return read_kitti_poses(path, t_ns) if is_kitti_poses(path) else read_trajectory(path, warnings)
    layout = _layout(path)
    truth = layout.read_truth(path, warnings) if hasattr(layout, "read_truth") else None
    if truth is None:
        raise VectionError(f"{path} has no ground truth. Give a file of true poses.")
    return truth


def _layout(path: Path) -> ModuleType:
    if not path.exists():
        raise VectionError(f"{path} does not exist. Give a recording's file or folder.")
    layout = next((layout for layout in LAYOUTS if layout.holds(path)), None)
    if layout and layout is not plain:
        return layout
    for drive in sorted(filter(kitti_tracking.holds, [*path.glob("image_0?/*"), *path.glob("*/image_0?/*")])):
        raise VectionError(f"{path} holds drives of KITTI's tracking benchmark. Give the images of one, as in {drive}.")
    if layout:
        return layout
    if path.is_dir():
        raise VectionError(
            f"{path} holds no mav0/cam0, rgb.txt, image_00, image_0, bag, video or images. "
            "Give a bag, a video, a folder of images, or a folder in the layout of EuRoC, TUM-VI, TUM RGB-D or KITTI."
        )
    raise VectionError(f"{path} is a file, but no bag or video. Give a recording's folder; unpack an archive first.")
