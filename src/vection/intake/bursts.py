"""IMU samples that were stamped as they arrived, several at a time."""

import numpy as np

from vection.geometry import Array

CROWDED = 0.25  # of a period: no IMU's own clock is so uneven
CROWDED_SHARE = 0.4  # of the steps: half of them are crowded even in bursts of two
SLACK = 0.99  # of a period: a rate that is a little off must not add up
BURSTS = "samples are stamped in bursts, as on arrival, and are spread evenly. Stamp them by the IMU's own clock."


def in_bursts(steps_ns: Array, period_ns: float) -> bool:
    crowded = np.count_nonzero(steps_ns < CROWDED * period_ns)
    return bool(crowded >= max(CROWDED_SHARE * len(steps_ns), 2) and steps_ns.max() > period_ns)


def spread(t_ns: Array, period_ns: float) -> Array:
    """Each sample was taken no later than it arrived, and a period or more before the next. So gaps stay."""
    ticks = round(SLACK * period_ns) * np.arange(len(t_ns))
    return np.minimum.accumulate((t_ns - ticks)[::-1])[::-1] + ticks
