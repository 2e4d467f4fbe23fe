"""Whether a run can be believed, and where it cannot."""

from collections.abc import Iterable
from dataclasses import dataclass, replace
from typing import Literal

Verdict = Literal["good", "doubtful", "bad"]

JOINED_NS = 1_000_000_000


@dataclass(frozen=True)
class Doubt:
    """A stretch of a run whose poses may be wrong (`doubtful`), or are wrong or missing (`bad`)."""

    first_ns: int
    last_ns: int
    verdict: Literal["doubtful", "bad"]
    reason: str
    """The likeliest cause, and what to do about it."""


def verdict_of(doubts: Iterable[Doubt]) -> Verdict:
    """That of the worst stretch."""
    verdicts = {doubt.verdict for doubt in doubts}
    return "bad" if "bad" in verdicts else "doubtful" if verdicts else "good"


def joined(doubts: Iterable[Doubt]) -> tuple[Doubt, ...]:
    """In order of time. Stretches with one reason that are under a second apart become one."""
    found: list[Doubt] = []
    latest: dict[tuple[str, str], int] = {}
    for doubt in sorted(doubts, key=lambda doubt: doubt.first_ns):
        row = latest.get((doubt.verdict, doubt.reason))
        if row is not None and doubt.first_ns - found[row].last_ns < JOINED_NS:
            found[row] = replace(found[row], last_ns=max(found[row].last_ns, doubt.last_ns))
        else:
            latest[doubt.verdict, doubt.reason] = len(found)
            found.append(doubt)
    return tuple(found)
