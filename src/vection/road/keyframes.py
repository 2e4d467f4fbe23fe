"""Monocular keyframe odometry with local bundle adjustment. Its unit of length is its own, and drifts."""

from typing import NamedTuple

import numpy as np

from vection.data.estimate import WORLD
from vection.estimator.landmarks import Landmarks
from vection.estimator.visual import VisualWindow
from vection.geometry import Array
from vection.geometry.poses import invert, orthonormalise, pose, so3_exp, so3_log
from vection.geometry.two_views import motion_between, rotation_between
from vection.motion.classifier import Classifier
from vection.vision.patches import PatchTracker

WINDOW, HELD = 12, 3  # keyframes; the oldest hold the frame and the scale
MIN_TRACKS, MIN_RANGED = 20, 8
MOVED_PX = 1.5  # the median parallax at which the first motion is solved for
RANGED_PX = 3.0  # the parallax that gives a distance
GATE_PX, MAX_ERROR_PX = 3.0, 1.0  # before and after the adjustment
USUAL_INVERSE_DISTANCE = 1 / 20  # makes the first unit about a metre
MOTION_SIGMAS = np.repeat([0.03, 0.3], 3)  # of a predicted pose
GUESS = np.diag(MOTION_SIGMAS**-2.0)
STEADY_DRIFT, DRIFT_BY_ONE_TRACK = 0.002, 0.03  # of the logarithm of the scale, from keyframe to keyframe
FRESH_DRIFT = 1.0


class Fix(NamedTuple):
    """A frame's pose, which follows its keyframe's."""

    t_ns: int
    key: int
    T_key_camera: Array


