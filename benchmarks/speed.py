"""Time per frame. Run it on a quiet machine."""

import os
import subprocess
import sys

import numpy as np

import vection
from benchmarks import cases
from benchmarks.cases import Table

RUNS = 5


def stages() -> Table:
    """The conflict's column is of the frames in which the board fills over 30 % of the view."""
    if not cases.folder("mh01"):
        return [[]]
    still, carried = cases.load("mh01"), cases.load("mh01 + carried")
    runs = [
        (_yardstick_ms(), _stage_times(still, still.shares == 0), _stage_times(carried, carried.shares > 0.3))
        for _ in range(RUNS)
    ]
    yardsticks, *columns = zip(*runs, strict=True)
    table = [["Stage [ms]", "mh01", "mh01 + carried, in conflict"]]
    table += [
        [stage, *(f"{np.median([run[stage] for run in column]):.2f}" for column in columns)] for stage in columns[0][0]
    ]
    totals = np.array([[sum(run.values()) for run in column] for column in columns])
    table.append(["**all**", *(f"**{ms:.1f}**" for ms in np.median(totals, axis=1))])
    if all(yardsticks):
        table.append(
            [
                f"in yardsticks of {np.median(yardsticks):.1f} ms",
                *(f"{pace:.2f}" for pace in np.median(totals / yardsticks, axis=1)),
            ]
        )
    return table


def _yardstick_ms() -> float:
    script = os.environ.get("VECTION_YARDSTICK")
    return float(subprocess.check_output([sys.executable, script])) if script else 0.0


def _stage_times(case: cases.Case, counted: np.ndarray) -> dict[str, float]:
    tracker, spent = vection.Tracker(case.rig), dict[str, float]()
    for frame, counts in zip(case.frames, counted, strict=True):
        before = dict(tracker._stopwatch.seconds)
        tracker.track(frame)
        for stage, seconds in tracker._stopwatch.seconds.items() if counts else ():
            spent[stage] = spent.get(stage, 0) + 1000 * (seconds - before.get(stage, 0)) / counted.sum()
    return spent | {"smoothing": tracker.finish().timing.stages_ms["smoothing"]}
