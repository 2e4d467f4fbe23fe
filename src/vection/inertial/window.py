"""The triple window of MC-VIO (Sec. VII), which minimises Eq. 8.

Old *keyframes* keep only their pose. *Recent* states also have a velocity and biases, and the IMU links them.
They double as the conflict window: no observation goes into the prior until it has left them, so
trust in a landmark can be withdrawn for as long. Variables are ordered: all poses, then the recent motions.
"""

from functools import cache

import numpy as np

from vection.bodies.landmarks import Landmarks
from vection.data.estimate import WORLD
from vection.geometry import Array
from vection.geometry.poses import retract
from vection.geometry.quadratic import CONVERGED, Quadratic, Solver
from vection.imu import MOTION, ImuLog, Preintegration, State, prediction_errors
from vection.inertial.prior import Prior
from vection.inertial.smoother import Conditional

RECENT_STATES = 9
KEYFRAMES = 6
MIN_WITNESSES = 5  # fewer trusted tracks than this may all be mistakes, with nothing to outvote them


class Window:
    def __init__(self, states: list[State], links: list[Preintegration], landmarks: Landmarks) -> None:
        self.times = np.array([state.t_ns for state in states])
        self.poses = np.array([state.T_world_rig for state in states])
        self.motions = np.array([state.motion for state in states])
        self.links = links
        self.landmarks = landmarks
        self.prior = Prior.at_start(states[0])
        self.blinded = np.zeros(len(states), bool)
        """The states whose observations are not used."""
        self.solve = Solver(np.empty((0, 0)))
        """With the Hessian of all of Eq. 8, as `optimise` left it."""
        self.is_solved = False
        """Whether that was since the last state came."""

    @property
    def latest(self) -> State:
        return State(int(self.times[-1]), self.poses[-1], self.motions[-1])

    @property
    def keyframes(self) -> int:
        return len(self.poses) - len(self.motions)

    @property
    def recent_times(self) -> Array:
        return self.times[self.keyframes :]

    @property
    def recent_poses(self) -> Array:
        return self.poses[self.keyframes :]

    def add(self, state: State, link: Preintegration, blinded: bool) -> None:
        self.times, self.blinded = np.append(self.times, state.t_ns), np.append(self.blinded, blinded)
        self.poses = np.concatenate([self.poses, [state.T_world_rig]])
        self.motions = np.concatenate([self.motions, [state.motion]])
        self.links.append(link)
        self.is_solved = False

    def reintegrate(self, imu: ImuLog, last: int) -> None:
        """Integrates the last links again, with the latest biases and the samples that have come since."""
        for i in range(-min(last, len(self.links)), 0):
            self.links[i] = imu.integrate(int(self.times[i - 1]), int(self.times[i]), self.motions[i - 1, 3:])

    def trusted_observations(self) -> tuple[Array, Array]:
        """The rows and weights of the observations that count as the world's."""
        table = self.landmarks.rows
        to = np.where(table["label"] == WORLD, self.times[-1], table["trusted_to"])
        rows = np.flatnonzero(to >= self.times[0])
        skipped = self.landmarks.weights.shape[1] - len(self.times)  # a window on trial may begin later
        first, end = self.times.searchsorted(table["trusted_from"][rows]), self.times.searchsorted(to[rows], "right")
        weights, witnesses = self.landmarks.weights_during(rows, skipped + first, skipped + end)
        weights = weights[:, skipped:]
        if len(unused := (self.blinded | (witnesses[skipped:] < MIN_WITNESSES)).nonzero()[0]):
            weights[:, unused] = 0
        return rows, weights

    def inertial_cost(self, links: int | None = None) -> Quadratic:
        """The prior and the prediction errors: Eq. 9, all that is known without the window's images."""
        poses, first = len(self.poses), self.keyframes
        cost = Quadratic.zero(6 * poses + self.motions.size)
        cost.include(
            self.prior.linearise(self.poses[: first + 1], self.motions[0]), self._variables(range(first + 1), 0)
        )
        errors, jacobians = self._prediction_errors(links)
        cost.include_errors(errors, jacobians, _linked_variables(poses, first, len(errors)))
        return cost

    def strains(self) -> Array:
        """The χ² of each link's prediction error: how hard the images pull against the IMU."""
        return np.sum(self._prediction_errors(None)[0] ** 2, axis=1)

    def optimise(self, iterations: int) -> None:
        """Gauss-Newton."""
        rows, weights = self.trusted_observations()
        poses = 6 * len(self.poses)
        for _ in range(iterations):
            cost = self.inertial_cost()
            cost.include(self.landmarks.reduce(self.poses, rows, weights), slice(poses))
            self.solve, self.is_solved = Solver(cost.H), True
            step = -self.solve(cost.g)
            self.poses = retract(self.poses, step[:poses].reshape(-1, 6))
            self.motions = self.motions + step[poses:].reshape(-1, MOTION)
            if -cost.g @ step < CONVERGED:
                break

    def covariance(self, states: int, with_motion: bool = False) -> Array:
        """Of the last so many poses, and perhaps the latest motion."""
        count = len(self.poses)
        at = self._variables(range(count - states, count), len(self.motions) - 1 if with_motion else None)
        return self.solve.covariance(at)

    def slide(self) -> list[Conditional]:
        """Marginalises what no longer fits, by Schur complement. Returns how it depends on what stays."""
        left = []
        if len(self.motions) > RECENT_STATES:
            left.append(self._retire_motion())
        if self.keyframes > KEYFRAMES:
            left.append(self._retire_keyframe())
        return left

    def _retire_motion(self) -> Conditional:
        """The oldest recent state becomes a keyframe, and its trusted observations can no longer be withdrawn."""
        first, table = self.keyframes, self.landmarks.rows
        trusted = table["label"] == WORLD
        table["trusted_to"][trusted] = np.maximum(table["trusted_to"][trusted], self.times[first])
        leaving = self._eliminate(self.inertial_cost(links=1), self._variables(range(0), 0), range(first + 2), 1)
        conditional = Conditional(int(self.times[first]), self.motions[0].copy(), *leaving)
        self.motions, self.links = self.motions[1:], self.links[1:]
        return conditional

    def _retire_keyframe(self) -> Conditional:
        """The oldest keyframe goes, and with it what the keyframes saw of its landmarks."""
        first = self.keyframes
        rows, weights = self.trusted_observations()
        rows, weights = rows[weights[:, 0, 0] > 0], weights[weights[:, 0, 0] > 0]
        # A landmark that lives on shares its last observation with the prior, half each, so that the chain holds.
        weights[weights[:, first:].any(axis=(1, 2)), first - 1] /= 2
        weights[:, first:] = 0
        self.landmarks.weights[rows] -= weights
        cost = self.inertial_cost(links=0)
        cost.include(self.landmarks.reduce(self.poses, rows, weights), slice(6 * len(self.poses)))
        leaving = self._eliminate(cost, self._variables(range(1), None), range(1, first + 1), 0)
        conditional = Conditional(int(self.times[0]), self.poses[0].copy(), *leaving)
        self.landmarks.drop_state(0)
        self.times, self.blinded, self.poses = self.times[1:], self.blinded[1:], self.poses[1:]
        return conditional

    def _eliminate(
        self, cost: Quadratic, gone: Array, poses: range, motion: int
    ) -> tuple[list[int], Array, Array, Array]:
        """Leaves a prior on `poses` and `motion`. Returns their times and values, and how `gone` depends on them."""
        remaining, gain, offset = cost.eliminate(gone, self._variables(poses, motion))
        self.prior = Prior(self.poses[poses], self.motions[motion], remaining)
        return self.times[poses].tolist(), np.append(self.prior.poses, self.prior.motion), gain, offset

    def _prediction_errors(self, links: int | None) -> tuple[Array, Array]:
        count = len(self.links) if links is None else links
        if not count:
            return np.empty((0, 16)), np.empty((0, 16, 32))
        return prediction_errors(self.recent_poses[: count + 1], self.motions[: count + 1], self.links[:count])

    def _variables(self, poses: range, motion: int | None) -> Array:
        return _variables(len(self.poses), poses, motion)


@cache
def _variables(all_poses: int, poses: range, motion: int | None) -> Array:
    motions = range(0) if motion is None else range(MOTION * motion, MOTION * (motion + 1))
    return np.array([*range(6 * poses.start, 6 * poses.stop), *(6 * all_poses + at for at in motions)])


@cache
def _linked_variables(all_poses: int, keyframes: int, links: int) -> Array:
    """Of the two states of each link."""
    states = np.array([_variables(all_poses, range(keyframes + i, keyframes + i + 1), i) for i in range(links + 1)])
    return np.hstack([states[:-1], states[1:]])
