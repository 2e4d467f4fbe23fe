"""The classifier's books: each track's label, the groups, and for how long each track counts as the world's."""

import numpy as np

from vection.data.estimate import UNSURE, WORLD
from vection.estimator.landmarks import FOREVER, NEVER, Landmarks
from vection.geometry import Array
from vection.motion.group import Group

FIXED = UNSURE - 1
"""The label of what is fixed to the camera. Users see it as UNSURE."""
MAX_STRIKES = 4


class Labels:
    def __init__(self, landmarks: Landmarks) -> None:
        self._landmarks = landmarks
        self.groups: list[Group] = []
        self._last = WORLD

    def set(self, rows: Array, labels: Array | int) -> None:
        """A track that leaves the world still counts for the keyframes. One that joins it counts for recent states."""
        landmarks, table = self._landmarks, self._landmarks.rows
        was, will = table["label"][rows] == WORLD, np.equal(labels, WORLD)
        last_keyframe_ns = landmarks.t_ns[landmarks.keyframes - 1] if landmarks.keyframes else NEVER + 1
        joining = rows[will & ~was]
        lapsed = joining[table["trusted_to"][joining] < last_keyframe_ns]  # these may have moved meanwhile
        table["trusted_from"][lapsed] = landmarks.t_ns[landmarks.keyframes]
        table["trusted_to"][joining], table["trusted_to"][rows[was & ~will]] = FOREVER, last_keyframe_ns
        table["label"][rows] = labels

    def reject_newest(self, rows: Array) -> None:
        """These are no longer the world's, but all that they showed before the newest state still counts."""
        rows = rows[self._landmarks.labels[rows] == WORLD]
        self.set(rows, UNSURE)
        self._landmarks.rows["trusted_to"][rows] = self._landmarks.t_ns[-2]

    def withdraw(self, since_ns: int) -> Array:
        """No observation after that time counts any more. Returns the rows in view that were the world's."""
        table, rows = self._landmarks.rows, self._landmarks.members(WORLD)
        table["label"][rows], table["trusted_to"] = UNSURE, np.minimum(table["trusted_to"], since_ns)
        rows = rows[self._landmarks.weights[rows, -1, 0] > 0]  # tracks that have ended may have been on anything
        table["demoted"][rows] = True
        return rows

    def adopt(self, group: Group, members: Array) -> None:
        group.label = self._last = self._last + 1
        group.born_ns = int(self._landmarks.t_ns[-len(group.poses)])
        group.was_trusted = bool(np.mean(self._landmarks.rows["trusted_to"][members] > NEVER) > 0.25)
        self.set(members, group.label)
        self.groups.append(group)

    def dissolve(self, group: Group, into: int) -> None:
        landmarks, rows = self._landmarks, self._landmarks.members(group.label)
        self.set(rows, into)
        if into == WORLD and len(group.poses) < len(landmarks.t_ns) - landmarks.keyframes:
            landmarks.rows["trusted_from"][rows] = landmarks.t_ns[-len(group.poses)]  # nothing vouches for the rest
        self.groups.remove(group)

    def strike(self) -> Array:
        """Counts this state against each row that still fits no motion. Returns those with too many."""
        strikes, demoted = self._landmarks.rows["strikes"], self._landmarks.rows["demoted"]
        for group in self.groups:  # new tracks take on the record of their group
            rows = self._landmarks.members(group.label)
            demoted[rows] = 2 * demoted[rows].sum() > len(rows) or group.moving_since_ns is not None
        demoted[self._landmarks.labels == WORLD] = False
        strikes[:] = np.where(self._landmarks.labels == UNSURE, strikes + 1, 0)
        return strikes > MAX_STRIKES
