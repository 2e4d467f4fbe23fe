"""When something was amiss, noted frame by frame, to be made into doubts."""

from math import inf

from vection.data.verdict import Doubt


class Spells:
    """A spell is `doubtful` once it has lasted `doubtful_s`, and `bad` once it has lasted `bad_s`."""

    def __init__(self, reason: str, *, doubtful_s: float = 0, bad_s: float = inf) -> None:
        self._reason, self._doubtful_s, self._bad_s = reason, doubtful_s, bad_s
        self._spans: list[tuple[int, int]] = []
        self._holds = False

    def watch(self, holds: bool, t_ns: int) -> None:
        if holds:
            self._spans.append((self._spans.pop()[0] if self._holds else t_ns, t_ns))
        self._holds = holds

    @property
    def doubts(self) -> tuple[Doubt, ...]:
        return tuple(
            Doubt(first_ns, last_ns, "bad" if seconds >= self._bad_s else "doubtful", self._reason)
            for first_ns, last_ns in self._spans
            if (seconds := (last_ns - first_ns) / 1e9) >= self._doubtful_s
        )
