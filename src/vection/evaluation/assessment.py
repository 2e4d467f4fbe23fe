"""A run's scores: against the truth as it is given, and against the truth aligned in time and frame."""

from collections.abc import Sequence
from dataclasses import dataclass

from vection.data.result import Trajectory
from vection.evaluation.errors import MIN_POSES, Comparison, compare_pairs, require_overlap
from vection.evaluation.hand_eye import plain_transform, size
from vection.evaluation.pairing import interpolated, matched
from vection.geometry import Array
from vection.geometry.poses import invert

FIGURES = ("ate_m", "rpe_m", "rpe_deg", "drift_percent")
PREFIXES = ("", "live_")


@dataclass(frozen=True, eq=False)
class Assessment:
    truth: Trajectory
    """Of the rig's frame."""
    comparisons: Sequence[Comparison]
    """With that truth, interpolated: of the revised trajectory, then of the live one."""
    scores: dict[str, float | None]
    """The figures as run.json and `--json` name them."""


def assess(estimates: Sequence[Trajectory], truth: Trajectory) -> Assessment:
    """Of the revised trajectory, and perhaps the live one. The first alone decides which frame the truth is of."""
    paired = [require_overlap(interpolated(estimate, truth), estimate, truth) for estimate in estimates]
    T_rig_marker = plain_transform(paired[0])
    comparisons, scores = [], dict[str, float | None]()
    for prefix, estimate, pairs in zip(PREFIXES, estimates, paired, strict=False):
        near = matched(estimate, truth)
        plain = compare_pairs(near if len(near.t_ns) >= MIN_POSES else pairs)
        comparisons.append(aligned := compare_pairs(pairs._replace(true_poses=_of_rig(pairs.true_poses, T_rig_marker))))
        figures = {name: getattr(plain, name) for name in FIGURES} | {"matched_poses": len(near.t_ns)}
        figures |= {f"aligned_{name}": getattr(aligned, name) for name in FIGURES}
        figures |= {"scored_poses": len(pairs.t_ns), "unscored_poses": len(estimate) - len(pairs.t_ns)}
        scores |= {prefix + name: value for name, value in figures.items()}
    scores["truth_rotation_deg"], scores["truth_offset_m"] = (0.0, 0.0) if T_rig_marker is None else size(T_rig_marker)
    return Assessment(Trajectory(truth.t_ns, _of_rig(truth.poses, T_rig_marker)), comparisons, scores)


def _of_rig(true_poses: Array, T_rig_marker: Array | None) -> Array:
    return true_poses if T_rig_marker is None else true_poses @ invert(T_rig_marker)
