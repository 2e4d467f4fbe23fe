"""What every method does above its odometry: it knows bodies and places again, and corrects its poses by them."""

import math
from collections.abc import Callable
from functools import partial

import numpy as np

from vection.bodies.registry import Registry
from vection.data.estimate import UNSURE, Body, Tracks
from vection.data.result import Trajectory
from vection.geometry import Array
from vection.geometry.poses import invert
from vection.motion.classifier import Classifier
from vection.motion.group import Group
from vection.places.atlas import Atlas
from vection.places.recognition import DescribedLandmarks, PlaceQuery
from vection.vision.descriptors import describe
from vection.vision.patches import PatchTracker

LOOK_GAP_NS = 700_000_000
MAX_DISTANCE_M = 40.0
TRACKING_NOISE_M = 0.005


class Scenery:
    def __init__(self, upright: bool) -> None:
        self.registry, self.atlas = Registry(), Atlas(upright)
        self._looked_ns: int | None = None
        self._owed_look: Callable[[], None] | None = None
        self._forgotten = np.empty(0, np.int64)
        self._jumps = np.zeros(3)
        self._T_world_rig: Array | None = None
        self._T_odometry_rig: Array | None = None

    def add_state(
        self,
        classifier: Classifier,
        times: Array,
        poses: Array,
        moving: list[Group],
        tracks: PatchTracker,
        sigma_m: float,
    ) -> None:
        """`times` and `poses` are of the recent states, in the odometry's frame. `sigma_m` is its uncertainty."""
        t_ns = int(times[-1])
        # One camera cannot tell a body's size from its distance, so it names none.
        self.registry.follow_labels(classifier, times, poses, [] if classifier.one_camera else moving)
        for group in classifier.groups:
            if group.just_demoted and group.moving_since_ns is not None:
                self.atlas.retract(group.moving_since_ns)
        due = self._looked_ns is None or t_ns - self._looked_ns > LOOK_GAP_NS
        if due or self.registry.wants_look():
            points = self.points(classifier, classifier.landmarks.live(), poses[-1])
            seen = tracks.levels, tracks.pixels
            self._owed_look = partial(self._look, classifier, t_ns, poses.copy(), points, *seen, sigma_m, due)

    def look(self) -> None:
        """Seeks known bodies and places in the last state. That can wait, until the next one's landmarks are added."""
        owed, self._owed_look = self._owed_look, None
        if owed:
            owed()

    def _look(
        self,
        classifier: Classifier,
        t_ns: int,
        poses: Array,
        points: Array,
        levels: list[Array],
        pixels: Array,
        sigma_m: float,
        due: bool,
    ) -> None:
        """At a state, whose tracks had these `points` and `pixels`. Places are looked for only when that is `due`."""
        landmarks, live = classifier.landmarks, classifier.landmarks.live()
        ranged = np.isfinite(landmarks.rows["inverse_distance"][live])
        ranged |= (landmarks.states_seen(live, len(poses)) > 3) & (not classifier.one_camera)
        usable = np.flatnonzero(ranged & np.isfinite(points[:, 0]))
        described, descriptors = describe(levels, pixels[usable])
        rows, points = live[usable[described]], points[usable[described]]
        observations = landmarks.observations[rows, -1].astype(float)
        look = PlaceQuery(
            DescribedLandmarks(landmarks.rows["id"][rows], points, descriptors), observations, landmarks.extrinsics
        )

        on_bodies = self.registry.study(
            t_ns, look, classifier, poses[-1], landmarks.conflict_probability(rows, len(poses))
        )
        ids = self.registry.track_ids()
        self.atlas.forget(np.setdiff1d(ids, self._forgotten))
        self._forgotten = ids
        if due:
            self._looked_ns = t_ns
            self.atlas.visit(t_ns, poses[-1], sigma_m**2 / 3, look[~on_bodies])

    def lose_track(self) -> None:
        self.look()
        self.registry.lose_sight()
        self.atlas.lose_track()
        self._T_world_rig = self._T_odometry_rig = None

    def place_rig(self, T_odometry_rig: Array, felt_shift: Array) -> tuple[Array, float]:
        """A frame's live pose, and by how many metres it jumps: moves otherwise than the odometry's `felt_shift`."""
        T_world_rig, jump = self.atlas.T_world_odometry @ T_odometry_rig, np.zeros(3)
        if self._T_world_rig is not None and self._T_odometry_rig is not None:
            jump = (T_world_rig - self._T_world_rig)[:3, 3] - self.atlas.T_world_odometry[:3, :3] @ felt_shift
            # Places stay where they were put, so what the odometry revises is drift against them.
            revised_m = math.hypot(*((T_odometry_rig - self._T_odometry_rig)[:3, 3] - felt_shift).tolist())
            self.atlas.drift(max(revised_m - TRACKING_NOISE_M, 0) ** 2)
        self._T_world_rig, self._T_odometry_rig, self._jumps = T_world_rig, T_odometry_rig, self._jumps + jump
        return T_world_rig.copy(), math.hypot(*jump.tolist())

    def locate(
        self, t_ns: int, classifier: Classifier, tracks: PatchTracker, rows: Array, T_odometry_rig: Array
    ) -> tuple[tuple[Body, ...], Tracks]:
        """The bodies and tracks of a frame."""
        T_world_rig = self.atlas.T_world_odometry @ T_odometry_rig
        bodies, labels = self.registry.locate(t_ns, classifier, rows, T_odometry_rig, T_world_rig, self._jumps)
        return bodies, Tracks(
            pixels=tracks.pixels[: len(rows)].copy(),
            labels=labels,
            points=self.points(classifier, rows, T_odometry_rig),
        )

    def finish(self, trajectory: Trajectory) -> tuple[Trajectory, dict[int, Trajectory]]:
        self.look()
        trajectory = self.atlas.revise(trajectory)
        return trajectory, self.registry.trajectories(trajectory)

    @staticmethod
    def points(classifier: Classifier, rows: Array, T_odometry_rig: Array) -> Array:
        """Where landmarks are in the rig's frame. NaN if they follow no motion, or are too far to tell."""
        table = classifier.landmarks.rows.take(rows)
        labels, homogeneous = table["label"], table["point"]
        points = homogeneous @ invert(T_odometry_rig)[:3].T
        for group in classifier.groups:
            np.copyto(points, homogeneous @ invert(group.T_group_rig)[:3].T, where=(labels == group.label)[:, None])
        inverse_distance = homogeneous[:, 3]
        return (
            points
            / np.where((inverse_distance > 1 / MAX_DISTANCE_M) & (labels > UNSURE), inverse_distance, np.nan)[:, None]
        )
