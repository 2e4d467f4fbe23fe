"""How often the tracker fails on recordings drawn at random, and whether it says so.

    python -m benchmarks.trials --first 100 --draws 20 --suite stereo --each

One draw's input:

    from vection.simulation.trials import draw, film; rig, frames = film(draw(7)).feed("stereo")
"""

import argparse
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import ProcessPoolExecutor
from dataclasses import dataclass
from functools import cache, partial

import numpy as np

import vection
from benchmarks import cases
from benchmarks.cases import Outcome, Table
from vection.evaluation import compare
from vection.evaluation.errors import MIN_POSES
from vection.simulation.trials import SUITES, Draw, Footage, draw, film
from vection.simulation.trials.draws import STORIES
from vection.simulation.trials.faults import FAULTS, PAUSES

DRAWS = 32  # each fault twice
MAX_ATE_M = {"stereo": 0.15, "mono": 0.25, "depth": 0.15, "no-imu": 0.15}
CREEP_SHARE = 1 / 3  # of those limits: following the crate throughout costs only 7 to 20 cm
LIVE_SLACK = 3
MIN_COVERAGE, MIN_LIVE_COVERAGE = 0.9, 0.7


@dataclass(frozen=True, kw_only=True)
class Trial:
    """How one suite did on one draw. The defaults are those of a crash."""

    draw: Draw
    suite: str
    verdict: str
    ate_m: float = np.inf
    live_ate_m: float = np.inf
    coverage: float = 0.0
    live_coverage: float = 0.0
    bodies: int = 0
    restarted: bool = False
    """Whether it was `lost` after a pause, as it may be."""

    @property
    def fault(self) -> str:
        return self.draw.fault_in(self.suite) or "no fault"

    @property
    def limit_m(self) -> float:
        return MAX_ATE_M[self.suite] * (CREEP_SHARE if self.draw.scene == "creep" else 1)

    @property
    def failed(self) -> bool:
        right = self.ate_m <= self.limit_m and self.live_ate_m <= LIVE_SLACK * self.limit_m
        return not (right and self.coverage >= MIN_COVERAGE and self.live_coverage >= MIN_LIVE_COVERAGE)

    @property
    def silent(self) -> bool:
        return self.failed and self.verdict == "good"

    @property
    def sound(self) -> bool:
        """So far from failing that a doubt is a false one."""
        return not self.failed and not self.restarted and self.ate_m < self.limit_m / 2

    @property
    def still(self) -> bool:
        return STORIES[self.draw.scene].scene == "room"

    @property
    def ghost(self) -> bool:
        return self.still and self.bodies > 0

    def __str__(self) -> str:
        notes = {"FAILED": self.failed, "SILENT": self.silent, "ghost": self.ghost, "restarted": self.restarted}
        return (
            f"{self.draw.seed:4} {self.suite:6} {self.draw.scene:7} {self.fault:17} {self.ate_m:7.3f} m "
            f"{self.coverage:4.0%}, live {self.live_ate_m:7.3f} m {self.live_coverage:4.0%}, {self.verdict} "
            + " ".join(note for note, holds in notes.items() if holds)
        )


def score(footage: Footage, suite: str, result: vection.Result) -> Trial:
    t_ns, paths = result.frames["t_ns"], (result.trajectory, result.trajectory_live)
    lost_ns = t_ns[(result.frames["status"] == "lost") & (t_ns >= footage.draw.onset_s * 1e9)]
    restart_ns = lost_ns[:1] if footage.draw.fault in PAUSES else lost_ns[:0]
    ate_m, live_ate_m = (_ate_m(path, footage.truth(suite, path.t_ns), restart_ns) for path in paths)
    return Trial(
        draw=footage.draw,
        suite=suite,
        verdict=result.verdict,
        ate_m=ate_m,
        live_ate_m=live_ate_m,
        coverage=len(result.trajectory) / len(t_ns),
        live_coverage=len(result.trajectory_live) / len(t_ns),
        bodies=len(result.bodies),
        restarted=len(restart_ns) > 0,
    )


