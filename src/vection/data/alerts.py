"""A method's warnings, with their times, and few however long the run."""

from collections import Counter

REPEATS = 5
BURST_NS = 1_000_000_000


class Alerts:
    def __init__(self) -> None:
        self.warnings: list[str] = []
        self._told: Counter[str] = Counter()
        self._lasting: set[str] = set()
        self._last_ns: dict[str, int] = {}
        self._first_ns: int | None = None

    def seconds(self, t_ns: int) -> float:
        """Since the first time that it was given."""
        self._first_ns = t_ns if self._first_ns is None else self._first_ns
        return (t_ns - self._first_ns) / 1e9

    def watch(self, holds: bool, t_ns: int, message: str) -> None:
        """Warns each time that something begins to hold."""
        if holds and message not in self._lasting:
            self.tell(t_ns, message)
        (self._lasting.add if holds else self._lasting.discard)(message)

    def recur(self, t_ns: int, message: str) -> None:
        """Warns of something that comes in bursts, once for each."""
        if t_ns - self._last_ns.get(message, t_ns - BURST_NS) >= BURST_NS:
            self.tell(t_ns, message)
        self._last_ns[message] = t_ns

    def tell(self, t_ns: int, message: str, most: int = REPEATS) -> None:
        self._told[message] += 1
        if self._told[message] <= most:
            more = " Further cases are not listed." if self._told[message] == REPEATS else ""
            self.warnings.append(f"At {self.seconds(t_ns):.2f} s: {message}{more}")
