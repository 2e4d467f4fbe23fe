"""A run's doubts as people read them: each reason once, with its stretches in seconds from the first frame."""

from collections import defaultdict
from collections.abc import Iterable, Mapping, Sequence
from typing import Any, NamedTuple

from vection.data.verdict import Doubt, Verdict

MAX_STRETCHES = 4
NOT_JUDGED, NOT_CHECKED = "not judged", "not checked"
MEANINGS = {
    "good": "Nothing was found that puts the poses in doubt.",
    "doubtful": "Some poses may be wrong.",
    "bad": "Some poses are wrong or missing.",
    None: "The result was stored without a verdict. Run it again for one.",
}


class Reason(NamedTuple):
    verdict: str
    when: str
    text: str


def meaning(verdict: Verdict | None, *, checked: bool) -> str:
    """`checked`: whether the run looked for conflict."""
    caveat = f" Conflict was {NOT_CHECKED}, so anything that moves may have misled it."
    return MEANINGS[verdict] + ("" if checked else caveat)


def reasons(doubts: Iterable[Doubt], first_ns: int) -> list[Reason]:
    """The worst first, then in order of time."""
    groups = defaultdict[tuple[str, str], list[tuple[int, int]]](list)
    for doubt in sorted(doubts, key=lambda doubt: (doubt.verdict != "bad", doubt.first_ns)):
        groups[doubt.verdict, doubt.reason].append((doubt.first_ns, doubt.last_ns))
    return [Reason(verdict, stretches(spans, first_ns), text) for (verdict, text), spans in groups.items()]


def checks_conflict(summary: Mapping[str, Any]) -> bool:
    """Whether the run of this run.json looked for conflict at all. `road` does so whatever the mode."""
    method = summary["method"]
    return method == "road" or (method != "learned" and summary["settings"].get("conflict", {}).get("mode") != "off")


def stretches(spans_ns: Sequence[tuple[int, int]], first_ns: int) -> str:
    """The first few, as in "1.3 to 6.8 s, 7.2 s and 3 more"."""

    def words(span_ns: tuple[int, int]) -> str:
        return " to ".join(dict.fromkeys(f"{(t_ns - first_ns) / 1e9:.1f}" for t_ns in span_ns)) + " s"

    more = len(spans_ns) - MAX_STRETCHES
    return ", ".join(map(words, spans_ns[:MAX_STRETCHES])) + (f" and {more} more" if more > 0 else "")
