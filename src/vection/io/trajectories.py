"""Trajectories as text: TUM's lines, and EuRoC's table of true states."""

from pathlib import Path

import numpy as np

from vection.data.errors import VectionError
from vection.data.result import Trajectory
from vection.geometry import Array
from vection.geometry.poses import pose, skew, so3_log
from vection.io.tables import read_table
from vection.io.warnings import Warnings

COLUMNS = {
    **{axis: f"(t|p|pos|position|prsr)?{axis}" for axis in "xyz"},
    **{f"q{axis}": f"(q|quat|orientation|qrs){axis}" for axis in "xyzw"},
}


def read_trajectory(path: Path, warnings: Warnings | None = None) -> Trajectory:
    """Reads TUM's `seconds x y z qx qy qz qw` or EuRoC's `ns,x,y,z,qw,qx,qy,qz`. A header overrules the order."""
    warnings = warnings or Warnings()
    table = read_table(path, COLUMNS, warnings)
    positions, quaternions, layout = table.values[:, :3], table.values[:, 3:], table.layout
    if not layout.named and not layout.digits and layout.delimiter not in " \t":
        quaternions = np.roll(quaternions, -1, axis=1)
    lengths = np.linalg.norm(quaternions, axis=1, keepdims=True)
    unit = abs(lengths[:, 0] - 1) < 0.05
    if unit.mean() <= 0.5:
        raise VectionError(f"{path} has quaternions whose length is not 1. Give rows of: seconds x y z qx qy qz qw.")
    if not unit.all():
        warnings.add(f"{path}: skipped {np.count_nonzero(~unit)} pose(s) whose quaternion's length is not 1.")
    return Trajectory(table.t_ns[unit], pose(_rotations(quaternions[unit] / lengths[unit]), positions[unit]))


def write_tum(path: Path, trajectory: Trajectory) -> None:
    rows = np.hstack([trajectory.poses[:, :3, 3], quaternion_xyzw(trajectory.poses[:, :3, :3])])
    with path.open("w", encoding="ascii", newline="\n") as file:
        for t_ns, row in zip(trajectory.t_ns.tolist(), rows, strict=True):
            seconds, rest = divmod(abs(t_ns), 10**9)
            print(f"{'-' * (t_ns < 0)}{seconds}.{rest:09d}", *(f"{value:.9f}" for value in row.tolist()), file=file)


def quaternion_xyzw(rotation: Array) -> Array:
    turn = so3_log(np.ascontiguousarray(rotation))
    half = np.linalg.norm(turn, axis=-1, keepdims=True) / 2
    return np.concatenate([turn / 2 * np.sinc(half / np.pi), np.cos(half)], axis=-1)


def _rotations(xyzw: Array) -> Array:
    cross = skew(xyzw[:, :3])
    return np.eye(3) + 2 * (xyzw[:, 3, None, None] * cross + cross @ cross)
