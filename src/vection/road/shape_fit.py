"""Fits a car's pose in each view, and its one shape over all of them, in turn (Nair et al., Sec. IV-C)."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from vection.data.estimate import Car
from vection.geometry import Array
from vection.road.car_view import POSE, View, ViewCost
from vection.road.shape import ShapePrior

HEADINGS = np.arange(8) * np.pi / 4
"""Where the search starts. A box alone fits up to four of them."""
SURE_HEADING_SIGMA = 0.3
"""A prior as good as this is the only start."""
MAX_ROUNDS = 3
SETTLED = 0.5
"""A round that changes the shape by less, in squared standard deviations, is the last."""
SECTORS = 12
ALIKE = 0.5
"""The correlation between the errors of views from one sector and one octave of range."""
REMEMBERED_VIEWS = 20
"""Of each such viewpoint. Older ones fade, since they were linearised at an older shape."""
PLACE_SIGMA_M = 0.15
"""What a fit's covariance leaves out."""


@dataclass(frozen=True, eq=False)
class CarPose:
    T_camera_car: Array
    covariance: Array
    """4x4, given the shape: of the position in the camera's frame, and of a turn about the car's z.

    It spans every pose that fits, so the heading's is large while the front cannot be told from the rear.
    """


class _Evidence(NamedTuple):
    """What the views from one viewpoint say of the coefficients, on average, in information form."""

    views: int
    matrix: Array
    vector: Array


class CarFitter:
    """One car. Time and memory do not grow with its views."""

    def __init__(self, prior: ShapePrior) -> None:
        self.prior = prior
        self.coefficients = np.zeros(len(prior.basis))
        self._shape = prior.with_hull.copy()
        self._evidence: dict[tuple[int, int], _Evidence] = {}

    @property
    def size(self) -> Array:
        """Length, width and height."""
        return self.prior.size(self.coefficients)

    @property
    def keypoints(self) -> Array:
        return self.prior.keypoints(self.coefficients)

    def car(self, *, parked: bool, score: float) -> Car:
        return Car(size=self.size, keypoints=self.keypoints, parked=parked, score=score)

    def locate(self, view: View) -> CarPose:
        """The pose in `view`, with the shape as it is."""
        cost = ViewCost(view)
        pose, covariance = self._search(cost)
        return CarPose(cost.T_camera_car(pose), covariance)

    def add(self, view: View) -> CarPose:
        """The same, and the shape learns from the view. Give each view once."""
        cost = ViewCost(view)
        pose, covariance = self._search(cost)
        viewpoint = _viewpoint(cost.T_camera_car(pose))
        before = self._evidence.get(viewpoint)
        for _ in range(MAX_ROUNDS):
            pose, gain = self._adjust_shape(cost, pose, viewpoint, before)
            if gain < SETTLED:
                break
            pose = cost.adjust(pose[None], self._shape).poses[0]
        return CarPose(cost.T_camera_car(pose), covariance)

    def _search(self, cost: ViewCost) -> tuple[Array, Array]:
        """The best pose, and the scatter about it of all that fit."""
        prior = cost.view.heading
        headings = HEADINGS[: 1 if prior and prior[1] <= SURE_HEADING_SIGMA else None]
        poses, costs, _, hessians = cost.adjust(cost.first_guesses(self._shape, headings), self._shape)
        best, chances = costs.argmin(), np.exp((costs.min() - costs) / 2)
        apart = poses[:, :4] - poses[best, :4]
        apart[:, 3] = (apart[:, 3] + np.pi) % (2 * np.pi) - np.pi
        return poses[best], np.linalg.inv(hessians[best])[:4, :4] + apart.T * chances @ apart / chances.sum()

    def _adjust_shape(
        self, cost: ViewCost, pose: Array, viewpoint: tuple[int, int], before: _Evidence | None
    ) -> tuple[Array, float]:
        """The pose is eliminated, not held: else a wrong range would pass for a size. Returns it, and the gain."""
        *_, (gradient,), (hessian,) = cost.linearise(pose[None], self._shape)
        coupling = hessian[POSE:, :POSE]
        following = np.linalg.solve(hessian[:POSE, :POSE], coupling.T)
        matrix = hessian[POSE:, POSE:] - coupling @ following
        vector = matrix @ self.coefficients - gradient[POSE:] + gradient[:POSE] @ following
        views, old_matrix, old_vector = before or (0, matrix, vector)
        new = 1 / min(views + 1, REMEMBERED_VIEWS)
        self._evidence[viewpoint] = _Evidence(
            views + 1, old_matrix + new * (matrix - old_matrix), old_vector + new * (vector - old_vector)
        )
        counts, matrices, vectors = map(np.array, zip(*self._evidence.values(), strict=True))
        worth = counts / (1 + ALIKE * (counts - 1))
        information = np.eye(len(vector)) + matrices.T @ worth
        step = np.linalg.solve(information, worth @ vectors) - self.coefficients
        self.coefficients = self.coefficients + step
        self._shape[0] += (self._shape[1:].T @ step).T
        return pose - following @ step, step @ information @ step


def place_covariance(R_world_camera: Array, covariance: Array) -> Array:
    """Of a car's place in the world, from that of its `CarPose`. Both may be stacks."""
    return R_world_camera @ covariance[..., :3, :3] @ R_world_camera.mT + np.eye(3) * PLACE_SIGMA_M**2


def _viewpoint(T_camera_car: Array) -> tuple[int, int]:
    """The sector around the car that the camera is in, and the octave of its range."""
    x, y, _ = T_camera_car[:3, 3] @ T_camera_car[:3, :3]
    return round(np.arctan2(y, x) / (2 * np.pi) * SECTORS) % SECTORS, int(np.log2(1 + np.hypot(x, y)))