class Keyframes:
    def __init__(self, T_odometry_camera: Array, focal_px: float) -> None:
        self.poses: list[Array] = []
        """`T_odometry_camera` of each keyframe."""
        self.drifts: list[float] = []
        """The standard deviation of the change of the unit, as a logarithm, at each keyframe."""
        self.T_odometry_camera, self._pixel_rad = T_odometry_camera, 1 / focal_px
        self._landmarks = Landmarks(np.eye(4)[None])
        self._classifier, self._window = Classifier(self._landmarks), self._open(0)
        self._ranged = np.empty(0, np.int64)
        self._rate, self._usual_inverse_distance = np.zeros(6), USUAL_INVERSE_DISTANCE

    @property
    def window(self) -> int:
        """How many of the last keyframes are joined by tracks."""
        return self._landmarks.weights.shape[1]

    @property
    def has_map(self) -> bool:
        return len(self._ranged) >= MIN_RANGED

    def fix(self, t_ns: int) -> Fix:
        """Of the latest frame."""
        T_key_camera = invert(self.poses[-1]) @ self.T_odometry_camera if self.poses else np.eye(4)
        return Fix(t_ns, len(self.poses) - 1, T_key_camera)

    def moved_since(self, fix: Fix) -> Array:
        if fix.key < 0:
            return np.zeros(3)
        return (self.T_odometry_camera - self.poses[fix.key] @ fix.T_key_camera)[:3, 3]

    def step(self, seconds: float) -> Array:
        """`T_before_now`, if the motion goes on as it was."""
        return pose(so3_exp(self._rate[:3] * seconds), self._rate[3:] * seconds)

    def locate(self, tracks: PatchTracker, seconds: float) -> bool:
        """Finds the new frame's pose. If it cannot, the pose is the predicted one, and the window is emptied."""
        before = self.T_odometry_camera
        self.T_odometry_camera = orthonormalise(before @ self.step(seconds))
        if len(tracks) < MIN_TRACKS or not (self._locate_by_map(tracks) or self._locate_by_two_views(tracks)):
            self._keep_last(0)
            return False
        moved = invert(before) @ self.T_odometry_camera
        self._rate = np.append(so3_log(moved[:3, :3]), moved[:3, 3]) / seconds
        return True

    def add(self, t_ns: int, tracks: PatchTracker) -> None:
        """Adjusts the window, drops the tracks that do not fit it, and gives the others their distances."""
        landmarks, bridging = self._landmarks, np.isin(tracks.ids, self._ranged).sum()
        self.drifts.append(np.hypot(STEADY_DRIFT, DRIFT_BY_ONE_TRACK / np.sqrt(bridging)) if bridging else FRESH_DRIFT)
        self.poses.append(self.T_odometry_camera)
        if self.window == WINDOW:
            self._window.drop(0)
        landmarks.add_state(
            t_ns, tracks.ids, tracks.pixels[:, None], tracks.observations[:, None], tracks.inverse_distance
        )
        if self.window == 1:
            self._window = self._open(t_ns)
        else:
            self._window.add(t_ns, self.T_odometry_camera)
            while landmarks.keyframes < self.window - WINDOW + HELD:
                self._window.hold()
            self._classifier.trust_majority(self._window, (GATE_PX, MAX_ERROR_PX))
            tracks.keep(landmarks.labels[landmarks.find(tracks.ids)] == WORLD)
        poses = self._window.poses
        self.poses[-self.window :] = map(np.copy, poses)  # a view would keep its whole window
        self.T_odometry_camera = poses[-1]
        self._range(tracks, poses)

    def points(self, tracks: PatchTracker) -> Array:
        """In the camera's frame; NaN where the distance is not known."""
        points, ranged = np.full((len(tracks), 3), np.nan), np.isin(tracks.ids, self._ranged)
        rows = self._landmarks.find(tracks.ids[ranged])
        known = self._landmarks.rows["point"][rows] @ invert(self.T_odometry_camera).T
        points[ranged] = known[:, :3] / known[:, 3:]
        return points

    def _locate_by_map(self, tracks: PatchTracker) -> bool:
        landmarks, rows = self._landmarks, self._landmarks.find(tracks.ids)
        ranged, placed = np.isin(tracks.ids, self._ranged), landmarks.states_seen(rows, self.window) > 1
        if ranged.sum() < MIN_RANGED:
            return False
        points, observations = landmarks.rows["point"][rows[placed]], tracks.observations[placed]
        guess = self.T_odometry_camera
        # A bump turns the camera by more than the robust fit would reach.
        expected = (points @ invert(guess).T)[:, :3]
        rotation = rotation_between(expected / np.linalg.norm(expected, axis=1, keepdims=True), observations[:, 2])[0]
        T, _, errors = landmarks.locate(guess @ pose(rotation, np.zeros(3)), GUESS, points, observations)
        if np.sum(errors[ranged[placed]] < GATE_PX) < max(MIN_RANGED, ranged.sum() / 3):
            return False
        self.T_odometry_camera = orthonormalise(T)
        return True

    def _locate_by_two_views(self, tracks: PatchTracker) -> bool:
        """From the last keyframe alone. The unit is new, and such that the scene is as far away as it was."""
        self._keep_last(1)
        self._ranged = self._ranged[:0]
        before = self._landmarks.observations[self._landmarks.find(tracks.ids), -1, 0, 2].astype(float)
        after = tracks.observations[:, 2]
        rotation, parallax = rotation_between(before, after)
        if np.median(parallax) < MOVED_PX * self._pixel_rad:
            self.T_odometry_camera = self.poses[-1] @ pose(rotation, np.zeros(3))
            return True
        moved, fits = motion_between(before, after, MAX_ERROR_PX * self._pixel_rad)
        if fits.sum() < max(MIN_TRACKS, len(tracks) / 3):
            return False
        spread = np.linalg.norm(np.cross(before, after @ moved[:3, :3].T), axis=1)
        lever = np.linalg.norm(np.cross(before, moved[:3, 3]), axis=1)
        moved[:3, 3] *= np.median((spread / lever)[fits]) / self._usual_inverse_distance
        self.T_odometry_camera = self.poses[-1] @ moved
        return True

    def _open(self, t_ns: int) -> VisualWindow:
        return VisualWindow(
            t_ns, self.poses[-1] if self.poses else self.T_odometry_camera, self._landmarks, MOTION_SIGMAS
        )

    def _range(self, tracks: PatchTracker, poses: Array) -> None:
        landmarks, rows = self._landmarks, self._landmarks.find(tracks.ids)
        landmarks.rows["point"][rows] = points = landmarks.triangulate(poses, rows)[0]
        firsts = poses[np.argmax(landmarks.weights[rows, :, 0] > 0, axis=1)]
        then, now = (points[:, :3] - points[:, 3:] * T[..., :3, 3] for T in (firsts, poses[-1]))
        lengths = np.linalg.norm(now, axis=1)
        parallax = np.linalg.norm(np.cross(then, now), axis=1) / np.linalg.norm(then, axis=1) / lengths
        self._ranged = tracks.ids[parallax > RANGED_PX * self._pixel_rad]
        tracks.inverse_distance = np.where(landmarks.states_seen(rows, len(poses)) > 1, points[:, 3] / lengths, np.nan)
        if len(self._ranged) > len(tracks) / 4:
            self._usual_inverse_distance = max(
                float(np.nanmedian(tracks.inverse_distance)), self._usual_inverse_distance / 2
            )

    def _keep_last(self, keyframes: int) -> None:
        while self.window > keyframes:
            self._landmarks.drop_state(0)
        if self.window:
            self._window = self._open(int(self._landmarks.t_ns[-1]))
