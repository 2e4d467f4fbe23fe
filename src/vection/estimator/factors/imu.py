"""The IMU's prediction error between each two neighbouring states (MC-VIO, Eq. 5; Forster et al., 2017)."""

import numpy as np

from vection.estimator.variables import POSE, SPEED_AND_BIAS, Key, Variables
from vection.geometry import Array
from vection.geometry.quadratic import Quadratic
from vection.imu import Preintegration, prediction_errors


class ImuFactors:
    """One between each two states that have a speed."""

    def __init__(self, preintegrations: list[Preintegration]) -> None:
        self.preintegrations = preintegrations
        self.discounted: set[int] = set()
        """The times at which those factors begin that count as a gap in the samples would."""
        self.linearised: tuple[Array, ...] = np.empty((0, 16)), np.empty((0, 16, 32)), np.empty((0, 32), int)
        """All of them, as they were last added to a cost."""

    def add_to(self, cost: Quadratic, variables: Variables) -> None:
        if self.preintegrations:
            self.linearised = self.linearise(variables)
            cost.include_errors(*self.linearised)

    def retire(self, keys: list[Key], cost: Quadratic, variables: Variables) -> None:
        """Speeds leave oldest first."""
        if leaving := [t_ns for kind, t_ns in keys if kind is SPEED_AND_BIAS]:
            cost.include_errors(*self.linearise(variables, len(leaving)))
            del self.preintegrations[: len(leaving)]
            self.discounted.difference_update(leaving)

    def linearise(self, variables: Variables, count: int | None = None) -> tuple[Array, Array, Array]:
        """Of the first so many: their whitened errors (N, 16), Jacobians (N, 16, 32), and the columns of these."""
        t_ns, speeds = (part[: None if count is None else count + 1] for part in variables[SPEED_AND_BIAS])
        poses = variables[POSE].values[variables[POSE].t_ns.searchsorted(t_ns)]
        preintegrations = [
            one.as_gap() if start_ns in self.discounted else one
            for start_ns, one in zip(t_ns[:-1].tolist(), self.preintegrations, strict=False)
        ]
        columns = np.hstack([variables.columns(kind, t_ns) for kind in (POSE, SPEED_AND_BIAS)])
        return *prediction_errors(poses, speeds, preintegrations), np.hstack([columns[:-1], columns[1:]])

    def chi2(self, variables: Variables) -> Array:
        """Of each factor."""
        return np.sum(self.linearise(variables)[0] ** 2, axis=1)
