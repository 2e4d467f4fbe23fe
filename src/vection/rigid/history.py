"""Every frame's pose, tied to the state before it, so that it goes wherever that state is moved to."""

from array import array

import numpy as np

from vection.data.result import Trajectory
from vection.geometry import Array
from vection.geometry.poses import invert


class History:
    """It is packed, so that hours of it stay small."""

    def __init__(self) -> None:
        self._T_world_state, self._T_state_rig = array("d"), array("d")
        self._states, self._t_ns = array("q"), array("q")

    def add_state(self, recent_poses: Array) -> None:
        """The last of the poses is the new state's. The others revise those before it."""
        kept = len(self._T_world_state) - recent_poses[:-1].size
        self._T_world_state[kept:] = array("d", recent_poses.tobytes())

    def add_frame(self, t_ns: int, T_world_rig: Array) -> None:
        self._T_state_rig.frombytes((invert(_poses(self._T_world_state[-16:])[0]) @ T_world_rig).tobytes())
        self._states.append(len(self._T_world_state) // 16 - 1)
        self._t_ns.append(t_ns)  # last, so that Ctrl-C cannot leave half a row

    def trajectory(self) -> Trajectory:
        count = len(self._t_ns)
        T_world_state = _poses(self._T_world_state)[np.array(self._states[:count], int)]
        return Trajectory(np.array(self._t_ns, np.int64), T_world_state @ _poses(self._T_state_rig)[:count])


def _poses(packed: "array[float]") -> Array:
    return np.array(packed).reshape(-1, 4, 4)
