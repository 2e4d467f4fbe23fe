"""The road as the camera's own path shows it: whatever its slope, the road lies the camera's height below."""

from typing import NamedTuple

import numpy as np
from scipy.spatial import KDTree

from vection.geometry import Array

TANGENT_M = 3.0  # a shorter piece of the path shows the springs, and not the slope
BOUNCE_M = 0.02
CROSSFALL, CROSSFALL_SIGMA, ROAD_WIDTH_M = 0.01, 0.02, 6.0  # roads drain to their sides
SLOPE_SIGMA, CREST_RADIUS_M = 0.005, 3000.0  # how it may leave the line of the path, past its ends


class Ground(NamedTuple):
    """For each of some points, the plane of the path beside it."""

    origin: Array
    """The nearest place on the path, which is drawn on past its ends, and lowered by the crossfall."""
    up: Array
    sigma_m: Array
    """Of the plane's height at the point."""


def ground_beside(points: Array, cameras: Array, usual_up: Array) -> Ground:
    """`cameras` are the camera's poses in metres, in order. `usual_up` is the road's normal in its frame, roughly."""
    path = cameras[:, :3, 3]
    along = np.append(0, np.cumsum(np.linalg.norm(np.diff(path, axis=0), axis=1)))
    nearest = KDTree(path).query(points)[1]
    first, last = (np.searchsorted(along, along[nearest] + side * TANGENT_M).clip(0, len(path) - 1) for side in (-1, 1))
    tangents, up = path[last] - path[first], cameras[nearest, :3, :3] @ usual_up
    tangents /= np.maximum(np.linalg.norm(tangents, axis=1, keepdims=True), 1e-9)
    driven = along[-1] > TANGENT_M / 4
    if driven:
        up = up - tangents * np.sum(up * tangents, axis=1, keepdims=True)
        up /= np.linalg.norm(up, axis=1, keepdims=True)
    beyond = np.sum((points - path[nearest]) * tangents, axis=1) * driven
    origin = path[nearest] + beyond[:, None] * tangents
    aside = np.linalg.norm(np.cross(points - origin, up), axis=1)
    errors = (
        np.full_like(aside, BOUNCE_M),
        CROSSFALL_SIGMA * aside,
        SLOPE_SIGMA * beyond,
        beyond**2 / 2 / CREST_RADIUS_M,
    )
    return Ground(
        origin - up * CROSSFALL * np.minimum(aside, ROAD_WIDTH_M)[:, None], up, np.linalg.norm(errors, axis=0)
    )
