"""What a whole run found."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import NamedTuple, Self

import numpy as np

from vection.data.estimate import Car
from vection.data.verdict import Doubt, Verdict
from vection.geometry import Array


@dataclass(frozen=True, eq=False)
class Trajectory:
    """Poses in order of time."""

    t_ns: Array
    poses: Array
    """N x 4 x 4."""

    @classmethod
    def of(cls, poses: Mapping[int, Array]) -> Self:
        return cls(np.array(list(poses), np.int64), np.array(list(poses.values()), float).reshape(-1, 4, 4))

    def __len__(self) -> int:
        return len(self.t_ns)

    def at(self, t_ns: int) -> Array | None:
        """The pose with just that stamp, if there is one."""
        row = np.searchsorted(self.t_ns, t_ns)
        return self.poses[row] if row < len(self) and self.t_ns[row] == t_ns else None

    def velocity_at(self, t_ns: int) -> Array:
        """From the poses within a fifth of a second, or failing that a second; NaN if there is only one."""
        return self._velocities(np.array([t_ns]))[0]

    def speeds(self) -> Array:
        return np.linalg.norm(self._velocities(self.t_ns), axis=1)

    def _velocities(self, t_ns: Array) -> Array:
        velocities = np.full((len(t_ns), 3), np.nan)
        for reach_ns in (510_000_000, 110_000_000):
            first, last = self.t_ns.searchsorted(t_ns - reach_ns), self.t_ns.searchsorted(t_ns + reach_ns) - 1
            known = last > first
            first, last = first[known], last[known]
            seconds = (self.t_ns[last] - self.t_ns[first]) / 1e9
            velocities[known] = (self.poses[last, :3, 3] - self.poses[first, :3, 3]) / seconds[:, None]
        return velocities


class Hindsight(NamedTuple):
    """What a method makes of a whole run. Each part is as in `Result`."""

    trajectory: Trajectory
    bodies: Mapping[int, Trajectory] = {}
    cars: Mapping[int, Car] = {}
    clock_offset_s: float | None = None
    """Beyond the calibration's, which the tracker has already taken off the samples."""
    doubts: tuple[Doubt, ...] = ()


@dataclass(frozen=True, kw_only=True)
class Timing:
    """Time spent inside `track` and `finish`, per frame."""

    mean_ms: float
    p95_ms: float
    stages_ms: Mapping[str, float] = field(default_factory=dict)
    """The mean, split by stage."""


@dataclass(frozen=True, eq=False, kw_only=True)
class Result:
    trajectory: Trajectory
    """`T_world_rig`, revised with hindsight."""
    trajectory_live: Trajectory
    """`T_world_rig`, as `track` returned it."""
    frames: Mapping[str, Array]
    """The columns of frames.csv: `t_ns`, `status`, `conflict`, then the method's own figures."""
    bodies: Mapping[int, Trajectory] = field(default_factory=dict)
    """`T_world_body` of each moving body, by id. With `road`, of parked cars too."""
    cars: Mapping[int, Car] = field(default_factory=dict)
    """With `road`: what each of the `bodies` is like."""
    clock_offset_s: float | None = None
    """How far the IMU's clock was ahead of the first camera's, at the end. None if no IMU was used."""
    verdict: Verdict | None = None
    """That of the worst of the `doubts`, or `good`. None for a result that was stored without one."""
    doubts: tuple[Doubt, ...] = ()
    warnings: tuple[str, ...] = ()
    timing: Timing

    @property
    def conflicts(self) -> list[tuple[int, int]]:
        """The first and last `t_ns` of each stretch of frames in conflict."""
        edges = np.flatnonzero(np.diff(self.frames["conflict"].astype(int), prepend=0, append=0))
        t_ns = self.frames["t_ns"]
        return [(int(t_ns[first]), int(t_ns[after - 1])) for first, after in edges.reshape(-1, 2)]
