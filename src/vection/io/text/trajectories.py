"""Trajectories as text: TUM's lines, EuRoC's table of true states, and KITTI's matrices."""

from collections.abc import Iterator
from pathlib import Path

import numpy as np

from vection.data.errors import VectionError
from vection.data.result import Trajectory
from vection.geometry import Array
from vection.geometry.poses import pose, skew, so3_log
from vection.io.text.layout import doubt_of_order
from vection.io.text.lines import first_line, read_lines
from vection.io.text.tables import read_table
from vection.io.warnings import Warnings, counted

KITTI_STEP_NS = 100_000_000
BLOCK = 10_000  # poses are made in blocks, since an hour of truth has many, and each takes several matrices
# The second patterns are of a field's path, as ROS writes it, and of frames, as in OKVIS's p_WS_W_x and q_WS_x.
COLUMNS = {
    **{a: (f"(t|p|pos|position|prsr)?{a}", f".*(position|translation){a}|(p|trans)[a-z]{{0,4}}{a}") for a in "xyz"},
    **{
        f"q{a}": (
            f"(q|quat|orientation|qrs){a}",
            f".*(orientation|rotation|quaternion){a}|(q|ori|rot)[a-z]{{0,4}}{a}|q{n}",
        )
        for a, n in zip("xyzw", "1230", strict=True)
    },
}


def read_trajectory(path: Path, warnings: Warnings | None = None) -> Trajectory:
    """Reads TUM's `seconds x y z qx qy qz qw` or EuRoC's `ns,x,y,z,qw,qx,qy,qz`. A header overrules the order."""
    warnings = warnings or Warnings()
    table = read_table(path, COLUMNS, warnings)
    positions, quaternions, layout = table.values[:, :3], table.values[:, 3:], table.layout
    names = list(COLUMNS)
    if not any(layout.known[4:]) and not layout.digits and layout.delimiter not in " \t":
        quaternions[:], names[3:] = np.roll(quaternions, -1, axis=1), ["qw", "qx", "qy", "qz"]
    if doubt := doubt_of_order(path, layout, names):
        warnings.add(doubt)
    unit = abs(np.linalg.norm(quaternions, axis=1) - 1) < 0.05
    if unit.mean() <= 0.5:
        raise VectionError(f"{path} has quaternions whose length is not 1. Give rows of: seconds x y z qx qy qz qw.")
    if not unit.all():
        warnings.add(f"{path}: skipped {counted((~unit).sum(), 'pose')} whose quaternion's length is not 1.")
    rows = np.flatnonzero(unit)
    poses = np.empty((len(rows), 4, 4))
    for first in range(0, len(rows), BLOCK):
        block = rows[first : first + BLOCK]
        poses[first : first + BLOCK] = pose(rotations(quaternions[block]), positions[block])
    return Trajectory(table.t_ns[rows], poses)


def is_kitti_poses(path: Path) -> bool:
    return _kitti_pose(first_line(path)) is not None


def read_kitti_poses(path: Path, t_ns: Array | None = None) -> Trajectory:
    """A 3x4 matrix a line, and no stamps: they are `t_ns`, or else a tenth of a second apart."""
    poses = []
    for number, line in read_lines(path):
        if (T := _kitti_pose(line)) is None:
            raise VectionError(f"{path} cannot be read at line {number}. Give the 12 numbers of a 3x4 pose a line.")
        poses.append(T)
    t_ns = KITTI_STEP_NS * np.arange(len(poses)) if t_ns is None else t_ns
    if len(t_ns) != len(poses):
        raise VectionError(
            f"{path} has {len(poses)} poses and no stamps, but there are {len(t_ns)} frames. "
            "Give one pose for every frame, or the sequence's folder."
        )
    return Trajectory(t_ns, np.array(poses).reshape(-1, 4, 4))


def _kitti_pose(line: str) -> Array | None:
    try:
        T = np.vstack([np.array(line.replace(",", ".").split(), float).reshape(3, 4), (0, 0, 0, 1)])
    except ValueError:
        return None
    return T if np.isfinite(T).all() and np.abs(T[:3, :3] @ T[:3, :3].T - np.eye(3)).max() < 0.01 else None


def write_tum(path: Path, trajectory: Trajectory) -> None:
    with path.open("w", encoding="ascii", newline="\n") as file:
        file.writelines(tum_lines(trajectory))


def tum_lines(trajectory: Trajectory) -> Iterator[str]:
    rows = np.hstack([trajectory.poses[:, :3, 3], quaternion_xyzw(trajectory.poses[:, :3, :3])])
    for t_ns, row in zip(trajectory.t_ns.tolist(), rows, strict=True):
        seconds, rest = divmod(abs(t_ns), 10**9)
        yield f"{'-' * (t_ns < 0)}{seconds}.{rest:09d} {' '.join(f'{value:.9f}' for value in row.tolist())}\n"


def quaternion_xyzw(rotation: Array) -> Array:
    turn = so3_log(np.ascontiguousarray(rotation))
    half = np.linalg.norm(turn, axis=-1, keepdims=True) / 2
    return np.concatenate([turn / 2 * np.sinc(half / np.pi), np.cos(half)], axis=-1)


def rotations(xyzw: Array) -> Array:
    """Of N x 4 quaternions, of any length."""
    xyzw = xyzw / np.linalg.norm(xyzw, axis=1, keepdims=True)
    cross = skew(xyzw[:, :3])
    return np.eye(3) + 2 * (xyzw[:, 3, None, None] * cross + cross @ cross)
