"""The deformable model of a car (Nair et al., Eq. 6), in metres.

A car's frame has x forward, y left and z up, from the centre of its footprint. Keypoints 0-17 are on its left side,
and 18-35 are the same on its right:

    0, 1    the centres of the rear and the front wheel
    2-5     the front wheel's arch, from its front foot over the top to its rear foot
    6-9     the rear wheel's arch, likewise
    10-17   corners from the rear to the front: the bumper's foot, the boot, the foot and the head of the rear window,
            the head and the foot of the windscreen, the bonnet, the bumper's foot

In an image, a keypoint is u, v and a *confidence*: the chance that it is within `TOLERANCE` of the truth.
"""

from dataclasses import dataclass
from functools import cache, cached_property
from itertools import pairwise
from pathlib import Path

import numpy as np

from vection.data.detections import KEYPOINTS as KEYPOINTS
from vection.geometry import Array

TOLERANCE = 0.05
"""In widths and heights of the car's box."""
MIRRORED = np.roll(np.arange(KEYPOINTS), KEYPOINTS // 2)
"""Each keypoint's twin on the other side."""
SHIPPED = Path(__file__).with_name("shape.npy")

_SIDE = [*pairwise([*range(2, 18), 2]), (12, 15)]
WIREFRAME = np.array([*_SIDE, *MIRRORED[np.array(_SIDE)], *((corner, MIRRORED[corner]) for corner in range(10, 18))])
"""The pairs of keypoints to join in a drawing."""

# Keypoints lie at corners, but a car bulges between them and stands on its tyres. Each point of the hull's left half
# is the mean of two keypoints, scaled along each axis and then shifted.
_HULL = [
    (0, 0, (1, 1, 0), (0, 0, 0)),  # tyres
    (1, 1, (1, 1, 0), (0, 0, 0)),
    (0, 0, (1, 1, 1), (-0.28, 0.01, 0.1)),  # flanks
    (1, 1, (1, 1, 1), (0.28, 0.01, 0.1)),
    (10, 10, (1, 1, 1), (-0.05, 0.03, 0.22)),  # the corners of the bumpers
    (17, 17, (1, 1, 1), (0.03, 0.03, 0.22)),
    (10, 10, (1, 0.3, 1), (-0.16, 0, 0.22)),  # their middles
    (17, 17, (1, 0.3, 1), (0.22, 0, 0.22)),
    (10, 10, (1, 1, 1), (0, 0, 0)),
    (17, 17, (1, 1, 1), (0, 0, 0)),
    (11, 11, (1, 1, 1), (0, 0, 0)),
    (13, 13, (1, 0.7, 1), (0, 0, 0.03)),  # the roof
    (14, 14, (1, 0.7, 1), (0, 0, 0.03)),
    (13, 14, (1, 0.3, 1), (0, 0, 0.105)),
]
_FIRST, _SECOND, _SCALE, _SHIFT = map(np.array, zip(*_HULL, strict=True))
_MIRROR = np.array([1, -1, 1])


@dataclass(frozen=True, eq=False)
class ShapePrior:
    mean: Array
    """(36, 3)."""
    basis: Array
    """(B, 36, 3), scaled so that the coefficients of cars are unit normal."""

    @staticmethod
    @cache
    def shipped() -> "ShapePrior":
        """Learned from the simulator's cars by `training.cars.prior`."""
        shapes = np.load(SHIPPED).astype(float)
        return ShapePrior(shapes[0], shapes[1:])

    def keypoints(self, coefficients: Array) -> Array:
        return self.mean + np.tensordot(coefficients, self.basis, 1)

    def size(self, coefficients: Array) -> Array:
        """Overall length, width and height, without the mirrors."""
        return np.ptp(hull(self.keypoints(coefficients)), axis=-2)

    @cached_property
    def with_hull(self) -> Array:
        """The mean and then the basis, each with the hull's points after the keypoints."""
        hulls = [hull(self.mean), *(hull(self.mean + self.basis) - hull(self.mean))]
        return np.hstack([[self.mean, *self.basis], hulls])


def hull(keypoints: Array) -> Array:
    """Points whose bounds, from any side, are those of the car."""
    sides = np.stack([keypoints, keypoints[..., MIRRORED, :] * _MIRROR])
    left, right = (sides[..., _FIRST, :] + sides[..., _SECOND, :]) / 2 * _SCALE + _SHIFT
    return np.concatenate([left, right * _MIRROR], axis=-2)