def _ate_m(path: vection.Trajectory, truth: vection.Trajectory, restart_ns: np.ndarray) -> float:
    """Of the worse side of a restart, each with its own alignment."""
    if not np.isfinite(path.poses).all():
        return np.inf
    sides = np.split(np.arange(len(path)), path.t_ns.searchsorted(restart_ns))
    pieces = [vection.Trajectory(path.t_ns[rows], path.poses[rows]) for rows in sides if len(rows) >= MIN_POSES]
    return max((compare(piece, truth).ate_m for piece in pieces), default=np.inf)


def attempt(seed: int, suites: Sequence[str] = SUITES) -> list[Trial]:
    footage, trials = film(draw(seed)), []
    for suite in filter(footage.serves, suites):
        try:
            result = cases.track(*footage.feed(suite))
        except Exception as error:  # one more failure, which must not cost the table
            trials.append(Trial(draw=footage.draw, suite=suite, verdict=f"crashed with {error!r}"))
        else:
            trials.append(score(footage, suite, result))
    return trials


def by_suite(trials: Sequence[Trial]) -> Table:
    table = [["Suite", "Trials", "Failed", "Silent", "False doubts", "Ghosts", "Median ATE [cm]", "live"]]
    for suite in SUITES:
        if own := [trial for trial in trials if trial.suite == suite]:
            shares = np.mean([(trial.failed, trial.silent) for trial in own], axis=0)
            medians_m = np.median([(trial.ate_m, trial.live_ate_m) for trial in own], axis=0)
            doubts = _count([trial.verdict != "good" for trial in own if trial.sound])
            ghosts = _count([trial.ghost for trial in own if trial.still])
            percent, cm = (f"{100 * one:.0f} %" for one in shares), (f"{100 * one:.1f}" for one in medians_m)
            table.append([suite, str(len(own)), *percent, doubts, ghosts, *cm])
    return table


def by_cause(trials: Sequence[Trial]) -> Table:
    table = [["Scene or fault", *SUITES]]
    for cause in (*STORIES, "no fault", *FAULTS):
        if own := [trial for trial in trials if cause in (trial.draw.scene, trial.fault)]:
            table.append([cause, *(_count([one.failed for one in own if one.suite == suite]) for suite in SUITES)])
    return table


def _count(flags: Sequence[bool]) -> str:
    return f"{sum(flags)} of {len(flags)}" if flags else ""


@cache
def _default_trials() -> list[Trial]:
    return [trial for trials in cases.in_parallel(attempt, range(DRAWS)) for trial in trials]


def suites() -> Table:
    return by_suite(_default_trials())


def failures() -> Table:
    return by_cause(_default_trials())


def from_command_line(measure: Callable[..., list[Outcome]], draws: int, about: str) -> Iterator[Outcome]:
    """What `measure` gives for the seeds and suites that the arguments name."""
    parser = argparse.ArgumentParser(description=about, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("--first", type=int, default=0, help="the first seed")
    parser.add_argument("--draws", type=int, default=draws, help="how many seeds")
    parser.add_argument("--suite", choices=SUITES, action="append", help="may be repeated; by default all")
    parser.add_argument("--each", action="store_true", help="print a line for each run")
    parser.add_argument("--jobs", type=int, default=2, help="how many processes")
    options = parser.parse_args()
    seeds = range(options.first, options.first + options.draws)
    with ProcessPoolExecutor(options.jobs) as pool:
        for outcomes in pool.map(partial(measure, suites=options.suite or SUITES), seeds):
            if options.each and outcomes:
                print(*outcomes, sep="\n", flush=True)
            yield from outcomes


def show(table: Table) -> None:
    widths = [max(map(len, column)) for column in zip(*table, strict=True)]
    print("", *("  ".join(map(str.ljust, row, widths)) for row in table), sep="\n")


if __name__ == "__main__":
    done = list(from_command_line(attempt, DRAWS, __doc__))
    show(by_suite(done))
    show(by_cause(done))
