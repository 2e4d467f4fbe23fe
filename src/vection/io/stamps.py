"""The stamps of a stream: their unit, their order, their rate, and matching them with another's."""

from collections.abc import Iterable
from decimal import Decimal

import numpy as np

from vection.data.errors import VectionError
from vection.geometry import Array
from vection.io.warnings import Warnings, counted

MAX_NS = 2**62
MAX_RATE_HZ = 50_000
DATES_S = (9e8, 4e9)  # from 1998 to 2096
MIN_STEP_NS = 100_000  # no pose comes faster than 10 kHz, or slower than once a day


def guess_digits(stamps: Iterable[float], slowest_s: float | None) -> int:
    """The stamps' unit, as a power of ten of nanoseconds.

    It is the one that makes them dates, or else the largest that keeps their steps within `slowest_s`. Without that
    bound, stamps that are no dates are in seconds or nanoseconds.
    """
    ordered = sorted({stamp for stamp in stamps if abs(stamp) < MAX_NS}) or [0]
    middle, step = np.median(ordered), np.median(np.diff(ordered)) if len(ordered) > 1 else 0
    seconds = {digits: 10.0 ** (digits - 9) for digits in (9, 6, 3, 0)}
    for digits, unit_s in seconds.items():
        if DATES_S[0] < middle * unit_s < DATES_S[1] and step * unit_s <= 10 * (slowest_s or 1):
            return digits
    if abs(middle) >= MAX_NS / 1e9 and not step:
        return 0
    if slowest_s is None:
        return 0 if step >= MIN_STEP_NS else 9
    return next((digits for digits, unit_s in seconds.items() if step * unit_s <= slowest_s), 0)


def nanoseconds(number: str, digits: int) -> int:
    """Exact: a float would lose the last three digits of a date in nanoseconds."""
    t_ns = int(number) * 10**digits if number.isdecimal() else Decimal(number).scaleb(digits)
    if not abs(t_ns) < MAX_NS:
        raise ValueError("out of range")
    return round(t_ns)


def nearest(t_ns: Array, wanted_ns: Array, within_ns: float) -> Array:
    """The index in sorted `t_ns` of the stamp nearest to each wanted one, or -1 where none is near enough."""
    if not len(t_ns):
        return np.full(len(wanted_ns), -1)
    after = np.searchsorted(t_ns, wanted_ns).clip(max=len(t_ns) - 1)
    before = (after - 1).clip(min=0)
    rows = np.where(abs(t_ns[before] - wanted_ns) <= abs(t_ns[after] - wanted_ns), before, after)
    return np.where(abs(t_ns[rows] - wanted_ns) <= within_ns, rows, -1)


def in_order(where: object, stamps: Array, warnings: Warnings, item: str = "row") -> tuple[Array, Array]:
    """The stamps sorted, each once, and where each of them was."""
    t_ns, rows = np.unique(stamps, return_index=True)
    repeated, early = len(stamps) - len(t_ns), int((np.diff(stamps) < 0).sum())
    if repeated > 2 * len(t_ns):
        raise VectionError(
            f"{where} has {len(stamps)} {item}s but only {len(t_ns)} different stamps. They have lost digits, "
            "as when a spreadsheet saves them. Use the original file."
        )
    if repeated or early:
        done = {f"sorted {counted(early, item)} that came out of order": early}
        done[f"dropped {counted(repeated, 'repeated stamp')}"] = repeated
        warnings.add(f"{where}: {', and '.join(filter(done.get, done))}.")
    return t_ns, rows


def usual_step_ns(t_ns: Array) -> float:
    return float(np.median(np.diff(t_ns))) if len(t_ns) > 1 else 1e9


def rate_hz(t_ns: Array) -> float:
    """To three digits, and without the gaps. A mean, since samples may be stamped in bursts."""
    steps = np.diff(t_ns) if len(t_ns) > 1 else np.array([1e9])
    return float(f"{1e9 / steps[steps <= 2 * np.percentile(steps, 90, method='lower')].mean():.3g}")


def stamps_at(fps: float, count: int) -> Array:
    if not count * 1e9 / MAX_NS < fps <= MAX_RATE_HZ:
        raise VectionError(f"The fps is {fps:g}. Give frames a second, up to {MAX_RATE_HZ}.")
    return np.round(np.arange(count) * 1e9 / fps).astype(np.int64)
