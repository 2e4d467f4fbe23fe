"""Where the time goes."""

from collections import defaultdict
from time import perf_counter


class Stopwatch:
    """Gives the time since the last lap to a named stage."""

    def __init__(self) -> None:
        self.seconds: dict[str, float] = defaultdict(float)
        self.start()

    def start(self) -> None:
        self._began = self._last = perf_counter()

    def lap(self, stage: str) -> float:
        """Returns the seconds since `start`."""
        now = perf_counter()
        self.seconds[stage] += now - self._last
        self._last = now
        return now - self._began
