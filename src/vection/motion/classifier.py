"""Decides which tracks are the world: selective resolution (MC-VIO, Sec. VI-B), by groups and over time.

Every track starts on probation. At each state, those that follow no known motion are grouped, and the evidence weighs
each group as a rival of the static hypothesis. Any verdict can be reversed.
"""

from typing import Literal, NamedTuple, Protocol

import numpy as np

from vection.data.estimate import UNSURE, WORLD
from vection.estimator.factors.reprojection import MIN_TRACKS
from vection.estimator.landmarks import FOREVER, Landmarks
from vection.estimator.window import Window
from vection.geometry import Array
from vection.geometry.poses import invert
from vection.motion import clustering, monocular
from vection.motion.evidence.fixed import fixed_to_camera
from vection.motion.group import FEW_TRACKS, Group
from vection.motion.labels import FIXED, Labels

MAX_GROUPS = 12
DECISIVE = float(np.log(0.99 / 0.01))
"""The log odds at which an explanation is acted on."""
NO_ROWS = np.empty(0, np.int64)


class Explanation(NamedTuple):
    """Of what the trusted tracks show, other than that they stand still and all is well."""

    cause: Literal["noise", "mover", "sensor", "calibration"] = "noise"
    log_odds: float = -np.inf
    onset_ns: int = 0
    static: Group | None = None
    """If the trusted tracks are the mover: what stands still instead."""
    variance: float = 0.0
    """What it adds to that of the position while it is not acted on: how far a mover may have taken the pose along."""
    factors: int = 0
    """If the IMU is at fault: in how many of its factors."""


class Evidence(Protocol):
    def weigh(self, rivals: list[Group]) -> Explanation:
        """The likeliest explanation."""

    def admits(self, group: Group) -> bool:
        """Whether a group that has just been compared with the world stands still."""


