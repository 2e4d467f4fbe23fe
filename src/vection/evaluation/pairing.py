"""Which true pose belongs to each estimated one."""

from typing import NamedTuple

import numpy as np

from vection.data.result import Trajectory
from vection.geometry import Array
from vection.geometry.poses import invert, pose, so3_exp, so3_log
from vection.io.stamps import nearest

MAX_LAG_NS = 10_000_000
MAX_GAP_NS = 150_000_000
"""Poses up to this far apart are interpolated: a stream of 10 Hz, with its jitter."""
SECOND_NS, SECOND_SLACK_NS = 1_000_000_000, 100_000_000


class Pairs(NamedTuple):
    t_ns: Array
    poses: Array
    true_poses: Array

    def motions(self, first: Array, last: Array) -> tuple[Array, Array]:
        """The estimated and the true motions between these rows, each in its own moving frame."""
        return invert(self.poses[first]) @ self.poses[last], invert(self.true_poses[first]) @ self.true_poses[last]

    def over_a_second(self) -> tuple[Array, Array]:
        """The `motions` from every pose that has another a second later."""
        later = nearest(self.t_ns, self.t_ns + SECOND_NS, min(_step(self.t_ns) / 2, SECOND_SLACK_NS))
        return self.motions(np.flatnonzero(later >= 0), later[later >= 0])


def matched(estimate: Trajectory, truth: Trajectory) -> Pairs:
    """Each stamp of the sparser stream takes the nearest of the other, within `MAX_LAG_NS`."""
    rows, true_rows = _match(estimate.t_ns, truth.t_ns)
    return Pairs(estimate.t_ns[rows], estimate.poses[rows], truth.poses[true_rows])


def interpolated(estimate: Trajectory, truth: Trajectory) -> Pairs:
    """The truth at the estimate's stamps. Where the truth is too sparse for that, the other way round."""
    if _step(truth.t_ns) > max(MAX_GAP_NS, _step(estimate.t_ns)):
        known, poses = _sampled(estimate, truth.t_ns)
        return Pairs(truth.t_ns[known], poses, truth.poses[known])
    known, true_poses = _sampled(truth, estimate.t_ns)
    return Pairs(estimate.t_ns[known], estimate.poses[known], true_poses)


def _sampled(path: Trajectory, t_ns: Array) -> tuple[Array, Array]:
    """At which of the stamps the path is known, and its poses there. Beside a gap or an end, the nearest stands in."""
    if not len(path):
        return np.zeros(len(t_ns), bool), path.poses
    near, after = nearest(path.t_ns, t_ns, MAX_LAG_NS), path.t_ns.searchsorted(t_ns).clip(max=len(path) - 1)
    before = (after - 1).clip(min=0)
    gap_ns = path.t_ns[after] - path.t_ns[before]
    between = (path.t_ns[before] < t_ns) & (t_ns <= path.t_ns[after]) & (gap_ns <= MAX_GAP_NS)
    known = between | (near >= 0)
    first, last = (path.poses[np.where(between, rows, near)[known]] for rows in (before, after))
    share = np.where(between, (t_ns - path.t_ns[before]) / gap_ns.clip(min=1), 0)[known, None]
    rotations = first[:, :3, :3] @ so3_exp(share * so3_log(first[:, :3, :3].mT @ last[:, :3, :3]))
    return known, pose(rotations, (1 - share) * first[:, :3, 3] + share * last[:, :3, 3])


def _match(t_ns: Array, other_ns: Array) -> tuple[Array, Array]:
    if _step(t_ns) < _step(other_ns):
        return _match(other_ns, t_ns)[::-1]
    others = nearest(other_ns, t_ns, MAX_LAG_NS)
    return np.flatnonzero(others >= 0), others[others >= 0]


def _step(t_ns: Array) -> float:
    return float(np.median(np.diff(t_ns))) if len(t_ns) > 1 else np.inf
