"""Figures as people read them."""

from collections.abc import Mapping
from typing import Any


def share(part: int, whole: int) -> str:
    """Never rounds a few to none, or nearly all to all."""
    return f"{100 * part // whole} %" if part in (0, whole) else f"{min(max(100 * part / whole, 0.1), 99.9):.1f} %"


def length(metres: float) -> str:
    return f"{100 * metres:.1f} cm" if metres < 1 else f"{metres:.2f} m" if metres < 100 else f"{metres:.0f} m"


def score_notes(scores: Mapping[str, Any]) -> list[str]:
    """What a reader must know to believe an `Assessment`'s scores."""
    notes, degrees, metres = [], scores["truth_rotation_deg"], scores["truth_offset_m"]
    if degrees or metres:
        parts = [f"turned by {degrees:.0f} degrees"] * bool(degrees) + [f"{length(metres)} away"] * bool(metres)
        rpe_m, rpe_deg = scores["rpe_m"], scores["rpe_deg"]
        drift = "" if rpe_m is None else f", and the drift {length(rpe_m)} and {rpe_deg:.1f} degrees a second"
        notes.append(
            f"The truth is of another frame on the rig, such as a marker: {' and '.join(parts)}. That was fitted and "
            f"taken out. With it left in, the position error is {length(scores['ate_m'])}{drift}."
        )
    if unscored := scores["unscored_poses"]:
        notes.append(
            f"Not scored, for lack of truth at their times: {unscored} of {unscored + scores['scored_poses']} poses."
        )
    return notes
