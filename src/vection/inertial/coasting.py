"""How far the pose may have drifted while the IMU alone gave it, by the window's covariance."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass

from vection.data.verdict import Doubt

LASTING_M, LIVE_M, BAD_M = 0.4, 1.2, 3.0
"""The drift that is doubtful if it remains, that is doubtful even if it is mended later, and that is bad."""
MENDING_NS = 1_500_000_000  # for which the images go on mending a stretch, by the velocity that they show


@dataclass
class _Stretch:
    first_ns: int
    last_ns: int
    variance_before: float
    peak_m: float = 0.0
    lasting_m: float = 0.0


class Coasting:
    def __init__(self, reason: str) -> None:
        self._reason = reason
        self._stretches: list[_Stretch] = []
        self._current: _Stretch | None = None
        self._variance = 0.0

    def restart(self, sigma_m: float) -> None:
        self._current, self._variance = None, sigma_m**2

    def note(self, t_ns: int, is_coasting: bool, sigma_m: float) -> None:
        if is_coasting and not self._current:
            self._stretches = [one for one in self._stretches if one.peak_m > LASTING_M]
            self._current = _Stretch(t_ns, t_ns, self._variance)
            self._stretches.append(self._current)
        if stretch := self._current:
            stretch.last_ns = t_ns if is_coasting else stretch.last_ns
            stretch.lasting_m = max(sigma_m**2 - stretch.variance_before, 0) ** 0.5
            stretch.peak_m = max(stretch.peak_m, stretch.lasting_m)
            self._current = stretch if t_ns - stretch.last_ns < MENDING_NS else None
        self._variance = sigma_m**2

    def doubts(self, is_bridged: Callable[[int], bool]) -> Iterator[Doubt]:
        for one in self._stretches:
            if one.peak_m > LIVE_M or (one.lasting_m > LASTING_M and not is_bridged(one.last_ns)):
                yield Doubt(one.first_ns, one.last_ns, "bad" if one.peak_m > BAD_M else "doubtful", self._reason)
