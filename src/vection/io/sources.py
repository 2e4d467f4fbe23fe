"""From a path that a user names to what is in it."""

from collections.abc import Mapping
from pathlib import Path
from types import ModuleType
from typing import Any

from vection.data.errors import VectionError
from vection.data.result import Trajectory
from vection.geometry import Array
from vection.io import euroc, kitti, tum
from vection.io.recording import Contents, Recording
from vection.io.text import PathLike, as_path
from vection.io.trajectories import is_kitti_poses, read_kitti_poses, read_trajectory
from vection.io.warnings import Warnings


def open(
    path: PathLike,
    calib: PathLike | None = None,
    *,
    start: float | None = None,
    end: float | None = None,
    depth_scale: float | None = None,
) -> Recording:
    """Opens a recording in the layout of EuRoC, TUM-VI, TUM RGB-D or KITTI.

    `calib` is a Kalibr camera chain, or for RGB-D a ROS camera-info file. `start` and `end` are seconds from the
    first frame; both are included. `depth_scale` is the value of one metre in the depth images.
    """
    path, warnings = as_path(path, "recording"), Warnings()
    contents: Contents = _layout(path).read(path, None if calib is None else as_path(calib, "calibration"), warnings)
    return Recording(path, contents, warnings, start, end, depth_scale)


def reopen(path: PathLike, options: Mapping[str, Any]) -> Recording:
    """Opens a recording as a run with these options did."""
    return open(path, **{name: options.get(name) for name in ("calib", "start", "end", "depth_scale")})


def read_truth(path: PathLike, warnings: Warnings, t_ns: Array | None = None) -> Trajectory:
    """From a file of poses or a recording, which need not have its images. `t_ns` stamps KITTI's poses."""
    path = as_path(path, "truth")
    if not path.is_dir():
        return read_kitti_poses(path, t_ns) if is_kitti_poses(path) else read_trajectory(path, warnings)
    truth = _layout(path).read_truth(path, warnings)
    if truth is None:
        raise VectionError(f"{path} has no ground truth. Give a file of true poses.")
    return truth


def _layout(path: Path) -> ModuleType:
    """Each has `read` and `read_truth`. EuRoC's comes last, and explains a folder that is of none."""
    return next((layout for layout in (tum, kitti) if layout.holds(path)), euroc)
