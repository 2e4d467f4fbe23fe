"""Stretches of time, in seconds from the first frame."""

from collections.abc import Iterable
from itertools import pairwise

import numpy as np
from numpy.random import default_rng

from vection.data.errors import VectionError
from vection.simulation.options import checked_seed

Interval = tuple[float, float]

LEAD_S, GAP_S = 2.0, 1.0  # a clear view to start with, and after each interval


def random_intervals(count: int, length: float, seconds: float, seed: int = 0) -> list[Interval]:
    """`count` intervals of `length` seconds at random places in a recording (MC-VIO's n and m)."""
    if count < 1 or not length > 0:
        raise VectionError(f"There cannot be {count} intervals of {length:g} s. Give a count and a length above 0.")
    needed = LEAD_S + count * (length + GAP_S)
    if not needed <= seconds:
        raise VectionError(
            f"{count} x {length:g} s, with a clear view around each, need {needed:g} s, but the recording lasts "
            f"{seconds:.1f} s. Ask for fewer or shorter intervals."
        )
    slack = np.sort(default_rng(checked_seed(seed)).uniform(0, seconds - needed, count))
    starts = LEAD_S + slack + np.arange(count) * (length + GAP_S)
    return [(start, start + length) for start in starts.tolist()]


def checked_intervals(intervals: Iterable[Interval]) -> list[Interval]:
    try:
        ordered = sorted((float(start), float(end)) for start, end in intervals)
    except (TypeError, ValueError):
        raise VectionError(f"The intervals are {intervals!r}. Give a list of (start, end) in seconds.") from None
    if not all(0 <= start < end < np.inf for start, end in ordered):
        raise VectionError(f"The intervals are {ordered}. Let each start at 0 s or later, and end after its start.")
    if any(first[1] > second[0] for first, second in pairwise(ordered)):
        raise VectionError(f"The intervals {ordered} overlap. Join those that do.")
    return ordered


def within(intervals: Iterable[Interval], seconds: float) -> bool:
    return any(start <= seconds < end for start, end in intervals)
