"""Whether `position_sigma_m` is honest: the normalised estimation error squared of the live position.

    python -m benchmarks.nees --first 100 --draws 12 --suite stereo --each

One draw's input:

    from benchmarks.nees import filmed; rig, frames = filmed(7).feed("stereo")
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

import vection
from benchmarks import cases
from benchmarks.cases import Table
from benchmarks.trials import from_command_line, show
from vection.geometry import Array
from vection.geometry.poses import so3_exp
from vection.simulation.trials import SUITES, Footage, draw, film

DRAWS = 18
CONDITIONS = {
    "still": ("still",),
    "conflict": ("carried", "creep", "cabin", "aboard", "bodies", "swarm"),
    "blind": ("blind", "lift"),
}


@dataclass(frozen=True)
class Run:
    seed: int
    suite: str
    scene: str
    nees: Array

    def __str__(self) -> str:
        mean, median, beyond = _figures(self.nees)
        return f"{self.seed:4} {self.suite:6} {self.scene:7} mean {mean}, median {median}, {beyond} beyond 3σ"


def nees(footage: Footage, suite: str, result: vection.Result) -> Array:
    """Error² / sigma² of each live pose that has a sigma. An honest one gives a mean of 1."""
    revised, live = result.trajectory, result.trajectory_live
    if not len(revised) or "position_sigma_m" not in result.frames:
        return np.empty(0)
    # The gauge: the first revised pose's position and heading or, with no gravity to give the tilt, its whole rotation.
    first, true_first = revised.poses[0], footage.truth(suite, revised.t_ns[:1]).poses[0]
    R = true_first[:3, :3] @ first[:3, :3].T
    if suite != "no-imu":
        R = so3_exp(np.array([0, 0, np.arctan2(R[1, 0] - R[0, 1], R[0, 0] + R[1, 1])]))
    true_steps = footage.truth(suite, live.t_ns).poses[:, :3, 3] - true_first[:3, 3]
    errors_m = np.linalg.norm((live.poses[:, :3, 3] - first[:3, 3]) @ R.T - true_steps, axis=1)
    sigmas_m = result.frames["position_sigma_m"][result.frames["t_ns"].searchsorted(live.t_ns)]
    counted = (sigmas_m >= 0) & (live.t_ns > revised.t_ns[0])  # the gauge itself is 0 / 0
    return np.square(errors_m[counted] / sigmas_m[counted])


def filmed(seed: int) -> Footage:
    """Seeds take the conditions in turn, and have no fault."""
    turn, condition = divmod(seed, len(CONDITIONS))
    scenes = list(CONDITIONS.values())[condition]
    return film(draw(seed, scene=scenes[turn % len(scenes)], fault=None))


def measure(seed: int, suites: Sequence[str] = SUITES) -> list[Run]:
    footage = filmed(seed)
    found = {suite: nees(footage, suite, cases.track(*footage.feed(suite))) for suite in filter(footage.serves, suites)}
    return [Run(seed, suite, footage.draw.scene, values) for suite, values in found.items() if len(values)]


def tabulate(runs: Sequence[Run]) -> Table:
    table = [["Suite", "Scenes", "Runs", "Mean", "Median", "Beyond 3σ"]]
    for suite in SUITES:
        for condition, scenes in CONDITIONS.items():
            if own := [run.nees for run in runs if run.suite == suite and run.scene in scenes]:
                table.append([suite, condition, str(len(own)), *_figures(np.concatenate(own))])
    return table


def _figures(values: Array) -> list[str]:
    return [f"{values.mean():.2f}", f"{np.median(values):.2f}", f"{100 * np.mean(values > 3**2):.1f} %"]


def consistency() -> Table:
    return tabulate([run for runs in cases.in_parallel(measure, range(DRAWS)) for run in runs])


if __name__ == "__main__":
    show(tabulate(list(from_command_line(measure, DRAWS, __doc__))))