class Classifier:
    def __init__(self, landmarks: Landmarks, one_camera: bool = False) -> None:
        self.landmarks, self.one_camera = landmarks, one_camera
        self._labels = Labels(landmarks)
        self.groups = self._labels.groups
        self.explanation = Explanation()
        """At the last review."""

    def follow(self, t_ns: int, rows: Array, observations: Array) -> None:
        """Locates each group in a new frame, which has these `observations` of these `rows`."""
        labels = self.landmarks.labels[rows]
        for group in self.groups:
            own = (labels == group.label).nonzero()[0]
            group.follow(t_ns, self.landmarks, rows[own], observations.take(own, 0))

    def find_fixed(self, rotations: Array) -> None:
        """Sets aside what has stood in the image while the rig had these `rotations`, at the last states."""
        labels, live = self.landmarks.labels, self.landmarks.live()
        rows = live[labels[live] != WORLD]
        was = labels[rows] == FIXED
        fixed = fixed_to_camera(self.landmarks, rows, rotations, was)
        self._labels.set(rows[fixed != was], np.where(fixed, FIXED, UNSURE)[fixed != was])

    def review(self, window: Window, evidence: Evidence, suspected: Array = NO_ROWS, clear: Array = NO_ROWS) -> None:
        """Relabels the tracks after a new state, and leaves the window optimal for the labels.

        A cue from the image may have `suspected` some rows of moving, or found new ones `clear` of that.
        """
        errors = self._world_errors(window)
        errors[suspected] = np.inf
        self._labels.set(np.flatnonzero((errors > self.landmarks.noise.gate_px) & self._trusted()), UNSURE)
        errors_in_groups = self.cluster(window.recent_poses, errors)
        self._admit(window, evidence, errors_in_groups)
        self._labels.set(clear[self.landmarks.states_seen(clear, len(window.times)) == 1], WORLD)
        window.optimise(4)
        self.explanation = best = evidence.weigh([group for group in self.groups if group.is_rival(self.landmarks)])
        if best.cause == "mover" and best.log_odds > DECISIVE:
            self._demote(window, best)
            self.explanation = best._replace(variance=0.0)

    def trust_majority(self, window: Window, gates_px: tuple[float, float] | None = None) -> None:
        """With no evidence on groups: every track is the world's from birth, until it is an outlier."""
        landmarks, live = self.landmarks, self.landmarks.live()
        self._labels.set(live[landmarks.rows["strikes"][live] == 0], WORLD)
        for gate_px, iterations in zip(gates_px or (np.inf, 2 * landmarks.noise.gate_px), (4, 2), strict=True):
            if gate_px < np.inf:
                self._labels.reject_newest(live[self._world_errors(window)[live] > gate_px])
            window.optimise(iterations)

    def cluster(self, poses: Array, world_errors: Array | None = None) -> Array:
        """Gives each track in view to the motion that it fits, and founds groups among those left over.

        `poses` are of the recent states. Returns each row's least error in any group that was there before.
        """
        landmarks, live = self.landmarks, self.landmarks.live()
        live = live[landmarks.labels[live] != FIXED]
        for group in self.groups:
            group.add_state()
            group.adjust(landmarks, landmarks.members(group.label))
        as_world = np.full(len(live), np.inf)
        if world_errors is not None:
            as_world = np.where(landmarks.states_seen(live, len(poses)) > 1, world_errors[live], np.inf)
        errors = np.array([as_world, *(clustering.misfit(landmarks, group.poses, live) for group in self.groups)])
        motions = np.array([WORLD, *(group.label for group in self.groups)])
        labels = clustering.merge_alike(landmarks, clustering.assign(landmarks, live, motions, errors), motions, errors)
        self._labels.set(live, labels)
        if len(fitted := errors.min(axis=0)[labels != UNSURE]) >= FEW_TRACKS:
            landmarks.noise.measure(fitted)
        for group in [group for group in self.groups if landmarks.in_view(group.label) < MIN_TRACKS]:
            self._labels.dissolve(group, UNSURE)

        find_group = monocular.find_group if self.one_camera else clustering.find_group
        while len(self.groups) < MAX_GROUPS and (found := find_group(landmarks, self._unexplained(len(poses)), poses)):
            self._labels.adopt(*found)
        least = np.full(len(landmarks.rows), np.inf)
        least[live] = errors[1:].min(axis=0, initial=np.inf)
        return least

    def accept(self, group: Group) -> None:
        """Makes a group part of the world."""
        rows = self.landmarks.members(group.label)
        self.landmarks.conflicts[rows, -1] = np.nan  # geometry has overruled any cue
        self._labels.dissolve(group, WORLD)

    def presume(self, rows: Array, movers: list[Group]) -> None:
        """For a start without evidence: takes these rows for the world, and keeps only the groups of `movers`."""
        self._labels.set(self.landmarks.members(WORLD), UNSURE)
        self.dissolve([group for group in self.groups if group not in movers])
        self._labels.set(rows, WORLD)

    def dissolve(self, groups: list[Group]) -> None:
        for group in list(groups):
            self._labels.dissolve(group, UNSURE)

    def conclude(self) -> Array:
        """Readies the groups for the frames until the next state. Returns which rows are not worth following."""
        landmarks = self.landmarks
        for group in self.groups:
            rows = landmarks.members(group.label)
            landmarks.rows["point"][rows] = landmarks.triangulate(group.poses, rows)[0]
        return self._labels.strike()

    def keep_states(self, count: int) -> None:
        for group in self.groups:
            group.poses = group.poses[-count:]

    def _trusted(self) -> Array:
        return self.landmarks.labels == WORLD

    def _unexplained(self, states: int) -> Array:
        """The tracks in view that have been seen before, yet have no label."""
        landmarks, live = self.landmarks, self.landmarks.live()
        return live[(landmarks.labels[live] == UNSURE) & (landmarks.states_seen(live, states) > 1)]

    def _world_errors(self, window: Window) -> Array:
        """Each row's error as a point of the world: over its trusted observations, or else its recent ones."""
        landmarks = self.landmarks
        since = np.where(self._trusted(), landmarks.rows["trusted_from"], window.recent_times[0])
        rows = np.arange(len(since))
        weights = landmarks.weights_during(rows, since, np.full(len(rows), FOREVER))[0]
        return landmarks.triangulate(window.poses, rows, weights)[1]

    def _admit(self, window: Window, evidence: Evidence, errors_in_groups: Array) -> None:
        """Trusts what stands still as far as the poses are known, which after a blind stretch is not far."""
        landmarks = self.landmarks
        scarce = landmarks.in_view(WORLD) < FEW_TRACKS
        if scarce:
            window.optimise(1)
        poses = window.recent_poses
        covariance = window.covariance(len(poses)) if window.is_linearised and (scarce or self.groups) else None
        for group in list(self.groups):
            group.compare(landmarks, poses, covariance)
            if evidence.admits(group):
                self.accept(group)
        if scarce and covariance is not None:
            # A sliver of the world may have too few tracks to group, or none in stereo.
            rows, gate_px = self._unexplained(len(poses)), landmarks.noise.gate_px
            well_seen = landmarks.weights[rows, -len(poses) :].sum(axis=(1, 2)) > 2
            rows = rows[well_seen & (errors_in_groups[rows] > 2 * gate_px)]
            rows = rows[landmarks.gated_errors(poses, rows, covariance) < gate_px / 2]
            if len(rows) + landmarks.in_view(WORLD) >= MIN_TRACKS:
                self._labels.set(rows, WORLD)

    def _demote(self, window: Window, explanation: Explanation) -> None:
        """Withdraws trust from what passes for the world. It goes on as a group: the fork of Sec. IV."""
        landmarks, static, recent = self.landmarks, explanation.static, len(window.recent_times)
        rows = self._labels.withdraw(explanation.onset_ns)
        window.distrust(explanation.onset_ns)
        seen = np.count_nonzero(landmarks.weights[rows, -recent:, 0], axis=0) >= MIN_TRACKS
        if (states := recent if seen.all() else int(np.argmin(seen[::-1]))) > 1:
            demoted = Group(window.poses[-states:], disagreement=np.inf, moving_since_ns=explanation.onset_ns)
            demoted.adjust(landmarks, rows, iterations=5)
            self._labels.adopt(demoted, rows)
        if static:
            window.move(window.poses[-len(static.poses)] @ invert(static.poses[0]) @ static.poses)
            self.accept(static)
        window.optimise(6)
