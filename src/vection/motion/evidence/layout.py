"""What the layout of a scene says: the world is more often behind what moves than before it, and larger."""

import numpy as np

from vection.data.estimate import WORLD
from vection.estimator.factors.reprojection import MIN_TRACKS
from vection.estimator.landmarks import Landmarks
from vection.geometry import Array

BEHIND_LOG_ODDS, LARGER_LOG_ODDS = 12.0, 10.0  # for being twice as far, and e times as large
FARTHEST_M, THINNEST_M = 20.0, 0.05


def layout_log_odds(landmarks: Landmarks, label: int) -> float:
    """That the tracks with this label are the world, rather than the trusted ones."""
    inverse_distance = landmarks.rows["inverse_distance"]
    parts = [np.flatnonzero(np.isfinite(inverse_distance) & (landmarks.labels == one)) for one in (label, WORLD)]
    if min(map(len, parts)) < MIN_TRACKS:
        return 0.0
    rays = [landmarks.observations[part, -1, 0, 2] for part in parts]
    distances = [1 / np.maximum(inverse_distance[part], 1 / FARTHEST_M) for part in parts]
    sizes = [_log_size(own_rays * far[:, None]) for own_rays, far in zip(rays, distances, strict=True)]
    return BEHIND_LOG_ODDS * _behind(rays, distances) + LARGER_LOG_ODDS * float(np.clip(sizes[0] - sizes[1], -1, 1))


def _behind(rays: list[Array], distances: list[Array]) -> float:
    """From -1 to 1: by how much the first tracks are farther than the second, where the two meet in the image."""
    cosines = rays[0] @ rays[1].T
    first = np.append(np.arange(len(cosines)), cosines.argmax(axis=0))
    second = np.append(cosines.argmax(axis=1), np.arange(cosines.shape[1]))
    meeting = np.argsort(-cosines[first, second])[: max(min(cosines.shape) // 2, 2 * MIN_TRACKS)]
    return float(np.log2(distances[0][first[meeting]] / distances[1][second[meeting]]).clip(-1, 1).mean())


def _log_size(points: Array) -> float:
    """Of the cube root of the volume that they span."""
    return float(np.linalg.slogdet(np.cov(points.T) + THINNEST_M**2 * np.eye(3))[1]) / 6
