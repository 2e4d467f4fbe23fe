"""The verdict, as the commands print it."""

from typing import TYPE_CHECKING

from vection.cli.console import say

if TYPE_CHECKING:
    from vection.data.result import Result

MAX_REASONS = 6
STYLES = {"good": "green", "doubtful": "yellow", "bad": "red"}


def say_verdict(result: "Result", *, checked: bool) -> None:
    """`checked`: whether the run looked for conflict."""
    from vection.viz.reasons import NOT_JUDGED, meaning, reasons

    verdict, found = result.verdict or NOT_JUDGED, reasons(result.doubts, result.frames["t_ns"][0])
    say(f"{verdict}. {meaning(result.verdict, checked=checked)}", label="Verdict", style=STYLES.get(verdict, ""))
    for reason in found[:MAX_REASONS]:
        say(reason.text, label=f"  {reason.when}, {reason.verdict}", style=STYLES[reason.verdict])
    if len(found) > MAX_REASONS:
        say(f"  And {len(found) - MAX_REASONS} more. All are in run.json.")
