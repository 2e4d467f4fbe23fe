"""Keeps the groups of a scene up to date, from state to state."""

import numpy as np

from vection.bodies import monocular
from vection.bodies.group import MIN_MEMBERS, Group
from vection.bodies.grouping import MAX_ERROR_PX, assign, find_group, misfit
from vection.bodies.landmarks import Landmarks
from vection.data.estimate import UNSURE, WORLD
from vection.geometry import Array

MAX_GROUPS = 12
MAX_STRIKES = 4
FEW_TRACKS = 40  # of the world, below which the poses are in doubt
ALIKE_SHARE = 0.75
CLEAR_DISAGREEMENT, CLEAR_TRACKS = 10.0, 12  # less may be no more than poor tracks
SOLID_SHARE = 0.75  # of its tracks that have two of their own among their three nearest
NOW_STATES, NOW_PX = 3, 0.6  # a group moves now if its tracks have strayed so far over the last so many states


class Sorter:
    def __init__(self, landmarks: Landmarks, one_camera: bool = False) -> None:
        self.landmarks, self.one_camera = landmarks, one_camera
        self._find_group = monocular.find_group if one_camera else find_group
        self.groups: list[Group] = []
        self._last_label = WORLD

    def members(self, label: int) -> Array:
        return (self.landmarks.labels == label).nonzero()[0]

    def in_view(self, label: int) -> int:
        """How many tracks of the newest state have this label."""
        return int(np.count_nonzero(self.landmarks.labels[self.landmarks.live()] == label))

    def follow(self, t_ns: int, rows: Array, observations: Array) -> None:
        """Locates each group in a new frame, which has these `observations` of these `rows`."""
        labels = self.landmarks.labels[rows]
        for group in self.groups:
            own = (labels == group.label).nonzero()[0]
            group.follow(t_ns, self.landmarks, rows[own], observations.take(own, 0))

    def sort(self, times: Array, poses: Array, world_errors: Array) -> Array:
        """Relabels the newest state's tracks, and founds groups among those left over.

        `times` and `poses` are of the recent states, and `world_errors` of every row. Returns each row's
        least error in any group that was there before.
        """
        landmarks, live = self.landmarks, self.landmarks.live()
        for group in self.groups:
            group.add_state()
            group.adjust(landmarks, self.members(group.label))
        as_world = np.where(landmarks.states_seen(live, len(poses)) > 1, world_errors[live], np.inf)
        errors = np.array([as_world, *(misfit(landmarks, group.poses, live) for group in self.groups)])
        labels = np.array([WORLD, *(group.label for group in self.groups)])
        landmarks.labels[live] = assign(landmarks, live, labels, errors)
        self._merge_alike(errors[1:])
        for group in list(self.groups):
            if self.in_view(group.label) < MIN_MEMBERS:
                self.dissolve(group, UNSURE)

        least = np.full(len(landmarks.rows), np.inf)
        least[live] = errors[1:].min(axis=0, initial=np.inf)
        while len(self.groups) < MAX_GROUPS:
            found = self._find_group(landmarks, self.unexplained(len(poses)), poses, self.new_label())
            if not found:
                break
            self.adopt(*found, times)
        return least

    def _merge_alike(self, errors: Array) -> None:
        """A group whose tracks all fit a larger one as well is part of it. `errors` are by group and live row."""
        live = self.landmarks.live()
        for group, own_errors in zip(self.groups, errors, strict=True):
            own = self.landmarks.labels[live] == group.label
            bounds = np.minimum(2 * own_errors[own] + 0.3, MAX_ERROR_PX)
            for other, other_errors in zip(self.groups, errors, strict=True):
                alike = other_errors[own] < bounds
                if np.count_nonzero(alike) > ALIKE_SHARE * len(alike) and len(alike) < self.in_view(other.label):
                    self.landmarks.labels[live[own]] = np.where(alike, other.label, UNSURE)
                    break

    def has_moved(self, group: Group) -> bool:
        """Whether it has clearly moved against the world during the recent states."""
        return group.disagreement > CLEAR_DISAGREEMENT and self.in_view(group.label) >= CLEAR_TRACKS

    def depth_order(self, group: Group) -> float:
        """From -1 if the group is half as far away as the trusted tracks, to 1 if twice as far."""
        table = self.landmarks.rows[np.isfinite(self.landmarks.rows["inverse_distance"])]
        trusted, own = (table["inverse_distance"][table["label"] == label] + 1e-3 for label in (WORLD, group.label))
        return float(np.clip(np.log2(trusted.mean() / own.mean()), -1, 1)) if len(trusted) and len(own) else 0.0

    def moving(self, poses: Array) -> list[Group]:
        """The groups that move just now. It also judges each newest observation that no network has."""
        landmarks, live = self.landmarks, self.landmarks.live()
        strayed, labels = landmarks.triangulate(poses[-NOW_STATES:], live)[1], landmarks.labels[live]
        judged = (landmarks.states_seen(live, NOW_STATES) > 1) & np.isnan(landmarks.conflicts[live, -1])
        landmarks.conflicts[live[judged], -1] = strayed[judged] ** 2 / (strayed[judged] ** 2 + NOW_PX**2)
        astray = [g for g in self.groups if self.has_moved(g) and np.mean(strayed[labels == g.label] > NOW_PX) >= 0.25]
        return [group for group in astray if self._is_solid(group)]

    def _is_solid(self, group: Group) -> bool:
        """Whether its tracks lie together. Poor ones, as where edges cross, fit a motion too but are scattered."""
        live = self.landmarks.live()
        labels, rays = self.landmarks.labels[live], self.landmarks.observations[live, -1, 0, 2]
        if np.count_nonzero(labels == group.label) >= FEW_TRACKS:
            return True
        own, others = rays[labels == group.label], rays[labels == WORLD]
        second_nearest = np.sort(own @ own.T, axis=1)[:, -3]  # the cosine; the first is with itself
        strangers = np.count_nonzero(own @ others.T > second_nearest[:, None], axis=1)
        return bool(np.mean(strangers <= 1) > SOLID_SHARE)

    def unexplained(self, states: int) -> Array:
        """The tracks in view that have been seen before, yet have no label."""
        live = self.landmarks.live()
        return live[(self.landmarks.labels[live] == UNSURE) & (self.landmarks.states_seen(live, states) > 1)]

    def excusable(self, poses: Array, covariance: Array, errors_in_groups: Array) -> Array:
        """The unexplained rows that stand still as far as the `poses` are known, and are clearly on no group.

        A sliver of the world may have too few tracks to group, or none in stereo.
        """
        rows = self.unexplained(len(poses))
        well_seen = self.landmarks.weights[rows, -len(poses) :].sum(axis=(1, 2)) > 2
        rows = rows[well_seen & (errors_in_groups[rows] > 2 * MAX_ERROR_PX)]
        rows = rows[self.landmarks.gated_errors(poses, rows, covariance) < MAX_ERROR_PX / 2]
        return rows if len(rows) + self.in_view(WORLD) >= MIN_MEMBERS else rows[:0]

    def new_label(self) -> int:
        return self._last_label + 1

    def adopt(self, group: Group, members: Array, times: Array) -> None:
        group.born_ns = int(times[-len(group.poses)])
        self.landmarks.labels[members] = self._last_label = group.label
        self.groups.append(group)

    def dissolve(self, group: Group, into: int) -> None:
        self.landmarks.labels[self.members(group.label)] = into
        self.groups.remove(group)

    def keep_states(self, count: int) -> None:
        for group in self.groups:
            group.poses = group.poses[-count:]

    def hopeless(self) -> Array:
        """Counts this state against each row that still fits no motion. Returns those with too many."""
        strikes = self.landmarks.rows["strikes"]
        strikes[:] = np.where(self.landmarks.labels == UNSURE, strikes + 1, 0)
        return strikes > MAX_STRIKES

    def place_members(self) -> None:
        """Renews the points by which `follow` locates the groups."""
        for group in self.groups:
            rows = self.members(group.label)
            self.landmarks.rows["point"][rows] = self.landmarks.triangulate(group.poses, rows)[0]
