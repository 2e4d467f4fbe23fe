"""Matching the stamps of two streams."""

import numpy as np

from vection.geometry import Array


def nearest(t_ns: Array, wanted_ns: Array, within_ns: float) -> Array:
    """The index in sorted `t_ns` of the stamp nearest to each wanted one, or -1 where none is near enough."""
    after = np.searchsorted(t_ns, wanted_ns).clip(max=len(t_ns) - 1)
    before = (after - 1).clip(min=0)
    rows = np.where(abs(t_ns[before] - wanted_ns) <= abs(t_ns[after] - wanted_ns), before, after)
    return np.where(abs(t_ns[rows] - wanted_ns) <= within_ns, rows, -1)
