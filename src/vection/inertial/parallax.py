"""With one camera, distances come from the rig's own travel, and are remembered while there is none."""

import numpy as np

from vection.data.estimate import WORLD
from vection.estimator.factors.reprojection import MIN_TRACKS
from vection.estimator.inertial import InertialWindow
from vection.estimator.landmarks import Landmarks
from vection.geometry import Array
from vection.geometry.two_views import rotation_between
from vection.motion.monocular import USUAL_INVERSE_DISTANCE
from vection.vision.depth import seen_from_beside

RANGED_PX = 8.0  # the parallax that gives a distance
HOVER_PX, HOVER_SPEED = 2.0, 0.08  # less parallax than this over the recent states, and fewer m/s
MEMORY_WEIGHT = 0.1  # of a remembered distance, against a measured one


def inverse_distance(window: InertialWindow, rows: Array) -> Array:
    """The inverse distances of `rows` from the newest state. NaN unless they are trusted, and seen from far apart."""
    landmarks, cameras = window.landmarks, window.poses @ window.landmarks.extrinsics[0]
    seen = (landmarks.weights[rows, :, 0] > 0) & (window.times >= landmarks.rows["trusted_from"][rows, None])
    weights = np.zeros_like(landmarks.weights[rows])
    weights[..., 0] = seen
    points = landmarks.triangulate(window.poses, rows, weights)[0]
    rays = points[:, None, :3] - points[:, None, 3:] * cameras[:, :3, 3]
    lengths = np.maximum(np.linalg.norm(rays, axis=2, keepdims=True), 1e-9)
    rays /= lengths
    parallax = (np.linalg.norm(rays - rays[:, -1:], axis=2) * seen).max(axis=1) * _focal_px(landmarks, rows)
    return np.where(
        (parallax > RANGED_PX) & (landmarks.labels[rows] == WORLD), points[:, 3] / lengths[:, -1, 0], np.nan
    )


def is_hovering(landmarks: Landmarks, rows: Array, states: int) -> bool:
    """Whether the last so many states saw these tracks from one place."""
    rows = rows[(landmarks.weights[rows, -states:, 0] > 0).all(axis=1)]
    if len(rows) < 2 * MIN_TRACKS:
        return False
    rays, focal_px = landmarks.observations[rows, -states:, 0, 2].astype(float), _focal_px(landmarks, rows)
    misses = (rotation_between(rays[:, state], rays[:, -1])[1] * focal_px for state in (0, states // 2))
    return all(np.quantile(miss, 0.75) < HOVER_PX for miss in misses)


def hold_distances(landmarks: Landmarks, rows: Array, states: int) -> None:
    """Gives the last states faint observations by a second camera, at the last known distances of `rows`.

    Without parallax, landmarks would recede to infinity to excuse whatever the IMU drifts by.
    """
    known = landmarks.rows["inverse_distance"][rows]
    usual = np.median(known[np.isfinite(known)]) if np.isfinite(known).any() else USUAL_INVERSE_DISTANCE
    for state in range(-states, 0):
        second = seen_from_beside(landmarks.observations[rows, state, 0], np.where(np.isfinite(known), known, usual))
        second[:, :2] *= MEMORY_WEIGHT
        landmarks.observations[rows, state, 1] = second
        landmarks.weights[rows, state, 1] = landmarks.weights[rows, state, 0]


def hold_if_hovering(window: InertialWindow) -> None:
    landmarks = window.landmarks
    rows = landmarks.live()
    rows = rows[landmarks.labels[rows] == WORLD]
    if np.linalg.norm(window.speeds_and_biases[-1, :3]) < HOVER_SPEED and is_hovering(
        landmarks, rows, len(window.recent_times)
    ):
        hold_distances(landmarks, rows, 1)
    else:
        landmarks.weights[..., 1] = 0


def _focal_px(landmarks: Landmarks, rows: Array) -> Array:
    return np.linalg.norm(landmarks.observations[rows, -1, 0, 0], axis=1)
