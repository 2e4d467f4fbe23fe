"""Where the rig should be next, with no IMU to ask."""

from dataclasses import dataclass

import numpy as np

from vection.geometry import Array
from vection.geometry.poses import invert, local_coordinates, retract
from vection.motion.group import Group

RIG_ACCELERATION = np.repeat([15.0, 4.0], 3)  # rad/s² and m/s²: a camera in a hand
BODY_ACCELERATION = np.repeat([3.0, 2.5], 3)
LEAST_SIGMA = 1e-3
UNKNOWN_SPEED = np.repeat([2.0, 15.0], 3)
FAST_TURN = 0.5  # rad/s
BODY_MEMORY_S = 0.12
COASTING_S = 0.5  # how long a velocity that nothing confirms takes to die away
STILL = np.eye(4)


@dataclass(frozen=True, eq=False)
class Fix:
    """What is known of a frame's pose. Each block of the step improves on the last one's."""

    T_world_rig: Array
    prior: Array
    """The information in the prediction."""
    measured: bool = False
    """Whether the background bears it out."""
    noise_px: float = 0.0
    """The landmarks' median error. Blur and a rolling shutter raise it."""


class Predictor:
    """The rig keeps its velocity. So does a body that fills the view, and it is the steadier of the two."""

    def __init__(self, T_world_rig: Array) -> None:
        self.T_world_rig = T_world_rig
        """At the last frame that it was told of."""
        self._velocity: Array | None = None
        """In the rig's own frame."""
        self._guide: Group | None = None
        self._T_world_guide, self._guide_velocity, self._guided_s = np.eye(4), np.zeros(6), 0.0

    @property
    def is_turning(self) -> bool:
        return self._velocity is None or bool(np.linalg.norm(self._velocity[:3]) > FAST_TURN)

    def predict(self, seconds: float) -> Fix:
        if self._velocity is None:
            return Fix(self.T_world_rig, _information(UNKNOWN_SPEED * seconds))
        step = retract(STILL, self._velocity * seconds)
        return Fix(self.T_world_rig @ step, _information(RIG_ACCELERATION * seconds**2))

    def by_guide(self, seconds: float) -> Fix | None:
        """A better prediction, once the guide has been followed into the frame."""
        if not (self._guide and self._guide.in_sight and self._guided_s > 2 * BODY_MEMORY_S):
            return None
        T_world_guide = self._T_world_guide @ retract(STILL, self._guide_velocity * seconds)
        prior = _information(BODY_ACCELERATION * seconds * (seconds + BODY_MEMORY_S))
        return Fix(T_world_guide @ self._guide.T_group_rig, prior)

    def note(self, seconds: float, tracked: Fix, revised: Fix, guide: Group | None) -> None:
        """A frame's pose as it was tracked; and as the map then revised it, which is no motion."""
        T_before, self.T_world_rig = self.T_world_rig, revised.T_world_rig
        if not seconds:
            return
        fading = 1 if revised.measured else np.exp(-seconds / COASTING_S)
        self._velocity = fading / seconds * local_coordinates(invert(T_before) @ tracked.T_world_rig, STILL)
        if guide is not self._guide:
            self._guide, self._guided_s = guide, 0.0
        elif guide:
            moved = local_coordinates(
                invert(self._T_world_guide) @ tracked.T_world_rig @ invert(guide.T_group_rig), STILL
            )
            self._guided_s += seconds
            share = min(seconds / min(self._guided_s, BODY_MEMORY_S), 1)
            self._guide_velocity = fading * (self._guide_velocity + share * (moved / seconds - self._guide_velocity))
        if guide:
            self._T_world_guide = revised.T_world_rig @ invert(guide.T_group_rig)


def _information(sigmas: Array) -> Array:
    return np.diag((sigmas + LEAST_SIGMA) ** -2)
