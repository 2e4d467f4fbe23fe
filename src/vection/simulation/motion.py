"""Smooth motions in closed form. Frames here have x ahead, y to the left and z up."""

from collections.abc import Callable

import numpy as np
from numpy.random import Generator
from numpy.typing import ArrayLike

from vection.geometry import Array
from vection.geometry.poses import pose, so3_exp

Signal = Callable[[Array], Array]
"""From N times in seconds to N values."""
Motion = Callable[[Array], Array]
"""From N times in seconds to N poses."""

STEP_S = 2e-3
# Five-point stencils. At this step they are exact to about 1e-6, even an hour in.
OFFSETS = np.arange(-2, 3) * STEP_S
FIRST = np.array([1, -8, 0, 8, -1]) / (12 * STEP_S)
SECOND = np.array([-1, 16, -30, 16, -1]) / (12 * STEP_S**2)


def derivatives(motion: Motion, t: Array) -> tuple[Array, Array, Array]:
    """The poses at times `t`, and the first and second derivatives of their entries."""
    poses = motion((t[:, None] + OFFSETS).ravel()).reshape(len(t), len(OFFSETS), 4, 4)
    changes = poses - poses[:, 2:3]
    return poses[:, 2], np.tensordot(FIRST, changes, (0, 1)), np.tensordot(SECOND, changes, (0, 1))


def step(t: Array, start: float, seconds: float) -> Array:
    """Rises from 0 to 1, with no jump in speed, acceleration or jerk."""
    x = np.clip((t - start) / seconds, 0, 1)
    return x**4 * (35 - x * (84 - x * (70 - 20 * x)))


def ramp(t: Array, start: float, seconds: float) -> Array:
    """The integral of `step`: the distance of something that gathers unit speed."""
    x = np.clip((t - start) / seconds, 0, 1)
    return seconds * x**5 * (7 - x * (14 - x * (10 - 2.5 * x))) + np.maximum(t - start - seconds, 0)


def glide(t: Array, start: float, end: float) -> Array:
    """The distance of something that has unit speed from `start` to `end`, but for a second to start and to stop."""
    seconds = min(1, (end - start) / 2)
    return ramp(t, start, seconds) - ramp(t, end - seconds, seconds)


def to_and_fro(t: Array, seconds: float) -> Array:
    """A clock that runs for `seconds`, then backwards, and so on. What it drives must rest at both ends."""
    return seconds - np.abs(t % (2 * seconds) - seconds)


def waves(rng: Generator, reach: ArrayLike, periods: tuple[float, float]) -> Signal:
    """Three sines an axis, which stay within `reach` and never repeat together."""
    sizes = np.asarray(reach, float)
    rates = 2 * np.pi / rng.uniform(*periods, (*sizes.shape, 3))
    phases = rng.uniform(0, 2 * np.pi, rates.shape)
    return lambda t: sizes * np.sin(np.multiply.outer(t, rates) + phases).mean(axis=-1)


def sway(rng: Generator, metres: ArrayLike, radians: ArrayLike, periods: tuple[float, float]) -> Motion:
    """Shifts along and turns about each axis, around the identity."""
    shift, turn = (waves(rng, np.full(3, reach), periods) for reach in (metres, radians))
    return lambda t: pose(so3_exp(turn(t)), shift(t))


def place(x: ArrayLike = 0.0, y: ArrayLike = 0.0, z: ArrayLike = 0.0, yaw: ArrayLike = 0.0) -> Array:
    """Level poses."""
    values = np.stack(np.broadcast_arrays(x, y, z, yaw), axis=-1).astype(float)
    return pose(so3_exp(values[..., 3:] * [0, 0, 1]), values[..., :3])


def circuit(rng: Generator, radius: float) -> Callable[[Array], Array]:
    """A closed road with bends both ways: from the angle around its centre to a pose that faces along it."""
    lobes, depth, phase = int(rng.integers(3, 5)), rng.uniform(0.1, 0.14), rng.uniform(0, 2 * np.pi)

    def at(angle: Array) -> Array:
        r = radius * (1 + depth * np.sin(lobes * angle + phase))
        outward = radius * depth * lobes * np.cos(lobes * angle + phase)
        return place(r * np.cos(angle), r * np.sin(angle), 0, angle + np.arctan2(r, outward))

    return at
