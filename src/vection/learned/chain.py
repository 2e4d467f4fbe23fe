"""Chains the motions into poses, in a world that is kept level."""

from array import array

import numpy as np

from vection.data.result import Trajectory
from vection.geometry import Array
from vection.geometry.poses import invert, orthonormalise, pose, so3_exp

LEVELLING_RAD_S = np.radians(0.2)
"""Gravity is known only after some seconds of motion. To follow its estimate more quickly would jolt the poses."""


class Chain:
    def __init__(self) -> None:
        self._latest = np.eye(4)
        self._t_ns, self._steps, self._downs = array("q"), array("d"), array("d")

    def begin(self, t_ns: int, down: Array) -> Array:
        """Starts level, at the last position if there is one. `down` is gravity in the rig's frame."""
        return self.extend(t_ns, invert(self._latest) @ _levelled(self._latest, down, np.inf), down)

    def extend(self, t_ns: int, T_earlier_later: Array, down: Array) -> Array:
        seconds = (t_ns - self._t_ns[-1]) / 1e9 if self._t_ns else 0
        self._latest = _levelled(self._latest @ T_earlier_later, down, seconds)
        self._steps.frombytes(T_earlier_later.tobytes())
        self._downs.frombytes(down.tobytes())
        self._t_ns.append(t_ns)
        return self._latest.copy()

    def revised(self) -> Trajectory:
        """Chained from the end, where gravity is known."""
        t_ns, downs = np.array(self._t_ns, np.int64), np.array(self._downs).reshape(-1, 3)
        back, poses = invert(np.array(self._steps).reshape(-1, 4, 4)), np.tile(self._latest, (len(t_ns), 1, 1))
        for row in range(len(t_ns) - 1, 0, -1):
            poses[row - 1] = _levelled(poses[row] @ back[row], downs[row - 1], (t_ns[row] - t_ns[row - 1]) / 1e9)
        poses[:, :3, 3] -= poses[:1, :3, 3].copy()
        return Trajectory(t_ns, poses)


def _levelled(T_world_rig: Array, down: Array, seconds: float) -> Array:
    x, y, z = T_world_rig[:3, :3] @ down
    angle, heading = min(np.arctan2(np.hypot(x, y), -z), LEVELLING_RAD_S * seconds), np.arctan2(y, x)
    turn = so3_exp(angle * np.array([-np.sin(heading), np.cos(heading), 0]))
    return orthonormalise(pose(turn @ T_world_rig[:3, :3], T_world_rig[:3, 3]))
