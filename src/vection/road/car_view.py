"""One view of a car, and how far a pose and a shape are from explaining it (Nair et al., Eq. 7-9)."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from vection.geometry import Array
from vection.geometry.poses import pose
from vection.road.shape import KEYPOINTS, TOLERANCE

BOX_SIGMA, BOX_SIGMA_PX = 0.025, 0.7
"""Of a detector's edge: this share of the box, and this many pixels."""
CUT_DOUBT = 3.0
"""The part of a car that is out of the image may have set the two edges beside the cut."""
KEYPOINT_SHARE = 0.2
"""A network errs in all its keypoints together, so each counts as this much of an independent measurement."""
MAX_CONFIDENCE = 0.95
ROBUST_SIGMAS = 2.5
ALONG_ROAD_SIGMA = 0.25
"""Unless told otherwise, most cars point the camera's way or against it, to within this angle."""
ALONG_ROAD_ROBUST_SIGMAS = 1.0
ROUNDING = 0.004
"""An edge is a smooth maximum over the hull's points within about this share of the box."""
NEAREST_M = 0.3
POSE = 4
"""A pose is the car's origin in the camera's frame, and its heading."""


@dataclass(frozen=True, eq=False)
class View:
    """Directions are in the camera's frame: x right, y down, z ahead."""

    intrinsics: Array
    """fx, fy, cx, cy, of a pinhole."""
    box: Array
    """x1, y1, x2, y2."""
    up: Array
    """The road's normal under the car."""
    cut: Array | tuple[bool, bool, bool, bool] = (False, False, False, False)
    """Which edges of the box are the image's, so that the car may reach beyond them."""
    keypoints: Array | None = None
    """(36, 3): u, v, confidence."""
    height: tuple[float, float] | None = None
    """Of the camera above the plane that the car stands on, and its standard deviation, in metres."""
    heading: tuple[Array, float] | None = None
    """A direction that the car is thought to point in, and its standard deviation in radians."""


class Linearised(NamedTuple):
    """A robust cost in squared standard deviations, and halves of its derivatives. Each is one of a stack."""

    cost: Array
    gradient: Array
    hessian: Array


