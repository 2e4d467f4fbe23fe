"""The verdict on a run: the method's own doubts, and those that hold for every method."""

from collections.abc import Iterable, Iterator
from dataclasses import replace

import numpy as np

from vection.data.result import Result, Trajectory
from vection.data.verdict import Doubt, joined, verdict_of
from vection.geometry import Array

MAX_START_NS, MAX_GAP_NS = 1_500_000_000, 500_000_000
"""How long frames may go without a pose, at the start and later."""
MAX_UNPOSED_LIVE_SHARE = 0.25

NO_POSE = "No frame has a pose. Tracking needs about a second of textured images."
LATE_START = "Tracking was slow to start, so these frames have no pose. Begin with a textured view, and some motion."
GAP = "Tracking was lost, so these frames have no pose, and later poses may be offset from earlier ones."
RARELY_LIVE = "Over a quarter of the frames had no pose at the time, so the trajectory rests on little tracking."
NOT_REVISED = "Hindsight failed, so the trajectory is the live one. The warnings have the error."
NOT_FINITE = "The estimate broke down: its poses were not finite, and are left out."


def judged(result: Result, *, revised: bool = True) -> Result:
    """With its verdict and all its doubts, and without poses that are not finite. `revised`: hindsight worked."""
    t_ns, doubts = result.frames["t_ns"], list(result.doubts)
    (trajectory, broken), (live, broken_live) = _finite(result.trajectory), _finite(result.trajectory_live)
    doubts += [Doubt(*span, "bad", NOT_FINITE) for span in _spans(t_ns, np.isin(t_ns, [*broken, *broken_live]))]
    whole = (int(t_ns[0]), int(t_ns[-1])) if len(t_ns) else (0, 0)
    if len(trajectory):
        doubts += _gaps(t_ns, trajectory, _covered(t_ns, doubts))
        if (unposed := ~np.isin(t_ns, live.t_ns)).mean() > MAX_UNPOSED_LIVE_SHARE:
            doubts += [
                Doubt(*span, "doubtful", RARELY_LIVE) for span in _spans(t_ns, unposed & ~_covered(t_ns, doubts))
            ]
    elif verdict_of(doubts) != "bad":
        doubts.append(Doubt(*whole, "bad", NO_POSE))
    if not revised:
        doubts.append(Doubt(*whole, "doubtful", NOT_REVISED))
    return with_doubts(replace(result, trajectory=trajectory, trajectory_live=live, doubts=()), doubts)


def with_doubts(result: Result, more: Iterable[Doubt]) -> Result:
    """With these beside its own, and the verdict that they all give."""
    doubts = joined([*result.doubts, *more])
    return replace(result, verdict=verdict_of(doubts), doubts=doubts)


def _gaps(t_ns: Array, trajectory: Trajectory, explained: Array) -> Iterator[Doubt]:
    for first_ns, last_ns in _spans(t_ns, ~np.isin(t_ns, trajectory.t_ns) & ~explained):
        if first_ns < trajectory.t_ns[0]:
            if last_ns - first_ns > MAX_START_NS:
                yield Doubt(first_ns, last_ns, "doubtful", LATE_START)
        elif last_ns - first_ns > MAX_GAP_NS:
            yield Doubt(first_ns, last_ns, "bad", GAP)


def _finite(trajectory: Trajectory) -> tuple[Trajectory, Array]:
    """Also returns the stamps that are left out."""
    finite = np.isfinite(trajectory.poses).all(axis=(1, 2))
    kept = trajectory if finite.all() else Trajectory(trajectory.t_ns[finite], trajectory.poses[finite])
    return kept, trajectory.t_ns[~finite]


def _covered(t_ns: Array, doubts: Iterable[Doubt]) -> Array:
    covered = np.zeros(len(t_ns), bool)
    for doubt in doubts:
        covered[t_ns.searchsorted(doubt.first_ns) : t_ns.searchsorted(doubt.last_ns, "right")] = True
    return covered


def _spans(t_ns: Array, flags: Array) -> list[tuple[int, int]]:
    """The first and last stamp of each stretch of flagged frames."""
    edges = np.flatnonzero(np.diff(flags, prepend=False, append=False))
    return [(int(t_ns[first]), int(t_ns[after - 1])) for first, after in edges.reshape(-1, 2)]
