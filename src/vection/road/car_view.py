"""One view of a car, and how far a pose and a shape are from explaining it (Nair et al., Eq. 7-9)."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from vection import _native
from vection.geometry import Array
from vection.geometry.poses import pose, skew, so3_exp
from vection.road.shape import KEYPOINTS, TOLERANCE

BOX_SIGMA, BOX_SIGMA_PX = 0.025, 0.7
"""Of a detector's edge: this share of the box, and this many pixels."""
CUT_DOUBT = 3.0
"""The part of a car that is out of the image may have set the two edges beside the cut."""
KEYPOINT_SHARE = 0.1
"""A network errs in all its keypoints together, so each counts as this much of an independent measurement."""
STRETCH_SIGMAS = 2.0
"""They also shift together by one keypoint's sigma, and stretch by this many over a box."""
MIN_CONFIDENCE, MAX_CONFIDENCE = 0.3, 0.95
ROBUST_SIGMAS = 2.5
ALONG_ROAD_SIGMA = 0.25
"""Unless told otherwise, most cars point the camera's way or against it, to within this angle."""
ROUNDING = 0.004
"""An edge is a smooth maximum over the hull's points within about this share of the box."""
POSE = 8
"""A pose is the car's origin in the camera's frame, its heading, and the keypoints' *slip*: how they are shifted and
stretched in u and v. With that free, they give the heading and the shape, and cannot overrule the box on range."""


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


class Fits(NamedTuple):
    """Stacks of poses, of their robust costs in squared standard deviations, and of halves of the derivatives."""

    poses: Array
    costs: Array
    gradients: Array
    hessians: Array


class ViewCost:
    """Headings run anticlockwise about `up`, from the view's `heading` or else from the camera's axis.

    A `shape` is (1 + B, points, 3): the keypoints and then the hull, in the car's frame, followed by their basis.
    """

    def __init__(self, view: View) -> None:
        self.view = view
        up = view.up / np.linalg.norm(view.up)
        left = skew(up) @ (view.heading[0] if view.heading else [0, 0, 1])
        left /= np.linalg.norm(left)
        self._axes = np.column_stack([left @ skew(up), left, up])
        self._corners = (view.box[:4].reshape(2, 2) - view.intrinsics[2:]) / view.intrinsics[:2]
        self._size, self._cut = self._corners[1] - self._corners[0], np.array(view.cut, bool)
        seen = np.zeros((0, 3)) if view.keypoints is None else view.keypoints
        self._used = np.flatnonzero((seen[:, 2] >= MIN_CONFIDENCE) & np.isfinite(seen).all(axis=1))
        self._terms = np.vstack([self._keypoint_terms(seen[self._used]), self._edge_terms(), self._prior_terms()])

    def T_camera_car(self, one: Array) -> Array:
        return pose(self._axes @ so3_exp(np.array([0, 0, one[3]])), one[:3])

    def first_guesses(self, shape: Array, headings: Array) -> Array:
        """Poses at which the car is about as tall as its box."""
        half_length, half_width, tall = shape[0].max(axis=0)
        off_axis = headings - np.arctan2(self._axes[2, 1], self._axes[2, 0])
        depths = tall / self._size[1] + 0.7 * (half_length * abs(np.cos(off_axis)) + half_width * abs(np.sin(off_axis)))
        if self._cut[1::2].any():
            depths *= 0.7  # it is taller by some amount
        poses = np.zeros((len(headings), POSE))
        poses[:, :2], poses[:, 2], poses[:, 3] = depths[:, None] * self._corners.mean(axis=0), depths, headings
        poses[:, :3] -= tall / 2 * self._axes[:, 2]
        return poses

    def adjust(self, poses: Array, shape: Array) -> Fits:
        """Eq. 7 in the pose, from each of `poses`."""
        return self._fit(poses, shape[:1], adjusting=True)

    def linearise(self, poses: Array, shape: Array) -> Fits:
        """Eq. 7 in the pose and the shape's coefficients."""
        return self._fit(poses, shape, adjusting=False)

    def _fit(self, poses: Array, shape: Array, *, adjusting: bool) -> Fits:
        shape = np.hstack([shape[:, self._used], shape[:, KEYPOINTS:]])
        roundings, directed = ROUNDING * np.concatenate([-self._size, self._size]), self.view.heading is not None
        return Fits(*_native.fit_car(poses, shape, self._axes, self._terms, roundings, self._cut, directed, adjusting))

    # A term is a target, 1 / sigma, its share, the sigmas at which it loses weight, and what a slip adds to it.

    def _keypoint_terms(self, seen: Array) -> Array:
        terms = np.zeros((len(seen), 2, 6))
        if len(seen):
            rays = (seen[:, :2] - self.view.intrinsics[2:]) / self.view.intrinsics[:2]
            # A normal error is within the tolerance with the confidence's probability, if its sigma is this.
            sigmas = TOLERANCE / np.sqrt(-2 * np.log1p(-np.minimum(seen[:, 2:], MAX_CONFIDENCE)))
            shift, stretch = sigmas.mean() * self._size, sigmas.mean() * STRETCH_SIGMAS * (rays - rays.mean(axis=0))
            for column, values in enumerate(
                (rays, 1 / (sigmas * self._size), KEYPOINT_SHARE, ROBUST_SIGMAS, shift, stretch)
            ):
                terms[..., column] = values
        return terms.reshape(-1, 6)

    def _edge_terms(self) -> Array:
        beside_cut = (self._cut[:2] | self._cut[2:])[::-1]
        sigmas = np.hypot(BOX_SIGMA * self._size, BOX_SIGMA_PX / self.view.intrinsics[:2]) * CUT_DOUBT**beside_cut
        return np.array(
            [[edge, 1 / sigmas[k % 2], 1, ROBUST_SIGMAS, 0, 0] for k, edge in enumerate(self._corners.flat)]
        )

    def _prior_terms(self) -> Array:
        height, height_sigma = self.view.height or (0, np.inf)
        turn_sigma, robust = (self.view.heading[1], 1e3) if self.view.heading else (ALONG_ROAD_SIGMA, 1)
        return np.array([[height, 1 / height_sigma, 1, ROBUST_SIGMAS, 0, 0], [0, 1 / turn_sigma, 1, robust, 0, 0]])
