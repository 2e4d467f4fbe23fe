"""What is known of some variables from outside the window: from the start, or from those that have left it."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from vection.estimator.variables import POSE, SLIP, SPEED_AND_BIAS, Variables
from vection.geometry import Array
from vection.geometry.poses import skew
from vection.geometry.quadratic import Quadratic


@dataclass(frozen=True, eq=False)
class Prior:
    """A cost on the step of some variables away from these values. Slips, if it has any, come last."""

    origin: Variables
    cost: Quadratic

    @classmethod
    def around(cls, origin: Variables, sigmas: Array) -> "Prior":
        return cls(origin, Quadratic(np.diag(sigmas**-2.0), np.zeros(origin.size)))

    def add_to(self, cost: Quadratic, variables: Variables) -> None:
        """Slips that are not among the `variables` are held at zero."""
        own = self if SLIP in variables else self._without_slips
        cost.include(own.linearise(variables), variables.columns_of(own.origin))

    def linearise(self, variables: Variables) -> Quadratic:
        """The cost near later estimates.

        A rotation of everything about the vertical cannot be observed, but the steps that make it up depend on the
        positions and the velocity. The prior is carried to the new ones, so that it stays blind to that rotation.
        This does the job of first-estimate Jacobians (Huang, Mourikis and Roumeliotis, 2010), without stale ones.
        """
        step = variables.step_from(self.origin)
        rotations, vectors = self._rotations_and_vectors
        cost, size = self.cost.shifted(step), self._without_slips.origin.size
        carry = np.eye(size)
        carry[vectors[:, :, None], rotations] = skew(step[vectors])
        H, g = cost.H.copy(), cost.g
        H[:size, :size], g[:size] = carry.T @ H[:size, :size] @ carry, g[:size] @ carry
        if size < len(g):
            H[size:, :size] = H[size:, :size] @ carry
            H[:size, size:] = H[size:, :size].T
        return Quadratic(H, g, cost.value)

    def without_slips_before(self, t_ns: int) -> "Prior":
        """Those are zero for good."""
        if SLIP not in self.origin:
            return self
        return self._part(~self.origin.flags((SLIP, then) for then in self.origin[SLIP].t_ns.tolist() if then < t_ns))

    @cached_property
    def _without_slips(self) -> "Prior":
        if SLIP not in self.origin:
            return self
        origin = Variables({kind: block for kind, block in self.origin.blocks.items() if kind is not SLIP})
        return Prior(origin, Quadratic(self.cost.H[: origin.size, : origin.size], self.cost.g[: origin.size]))

    def _part(self, flags: Array) -> "Prior":
        kept = flags.nonzero()[0]
        return Prior(self.origin.chosen(flags), Quadratic(self.cost.H.take(kept, 0).take(kept, 1), self.cost.g[kept]))

    @cached_property
    def _rotations_and_vectors(self) -> tuple[Array, Array]:
        """The columns of the rotation that goes with each position and velocity, and their own."""
        origin = self.origin
        kinds = [(kind, first) for kind, first in ((POSE, 3), (SPEED_AND_BIAS, 0)) if kind in origin]
        t_ns = np.concatenate([origin[kind].t_ns for kind, _ in kinds])
        vectors = [origin.columns(kind, origin[kind].t_ns)[:, first : first + 3] for kind, first in kinds]
        return origin.columns(POSE, t_ns)[:, None, :3], np.concatenate(vectors)
