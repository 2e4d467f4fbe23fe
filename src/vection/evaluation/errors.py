"""Absolute and relative pose error, as Sturm et al. define them for the TUM RGB-D benchmark."""

from dataclasses import dataclass

import numpy as np

from vection.data.errors import VectionError
from vection.data.result import Trajectory
from vection.geometry import Array
from vection.geometry.poses import fit_rigid, invert, so3_log, transform
from vection.io.stamps import nearest

MAX_LAG_NS = 10_000_000
MIN_POSES = 3
RPE_SPAN_NS = 1_000_000_000
RPE_SLACK_NS = 100_000_000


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
    rows, true_rows = _match(estimate.t_ns, truth.t_ns)
    if len(rows) < MIN_POSES:
        raise VectionError(
            f"Only {len(rows)} poses are within {MAX_LAG_NS / 1e6:g} ms of a true one: "
            f"the trajectory {_span(estimate)} and the truth {_span(truth)}. "
            f"Scores need {MIN_POSES} or more, of one recording and on one clock."
        )
    t_ns, poses, true_poses = estimate.t_ns[rows], estimate.poses[rows], truth.poses[true_rows]
    T_truth_world = fit_rigid(true_poses[:, :3, 3], poses[:, :3, 3])
    errors_m = np.linalg.norm(transform(T_truth_world, poses[:, :3, 3]) - true_poses[:, :3, 3], axis=1)
    drifts = _drifts(t_ns, poses, true_poses)
    return Comparison(
        t_ns=t_ns,
        errors_m=errors_m,
        T_truth_world=T_truth_world,
        ate_m=_rms(errors_m),
        rpe_m=_rms(drifts[:, :3, 3]) if len(drifts) else None,
        rpe_deg=_rms(np.degrees(so3_log(np.ascontiguousarray(drifts[:, :3, :3])))) if len(drifts) else None,
        drift_percent=_drift_percent(poses, true_poses),
    )


def scores(revised: Comparison, live: Comparison | None = None) -> dict[str, float | None]:
    """The figures as run.json and `--json` name them."""
    figures: dict[str, float | None] = {}
    for prefix, comparison in {"": revised, "live_": live}.items():
        if comparison:
            figures |= {
                prefix + name: getattr(comparison, name) for name in ("ate_m", "rpe_m", "rpe_deg", "drift_percent")
            }
            figures[f"{prefix}matched_poses"] = len(comparison.t_ns)
    return figures


def _match(t_ns: Array, other_ns: Array) -> tuple[Array, Array]:
    """Each stamp of the sparser stream takes the nearest of the other."""
    if _step(t_ns) < _step(other_ns):
        return _match(other_ns, t_ns)[::-1]
    others = nearest(other_ns, t_ns, MAX_LAG_NS)
    return np.flatnonzero(others >= 0), others[others >= 0]


def _drifts(t_ns: Array, poses: Array, true_poses: Array) -> Array:
    """For every pose that has another a second later: the motion between them, less the true motion."""
    later = nearest(t_ns, t_ns + RPE_SPAN_NS, min(_step(t_ns) / 2, RPE_SLACK_NS))
    return _motion_errors(poses, true_poses, np.flatnonzero(later >= 0), later[later >= 0])


def _drift_percent(poses: Array, true_poses: Array) -> float | None:
    """KITTI's mean over stretches of 100 to 800 m, from every tenth pose. Under 200 m: of a tenth to 8 tenths of it."""
    gone_m = np.append(0, np.cumsum(np.linalg.norm(np.diff(true_poses[:, :3, 3], axis=0), axis=1)))
    if gone_m[-1] < 1:
        return None
    firsts, lengths_m = np.meshgrid(
        np.arange(0, len(poses), 10), np.arange(1, 9) * (100 if gone_m[-1] >= 200 else gone_m[-1] / 10)
    )
    lasts = np.searchsorted(gone_m, gone_m[firsts] + lengths_m)
    fits = lasts < len(poses)
    errors = _motion_errors(poses, true_poses, firsts[fits], lasts[fits])
    return float(100 * np.mean(np.linalg.norm(errors[:, :3, 3], axis=1) / lengths_m[fits]))


def _motion_errors(poses: Array, true_poses: Array, first: Array, last: Array) -> Array:
    return invert(invert(true_poses[first]) @ true_poses[last]) @ invert(poses[first]) @ poses[last]


def _step(t_ns: Array) -> float:
    return float(np.median(np.diff(t_ns))) if len(t_ns) > 1 else np.inf


def _rms(vectors: Array) -> float:
    return float(np.sqrt(np.square(vectors).sum() / len(vectors)))


def _span(trajectory: Trajectory) -> str:
    t_ns = trajectory.t_ns
    return f"runs from {t_ns[0] / 1e9:.2f} to {t_ns[-1] / 1e9:.2f} s" if len(t_ns) else "is empty"
