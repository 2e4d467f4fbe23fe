"""The window of a rig without an IMU. Its keyframes are held in place, so a camera that hovers does not drift."""

import numpy as np

from vection.estimator.factors.prior import Prior
from vection.estimator.factors.relative_pose import RelativePoses
from vection.estimator.landmarks import Landmarks
from vection.estimator.variables import POSE, Variables
from vection.estimator.window import Window
from vection.geometry import Array
from vection.geometry.poses import invert

HELD_SIGMAS = np.full(6, 1e-6)


class VisualWindow(Window):
    def __init__(self, t_ns: int, T_world_rig: Array, landmarks: Landmarks, motion_sigmas: Array) -> None:
        """`motion_sigmas` are of the tracked rotation and translation from one state to the next."""
        first, self._motions = Variables.single(t_ns, {POSE: T_world_rig}), RelativePoses(motion_sigmas)
        super().__init__(first, Prior.around(first, HELD_SIGMAS), landmarks, [self._motions])

    def add(self, t_ns: int, T_world_rig: Array) -> None:
        self._motions.add(int(self.times[-1]), t_ns, invert(self.poses[-1]) @ T_world_rig)
        self._set(self.variables.appended(t_ns, {POSE: T_world_rig}))

    def hold(self) -> None:
        """Makes a keyframe of the oldest recent state."""
        pose = Variables.single(int(self.recent_times[0]), {POSE: self.recent_poses[0]})
        self.marginalise([], Prior.around(pose, HELD_SIGMAS))
        self.landmarks.keyframes += 1

    def drop(self, column: int) -> None:
        """A state goes without its observations, so that its landmarks keep all their others."""
        self.landmarks.weights[:, column] = 0
        self.marginalise([(POSE, int(self.times[column]))])
