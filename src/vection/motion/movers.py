"""Which groups move just now. Others may have stopped, or be no more than poor tracks that happen to agree."""

import numpy as np

from vection.data.estimate import WORLD
from vection.estimator.landmarks import Landmarks
from vection.geometry import Array
from vection.motion.group import FEW_TRACKS, Group

NOW_STATES, NOW_PX = 3, 0.6  # a group moves now if its tracks have strayed so far over the last so many states
SOLID_SHARE = 0.75  # of its tracks that have two of their own among their three nearest


def moving_groups(landmarks: Landmarks, groups: list[Group], poses: Array) -> list[Group]:
    """It also gives a probability of conflict to each newest observation that no cue has."""
    live = landmarks.live()
    strayed, labels = landmarks.triangulate(poses[-NOW_STATES:], live)[1], landmarks.labels[live]
    judged = (landmarks.states_seen(live, NOW_STATES) > 1) & np.isnan(landmarks.conflicts[live, -1])
    landmarks.conflicts[live[judged], -1] = strayed[judged] ** 2 / (strayed[judged] ** 2 + NOW_PX**2)
    astray = [g for g in groups if g.has_moved(landmarks) and np.mean(strayed[labels == g.label] > NOW_PX) >= 0.25]
    return [group for group in astray if _is_solid(landmarks.observations[live, -1, 0, 2], labels, group.label)]


def _is_solid(rays: Array, labels: Array, label: int) -> bool:
    """Whether a group's tracks lie together. Poor ones, as where edges cross, fit a motion too but are scattered."""
    own, others = rays[labels == label], rays[labels == WORLD]
    if len(own) >= FEW_TRACKS:
        return True
    second_nearest = np.sort(own @ own.T, axis=1)[:, -3]  # the cosine; the first is with itself
    strangers = np.count_nonzero(own @ others.T > second_nearest[:, None], axis=1)
    return bool(np.mean(strangers <= 1) > SOLID_SHARE)