class ViewCost:
    """Takes stacks of poses. Headings run anticlockwise about `up`, from the camera's axis."""

    def __init__(self, view: View) -> None:
        self.view, self._up = view, view.up / np.linalg.norm(view.up)
        x, y, z = self._up.tolist()
        ahead, left = np.array([[-z * x, -z * y, 1 - z * z], [y, -x, 0]]) / np.hypot(x, y)
        self._turning = np.array([[ahead, left, 0 * left], [left, -ahead, 0 * left], [0 * left, 0 * left, self._up]])
        self.prior_heading = view.heading and np.arctan2(view.heading[0] @ left, view.heading[0] @ ahead)

        # Errors are rows: each keypoint's u, then its v, the four edges, the height and the heading.
        focal, centre, box = view.intrinsics[:2], view.intrinsics[2:], view.box[:4].reshape(2, 2)
        self.corners = (box - centre) / focal
        self._size = size = self.corners[1] - self.corners[0]
        self._cut = cut = np.asarray(view.cut, bool)
        edge_sigmas = np.hypot(BOX_SIGMA * size, BOX_SIGMA_PX / focal) * np.where(cut[1::-1] | cut[:1:-1], CUT_DOUBT, 1)
        seen = np.zeros((0, 3)) if view.keypoints is None else view.keypoints
        self._used = np.flatnonzero((seen[:, 2] > 0) & np.isfinite(seen).all(axis=1))
        seen, count = seen[self._used], len(self._used)
        # A normal error is within the tolerance with the confidence's probability, if its sigma is this.
        sharpness = np.sqrt(-2 * np.log1p(-np.minimum(seen[:, 2], MAX_CONFIDENCE))) / TOLERANCE
        self._targets = np.concatenate([((seen[:, :2] - centre) / focal).T.ravel(), self.corners.ravel()])
        others = [1 / view.height[1] if view.height else 0, 1 / (view.heading[1] if view.heading else ALONG_ROAD_SIGMA)]
        self._scales = np.concatenate([*(sharpness / size[:, None]), 1 / edge_sigmas, 1 / edge_sigmas, others])
        self._shares = np.where(np.arange(2 * count + 6) < 2 * count, KEYPOINT_SHARE, 1)
        self._robust = np.full(2 * count + 6, ROBUST_SIGMAS**2)
        self._robust[-1] = 1e6 if view.heading else ALONG_ROAD_ROBUST_SIGMAS**2

    def T_camera_car(self, one: Array) -> Array:
        return pose(self._axes(one[None, 3])[0, 0].T, one[:3])

    def first_guesses(self, points: Array, headings: Array) -> Array:
        """Poses at which the car is about as tall as its box."""
        axes, tall = self._axes(headings)[0], points[:, 2].max()
        depths = tall / self._size[1] + 0.7 * (axes[..., 2] @ points.T).max(axis=1)
        middle = np.append(self.corners.mean(axis=0), 1)
        return np.column_stack([depths[:, None] * middle - tall / 2 * self._up, headings])

    def linearise(self, poses: Array, points: Array, basis: Array | None = None) -> Linearised:
        """In the poses, and in the shape's coefficients if there is a `basis`. The loss is Cauchy's."""
        errors, jacobians = self.errors(poses, points, basis)
        excess = errors**2 / self._robust
        weighted = jacobians * (self._shares / (1 + excess))[:, None]
        cost = np.log1p(excess) @ (self._shares * self._robust)
        return Linearised(cost, (weighted @ errors[..., None])[..., 0], weighted @ jacobians.mT)

    def errors(self, poses: Array, points: Array, basis: Array | None = None) -> tuple[Array, Array]:
        """(poses, rows) in standard deviations, and their derivatives (poses, unknowns, rows).

        `points` and `basis` are of the keypoints and then the hull, in the car's frame.
        """
        count, headings, view = len(poses), poses[:, 3], self.view
        rays, d_rays = self._project(poses, points, basis)
        unknowns, edges = d_rays.shape[1], slice(-6, -2)
        errors, jacobians = np.zeros((count, len(self._scales))), np.zeros((count, unknowns, len(self._scales)))
        errors[:, :-6] = rays[..., self._used].reshape(count, -1)
        jacobians[..., :-6] = d_rays[..., self._used].reshape(count, unknowns, -1)

        rounding = ROUNDING * np.array([-self._size, self._size])[..., None]
        reach = rays[:, None, :, KEYPOINTS:] / rounding
        farthest = reach.max(axis=-1, keepdims=True)
        shares = np.exp(np.maximum(reach - farthest, -30))
        total = shares.sum(axis=-1, keepdims=True)
        errors[:, edges] = ((farthest + np.log(total)) * rounding).reshape(count, 4)
        d_edges = np.einsum("nxap,nsap->nxsa", d_rays[..., KEYPOINTS:], shares / total)
        jacobians[..., edges] = d_edges.reshape(count, unknowns, 4)
        errors[:, :-2] -= self._targets
        if self._cut.any():
            binding = ~self._cut | (errors[:, edges] * [1, 1, -1, -1] > 0)
            errors[:, edges] *= binding
            jacobians[..., edges] *= binding[:, None]

        if view.height:
            errors[:, -2], jacobians[:, :3, -2] = poses[:, :3] @ self._up + view.height[0], self._up
        if view.heading:
            errors[:, -1], jacobians[:, 3, -1] = wrapped(headings - self.prior_heading), 1
        else:
            errors[:, -1], jacobians[:, 3, -1] = np.sin(headings), np.cos(headings)
        return errors * self._scales, jacobians * self._scales

    def _project(self, poses: Array, points: Array, basis: Array | None) -> tuple[Array, Array]:
        """Eq. 6, 8 and 9, at unit focal length: (poses, 2, points), and derivatives (poses, unknowns, 2, points)."""
        axes = self._axes(poses[:, 3]).mT
        turned, turning = axes @ points.T
        placed = turned + poses[:, :3, None]
        moves = np.empty((len(poses), POSE + (0 if basis is None else len(basis)), 3, len(points)))
        moves[:, :3], moves[:, 3] = _SHIFTS, turning
        if basis is not None:
            moves[:, POSE:] = axes[0, :, None] @ basis.mT
        nearness = 1 / np.maximum(placed[:, 2:], NEAREST_M)
        rays = placed[:, :2] * nearness
        receding = rays * (placed[:, 2:] > NEAREST_M)
        return rays, (moves[:, :, :2] - receding[:, None] * moves[:, :, 2:]) * nearness[:, None]

    def _axes(self, headings: Array) -> Array:
        """The car's axes as rows (poses, 3, 3), and their derivatives."""
        terms = np.zeros((2, len(headings), 3))
        terms[0, :, 0] = terms[1, :, 1] = np.cos(headings)
        terms[0, :, 1], terms[0, :, 2] = np.sin(headings), 1
        terms[1, :, 0] = -terms[0, :, 1]
        return (terms @ self._turning.reshape(3, 9)).reshape(2, -1, 3, 3)


def wrapped(angles: Array) -> Array:
    return (angles + np.pi) % (2 * np.pi) - np.pi


_SHIFTS = np.eye(3)[..., None]
