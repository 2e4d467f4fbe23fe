"""Decides which tracks are the world: selective resolution (MC-VIO, Sec. VI-B), by groups and over time.

Every track starts on probation. At each state, those that follow no known motion are grouped, and each
group is tried against the IMU and the trusted map. Any verdict can be reversed while its states are recent.
"""

import numpy as np

from vection.bodies.group import MAX_DISAGREEMENT, Group
from vection.bodies.grouping import MAX_ERROR_PX
from vection.bodies.sorter import CLEAR_DISAGREEMENT, CLEAR_TRACKS, FEW_TRACKS, Sorter
from vection.data.estimate import UNSURE, WORLD
from vection.geometry import Array
from vection.inertial.evidence import advantage, felt_motion
from vection.inertial.window import MIN_WITNESSES, Window

LENIENT_DISAGREEMENT = 7.0  # with a world of few tracks, it may be the one that errs
CALM_TRACKS = 2 * FEW_TRACKS
MAX_STRAIN = 30.0  # χ² per link, on average, where up to 6 is normal

# Evidence is twice the log odds. What spoke against a group before is its doubt, which new evidence must outweigh.
MIN_ADVANTAGE = 10.0
BACKDROP_ADVANTAGE = 8.0  # the world is more often behind what moves than before it
BACKDROP_INVERSE_DISTANCE = 0.6  # of the median
DEPOSED_DOUBT, MAX_DOUBT = 60.0, 100.0
CARRIED_OVER = 0.25  # of a state's evidence; the windows of neighbouring states overlap


