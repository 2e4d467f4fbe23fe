"""How a camera has moved between two views of unknown points, from its unit rays to them."""

import numpy as np
import poselib

from vection.geometry import Array
from vection.geometry.poses import fit_rigid, invert, pose
from vection.geometry.resection import MIN_AHEAD, RANSAC


def fit_rotation(vectors_a: Array, vectors_b: Array) -> Array:
    """The `R_a_b` that best maps N x 3 `vectors_b` onto `vectors_a`, or a stack of such."""
    # With their opposites they have their centre at the origin, so the fit has no shift.
    return fit_rigid(*(np.concatenate([vectors, -vectors], axis=-2) for vectors in (vectors_a, vectors_b)))[..., :3, :3]


def rotation_between(before: Array, after: Array) -> tuple[Array, Array]:
    """The `R_before_after` that fits most rays, as if the camera had only turned, and each ray's miss in radians."""
    kept = np.ones(len(before), bool)
    for _ in range(4):
        R = fit_rotation(before[kept], after[kept])
        misses = np.linalg.norm(before - after @ R.T, axis=1)
        kept = misses <= np.quantile(misses, 0.6)
    return R, misses


def motion_between(before: Array, after: Array, tolerance_rad: float) -> tuple[Array, Array]:
    """`T_before_after` with a shift of length 1, by the five-point solver and RANSAC, and which rays fit it."""
    ahead = np.minimum(before[:, 2], after[:, 2]) > MIN_AHEAD
    camera = {"model": "SIMPLE_PINHOLE", "width": 0, "height": 0, "params": [1 / tolerance_rad, 0, 0]}
    pixels = (rays[ahead, :2] / rays[ahead, 2:] / tolerance_rad for rays in (before, after))
    found, details = poselib.estimate_relative_pose(
        *pixels, camera, camera, RANSAC | {"max_epipolar_error": 1.0}, {"max_iterations": 10}
    )
    length, fits = np.linalg.norm(found.t), np.zeros(len(before), bool)
    if not 0 < length < np.inf:
        return np.eye(4), fits
    fits[ahead] = details["inliers"]
    return invert(pose(found.R, found.t / length)), fits
