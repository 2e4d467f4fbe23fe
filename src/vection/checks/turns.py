"""How the first camera turned during a stretch of frames, by its images alone."""

from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np

from vection.checks.footage import Footage, View
from vection.checks.two_views import relative_turns
from vection.data.rig import Camera
from vection.geometry import Array
from vection.vision.patches import PatchTracker

TRACKS = 100
SPAN_S = 0.1  # of each turn: long against the tracks' noise, short against a change of motion
MIN_AGREEING, MIN_TURNS = 0.6, 6
LEAST_ERROR_PX, LEAST_ERROR_SHARE = 0.05, 0.01  # no lens is calibrated better


@dataclass(frozen=True, eq=False)
class Turns:
    """Rotation vectors in the camera's frame, each between two stamps."""

    spans_ns: Array
    vectors: Array
    whitening: Array
    """Turns each one's error into standard deviations."""
    t_ns: Array
    rays: Array
    """For each of `t_ns`, of the tracks that last throughout."""

    def __len__(self) -> int:
        return len(self.vectors)


def measure_turns(footage: Footage, frames: range) -> Turns:
    """Turns that the images do not show are left out. If tracks are lost, the frames in between are used too."""
    turns = _turns(footage.camera, footage.views(frames))
    if len(turns) >= MIN_TURNS or frames.step == 1:
        return turns
    return _turns(footage.camera, footage.views(range(frames.start, frames.stop, max(frames.step // 3, 1))))


def _turns(camera: Camera, images: Iterable[View]) -> Turns:
    stamps, views = _follow(camera, images)
    if len(views) < 2:
        return Turns(np.empty((0, 2), np.int64), np.empty((0, 3)), np.empty((0, 3, 3)), np.empty(0), np.empty(0))
    lag = int(np.clip(round(SPAN_S * 1e9 / np.median(np.diff(stamps))), 1, len(views) - 1))
    rays = np.full((2, len(views) - lag, TRACKS, 3), np.nan)
    for pair, ((ids, before), (later_ids, after)) in enumerate(zip(views, views[lag:], strict=False)):
        _, rows, later_rows = np.intersect1d(ids, later_ids, assume_unique=True, return_indices=True)
        rays[:, pair, : len(rows)] = before[rows], after[later_rows]
    focal_px = camera.focal_px
    vectors, covariances, shares = relative_turns(rays[0], rays[1], focal_px)
    least = (LEAST_ERROR_PX / focal_px) ** 2 + LEAST_ERROR_SHARE**2 * (vectors**2).sum(axis=1)
    whitening = np.linalg.inv(np.linalg.cholesky(covariances + least[:, None, None] * np.eye(3)))
    good = shares >= MIN_AGREEING
    spans_ns, lasting = np.column_stack([stamps[:-lag], stamps[lag:]]), np.intersect1d(views[0][0], views[-1][0])
    rays = np.array([seen[np.intersect1d(ids, lasting, return_indices=True)[1]] for ids, seen in views], float)
    return Turns(spans_ns[good], vectors[good], whitening[good], np.array(stamps), rays)


def _follow(camera: Camera, images: Iterable[View]) -> tuple[list[int], list[tuple[Array, Array]]]:
    """The stamps of the images, and the ids and rays of the tracks in each."""
    tracker, stamps, views, plenty = PatchTracker(camera), [], [], 0
    for image in images:
        tracker.follow(image.levels, np.eye(4))
        if len(tracker) <= 0.7 * plenty:
            tracker.add(image.corners(TRACKS, tracker.pixels))
            plenty = len(tracker)
        stamps.append(image.t_ns)
        views.append((tracker.ids, tracker.observations[:, 2]))
    return stamps, views
