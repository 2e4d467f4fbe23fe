"""From a path that a user names to what is in it."""

from collections.abc import Mapping
from typing import Any

from vection.data.errors import VectionError
from vection.data.result import Trajectory
from vection.io import euroc
from vection.io.recording import Recording
from vection.io.text import PathLike, as_path
from vection.io.trajectories import read_trajectory
from vection.io.warnings import Warnings


def open(
    path: PathLike, calib: PathLike | None = None, *, start: float | None = None, end: float | None = None
) -> Recording:
    """Opens a recording in the EuRoC or TUM-VI layout.

    `calib` is a Kalibr camera chain, to use in place of the recording's own calibration.
    `start` and `end` are seconds from the first frame; both are included.
    """
    path, warnings = as_path(path, "recording"), Warnings()
    contents = euroc.read_euroc(path, None if calib is None else as_path(calib, "calibration"), warnings)
    return Recording(path, contents, warnings, start, end)


def read_truth(path: PathLike, warnings: Warnings) -> Trajectory:
    """From a TUM file, an EuRoC table or a recording, which need not have its images."""
    path = as_path(path, "truth")
    if not path.is_dir():
        return read_trajectory(path, warnings)
    truth = euroc.read_truth(euroc.find_sensors(path), warnings)
    if truth is None:
        raise VectionError(f"{path} has no ground truth in {' or '.join(euroc.TRUTHS)}. Give a file of true poses.")
    return truth


def reopen(path: PathLike, options: Mapping[str, Any]) -> Recording:
    """Opens a recording as a run with these options did."""
    return open(path, options.get("calib"), start=options.get("start"), end=options.get("end"))
