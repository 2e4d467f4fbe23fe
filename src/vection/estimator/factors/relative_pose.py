"""The motion that was tracked from each state to the next. It holds them together where landmarks are too few."""

import numpy as np

from vection.estimator.variables import POSE, Key, Variables
from vection.geometry import Array
from vection.geometry.poses import invert, local_coordinates, skew
from vection.geometry.quadratic import Quadratic


class RelativePoses:
    def __init__(self, sigmas: Array) -> None:
        """`sigmas` are of the rotation and the translation."""
        self._whitening = np.diag(1 / sigmas)
        self._t_ns, self._T_before_after = np.empty((0, 2), np.int64), np.empty((0, 4, 4))

    def add(self, before_ns: int, after_ns: int, T_before_after: Array) -> None:
        self._t_ns = np.vstack([self._t_ns, [before_ns, after_ns]])
        self._T_before_after = np.concatenate([self._T_before_after, [T_before_after]])

    def add_to(self, cost: Quadratic, variables: Variables) -> None:
        if len(self._t_ns):
            cost.include_errors(*self.linearise(variables, slice(None)))

    def retire(self, keys: list[Key], cost: Quadratic, variables: Variables) -> None:
        """The landmarks have bettered the tracked motions by then, so the estimated ones take their place."""
        leaving = (self._t_ns[..., None] == [t_ns for kind, t_ns in keys if kind is POSE]).any(axis=(1, 2))
        if leaving.any():
            before, after = self._poses(variables, leaving)
            self._T_before_after[leaving] = invert(before) @ after
            cost.include_errors(*self.linearise(variables, leaving))
            self._t_ns, self._T_before_after = self._t_ns[~leaving], self._T_before_after[~leaving]

    def linearise(self, variables: Variables, which: Array | slice) -> tuple[Array, Array, Array]:
        """Their whitened errors (N, 6), Jacobians (N, 6, 12) where the errors are small, and the columns of these."""
        before, after = self._poses(variables, which)
        expected = before @ self._T_before_after[which]
        jacobians = np.tile(np.eye(6, 12, 6) - np.eye(6, 12), (len(before), 1, 1))
        jacobians[:, 3:, :3] = skew((expected - before)[:, :3, 3])
        columns = variables.columns(POSE, self._t_ns[which].ravel()).reshape(-1, 12)
        return local_coordinates(after, expected) @ self._whitening, self._whitening @ jacobians, columns

    def _poses(self, variables: Variables, which: Array | slice) -> Array:
        t_ns, poses = variables[POSE]
        return poses[t_ns.searchsorted(self._t_ns[which].T)]