class Judge:
    def __init__(self, window: Window, sorter: Sorter) -> None:
        self._window, self._sorter, self._landmarks = window, sorter, window.landmarks
        self._doubts: dict[Group, float] = {}
        self._first_errors = np.empty(0)

    def trust_majority(self) -> None:
        """The plain baseline: every track is the world's from birth, until it is an outlier."""
        live = self._landmarks.live()
        self._trust(live[self._landmarks.rows["strikes"][live] == 0])
        self._window.optimise(4)
        self._landmarks.labels[self._world_errors() > 2 * MAX_ERROR_PX] = UNSURE
        self._window.optimise(1)

    def is_calm(self) -> bool:
        return self._is_well_seen() and not any(
            group.disagreement > CLEAR_DISAGREEMENT for group in self._sorter.groups
        )

    def prepare(self) -> None:
        """Measures the tracks against a rough fit of a new state. Among many trusted ones, its located pose will do."""
        if not self._is_well_seen():
            self._window.optimise(1)
        self._first_errors = self._world_errors()

    def review(self) -> None:
        """Relabels the tracks after a new state, and leaves the window optimal for the labels."""
        errors_in_groups = self._sort()
        self._admit(errors_in_groups)
        self._window.optimise(4)
        if heir := self._find_heir() or self._find_backdrop():
            self._depose(trusted_to_ns=heir.born_ns)
            self.accept(heir)
            self._window.optimise(6)
        elif (onset_ns := self._find_unbearable_strain()) is not None:
            self._landmarks.rows["trusted_to"][self._sorter.members(WORLD)] = onset_ns - 1
            self._depose(trusted_to_ns=onset_ns)
            self._window.optimise(6)

    def accept(self, group: Group) -> None:
        """Makes a group part of the world."""
        rows = self._sorter.members(group.label)
        self._trust(rows)
        self._landmarks.conflicts[rows[self._judged_by_network()[rows]]] = np.nan  # geometry has overruled it
        if len(group.poses) < len(self._window.motions):  # nothing vouches for what they showed before the group
            self._landmarks.rows["trusted_from"][rows] = self._window.times[-len(group.poses)]
        self._sorter.dissolve(group, WORLD)

    def _is_well_seen(self) -> bool:
        return self._sorter.in_view(WORLD) >= CALM_TRACKS and not self._window.blinded[-2:].any()

    def _sort(self) -> Array:
        window, landmarks = self._window, self._landmarks
        errors, trusted = self._first_errors, landmarks.labels == WORLD
        if len(judged := np.flatnonzero(self._judged_by_network())):
            # Eq. 10. They are left to found a group, which `_admit` may yet find to be still.
            now, usually = (landmarks.conflict_probability(judged, states) for states in (1, len(window.motions)))
            errors[judged[np.minimum(now, usually) > 0.5]] = np.inf
        landmarks.labels[trusted & (errors > MAX_ERROR_PX)] = UNSURE
        errors_in_groups = self._sorter.sort(window.recent_times, window.recent_poses, errors)
        self._trust(np.flatnonzero(~trusted & (landmarks.labels == WORLD)))
        return errors_in_groups

    def _judged_by_network(self) -> Array:
        """Which rows' newest observations have a probability already. Geometry gives its own only after the review."""
        return np.isfinite(self._landmarks.conflicts[:, -1])

    def _admit(self, errors_in_groups: Array) -> None:
        """Trusts what stands still as far as the poses are known, which after a blind stretch is not far."""
        sorter = self._sorter
        scarce = sorter.in_view(WORLD) < FEW_TRACKS
        if not (scarce or sorter.groups):
            return
        if scarce and not self._window.is_solved:  # the sorting has cost the world its tracks
            self._window.optimise(1)
        poses = self._window.recent_poses
        covariance = self._window.covariance(len(poses)) if self._window.is_solved else None
        for group in list(sorter.groups):
            lenient = scarce and self._doubt(group) < DEPOSED_DOUBT / 2
            if group.compare(poses, covariance) < (LENIENT_DISAGREEMENT if lenient else MAX_DISAGREEMENT):
                self.accept(group)
        if scarce and covariance is not None:
            self._trust(sorter.excusable(poses, covariance, errors_in_groups))

    def _find_heir(self) -> Group | None:
        """The group that the IMU prefers to what passes for the world, if there is one."""
        self._doubts = {group: self._doubt(group) for group in self._sorter.groups}
        rivals = [group for group in self._sorter.groups if self._sorter.has_moved(group) and len(group.poses) > 2]
        if not rivals:
            return None
        felt, margins = felt_motion(self._window), {}
        for group in rivals:
            gain, doubt = advantage(group, self._window, felt), self._doubts[group]
            margins[group] = gain - doubt + BACKDROP_ADVANTAGE * self._sorter.depth_order(group)
            self._doubts[group] = min(max(doubt - CARRIED_OVER * gain, -MIN_ADVANTAGE / 2), MAX_DOUBT)
        heir = max(rivals, key=margins.__getitem__)
        return heir if margins[heir] > MIN_ADVANTAGE else None

    def _doubt(self, group: Group) -> float:
        """A new group inherits it from tracks that have been deposed."""
        if group in self._doubts:
            return self._doubts[group]
        return DEPOSED_DOUBT * float(self._landmarks.rows["deposed"][self._sorter.members(group.label)].mean())

    def _find_backdrop(self) -> Group | None:
        """The far tracks among the trusted ones, if the IMU prefers them to the whole.

        A near body may pull away so slowly that no track of the distant world ever stops fitting it.
        """
        window, landmarks, sorter = self._window, self._landmarks, self._sorter
        rows = sorter.members(WORLD)
        rows = rows[np.isfinite(landmarks.rows["inverse_distance"][rows])]
        if len(rows) < 2 * CLEAR_TRACKS or window.strains().sum() < MIN_ADVANTAGE:
            return None
        inverse_distance = landmarks.rows["inverse_distance"][rows]
        rows = rows[inverse_distance < BACKDROP_INVERSE_DISTANCE * np.sort(inverse_distance)[len(rows) // 2]]
        if np.count_nonzero(landmarks.weights[rows, window.keyframes, 0]) < CLEAR_TRACKS:
            return None
        backdrop = Group(sorter.new_label(), window.recent_poses)
        backdrop.adjust(landmarks, rows)
        if backdrop.compare(window.recent_poses) < MAX_DISAGREEMENT:
            return None
        if advantage(backdrop, window, felt_motion(window)) < MIN_ADVANTAGE:
            return None
        sorter.adopt(backdrop, rows, window.recent_times)
        return backdrop

    def _find_unbearable_strain(self) -> int | None:
        """If the IMU cannot bear what passes for the world, the time from which it could not."""
        strains = self._window.strains()
        if strains.mean() > MAX_STRAIN:
            return int(self._window.recent_times[np.argmax(strains > strains.max() / 10)])
        return None

    def _depose(self, trusted_to_ns: int) -> None:
        """Withdraws trust from what passes for the world. It goes on as a group: the fork of Sec. IV."""
        landmarks, sorter, recent = self._landmarks, self._sorter, self._window.recent_times
        rows = sorter.members(WORLD)
        landmarks.labels[rows] = UNSURE
        landmarks.rows["trusted_to"][rows] = np.minimum(landmarks.rows["trusted_to"][rows], trusted_to_ns)
        rows = rows[landmarks.weights[rows, -1, 0] > 0]  # tracks that have ended may have been on anything
        landmarks.rows["deposed"][rows] = True
        seen = np.count_nonzero(landmarks.weights[rows, -len(recent) :, 0], axis=0) >= MIN_WITNESSES
        states = len(seen) if seen.all() else int(np.argmin(seen[::-1]))
        if states > 1:
            deposed = Group(sorter.new_label(), self._window.poses[-states:])
            deposed.adjust(landmarks, rows, iterations=5)
            sorter.adopt(deposed, rows, recent)
            deposed.disagreement = np.inf

    def _trust(self, rows: Array) -> None:
        """What was not trusted throughout may have moved meanwhile, so its older observations no longer count."""
        table, window = self._landmarks.rows, self._window
        if window.keyframes:
            lapsed = rows[table["trusted_to"][rows] < window.times[window.keyframes - 1]]
            table["trusted_from"][lapsed] = window.recent_times[0]
        table["label"][rows] = WORLD

    def _world_errors(self) -> Array:
        """Each row's error as a point of the world: over its trusted observations, or else its recent ones."""
        window, landmarks = self._window, self._landmarks
        since = np.where(landmarks.labels == WORLD, landmarks.rows["trusted_from"], window.recent_times[0])
        rows = np.arange(len(since))
        first, end = window.times.searchsorted(since), np.full(len(rows), len(window.times))
        return landmarks.triangulate(window.poses, rows, landmarks.weights_during(rows, first, end)[0])[1]
