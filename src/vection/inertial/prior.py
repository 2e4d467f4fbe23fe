"""What the states that have left the window still say of those in it."""

from dataclasses import dataclass
from functools import cache

import numpy as np

from vection.geometry import Array
from vection.geometry.poses import local_coordinates, skew
from vection.geometry.quadratic import Quadratic
from vection.imu import MOTION, State

GAUGE_SIGMA = 1e-3  # the first position and heading are ours to choose
TILT_SIGMA = 1.0
START_SIGMAS = np.repeat([30.0, 0.1, 0.1], 3)  # m/s, rad/s and m/s²: velocity, and the biases of a MEMS IMU
CLOCK_SIGMA = 0.01  # s


@dataclass(frozen=True, eq=False)
class Prior:
    """A cost on the steps of some `poses`, and of the last one's `motion`, away from these values."""

    poses: Array
    motion: Array
    cost: Quadratic

    @classmethod
    def at_start(cls, state: State) -> "Prior":
        sigmas = np.concatenate([[TILT_SIGMA, TILT_SIGMA], np.full(4, GAUGE_SIGMA), START_SIGMAS, [CLOCK_SIGMA]])
        return cls(state.T_world_rig[None], np.zeros(MOTION), Quadratic(np.diag(sigmas**-2.0), np.zeros_like(sigmas)))

    def steps(self, poses: Array, motion: Array) -> Array:
        return np.concatenate([local_coordinates(poses, self.poses).ravel(), motion - self.motion])

    def linearise(self, poses: Array, motion: Array) -> Quadratic:
        """The cost near later estimates.

        Turning everything about the vertical cannot be observed, but the steps that make up such a turn
        depend on the positions and the velocity. The prior is carried to the new ones, so that it stays
        blind to the turn there too. That is what first-estimate Jacobians are for, without the stale Jacobians.
        """
        steps = self.steps(poses, motion)
        turns, moves = _turns_and_moves(len(poses))
        carry = np.eye(len(steps))
        carry[moves[:, :, None], turns] = skew(steps[moves])
        cost = self.cost.shifted(steps)
        return Quadratic(carry.T @ cost.H @ carry, carry.T @ cost.g, cost.value)


@cache
def _turns_and_moves(poses: int) -> tuple[Array, Array]:
    """The variables of each position and of the velocity, and of the turn that goes with each."""
    turns = 6 * np.append(np.arange(poses), poses - 1)[:, None] + np.arange(3)
    moves = turns + 3
    moves[-1] += 3
    return turns[:, None, :], moves
