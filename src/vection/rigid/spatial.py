"""Spatial segmentation (Ch. 3): the rigid motions between two frames, however many there are."""

from dataclasses import dataclass

import numpy as np

from vection.geometry import Array
from vection.geometry.poses import invert
from vection.geometry.resection import misses, refine
from vection.rigid.flow import Flow

# Errors are in pixels, not the metres of Eq. 2.19, so that a far point's poor depth counts for little.
INLIER_PX, STRAY_PX = 0.6, 1.2
SIGMA_PX = 0.25
HYPOTHESES, ATTEMPTS = 5, 4
SAMPLE, NEIGHBOURS = 7, 14
MIN_CELLS = 10
MIN_ENTROPY = 0.05
ENTROPY_LAMBDA, ENTROPY_DELTA = 0.3, 0.01  # per px²
CLUSTER_PX = 0.5
MOST_FITTED = 150
GUESS = np.eye(6) / 0.05**2
NONE, STRAY = -1, -2
"""A cell's segment if it has no flow, and if its flow fits no motion."""


@dataclass(frozen=True, eq=False)
class Motion:
    T_before_now: Array
    """Of the rig, against what has this motion."""
    errors: Array
    """Of each cell that has a flow."""

    @property
    def inliers(self) -> Array:
        return self.errors < INLIER_PX


class Segmenter:
    def __init__(self, T_rig_camera: Array) -> None:
        self._mounts, self._rng = T_rig_camera[None], np.random.default_rng(0)

    def fit(self, flow: Flow, chosen: Array, guess: Array, prior: Array = GUESS) -> Motion:
        rows = np.flatnonzero(chosen)
        rows = rows[:: len(rows) // MOST_FITTED + 1]
        T_now_before = refine(invert(guess), prior, self._mounts, flow.points[rows], flow.sightings[rows], SIGMA_PX)[0]
        return self.judge(flow, invert(T_now_before))

    def judge(self, flow: Flow, T_before_now: Array) -> Motion:
        return Motion(T_before_now, misses(invert(T_before_now), self._mounts, flow.points, flow.sightings))

    def segment(self, flow: Flow, background: Motion | None) -> tuple[list[Motion], Array]:
        """The distinct motions, and each cell's. The `background`'s, if known, is the first, and wins ties."""
        motions = self._cluster(flow, self._search(flow, background), keep_first=background is not None)
        segments = np.full(len(flow.nearness), NONE)
        if motions:
            errors = np.array([motion.errors for motion in motions])
            best = np.where(errors[0] < (INLIER_PX if background else 0), 0, errors.argmin(axis=0))
            # Between the two thresholds a cell may be no more than noisy, and says nothing.
            moves = errors[0] > STRAY_PX if background else True
            segments[flow.cells] = np.where(
                errors.min(axis=0) < INLIER_PX, np.where(moves | (best == 0), best, NONE), np.where(moves, STRAY, NONE)
            )
            # An edge that moves along itself fits the background too.
            torn = (best == 0) & (errors[1:] <= errors[0] + 0.1).any(axis=0)
            segments[flow.cells[torn]] = NONE
        return motions, segments

    def _search(self, flow: Flow, background: Motion | None) -> list[Motion]:
        """Algorithm 1: each hypothesis starts where the earlier ones explain least."""
        found = [background] if background else []
        tried = np.zeros(len(flow.cells), bool)
        for _ in range(ATTEMPTS if len(flow.cells) > NEIGHBOURS else 0):
            least = np.min([motion.errors for motion in found], axis=0) if found else np.full(len(tried), 1e3)
            entropy = 1 - np.exp(-ENTROPY_LAMBDA * least**2 - ENTROPY_DELTA)  # Eq. 3.1, of the best hypothesis
            open_ = (least > STRAY_PX) & ~tried
            if len(found) >= HYPOTHESES or entropy.mean() < MIN_ENTROPY or open_.sum() < MIN_CELLS:
                break
            rows = np.flatnonzero(open_)
            seed = self._rng.choice(rows, p=entropy[rows] / entropy[rows].sum())
            near = rows[
                np.argsort(np.abs(flow.points[rows] - flow.points[seed]).sum(axis=1), kind="stable")[:NEIGHBOURS]
            ]
            sample = np.zeros(len(tried), bool)
            sample[self._rng.permutation(near)[:SAMPLE]] = tried[near] = True
            motion = self.fit(flow, sample, background.T_before_now if background else np.eye(4))
            if motion.inliers[sample].sum() >= SAMPLE - 1:
                found.append(self._refine(flow, motion, ~background.inliers if background else None))
        return found

    def _refine(self, flow: Flow, motion: Motion, free: Array | None) -> Motion:
        """Sec. 3.2: fits it to its inliers, for as long as they grow much."""
        while True:
            chosen = motion.errors < STRAY_PX
            refined = self.fit(flow, chosen if free is None else chosen & free, motion.T_before_now)
            if refined.inliers.sum() <= 1.25 * motion.inliers.sum():
                return max(motion, refined, key=lambda one: int(one.inliers.sum()))
            motion = refined

    def _cluster(self, flow: Flow, motions: list[Motion], keep_first: bool) -> list[Motion]:
        """Algorithm 2. Two hypotheses are near if one explains the other's inliers almost as well."""
        gaps = np.array(
            [[np.abs(a.errors - b.errors)[b.inliers].sum() / max(b.inliers.sum(), 1) for b in motions] for a in motions]
        )
        clusters = dbscan(np.minimum(gaps, gaps.T).reshape(len(motions), len(motions)), CLUSTER_PX, min_points=1)
        distinct: list[Motion] = []
        for cluster in range(clusters.max(initial=-1) + 1):
            members = [motions[i] for i in np.flatnonzero(clusters == cluster)]
            motion = members[0]
            if len(members) > 1 and not (keep_first and cluster == 0):
                motion = self.fit(flow, np.any([member.inliers for member in members], axis=0), motion.T_before_now)
            taken = np.any([one.inliers for one in distinct], axis=0)
            if (keep_first and cluster == 0) or np.count_nonzero(motion.inliers & ~taken) >= MIN_CELLS:
                distinct.append(motion)
        return distinct


def dbscan(distances: Array, radius: float, min_points: int) -> Array:
    """Each item's cluster, numbered in order of their first core items; -1 for noise."""
    near = distances <= radius
    core, clusters = near.sum(axis=1) >= min_points, np.full(len(near), -1)
    for first in np.flatnonzero(core):
        reached = np.arange(len(near)) == first if clusters[first] < 0 else None
        while reached is not None and (grown := reached | near[reached & core].any(axis=0)).sum() > reached.sum():
            reached = grown
        if reached is not None:
            clusters[reached & (clusters < 0)] = clusters.max() + 1
    return clusters
