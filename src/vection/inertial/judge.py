"""Decides which tracks are the world: selective resolution (MC-VIO, Sec. VI-B), by groups and over time.

Every track starts on probation. At each state, those that follow no known motion are grouped, and each
group is tried against the IMU and the trusted map. All verdicts can be reversed while the state is recent.
"""

import numpy as np

from vection.bodies.group import Group
from vection.bodies.grouping import MAX_ERROR_PX
from vection.bodies.sorter import Sorter
from vection.data.estimate import UNSURE, WORLD
from vection.geometry import Array
from vection.inertial.evidence import advantage, disagreement, felt_motion
from vection.inertial.window import MIN_WITNESSES, Window

MAX_DISAGREEMENT = 2.5
MIN_ADVANTAGE = 10.0
MAX_STRAIN = 30.0  # χ² per link, on average
MIN_RIVAL = 12
RIVAL_PX = 1.2
MEMORY = 0.97
FEW_TRACKS = 40
DEBUG = None


class Judge:
    def __init__(self, window: Window, sorter: Sorter) -> None:
        self._window, self._sorter, self._landmarks = window, sorter, window.landmarks
        self._doubts: dict[Group, float] = {}

    def trust_majority(self) -> None:
        """The plain baseline: every track is the world's from birth, until it is an outlier."""
        live = self._landmarks.live()
        self._trust(live[self._landmarks.rows["strikes"][live] == 0])
        self._window.optimise(4)
        self._landmarks.labels[self._world_errors() > 2 * MAX_ERROR_PX] = UNSURE
        self._window.optimise(1)

    def review(self) -> None:
        """Relabels the tracks after a new state, and leaves the window optimal for the new labels."""
        window, landmarks, sorter = self._window, self._landmarks, self._sorter
        window.optimise(1)
        errors = self._world_errors()
        trusted = landmarks.labels == WORLD
        landmarks.labels[trusted & (errors > MAX_ERROR_PX) & (landmarks.weights[:, -1, 0] == 0)] = UNSURE
        recent = len(window.motions)
        errors[landmarks.states_seen(np.arange(len(errors)), recent) < 2] = np.inf
        elsewhere = sorter.sort(window.times[-recent:], window.recent_poses, errors)
        self._trust(np.flatnonzero(~trusted & (landmarks.labels == WORLD)))

        scarce = sorter.in_view(WORLD) < FEW_TRACKS
        if sorter.groups or scarce:
            covariance = window.covariance(recent)
            for group in list(sorter.groups):
                d = disagreement(group, window, covariance)
                if DEBUG:
                    DEBUG.append(
                        f"g{group.label}[{np.sum(landmarks.labels[landmarks.live()] == group.label)},{len(group.poses)}] d={d:.1f}"
                    )
                if d < MAX_DISAGREEMENT:
                    self.accept(group)
            if scarce:
                self._trust_singly(covariance, elsewhere)
        window.optimise(4)
        if self._depose():
            window.optimise(6)

    def accept(self, group: Group) -> None:
        rows, table = self._sorter.members(group.label), self._landmarks.rows
        self._trust(rows)
        if len(group.poses) < len(self._window.motions):  # nothing vouches for what they showed before the group
            table["trusted_from"][rows] = self._window.times[-len(group.poses)]
        self._sorter.dissolve(group, WORLD)

    def _world_errors(self) -> Array:
        """Each row's error as a point of the world, over its recent sightings and its trusted older ones."""
        window, landmarks = self._window, self._landmarks
        trusted = window.times >= landmarks.rows["trusted_from"][:, None]
        recent = np.arange(len(window.times)) >= window.keyframes
        weights = landmarks.weights * np.where((landmarks.labels == WORLD)[:, None], trusted, recent)[..., None]
        return landmarks.triangulate(window.poses, np.arange(len(weights)), weights)[1]

    def _trust(self, rows: Array) -> None:
        """What was not trusted throughout may have moved meanwhile, so its older sightings no longer count."""
        table, window = self._landmarks.rows, self._window
        if window.keyframes:
            lapsed = rows[table["trusted_to"][rows] < window.times[window.keyframes - 1]]
            table["trusted_from"][lapsed] = window.times[window.keyframes]
        table["label"][rows] = WORLD

    def _trust_singly(self, covariance: Array, elsewhere: Array) -> None:
        """With little of the world in view the poses are loose, and its tracks may be too few or too thin to group."""
        landmarks, poses = self._landmarks, self._window.recent_poses
        rows = self._sorter.unexplained(len(poses))
        well_seen = landmarks.weights[rows, -len(poses) :].sum(axis=(1, 2)) > 2
        rows = rows[well_seen & (elsewhere[rows] > 2 * MAX_ERROR_PX)]
        rows = rows[landmarks.excuse(poses, rows, covariance) < MAX_ERROR_PX / 2]
        if len(rows) + self._sorter.in_view(WORLD) >= MIN_WITNESSES:
            self._trust(rows)

    def _stands_apart(self, group: Group, errors: Array) -> bool:
        rows = self._sorter.members(group.label)
        return len(rows) >= MIN_RIVAL and len(group.poses) > 2 and np.median(errors[rows]) > RIVAL_PX

    def _depose(self) -> bool:
        """Withdraws trust from what passes for the world, if the IMU prefers a group to it or cannot bear it."""
        window, sorter = self._window, self._sorter
        inertial = felt_motion(window)
        strains = window.strains()
        errors = self._world_errors()
        if DEBUG:
            DEBUG.append(
                "strain=%.0f,%.0f,%.0f,%.0f"
                % tuple(x.sum() for x in np.split((window._prediction_errors(None)[0] ** 2).sum(0), [3, 9, 12]))
            )
        gains = {
            group: advantage(group, window, inertial) for group in sorter.groups if self._stands_apart(group, errors)
        }
        if DEBUG:
            DEBUG.append(" ".join(f"adv{g.label}={v:.1f}" for g, v in gains.items()))
        for group, gain in gains.items():
            self._doubts[group] = max(MEMORY * self._doubts.get(group, 0), -gain)
        self._doubts = {group: doubt for group, doubt in self._doubts.items() if group in sorter.groups}
        heir = max(
            (g for g in gains if gains[g] > max(MIN_ADVANTAGE, self._doubts[g] / 2)),
            key=gains.__getitem__,
            default=None,
        )
        if heir is None and strains.mean() < MAX_STRAIN:
            return False
        if DEBUG:
            DEBUG.append("DEPOSE")
        rows, table = sorter.members(WORLD), self._landmarks.rows
        recent = window.times[window.keyframes :]
        if heir:
            table["trusted_to"][rows] = np.minimum(table["trusted_to"][rows], heir.born_ns)
        else:  # what it showed well before the strain set in still holds
            onset = int(np.argmax(strains > strains.max() / 10))
            table["trusted_to"][rows] = recent[onset - 1] if onset else table["trusted_to"][rows]
        seen = np.count_nonzero(self._landmarks.weights[rows, -len(recent) :, 0], axis=0) >= MIN_WITNESSES
        states = len(seen) if seen.all() else int(np.argmin(seen[::-1]))
        table["label"][rows] = UNSURE
        if states > 1:
            deposed = Group(sorter.new_label(), window.poses[-states:])
            deposed.adjust(self._landmarks, rows, iterations=2)
            sorter.adopt(deposed, rows, recent)
            self._doubts[deposed] = max(gains[heir], 80) if heir else strains.sum()
        if heir:
            self.accept(heir)
        return True
