"""Where the rig should be next, with no IMU to ask."""

import numpy as np

from vection.bodies.group import Group
from vection.geometry import Array
from vection.geometry.poses import difference, invert, nudge

RIG_ACCELERATION = np.repeat([15.0, 4.0], 3)  # rad/s² and m/s²: a camera in a hand
BODY_ACCELERATION = np.repeat([3.0, 2.5], 3)
LEAST_SIGMA = 1e-3
UNKNOWN_SPEED = np.repeat([2.0, 15.0], 3)
FAST_TURN = 0.5  # rad/s
BODY_MEMORY_S = 0.12
COASTING_S = 0.5  # how long a velocity that nothing confirms takes to die away


class Predictor:
    """The rig keeps its velocity. So does a body that fills the view, and it is the steadier of the two."""

    def __init__(self) -> None:
        self._velocity: Array | None = None
        """In the rig's own frame."""
        self._guide: Group | None = None
        self._T_world_guide, self._guide_velocity, self._guided_s = np.eye(4), np.zeros(6), 0.0

    @property
    def is_turning(self) -> bool:
        return self._velocity is None or bool(np.linalg.norm(self._velocity[:3]) > FAST_TURN)

    def step(self, seconds: float) -> tuple[Array, Array]:
        """`T_before_now`, and its information."""
        if self._velocity is None:
            return np.eye(4), _information(UNKNOWN_SPEED * seconds)
        return nudge(np.eye(4), self._velocity * seconds), _information(RIG_ACCELERATION * seconds**2)

    def by_guide(self, seconds: float) -> tuple[Array, Array] | None:
        """`T_world_rig` and its information, once the guide has been followed into the frame."""
        if not (self._guide and self._guide.in_sight and self._guided_s > 2 * BODY_MEMORY_S):
            return None
        T_world_guide = self._T_world_guide @ nudge(np.eye(4), self._guide_velocity * seconds)
        return T_world_guide @ self._guide.T_group_rig, _information(
            BODY_ACCELERATION * seconds * (seconds + BODY_MEMORY_S)
        )

    def note(
        self, seconds: float, T_before: Array, T_tracked: Array, T_revised: Array, guide: Group | None, measured: bool
    ) -> None:
        """The rig's last pose; its new one as tracked; and as the map then revised it, which is no motion."""
        if not seconds:
            return
        fading = 1 if measured else np.exp(-seconds / COASTING_S)
        self._velocity = fading * difference(invert(T_before) @ T_tracked, np.eye(4)) / seconds
        if guide is not self._guide:
            self._guide, self._guided_s = guide, 0.0
        elif guide:
            moved = difference(invert(self._T_world_guide) @ T_tracked @ invert(guide.T_group_rig), np.eye(4))
            self._guided_s += seconds
            share = min(seconds / min(self._guided_s, BODY_MEMORY_S), 1)
            self._guide_velocity = fading * (self._guide_velocity + share * (moved / seconds - self._guide_velocity))
        if guide:
            self._T_world_guide = T_revised @ invert(guide.T_group_rig)


def _information(sigmas: Array) -> Array:
    return np.diag((sigmas + LEAST_SIGMA) ** -2)
