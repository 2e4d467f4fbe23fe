"""An endless road. A place on it is how far `along` its crown, and how far `across` to the left, in metres."""

from dataclasses import dataclass

import numpy as np
from numpy.random import Generator
from numpy.typing import ArrayLike

from vection.geometry import Array
from vection.geometry.poses import pose
from vection.simulation.motion import Signal, step, waves

CAMBER = 0.02
STEP_M, STEPS = 0.1, 20_000  # of the table of one lap, after which the bends come again
TURN_M = 60.0
JUNCTION_M = 10.0


@dataclass(frozen=True)
class Layout:
    """Places are metres across. Traffic keeps to the right."""

    speed: float
    lane: float
    """The camera's."""
    next_lane: float | None
    oncoming: tuple[float, ...]
    parking: tuple[float, ...]
    kerbs: tuple[float, float]
    dashes: tuple[float, ...]
    lines: tuple[float, ...]
    bend_m: float
    """The length of the shortest pair of bends."""
    turns: bool = False
    junction: float | None = None
    """How far along a side street begins."""

    @property
    def urban(self) -> bool:
        return bool(self.parking)


class Road:
    def __init__(self, rng: Generator, layout: Layout) -> None:
        self.layout = layout
        along, lap = np.arange(STEPS + 1) * STEP_M, STEPS * STEP_M
        counts = np.rint(lap / (layout.bend_m * rng.uniform(1, 2.5, (3, 1))))
        heading = 0.2 * np.sin(2 * np.pi * (counts * along / lap + rng.random((3, 1)))).mean(axis=0)
        if layout.turns:  # each is undone by the next, so the road never meets itself
            angle = rng.choice([-1, 1]) * rng.uniform(1.1, 1.35)
            for start in rng.uniform(70, 90) + np.arange(0, lap, 500):
                heading += angle * (step(along, start, TURN_M) - step(along, start + 250, TURN_M))
        self._directions = np.exp(1j * heading)
        self._crown = STEP_M * np.cumsum(np.append(0, self._directions[1:] + self._directions[:-1])) / 2
        self._height = waves(rng, layout.bend_m / 100, (1.2 * layout.bend_m, 2.5 * layout.bend_m))

    def point(self, along: ArrayLike, across: ArrayLike) -> Array:
        """On the surface, which falls from the crown to the kerbs and is level beyond."""
        along, across = np.broadcast_arrays(along, across)
        index, share = np.divmod(along / STEP_M, 1)
        laps, row = np.divmod(index.astype(int), STEPS)
        table = self._crown, self._directions
        crown, direction = (column[row] * (1 - share) + column[row + 1] * share for column in table)
        level = laps * self._crown[-1] + crown + 1j * direction * across
        height = self._height(along) - CAMBER * abs(np.clip(across, *self.layout.kerbs))
        return np.stack([level.real, level.imag, height], axis=-1)

    def axle(self, along: Array, across: Signal, way: int = 1) -> Array:
        """The poses of an axle that rolls on the line `across(along)`, against the road if `way` is -1."""
        places = along[:, None] + way * np.array([0, 0.5, -0.5, 0, 0])
        return resting(self.point(places, across(places) + way * np.array([0, 0, 0, 0.75, -0.75])))


def resting(points: Array) -> Array:
    """Poses from (N, 5, 3) points of the ground: under each, then ahead, behind, to the left and to the right."""
    ahead = points[:, 1] - points[:, 2]
    up = np.cross(ahead, points[:, 3] - points[:, 4])
    axes = np.stack([ahead, np.cross(up, ahead), up], axis=-1)
    return pose(axes / np.linalg.norm(axes, axis=1, keepdims=True), points[:, 0])
