"""Spatial segmentation (Ch. 3): the rigid motions between two frames, however many there are."""

import numpy as np

from vection.geometry import Array
from vection.geometry.resection import misses, refine
from vection.rigid.flow import Flow

# Errors are in pixels, not the metres of Eq. 2.19, so that a far point's poor depth counts for little.
INLIER_PX, STRAY_PX = 0.6, 1.2
SIGMA_PX = 0.25
ATTEMPTS = 4
SAMPLE, NEIGHBOURS = 7, 14
MIN_CELLS = 10
MIN_ENTROPY = 0.05
ENTROPY_LAMBDA, ENTROPY_DELTA = 0.3, 0.01  # per px²
CLUSTER_PX = 0.5
MOST_FITTED = 150
GUESS = np.eye(6) / 0.05**2
NONE, STRAY = -1, -2
"""A cell's segment if it has no flow, and if its flow fits no motion."""


class Motion:
    def __init__(self, T_now_before: Array, errors: Array) -> None:
        self.T_now_before = T_now_before
        """Of the rig, against what has this motion."""
        self.errors = errors
        """Of each cell that has a flow."""
        self.inliers = errors < INLIER_PX
        self.support = np.count_nonzero(self.inliers)


class Segmenter:
    def __init__(self, T_rig_camera: Array) -> None:
        self._extrinsics, self._rng = T_rig_camera[None], np.random.default_rng(0)

    def fit(self, flow: Flow, rows: Array, guess: Array, prior: Array = GUESS) -> Motion:
        """To these rows of the cells that have a flow. `prior` is the information in the guess of `T_now_before`."""
        rows = rows[:: len(rows) // MOST_FITTED + 1]
        points, observations = flow.points.take(rows, axis=0), flow.observations.take(rows, axis=0)
        return self.judge(flow, refine(guess, prior, self._extrinsics, points, observations, SIGMA_PX)[0])

    def judge(self, flow: Flow, T_now_before: Array) -> Motion:
        return Motion(T_now_before, misses(T_now_before, self._extrinsics, flow.points, flow.observations))

    def segment(self, flow: Flow, background: Motion | None) -> tuple[list[Motion], Array]:
        """The distinct motions, and each cell's. The `background`'s, if known, is the first, and wins ties."""
        motions = self._search(flow, background)
        if motions != [background]:
            motions = self._cluster(flow, motions, background)
        segments = np.full(len(flow.inverse_distance), NONE)
        if motions:
            errors = np.array([motion.errors for motion in motions])
            best = np.where(errors.min(axis=0) < INLIER_PX, errors.argmin(axis=0), STRAY)
            if background:
                # Between the two thresholds a cell may be no more than noisy, and says nothing.
                best = np.where(errors[0] > STRAY_PX, best, np.where(background.inliers, 0, NONE))
            # An edge that moves along itself fits the background too.
            best[(best == 0) & (errors[1:] <= errors[0] + 0.1).any(axis=0)] = NONE
            segments[flow.cells] = best
        return motions, segments

    def _search(self, flow: Flow, background: Motion | None) -> list[Motion]:
        """Algorithm 1: each hypothesis starts where the earlier ones explain least."""
        count = len(flow.cells)
        found, guess = ([background], background.T_now_before) if background else ([], np.eye(4))
        least = background.errors if background else np.full(count, 1e3)
        free, untried = least >= INLIER_PX, np.ones(count, bool)
        for _ in range(ATTEMPTS if count > NEIGHBOURS else 0):
            rows = np.flatnonzero((least > STRAY_PX) & untried)
            entropy = 1 - np.exp(-ENTROPY_LAMBDA * least**2 - ENTROPY_DELTA)  # Eq. 3.1, of the best hypothesis
            if len(rows) < MIN_CELLS or entropy.sum() < MIN_ENTROPY * count:
                break
            near = self._draw_neighbours(flow.points, rows, entropy)
            sample, untried[near] = self._rng.permutation(near)[:SAMPLE], False
            motion = self.fit(flow, sample, guess)
            if np.count_nonzero(motion.inliers[sample]) >= SAMPLE - 1:
                found.append(self._refine(flow, motion, free))
                least = np.minimum(least, found[-1].errors)
        return found

    def _draw_neighbours(self, points: Array, rows: Array, weights: Array) -> Array:
        """Those of the `rows` that lie around one, which is drawn by its weight."""
        points, summed = points.take(rows, axis=0), weights[rows].cumsum()
        seed = points[summed.searchsorted(self._rng.random() * summed[-1])]
        return rows[(np.abs(points - seed) @ np.ones(4)).argsort()[:NEIGHBOURS]]

    def _refine(self, flow: Flow, motion: Motion, free: Array) -> Motion:
        """Sec. 3.2: fits it to its inliers, for as long as they grow much."""
        while True:
            refined = self.fit(flow, np.flatnonzero((motion.errors < STRAY_PX) & free), motion.T_now_before)
            if refined.support <= 1.25 * motion.support:
                return refined if refined.support > motion.support else motion
            motion = refined

    def _cluster(self, flow: Flow, motions: list[Motion], background: Motion | None) -> list[Motion]:
        """Algorithm 2. Two hypotheses are near if one explains the other's inliers almost as well."""
        errors = np.array([motion.errors for motion in motions])
        gaps = np.array([np.abs(errors - one.errors) @ one.inliers / max(one.support, 1) for one in motions])
        clusters = dbscan(np.minimum(gaps, gaps.T), CLUSTER_PX, min_points=1)
        distinct, taken = [], np.zeros(len(flow.cells), bool)
        for cluster in sorted(set(clusters)):
            motion, *alike = (one for one, own in zip(motions, clusters, strict=True) if own == cluster)
            if alike and motion is not background:
                inliers = np.any([one.inliers for one in (motion, *alike)], axis=0)
                motion = self.fit(flow, np.flatnonzero(inliers), motion.T_now_before)
            if motion is background or np.count_nonzero(motion.inliers & ~taken) >= MIN_CELLS:
                distinct.append(motion)
                taken |= motion.inliers
        return distinct


def dbscan(distances: Array, radius: float, min_points: int) -> list[int]:
    """Each item's cluster, numbered in order of their first core items; -1 for noise."""
    near = [[other for other, distance in enumerate(row) if distance <= radius] for row in distances.tolist()]
    clusters = [-1] * len(near)
    for first, neighbours in enumerate(near):
        cluster, reached = max(clusters) + 1, [first] if len(neighbours) >= min_points else []
        while reached:
            if clusters[item := reached.pop()] < 0:
                clusters[item] = cluster
                reached += near[item] if len(near[item]) >= min_points else []
    return clusters
