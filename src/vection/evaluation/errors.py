"""Absolute and relative pose error, as Sturm et al. define them for the TUM RGB-D benchmark."""

from dataclasses import dataclass

import numpy as np

from vection.data.errors import VectionError
from vection.data.result import Trajectory
from vection.evaluation.pairing import Pairs, matched
from vection.geometry import Array
from vection.geometry.poses import fit_rigid, invert, so3_log, transform

MIN_POSES = 3


@dataclass(frozen=True, eq=False, kw_only=True)
class Comparison:
    t_ns: Array
    """Of the poses that have a true one."""
    errors_m: Array
    """Their distances from the truth, after the fit."""
    T_truth_world: Array
    """The best rigid fit. It has no scale."""
    ate_m: float
    rpe_m: float | None
    """None if no two poses are a second apart."""
    rpe_deg: float | None
    drift_percent: float | None
    """None if the path is under a metre."""


def compare(estimate: Trajectory, truth: Trajectory) -> Comparison:
    """With the truth as it is: of the poses that have a true one at nearly their time."""
    return compare_pairs(require_overlap(matched(estimate, truth), estimate, truth))


def require_overlap(pairs: Pairs, estimate: Trajectory, truth: Trajectory) -> Pairs:
    if len(pairs.t_ns) < MIN_POSES:
        raise VectionError(
            f"Only {len(pairs.t_ns)} poses have a true one at their time: "
            f"the trajectory {_span(estimate)} and the truth {_span(truth)}. "
            f"Scores need {MIN_POSES} or more, of one recording and on one clock."
        )
    return pairs


def compare_pairs(pairs: Pairs) -> Comparison:
    t_ns, poses, true_poses = pairs
    T_truth_world = fit_rigid(true_poses[:, :3, 3], poses[:, :3, 3])
    errors_m = np.linalg.norm(transform(T_truth_world, poses[:, :3, 3]) - true_poses[:, :3, 3], axis=1)
    drifts = _motion_errors(*pairs.over_a_second())
    return Comparison(
        t_ns=t_ns,
        errors_m=errors_m,
        T_truth_world=T_truth_world,
        ate_m=_rms(errors_m),
        rpe_m=_rms(drifts[:, :3, 3]) if len(drifts) else None,
        rpe_deg=_rms(np.degrees(so3_log(np.ascontiguousarray(drifts[:, :3, :3])))) if len(drifts) else None,
        drift_percent=_drift_percent(pairs),
    )


def _drift_percent(pairs: Pairs) -> float | None:
    """KITTI's mean over stretches of 100 to 800 m, from every tenth pose. Under 200 m: of a tenth to 8 tenths of it."""
    gone_m = np.append(0, np.cumsum(np.linalg.norm(np.diff(pairs.true_poses[:, :3, 3], axis=0), axis=1)))
    if gone_m[-1] < 1:
        return None
    firsts, lengths_m = np.meshgrid(
        np.arange(0, len(gone_m), 10), np.arange(1, 9) * (100 if gone_m[-1] >= 200 else gone_m[-1] / 10)
    )
    lasts = np.searchsorted(gone_m, gone_m[firsts] + lengths_m)
    fits = lasts < len(gone_m)
    errors = _motion_errors(*pairs.motions(firsts[fits], lasts[fits]))
    return float(100 * np.mean(np.linalg.norm(errors[:, :3, 3], axis=1) / lengths_m[fits]))


def _motion_errors(motions: Array, true_motions: Array) -> Array:
    return invert(true_motions) @ motions


def _rms(vectors: Array) -> float:
    return float(np.sqrt(np.square(vectors).sum() / len(vectors)))


def _span(trajectory: Trajectory) -> str:
    t_ns = trajectory.t_ns
    return f"runs from {t_ns[0] / 1e9:.2f} to {t_ns[-1] / 1e9:.2f} s" if len(t_ns) else "is empty"
