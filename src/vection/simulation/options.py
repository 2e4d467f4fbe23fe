"""What scenes and drives share: the checks of their options, and the use of their seed."""

from collections.abc import Iterable
from numbers import Real

import numpy as np
from numpy.random import Generator, default_rng

from vection.data.errors import VectionError
from vection.simulation.sensors import IMU

MAX_SECONDS, MAX_SIDE = 86400, 4096


def stream(seed: int, purpose: str) -> Generator:
    """Random numbers for one purpose, so that changing one option changes nothing else."""
    return default_rng([seed, *purpose.encode()])


def checked_seed(seed: int) -> int:
    if not isinstance(seed, int | np.integer) or seed < 0:
        raise VectionError(f"The seed is {seed!r}. Give a whole number, 0 or more.")
    return seed


def check_choice(kind: str, choice: str, choices: Iterable[str]) -> None:
    if choice not in tuple(choices):
        raise VectionError(f"There is no {kind} {choice!r}. Use one of: {', '.join(choices)}.")


def check_extent(seconds: object, fps: object, size: object) -> None:
    for name, value, most in [("duration in seconds", seconds, MAX_SECONDS), ("frame rate", fps, IMU.rate_hz)]:
        if not isinstance(value, Real) or not 0 < float(value) <= most:
            raise VectionError(f"The {name} is {value!r}. Give a number above 0, and at most {most:g}.")
    if (
        not isinstance(size, tuple | list)
        or len(size) != 2
        or any(side not in range(64, MAX_SIDE + 1) for side in size)
    ):
        raise VectionError(f"The image size is {size!r}. Give a width and a height, from 64 to {MAX_SIDE} pixels.")
