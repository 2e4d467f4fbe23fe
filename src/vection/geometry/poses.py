"""SO(3) and SE(3). Every function takes one item or a stack of them."""

import numpy as np

from vection import _native
from vection.geometry import Array

LEVEL_CAMERA = np.array([[0.0, 0, 1], [-1, 0, 0], [0, -1, 0]])
"""`R_world_camera` of one that looks along x, with z up."""


def skew(vector: Array) -> Array:
    """The matrix of the cross product with `vector`."""
    return _native.skew(vector)


def so3_exp(turn: Array) -> Array:
    """The rotation matrix of a rotation vector, in radians."""
    return _native.so3_exp(turn)


def so3_log(rotation: Array) -> Array:
    """The rotation vector of a rotation matrix."""
    return _native.so3_log(rotation)


def pose(rotation: Array, position: Array) -> Array:
    T = np.zeros((*position.shape[:-1], 4, 4))
    T[..., :3, :3], T[..., :3, 3], T[..., 3, 3] = rotation, position, 1
    return T


def invert(T_a_b: Array) -> Array:
    return _native.invert(T_a_b)


def transform(T_a_b: Array, points_b: Array) -> Array:
    """N x 3 points of frame `b`, in frame `a`."""
    return points_b @ T_a_b[..., :3, :3].mT + T_a_b[..., None, :3, 3]


def retract(T_a_b: Array, step: Array) -> Array:
    """The solvers' update rule: turn `b` about its own origin by `step[:3]` and shift it by `step[3:]`, in `a`."""
    return _native.retract(T_a_b, step)


def local_coordinates(T_to: Array, T_from: Array) -> Array:
    """The step for which `retract(T_from, step)` is `T_to`."""
    return _native.local_coordinates(T_to, T_from)


def orthonormalise(T: Array) -> Array:
    """With an exact rotation. A pose that is fed back through products and inverses multiplies its rounding errors."""
    return _native.orthonormalise(T)


def fit_rigid(points_a: Array, points_b: Array) -> Array:
    """The `T_a_b` that best maps N x 3 `points_b` onto `points_a`: least squares, with no scale or reflection."""
    centre_a, centre_b = points_a.mean(axis=-2, keepdims=True), points_b.mean(axis=-2, keepdims=True)
    u, _, vt = np.linalg.svd((points_a - centre_a).mT @ (points_b - centre_b))
    u[..., 2] *= np.linalg.det(u @ vt)[..., None]
    rotation = u @ vt
    return pose(rotation, (centre_a - centre_b @ rotation.mT)[..., 0, :])
