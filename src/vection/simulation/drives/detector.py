"""The boxes that a fair car detector would give."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass

import numpy as np
from numpy.random import Generator

from vection.geometry import Array
from vection.simulation.motion import waves

FALSE_BOX = 0
"""In place of a car's id."""
FALSE_SHARE = 0.03  # of frames
LEAST_VISIBLE, LEAST_SIDE_PX = 0.35, 6.0
JITTER_PX, JITTER, DRIFT = 0.4, 0.01, 0.05  # the last two are shares of the box's size


@dataclass(frozen=True, eq=False)
class CarInView:
    T_world_car: Array
    box: Array
    """x1, y1, x2, y2 of what is inside the image, whether hidden or not."""
    visible: float
    """The share of that which nothing hides."""


def detect(
    rng: Callable[[str], Generator], cars: Mapping[int, CarInView], t_ns: int, size: tuple[int, int]
) -> tuple[Array, Array]:
    """N x 5 detections in random order, and the id behind each."""
    now, limits = rng(f"detections at {t_ns}"), np.tile(size, 2) - 1
    rows = []
    for number, car in cars.items():
        # Slow signals, so that an error lasts and misses come in runs.
        *drift, luck = waves(rng(f"detections of {number}"), np.ones(5), (1.5, 6))(np.array(t_ns / 1e9))
        sides = np.tile(car.box[2:] - car.box[:2], 2)
        ease = car.visible * min(sides[1] / (3 * LEAST_SIDE_PX), 1)
        if car.visible < LEAST_VISIBLE or sides.min() < LEAST_SIDE_PX or luck > 0.1 + 0.65 * ease:
            continue
        error = sides * DRIFT * (2 - car.visible) * drift + now.normal(0, JITTER_PX + JITTER * sides)
        box = np.where((car.box > 0) & (car.box < limits), car.box + error, car.box)
        rows.append([*box, np.clip(now.normal(0.4 + 0.55 * ease, 0.04), 0.3, 1), number])
    if now.random() < FALSE_SHARE:
        centre, half = now.uniform([0, 0.4], [1, 0.7]) * size, now.uniform(0.02, 0.06, 2) * size[0] * [1, 0.6]
        rows.append([*centre - half, *centre + half, now.uniform(0.1, 0.4), FALSE_BOX])
    table = now.permutation(np.reshape(rows, (-1, 6)))
    table[:, :4] = np.clip(table[:, :4], 0, limits)
    table = table[(table[:, 2:4] - table[:, :2] >= 1).all(axis=1)]
    return table[:, :5].copy(), table[:, 5].astype(int)
