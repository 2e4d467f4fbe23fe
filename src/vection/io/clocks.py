"""Faults of a sensor's clock that show in the order of its rows: stray stamps, steps back, and bursts."""

import numpy as np

from vection.data.errors import VectionError
from vection.geometry import Array
from vection.intake.bursts import BURSTS, in_bursts, spread
from vection.io.stamps import in_order
from vection.io.warnings import Warnings, counted

FAR_STEPS, JUMP_STEPS = 10, 4  # usual ones
FAR_AT_END_NS = 60 * 10**9  # the first and the last row have one neighbour, and may be beyond a pause
RUN = 8  # rows in order on either side of a step
MOST_STEPS = 100  # more jumps back than this are disorder


def frames_in_order(
    where: object, stamps: Array, warnings: Warnings, item: str = "row", names: Array | None = None
) -> tuple[Array, Array]:
    """As `in_order`, for a camera. Its stamps are the result's, so they cannot be moved.

    Rows with equal `names` are one image, listed again.
    """
    kept = _without_strays(where, stamps, warnings, item)
    images = kept if names is None else np.unique(names[kept], return_inverse=True)[1]
    for row in _steps_back(stamps[kept], images):
        raise VectionError(
            f"The clock of {where} steps back by {(stamps[kept[row - 1]] - stamps[kept[row]]) / 1e9:.3f} s at {item} "
            f"{kept[row] + 1}. Split the recording there, or stamp it by a clock that never steps back."
        )
    t_ns, rows = in_order(where, stamps[kept], warnings, item)
    return t_ns, kept[rows]


def samples_in_order(
    where: object, stamps: Array, readings: Array, warnings: Warnings, item: str = "row"
) -> tuple[Array, Array]:
    """As `in_order`, for an IMU. What follows a step back is moved to go on from what came before."""
    kept = _without_strays(where, stamps, warnings, item)
    stamps, step_ns = stamps[kept], round(_usual_ns(stamps))
    for row in _steps_back(stamps, readings[kept]):
        back_ns = stamps[row - 1] + step_ns * (kept[row] - kept[row - 1]) - stamps[row]
        stamps[row:] += back_ns
        warnings.add(
            f"The clock of {where} steps back by {back_ns / 1e9:.3f} s at {item} {kept[row] + 1}. "
            "The stamps from there on are moved to follow those before.",
            "steps of the IMU's clock",
        )
    t_ns, rows = in_order(where, stamps, warnings, item)
    if period_ns := _period_of_bursts(t_ns):
        warnings.add(f"{where}: the {BURSTS}")
        t_ns = spread(t_ns, period_ns)
    return t_ns, kept[rows]


def _usual_ns(stamps: Array) -> float:
    """The step from row to row, over several, since they may come in bursts."""
    lag = min(len(stamps) // 4, 50) or 1
    return float(np.median(np.abs(stamps[lag:] - stamps[:-lag]))) / lag if len(stamps) > 1 else 0


def _without_strays(where: object, stamps: Array, warnings: Warnings, item: str) -> Array:
    """A stray is far from both its neighbours, and unlike a row that is only misplaced, fills no hole elsewhere."""
    if len(stamps) < RUN:
        return np.arange(len(stamps))
    usual_ns, steps = _usual_ns(stamps), np.abs(np.diff(stamps))
    far = steps > FAR_STEPS * usual_ns
    lone = far[:-1] & far[1:] & (np.abs(stamps[2:] - stamps[:-2]) <= FAR_STEPS * usual_ns)
    ends = (steps[[0, -1]] > max(FAR_AT_END_NS, 100 * FAR_STEPS * usual_ns)) & ~far[[1, -2]]
    stray = np.concatenate([ends[:1], lone, ends[1:]])
    if usual_ns and stray.any():
        ordered = np.unique(stamps)
        around = np.concatenate([[ordered[0] - 1.5 * usual_ns], ordered, [ordered[-1] + 1.5 * usual_ns]])
        places = np.searchsorted(ordered, stamps[stray])
        holes = (around[places + 2] - around[places]) / usual_ns
        stray[stray] = (holes < 1.5) | (holes > FAR_STEPS)
    if not (usual_ns and stray.any()):
        return np.arange(len(stamps))
    warnings.add(
        f"{where}: skipped {counted(stray.sum(), item)} with a stamp far off the clock of those around it, "
        f"from {item} {stray.argmax() + 1}."
    )
    return np.flatnonzero(~stray)


def _steps_back(stamps: Array, values: Array) -> list[int]:
    """The rows at which the clock starts again from an earlier time.

    Rows that are only repeated or misplaced would, once sorted, fill the time that is jumped over just once.
    """
    steps, usual_ns = np.diff(stamps), _usual_ns(stamps)
    jumps = np.flatnonzero(steps < -JUMP_STEPS * usual_ns) + 1
    found = []
    for row in jumps.tolist() if usual_ns and len(jumps) <= MOST_STEPS else ():
        if RUN <= row <= len(stamps) - RUN and np.count_nonzero(steps[row - RUN : row + RUN - 1] < 0) == 1:
            over = (stamps >= stamps[row]) & (stamps <= stamps[row - 1])
            count = len(np.unique(np.column_stack([stamps[over] - stamps[row], values[over]]).astype(float), axis=0))
            if not 0.5 < (count - 2) * usual_ns / -steps[row - 1] < 1.1:
                found.append(row)
    return found


def _period_of_bursts(t_ns: Array) -> float | None:
    steps, usual_ns = np.diff(t_ns), _usual_ns(t_ns)
    if len(t_ns) < 4 * RUN or not in_bursts(steps, usual_ns):
        return None
    firsts = np.flatnonzero(steps > usual_ns)
    waits, counts = np.diff(t_ns[firsts]), np.diff(firsts)
    if not len(waits):
        return None
    whole = waits / counts < 2 * np.median(waits / counts)  # without the gaps
    return float(waits[whole].sum() / counts[whole].sum())
