"""The landmarks of the world nearby, and the keyframes that hold them in place.

A keyframe stays for as long as it shows something. A landmark outlives its track, and is found again.
"""

import numpy as np

from vection.data.estimate import WORLD
from vection.data.pose_log import PoseLog
from vection.estimator.visual import VisualWindow
from vection.geometry import Array
from vection.motion.classifier import Classifier
from vection.motion.evidence.persistence import Persistence
from vection.motion.group import FEW_TRACKS, Group
from vection.motion.movers import moving_groups
from vection.rigid.vergence import Vergence

RECENT_STATES, KEYFRAMES = 6, 8
NOVEL_SHARE = 0.3  # of a state's landmarks that no keyframe has, for it to become one
MOTION_SIGMAS = np.repeat([0.01, 0.015], 3)  # of the tracked motion between two states
FIRST_SIGMA_M = 0.002  # of the frames before the second state
MIN_FOUNDERS, FAR_RATIO = 20, 1.5
MOVER_MARGIN = 1.25  # the factor by which a mover may reach nearer and farther than its tracks


class LocalMap:
    def __init__(self, classifier: Classifier, grouping: bool, stereo: bool) -> None:
        self._classifier, self._landmarks, self._grouping = classifier, classifier.landmarks, grouping
        self._vergence = Vergence(classifier.landmarks) if stereo else None
        self.moving: list[Group] = []
        """The movers that move just now, and have stayed rigid for longer than a walker does."""
        self.held_m, self.sigma_m = 0.0, FIRST_SIGMA_M
        """The standard deviation of the latest state's position against the keyframes, and their sum so far."""
        self.settled = PoseLog()
        self.window = VisualWindow(0, np.eye(4), self._landmarks, MOTION_SIGMAS)
        self._evidence = Persistence(self.window, [])

    @property
    def movers(self) -> list[Group]:
        return self._evidence.movers

    def guide(self) -> Group | None:
        """The mover that fills most of the view, if one is large."""
        sizes = [self._landmarks.in_view(group.label) for group in self.movers]
        return self.movers[sizes.index(max(sizes))] if max(sizes, default=0) >= FEW_TRACKS else None

    def add_state(self, t_ns: int, T_world_rig: Array, clear: Array, moving: Array) -> None:
        """The new tracks among the rows `clear` are trusted at once. The grid has seen the rows `moving` move."""
        landmarks, classifier = self._landmarks, self._classifier
        if len(landmarks.t_ns) == 1:
            self._open(T_world_rig)
            return
        window = self.window
        window.add(t_ns, T_world_rig)
        if self._grouping:
            window.optimise(1)
            classifier.find_fixed(window.recent_poses[-3:, :3, :3])
            # What fits by chance amid movers is not background.
            suspected = moving[landmarks.labels[moving] != WORLD]
            classifier.review(window, self._evidence, suspected, self._apart_from_movers(clear))
        else:
            classifier.trust_majority(window)
        self.held_m = float(np.sqrt(abs(window.covariance(1)[3:, 3:].trace())))
        self.sigma_m = float(np.hypot(self.sigma_m, self.held_m))
        strayed = moving_groups(landmarks, classifier.groups, window.recent_poses)
        self._evidence.confirm(classifier.groups, strayed, moving)
        self.moving = [group for group in strayed if group in self.movers and len(group.poses) >= RECENT_STATES]
        if self._vergence and landmarks.in_view(WORLD) >= FEW_TRACKS:
            self._vergence.refine(window.poses, *window.reprojection.observations(window.times))
        self._place_landmarks()

    def start_afresh(self, rows: Array) -> bool:
        """Takes the far ones among these rows of the newest state for the world, if enough have a distance.

        What already moves is likely to be in front. Whatever stands still there joins at the next state.
        """
        landmarks, inverse_distance = self._landmarks, self._landmarks.rows["inverse_distance"]
        rows = rows[~np.isin(landmarks.labels[rows], [group.label for group in self.movers])]
        rows = rows[np.isfinite(inverse_distance[rows])]
        if len(rows) < MIN_FOUNDERS:
            return False
        if self._grouping:
            rows = rows[np.argsort(inverse_distance[rows])]
            far = np.count_nonzero(inverse_distance[rows] < FAR_RATIO * inverse_distance[rows[MIN_FOUNDERS // 2]])
            rows = rows[: max(min(int(far), len(rows) // 2), MIN_FOUNDERS)]
        while len(landmarks.t_ns) > 1:
            landmarks.drop_state(0)
        self._classifier.presume(rows, self.movers)
        self._classifier.keep_states(1)
        self._open(self.window.poses[-1])
        self._place_landmarks()
        return True

    def slide(self) -> None:
        """The oldest recent state becomes a keyframe or goes, and so may the keyframe that matters least."""
        landmarks, window, column = self._landmarks, self.window, self._landmarks.keyframes
        if len(window.recent_times) > RECENT_STATES:
            landmarks.weights[landmarks.labels != WORLD, : column + 1] = 0  # what has moved is no longer where it was
            seen = landmarks.weights[:, : column + 1, 0] > 0
            if np.count_nonzero(seen[:, -1] & ~seen[:, :-1].any(axis=1)) > NOVEL_SHARE * seen[:, -1].sum():
                window.hold()
            else:
                window.drop(column)
            if landmarks.keyframes > KEYFRAMES:
                window.drop(int(self._worth(seen)[:-1].argmin()))
            self._classifier.keep_states(RECENT_STATES)
            window.smoother.keep_up(window.variables, self.settled)

    def _open(self, T_world_rig: Array) -> None:
        """A new window, on the newest state alone."""
        self.window.settle(self.settled)
        self.window = VisualWindow(int(self._landmarks.t_ns[-1]), T_world_rig, self._landmarks, MOTION_SIGMAS)
        self._evidence = Persistence(self.window, self.movers)

    def _apart_from_movers(self, rows: Array) -> Array:
        """Those that are not at a known mover's distance. A part of it that has just come into view may look still."""
        inverse_distance, labels = self._landmarks.rows["inverse_distance"], self._landmarks.labels
        for group in self._classifier.groups if len(rows) else ():
            if not (group in self.movers or group.has_moved(self._landmarks)):
                continue
            if len(own := np.sort(inverse_distance[(labels == group.label) & np.isfinite(inverse_distance)])):
                least, most = own[len(own) // 20] / MOVER_MARGIN, own[-1 - len(own) // 20] * MOVER_MARGIN
                rows = rows[~((inverse_distance[rows] > least) & (inverse_distance[rows] < most))]
        return rows

    def _worth(self, seen: Array) -> Array:
        """Of each keyframe: its share of the landmarks, above all of those seen lately."""
        lately = self._landmarks.weights[:, self._landmarks.keyframes :, 0].any(axis=1)
        return (0.05 + lately) @ (seen / np.maximum(seen.sum(axis=1, keepdims=True), 1))

    def _place_landmarks(self) -> None:
        landmarks, rows = self._landmarks, self._landmarks.members(WORLD)
        weights = landmarks.weights_during(
            rows, landmarks.rows["trusted_from"][rows], landmarks.rows["trusted_to"][rows]
        )
        landmarks.rows["point"][rows] = landmarks.triangulate(self.window.poses, rows, weights[0])[0]
