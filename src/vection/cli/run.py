"""`vection run`."""

import gc
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Annotated, Any

from typer import Exit, Option

from vection.cli.console import print_json, progress, say, score_lines, warn
from vection.cli.flags import RUN, Input, with_flags
from vection.cli.verdict import say_verdict


@with_flags(RUN)
def run(
    input: Input,
    out: Annotated[Path, Option(metavar="DIR", help="The result folder: new, empty, or an earlier result.")] = Path(
        "result"
    ),
    json: Annotated[bool, Option("--json", help="Print a summary for scripts on standard output.")] = False,
    strict: Annotated[bool, Option("--strict", help="Exit with 1 unless the verdict is good.")] = False,
    **options: Any,
) -> None:
    """Track a recording, and write trajectories and a report."""
    with _lasting():
        from vection.io.result_folder import REPORT
        from vection.runs.run import Run
        from vection.viz.reasons import NOT_CHECKED, checks_conflict, stretches

    job = Run(input, out, **options)
    if job.tracker.settings.method == "auto":
        say(f"{job.tracker.method}, because {job.tracker.reason}.", label="Method")
    try:
        with progress("Tracking", len(job.recording)) as advance:
            result = job.track(advance)
    except BaseException:
        warn(job.recording.warnings)
        if job.result:
            say_verdict(job.result, checked=checks_conflict(job.summary))
        raise

    summary, folder = job.summary, job.out or out
    warn(result.warnings)
    found = f"{summary['conflict_frames']} are in conflict. Moving bodies: {len(result.bodies)}"
    if not checks_conflict(summary):
        found = f"conflict was {NOT_CHECKED}"
    if job.tracker.method == "learned":
        found = f"{(result.frames['status'] == 'inertial_only').sum()} of those are from the IMU alone"
    if job.tracker.method == "road":
        parked, seen = sum(car.parked for car in result.cars.values()), result.frames["road_seen"].sum()
        found = f"{seen:.0f} show the road. Cars: {len(result.cars) - parked} moving, {parked} parked"
    say(
        f"{summary['frames']} frames at {result.timing.mean_ms:.1f} ms each; {summary['posed_frames']} have a pose, "
        f"and {found}.",
        label="Tracked",
    )
    if result.conflicts and job.tracker.method != "road":  # on a road it is the rule
        say(f"part of the view moved at {stretches(result.conflicts, result.frames['t_ns'][0])}.", label="Conflict")
    for line in score_lines(summary["scores"]) if summary["scores"] else ():
        say(line)
    say(str(folder / REPORT), label="Report")
    say_verdict(result, checked=checks_conflict(summary))
    if json:
        print_json({"out": str(folder.resolve()), **summary})
    if strict and result.verdict != "good":
        raise Exit(1)


@contextmanager
def _lasting() -> Iterator[None]:
    """Spares the garbage collector what is made meanwhile. It would search the imports over and over."""
    gc.disable()
    try:
        yield
    finally:
        gc.freeze()
        gc.enable()
