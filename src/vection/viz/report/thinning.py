"""Fewer points and fewer bodies than a long run has, chosen so that what matters still shows."""

from collections.abc import Mapping

import numpy as np

from vection.data.result import Trajectory
from vection.geometry import Array

STRETCHES = 1000
"""Into which a run is cut: about one for each pixel across a chart."""
MIN_STRETCHES = 50  # of a short line in a long run, for those who zoom in
GAP_STEPS = 5  # a line is broken where this many of its usual steps pass without a point


class Clock:
    """A run's time, in seconds from its first frame."""

    def __init__(self, t_ns: Array) -> None:
        self._t_ns = t_ns
        self.span_s = float(self.seconds(t_ns[-1]))

    def seconds(self, t_ns: Array) -> Array:
        return (t_ns - self._t_ns[0]) / 1e9

    def thinned(self, t_ns: Array, values: Array) -> tuple[Array, Array]:
        """A line's seconds and values (N, or N x K): those that are the lowest or the highest of their stretch.

        NaN is put in each long gap, where a line would be made up.
        """
        seconds, values = self.seconds(t_ns), values.astype(float)
        stretches = min(max(STRETCHES * len(t_ns) // len(self._t_ns), MIN_STRETCHES), STRETCHES)
        if len(t_ns) <= 2 * stretches:
            kept, gaps = np.ones(len(t_ns), bool), _gaps(seconds, 0)
        else:
            kept, gaps = _extremes(values, stretches), _gaps(seconds, np.ptp(seconds) / stretches)
            kept[[0, -1]] = kept[gaps] = kept[gaps + 1] = True
        breaks = np.cumsum(kept)[gaps]
        return np.insert(seconds[kept], breaks, seconds[gaps]), np.insert(values[kept], breaks, np.nan, axis=0)

    def spells(self, flags: Array) -> Array:
        """From when to when (N x 2) the frames are flagged. One frame flags its whole stretch, so that it shows."""
        starts = np.arange(0, len(flags), max(len(flags) // STRETCHES, 1))
        edges = np.flatnonzero(np.diff(np.logical_or.reduceat(flags, starts), prepend=False, append=False))
        return self.seconds(self._t_ns[np.append(starts, -1)[edges]]).reshape(-1, 2)


def seen_longest(bodies: Mapping[int, Trajectory], most: int) -> dict[int, Trajectory]:
    """In the order of their ids."""
    return {id: bodies[id] for id in sorted(sorted(bodies, key=lambda id: -len(bodies[id]))[:most])}


def _extremes(values: Array, stretches: int) -> Array:
    length = -(-len(values) // stretches)
    starts, kept = np.arange(0, len(values), length), np.zeros(len(values), bool)
    grouped = values.reshape(len(values), -1)[np.minimum(starts[:, None] + np.arange(length), len(values) - 1)]
    for signed in (grouped, -grouped):
        kept[starts[:, None] + np.where(np.isnan(signed), np.inf, signed).argmin(axis=1)] = True
    return kept


def _gaps(seconds: Array, shortest_s: float) -> Array:
    """The rows that a long gap follows."""
    steps = np.diff(seconds)
    return np.flatnonzero(steps > max(GAP_STEPS * np.median(steps), shortest_s)) if len(steps) else np.empty(0, int)
