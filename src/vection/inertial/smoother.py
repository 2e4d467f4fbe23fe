"""Hindsight: carries what was learned later back through the states that have left the window.

MC-VIO's Eq. 14 interpolates the accelerometer's bias over a conflict. Here each marginalisation keeps
its conditional, and substituting back through them gives the best estimate of every earlier pose,
velocity and bias: a Rauch-Tung-Striebel smoother, of which Eq. 14 is one part.
"""

from dataclasses import dataclass

import numpy as np

from vection.data.pose_log import PoseLog
from vection.geometry import Array
from vection.geometry.poses import local_coordinates, retract
from vection.imu import MOTION, Preintegration, State

LAG_NS = 40 * 10**9  # older poses are settled, which bounds the memory and the work at the end


@dataclass(frozen=True, eq=False)
class Conditional:
    """The best pose, or motion, at `t_ns`: a linear function of the poses at `given_ns` and the last one's motion."""

    t_ns: int
    value: Array
    given_ns: list[int]
    given: Array
    gain: Array
    offset: Array

    def substitute(self, poses: dict[int, Array], motions: dict[int, Array]) -> None:
        moved = local_coordinates(
            np.array([poses[t_ns] for t_ns in self.given_ns]), self.given[:-MOTION].reshape(-1, 4, 4)
        )
        step = self.gain @ np.append(moved, motions[self.given_ns[-1]] - self.given[-MOTION:]) + self.offset
        if self.value.shape == (4, 4):
            poses[self.t_ns] = retract(self.value, step)
        else:
            motions[self.t_ns] = self.value + step


class Smoother:
    def __init__(self, settled: PoseLog) -> None:
        self._settled = settled
        """Where the final `T_world_rig` of each frame goes."""
        self.conditionals: list[Conditional] = []
        self._frames: dict[int, dict[int, Preintegration]] = {}

    def add_frame(self, state_ns: int, t_ns: int, link: Preintegration) -> None:
        """Notes a frame, and its link from the state before it."""
        if t_ns > state_ns:
            self._frames.setdefault(state_ns, {})[t_ns] = link

    def forget(self, before_ns: int) -> None:
        """Gives up on the frames that follow earlier states."""
        self._frames = {t_ns: frames for t_ns, frames in self._frames.items() if t_ns >= before_ns}

    def keep_up(self, times: Array, poses: Array, motions: Array) -> None:
        """Settles old frames, now and then. The arguments are the window's."""
        if times[0] - next(iter(self._frames), times[0]) > 1.5 * LAG_NS:
            self.settle(times, poses, motions, int(times[0]) - LAG_NS)

    def settle(self, times: Array, window_poses: Array, window_motions: Array, before_ns: float = np.inf) -> None:
        poses = dict(zip(times.tolist(), window_poses, strict=True))
        motions = dict(zip(times[-len(window_motions) :].tolist(), window_motions, strict=True))
        for conditional in reversed(self.conditionals):
            conditional.substitute(poses, motions)
        for state_ns in [t_ns for t_ns in self._frames if t_ns < before_ns]:
            if (T_world_rig := self._settled.at(state_ns)) is None:  # else it was the last frame of the state before
                self._settled.merge([(state_ns, T_world_rig := poses[state_ns])])
            start = State(state_ns, T_world_rig, motions[state_ns])
            frames = self._frames.pop(state_ns)
            between = np.array([link.predict(start, t_ns).T_world_rig for t_ns, link in frames.items()])
            if (end_ns := max(frames)) in poses:  # the next state: share out by how much the IMU misses it
                shares = (np.array(list(frames)) - state_ns) / (end_ns - state_ns)
                between = retract(between, shares[:, None] * local_coordinates(poses[end_ns], between[-1]))
            self._settled.merge(zip(frames, between, strict=True))
        needed = next((i for i, c in enumerate(self.conditionals) if c.t_ns >= before_ns), len(self.conditionals))
        del self.conditionals[:needed]
