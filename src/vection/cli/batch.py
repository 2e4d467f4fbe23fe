"""`vection batch`."""

from collections.abc import Callable
from pathlib import Path
from time import monotonic
from typing import TYPE_CHECKING, Annotated, Any

from typer import Argument, Exit, Option

from vection.cli.console import console, print_json, progress, say
from vection.cli.flags import RUN, with_flags
from vection.cli.verdict import STYLES
from vection.data.errors import VectionError
from vection.data.extras import require_extra

if TYPE_CHECKING:
    from vection.batch.plan import Plan

SUMMARY_EVERY_S = 10


@with_flags(RUN)
def batch(
    inputs: Annotated[list[Path], Argument(metavar="INPUT...", help="The recordings, as for `run`.", readable=False)],
    out: Annotated[Path, Option(metavar="DIR", help="Where the results go: new, empty, or an earlier batch.")],
    scheduler: Annotated[
        str | None, Option(metavar="ADDRESS", help="Your Dask scheduler, in place of a cluster on this machine.")
    ] = None,
    workers: Annotated[
        int | None, Option(metavar="N", min=1, help="How many to track at once on this machine; by default one a core.")
    ] = None,
    json: Annotated[bool, Option("--json", help="Print summary.json on standard output.")] = False,
    strict: Annotated[bool, Option("--strict", help="Exit with 1 unless every verdict is good.")] = False,
    **options: Any,
) -> None:
    """Track many recordings, on one machine or a cluster.

    Each gets a result folder in DIR, and `run`'s options apply to all. Run it again to do what is left.
    """
    require_extra("batch")
    from vection.batch.plan import plan
    from vection.batch.summary import PAGE, STATUSES, count_verdicts, write_summary
    from vection.runs.interrupts import stop_deferred

    if scheduler and workers:
        raise VectionError("--workers is for this machine, but --scheduler has workers of its own. Leave one out.")
    work = plan(inputs, out, strict=strict, **options)
    if work.finished:
        say(f"{work.finished}, finished earlier.", label="Skipping")
    for why, number in work.outdated.items():
        say(f"{number}, finished earlier but {why}.", label="Tracking again", style="yellow")
    with stop_deferred() as stop:
        if work.jobs:
            _track(work, scheduler, workers, stop.is_asked)
        index = write_summary(work.out, work.rows.values())
    say(", ".join(f"{index[status]} {status}" for status in reversed(STATUSES) if index[status]), label="Recordings")
    if verdicts := count_verdicts(work.rows.values()):
        say(", ".join(f"{number} {verdict}" for verdict, number in verdicts.items()), label="Verdicts")
    say(str(out / PAGE), label="Summary")
    if json:
        print_json({"out": str(work.out), **index})
    if stop.is_asked():
        raise stop.error("The same command does what is left.")
    if any(work.rows[job.name].status != "done" for job in work.jobs):
        raise Exit(1)
    if strict and any(work.rows[name].verdict != "good" for name in work.inputs):
        raise Exit(1)


def _track(work: "Plan", scheduler: str | None, workers: int | None, is_interrupted: Callable[[], bool]) -> None:
    from vection.batch.cluster import connect, track_all
    from vection.batch.summary import write_summary

    with connect(scheduler, workers) as client, progress("Tracking", len(work.jobs), idle=True) as advance:
        write_summary(work.out, work.rows.values())
        written, slots = monotonic(), sum(client.nthreads().values())
        pace = f"up to {slots} at a time" if slots else "once a worker joins the scheduler"
        say(f"{len(work.jobs)}, {pace}.", label="Tracking")
        for number, row in enumerate(track_all(client, work.jobs, is_interrupted), 1):
            work.rows[row.name] = row
            advance()
            if row.status in ("failed", "stopped"):
                say(f"{row.name}: {row.message}", label=row.status.capitalize(), style="red")
            elif row.reason:
                say(f"{row.name}: {row.reason}", label=str(row.verdict).capitalize(), style=STYLES[str(row.verdict)])
            if row.status == "done" and not console.is_terminal:
                say(f"{row.name} ({number} of {len(work.jobs)})", label="Done")
            if monotonic() - written > SUMMARY_EVERY_S:
                write_summary(work.out, work.rows.values())
                written = monotonic()
