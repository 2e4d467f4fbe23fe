"""Finds rigid groups among tracks, and gives each track to the motion that explains it."""

import numpy as np

from vection.data.estimate import UNSURE
from vection.estimator.landmarks import Landmarks
from vection.geometry import Array
from vection.geometry.poses import invert
from vection.motion.group import LOOSE, Group

MIN_FOUNDERS = 8
SEED_SIZE, MIN_SEED = 12, 7
ATTEMPTS = 3
ALIKE_SHARE = 0.75


def misfit(landmarks: Landmarks, poses: Array, rows: Array) -> Array:
    """The RMS errors in pixels under one motion. A track that only one of its states saw cannot fit it."""
    return np.where(landmarks.states_seen(rows, len(poses)) > 1, landmarks.triangulate(poses, rows)[1], np.inf)


def assign(landmarks: Landmarks, rows: Array, labels: Array, errors: Array) -> Array:
    """The label for each of `rows`, given its `errors` (labels, rows) under each motion.

    A track keeps its label until another motion fits clearly better. Where a new one fits several,
    it goes with its nearest neighbour, since bodies are solid.
    """
    best = errors.min(axis=0)
    plausible = errors < np.minimum(2 * best + landmarks.noise.median_px, landmarks.noise.gate_px)
    stays = (plausible & (labels[:, None] == landmarks.labels[rows])).any(axis=0)
    choices = plausible.sum(axis=0)
    chosen = np.where(stays, landmarks.labels[rows], np.where(choices == 1, labels[errors.argmin(axis=0)], UNSURE))
    torn, settled = np.flatnonzero(~stays & (choices > 1)), np.flatnonzero(chosen != UNSURE)
    if len(torn) and len(settled):
        neighbours = chosen[settled[_distances(landmarks, rows[torn], rows[settled]).argmin(axis=1)]]
        allowed = (plausible[:, torn] & (labels[:, None] == neighbours)).any(axis=0)
        chosen[torn[allowed]] = neighbours[allowed]
    return chosen


def merge_alike(landmarks: Landmarks, chosen: Array, labels: Array, errors: Array) -> Array:
    """The `chosen` labels, with each group that fits a larger one as well made part of it. `labels[0]` is the world."""
    noise = landmarks.noise
    for label, own_errors in zip(labels[1:], errors[1:], strict=True):
        own = chosen == label
        bounds = np.minimum(2 * (own_errors[own] + noise.median_px), noise.gate_px)
        for other, other_errors in zip(labels[1:], errors[1:], strict=True):
            alike = other_errors[own] < bounds
            if np.count_nonzero(alike) > ALIKE_SHARE * len(alike) and len(alike) < np.count_nonzero(chosen == other):
                chosen[own] = np.where(alike, other, UNSURE)
                break
    return chosen


def find_group(landmarks: Landmarks, rows: Array, guesses: Array) -> tuple[Group, Array] | None:
    """A group among `rows`, and its members. `guesses` are the rig's recent poses, in any frame.

    It grows from a few neighbouring tracks, which are likelier to share a body than random ones.
    """
    table = landmarks.rows
    seeds = rows[np.isfinite(table["inverse_distance"][rows])]
    if len(seeds) < MIN_FOUNDERS:
        return None
    live = landmarks.live()
    others = np.concatenate(
        [seeds, live[(table["label"][live] > UNSURE) & np.isfinite(table["inverse_distance"][live])]]
    )
    size = min(SEED_SIZE, len(others))
    nearest = np.argpartition(_distances(landmarks, seeds, others), size - 1, axis=1)[:, :size]
    # Poor tracks lie scattered among good ones; a body's lie together. Older tracks say more.
    free = np.arange(len(others)) < len(seeds)
    ages = landmarks.states_seen(others, len(guesses))
    for _ in range(ATTEMPTS):
        promise = (ages * free)[nearest].sum(axis=1) * (free[nearest].sum(axis=1) >= MIN_SEED)
        if not promise.any():
            break
        around = np.sort(nearest[promise.argmax()])
        if found := _grow(landmarks, others[around[free[around]]], rows, guesses):
            return found
        free[around] = False
    return None


def _grow(landmarks: Landmarks, members: Array, rows: Array, guesses: Array) -> tuple[Group, Array] | None:
    group = Group(guesses[-1:])
    for tolerance in (3, 2, 1.5, 1):
        _reach_back(group, landmarks, members, guesses)
        if len(group.poses) < 2:
            return None
        group.adjust(landmarks, members, iterations=2)
        members = rows[misfit(landmarks, group.poses, rows) < tolerance * landmarks.noise.gate_px]
        if np.isfinite(landmarks.rows["inverse_distance"][members]).sum() < MIN_FOUNDERS:
            return None
    group.adjust(landmarks, members)
    return group, members


def _reach_back(group: Group, landmarks: Landmarks, members: Array, guesses: Array) -> None:
    """Extends a group's poses into the past, for as long as enough members were seen."""
    points = landmarks.triangulate(group.poses, members)[0]
    in_stereo = np.isfinite(landmarks.rows["inverse_distance"][members])
    for column in range(-len(group.poses) - 1, -len(guesses) - 1, -1):
        seen = in_stereo & (landmarks.weights[members, column, 0] > 0)
        if seen.sum() < MIN_FOUNDERS - 2:
            break
        observations = landmarks.observations[members[seen], column, 0].astype(float)
        # It may stand in the world, or travel with the rig.
        options = (group.poses[0] @ invert(guesses[column + 1]) @ guesses[column], group.poses[0])
        found = [landmarks.locate(option, LOOSE, points[seen], observations) for option in options]
        pose, _, errors = min(found, key=lambda option: _middle(option[2]))
        if _middle(errors) > 3 * landmarks.noise.gate_px:
            break
        group.poses = np.concatenate([[pose], group.poses])


def _middle(values: Array) -> float:
    return np.sort(values)[len(values) // 2]


def _distances(landmarks: Landmarks, rows: Array, others: Array) -> Array:
    """Squared, in the newest view: the angle between tracks, and their difference in inverse distance if known."""
    rays, inverse_distance = landmarks.observations[:, -1, 0, 2], landmarks.rows["inverse_distance"]
    in_depth = np.square(0.5 * inverse_distance[rows, None] - 0.5 * inverse_distance[others])
    in_depth[np.isnan(in_depth)] = 0.05**2
    return 2.0001 - 2 * rays[rows] @ rays[others].T + in_depth
