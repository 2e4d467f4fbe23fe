"""Poses as they come, packed so that hours of them stay small."""

from array import array
from bisect import bisect_left
from collections.abc import Iterable

import numpy as np

from vection.data.result import Trajectory
from vection.geometry import Array


class PoseLog:
    def __init__(self) -> None:
        self._t_ns, self._poses = array("q"), array("d")

    @property
    def latest_ns(self) -> int | None:
        return self._t_ns[-1] if self._t_ns else None

    def add(self, t_ns: int, T: Array) -> None:
        """It must be later than all others."""
        self._poses.frombytes(T.tobytes())
        self._t_ns.append(t_ns)  # last, so that Ctrl-C cannot leave half a row

    def merge(self, poses: Iterable[tuple[int, Array]]) -> None:
        """Takes poses of any times, in place of those that it has of the same ones."""
        new = dict(poses)
        first = self._row(min(new, default=np.inf))
        later = {self._t_ns[row]: self._pose(row) for row in range(first, len(self._t_ns))} | new
        del self._t_ns[first:], self._poses[16 * first :]
        for t_ns in sorted(later):
            self.add(t_ns, later[t_ns])

    def drop_from(self, t_ns: int) -> None:
        first = self._row(t_ns)
        del self._t_ns[first:], self._poses[16 * first :]

    def at(self, t_ns: int) -> Array | None:
        row = self._row(t_ns)
        return self._pose(row) if row < len(self._t_ns) and self._t_ns[row] == t_ns else None

    def trajectory(self) -> Trajectory:
        return Trajectory(np.array(self._t_ns, np.int64), np.array(self._poses).reshape(-1, 4, 4)[: len(self._t_ns)])

    def _row(self, t_ns: float) -> int:
        return bisect_left(self._t_ns, t_ns)

    def _pose(self, row: int) -> Array:
        return np.array(self._poses[16 * row : 16 * row + 16]).reshape(4, 4)
