"""The regular clock behind stamps that were taken on arrival.

Such stamps scatter about a line. Those of a camera that is truly irregular wander from it, as a random walk does.
"""

import math
from collections import deque
from itertools import islice
from statistics import median

import numpy as np

from vection.geometry import Array

WINDOWS = (256, 64, 24)  # stamps: the longest that fits is used, so a change of rate is soon forgotten
FEWEST = 8
EXACT_NS = 500_000  # less jitter moves no track by more than its noise
MAX_JITTER = 0.2  # of a period: stamps that keep to no clock would show 0.29
LEAST_LOG_BAYES_FACTOR = math.log(10)
EARLY_SHARE = 0.35  # of a period: a frame may arrive late by more than it can be early
OUTLIER_SIGMAS, CHANGE_SIGMAS = 3.0, 4.0  # so that one late frame is never taken for a change


class Cadence:
    def __init__(self) -> None:
        self._stamps = np.zeros((2, WINDOWS[0]))
        """Each one's count of periods and its time, both from the first. The newest is last."""
        self._steps: deque[int] = deque(maxlen=WINDOWS[-1])
        self._count = self._first_ns = self._last_ns = self._mended_ns = 0
        self._period_ns: float | None = None
        self.jitter_ns = 0.0
        """The deviation of the stamps, if the latest was mended; else 0."""

    def mended(self, t_ns: int) -> int:
        """From it and the earlier ones, which must rise. So do the results."""
        step_ns, self._last_ns = t_ns - self._last_ns, t_ns
        self._count += 1
        if self._count == 1:
            self._first_ns = self._mended_ns = t_ns
            return t_ns
        exact = not self.jitter_ns and bool(self._steps) and abs(step_ns - self._steps[-1]) < EXACT_NS
        self._steps.append(step_ns)
        tick = self._stamps[0, -1] + self._periods_to(t_ns)
        self._stamps[:, :-1] = self._stamps[:, 1:]
        self._stamps[:, -1] = tick, t_ns - self._first_ns
        self._period_ns, self.jitter_ns, late_ns = (None if exact else self._line()) or (None, 0.0, 0.0)
        mended_ns = t_ns - round(late_ns)
        self._mended_ns = mended_ns if mended_ns > self._mended_ns else self._mended_ns + step_ns
        return self._mended_ns

    def _periods_to(self, t_ns: int) -> int:
        """More than one if frames were dropped."""
        period_ns = self._period_ns or median(islice(reversed(self._steps), 15))
        return max(math.floor((t_ns - self._mended_ns) / period_ns + (EARLY_SHARE if self._period_ns else 0.5)), 1)

    def _line(self) -> tuple[float, float, float] | None:
        lengths = dict.fromkeys(min(window, self._count) for window in WINDOWS)
        return next(filter(None, (_fit(*self._stamps[:, -length:]) for length in lengths if length >= FEWEST)), None)


def mended_stamps(t_ns: Array) -> Array:
    """A whole stream's, as a tracker will take them."""
    if len(t_ns) < FEWEST or np.ptp(np.diff(t_ns)) < EXACT_NS:
        return t_ns
    return np.array(list(map(Cadence().mended, t_ns.tolist())), np.int64)


def _fit(ticks: Array, times: Array) -> tuple[float, float, float] | None:
    """The period, the jitter and how late the last stamp is, if they jitter about one line to the end."""
    count = len(ticks)
    if 2 * np.count_nonzero(ticks[1:] - ticks[:-1] == 1) < count:  # any stamps lie near a lattice that is fine enough
        return None
    ticks, times = ticks - ticks.sum() / count, times - times.sum() / count
    period = float(ticks @ times / (ticks @ ticks))
    late = times - period * ticks
    changes = late[1:] - late[:-1]
    scatter, wander = float(late @ late), float(changes @ changes - (late[-1] - late[0]) ** 2 / (count - 1))
    jitter = math.sqrt(max(wander, 0) / (2 * count))
    if not EXACT_NS < jitter < MAX_JITTER * period or late[-1] < -CHANGE_SIGMAS * jitter:  # nothing arrives early
        return None
    # White noise about a line against a random walk with a drift, each with its variance and its line integrated out.
    log_bayes_factor = ((count - 2) * math.log(wander / scatter) - math.log(count**2 * (count + 1) / 12)) / 2
    # The likelihood ratio of a shift in the mean of the last k, for each k.
    recent = np.minimum(np.maximum(late[::-1] / jitter, -OUTLIER_SIGMAS), OUTLIER_SIGMAS)
    changed = (recent.cumsum() ** 2 > CHANGE_SIGMAS**2 * np.arange(1, len(recent) + 1)).any()
    return (period, jitter, float(late[-1])) if log_bayes_factor > LEAST_LOG_BAYES_FACTOR and not changed else None
