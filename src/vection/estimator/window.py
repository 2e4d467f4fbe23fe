"""The sliding window: Gauss-Newton on keyed variables, and marginalisation of those that leave."""

from typing import NamedTuple, Protocol

import numpy as np

from vection.data.pose_log import PoseLog
from vection.estimator.factors.prior import Prior
from vection.estimator.factors.reprojection import Reprojection
from vection.estimator.landmarks import Landmarks
from vection.estimator.smoother import Conditional, Smoother
from vection.estimator.variables import POSE, Key, Variables
from vection.geometry import Array
from vection.geometry.poses import invert
from vection.geometry.quadratic import CONVERGED, Quadratic, Solver


class Factor(Protocol):
    """All measurements of one kind."""

    def add_to(self, cost: Quadratic, variables: Variables) -> None:
        """Adds them, linearised at the `variables`."""

    def retire(self, keys: list[Key], cost: Quadratic, variables: Variables) -> None:
        """Adds only those that involve the `keys`, and forgets them."""


class Linearisation(NamedTuple):
    variables: Variables
    cost: Quadratic
    solve: Solver


class Window:
    """It has a pose for each column of the landmarks. The oldest are *keyframes*, and the others *recent* states.

    No observation by a recent state is in the prior yet, so trust in it can still be withdrawn.
    """

    def __init__(self, variables: Variables, prior: Prior, landmarks: Landmarks, factors: list[Factor]) -> None:
        self.variables, self.prior, self.landmarks = variables, prior, landmarks
        self.reprojection = Reprojection(landmarks)
        self._factors: list[Factor] = [self.reprojection, *factors]
        self.smoother = Smoother()
        self._linearisation: Linearisation | None = None

    @property
    def times(self) -> Array:
        return self.variables[POSE].t_ns

    @property
    def poses(self) -> Array:
        return self.variables[POSE].values

    @property
    def recent_times(self) -> Array:
        return self.times[self.landmarks.keyframes :]

    @property
    def recent_poses(self) -> Array:
        return self.poses[self.landmarks.keyframes :]

    @property
    def is_linearised(self) -> bool:
        return self._linearisation is not None

    @property
    def linearisation(self) -> Linearisation:
        """The last one, unless variables have come or gone since."""
        return self._linearisation or self.linearise()

    def linearise(self) -> Linearisation:
        cost = Quadratic.zero(self.variables.size)
        self.prior.add_to(cost, self.variables)
        for factor in self._factors:
            factor.add_to(cost, self.variables)
        self._linearisation = Linearisation(self.variables, cost, Solver(cost.H))
        return self._linearisation

    def optimise(self, iterations: int) -> None:
        for _ in range(iterations):
            _, cost, solve = self.linearise()
            step = -solve(cost.g)
            self.variables = self.variables.retracted(step)
            if not -cost.g @ step >= CONVERGED:
                break

    def covariance(self, states: int) -> Array:
        """Of the last so many poses."""
        return self.linearisation.solve.covariance(self.variables.columns(POSE, self.times[-states:]).ravel())

    def marginalise(self, keys: list[Key], known: Prior | None = None) -> None:
        """Replaces them and their factors by a prior on the rest. The smoother learns how they depend on that.

        What else is `known`, near the present values, goes into the prior too.
        """
        variables = self._with_considered()
        cost, leaving = Quadratic.zero(variables.size), variables.flags(keys)
        self.prior.add_to(cost, variables)
        if known:
            cost.include(known.cost, variables.columns_of(known.origin))
        for factor in self._factors:
            factor.retire(keys, cost, variables)
        given = variables.chosen((cost.H.diagonal() != 0) & ~leaving)
        remaining, gain, offset = cost.eliminate(leaving.nonzero()[0], variables.columns_of(given))
        self.prior = Prior(given, remaining)
        self.smoother.add(Conditional(variables.chosen(leaving), given, gain, offset))
        self._set(self.variables.chosen(~leaving[: self.variables.size]))

    def add_frame(self, t_ns: int, T_world_rig: Array) -> None:
        """It will go wherever the latest state is moved to."""
        self.smoother.add_frame(int(self.times[-1]), t_ns, invert(self.poses[-1]) @ T_world_rig)

    def settle(self, settled: PoseLog) -> None:
        """Gives `settled` the final pose of every frame."""
        self.smoother.settle(self.variables, settled)

    def move(self, poses: Array) -> None:
        """Gives the last so many states a new first guess."""
        self._set(self.variables.replaced(POSE, np.concatenate([self.poses[: -len(poses)], poses])))

    def distrust(self, since_ns: int) -> None:
        """What was trusted has been moving since then. A window may be able to take that out of its prior."""

    def _with_considered(self) -> Variables:
        """The variables, and after them any that the prior keeps although they are not solved for."""
        return self.variables

    def _set(self, variables: Variables) -> None:
        self.variables, self._linearisation = variables, None
