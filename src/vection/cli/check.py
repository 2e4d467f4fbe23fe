"""`vection check`."""

from dataclasses import asdict
from typing import Annotated, Any

from typer import Exit, Option

from vection.cli.console import print_json, say
from vection.cli.flags import CARS, INPUT, Input, with_flags

STYLES = {"good": "green", "unknown": "blue", "corrected": "yellow", "warning": "yellow", "fault": "red"}


@with_flags(INPUT | CARS)
def check(
    input: Input,
    json: Annotated[bool, Option("--json", help="Print the findings for scripts on standard output.")] = False,
    **options: Any,
) -> None:
    """Say what a recording holds, whether its calibration fits it, and what to fix."""
    from vection.checks.checkup import examine, verdict

    findings = sorted(examine(input, **options), key=lambda finding: finding.level == "fault")
    trackable = all(finding.level != "fault" for finding in findings)
    for finding in findings:
        say(finding.message, label=f"{finding.level:<9} {finding.topic}", style=STYLES[finding.level])
    say(verdict(findings), label="Verdict", style="green" if trackable else "red")
    if json:
        print_json({"trackable": trackable, "verdict": verdict(findings), "findings": list(map(asdict, findings))})
    if not trackable:
        raise Exit(1)
