"""The first state: velocity, gravity and biases from half a second of images and IMU, at rest or in motion.

The start may already be in conflict, so each large group of tracks is tried as the world. The others stay alive as its
rivals. One camera collects states for as long as it takes to show the scale.
"""

from dataclasses import replace
from itertools import pairwise
from typing import Literal

import numpy as np

from vection.estimator.inertial import CONSIDERED_STATES, RECENT_STATES, InertialWindow
from vection.geometry import Array
from vection.geometry.poses import pose, so3_exp, so3_log
from vection.imu import BIASES, GRAVITY, ImuLog, State
from vection.inertial import parallax
from vection.motion.classifier import DECISIVE, Classifier
from vection.motion.group import MIN_RIVAL_TRACKS, Group
from vection.motion.monocular import rescaled

MIN_SPAN_NS = 550_000_000
BACKFILL_NS = 2_500_000_000
MAX_CHI2 = 25.0  # per IMU factor
CONTESTED_CHI2 = 3.0  # where one camera sees several motions: some scale makes almost any of them fit a little
SCALES = np.geomspace(0.05, 100, 60)  # by which one camera's usual distance may be off
KNOWN_SHARE, KNOWN_PARALLAX = 0.15, 0.01  # how well one camera must know its travel: against that, or the distances
SLOWLY_KNOWN_SHARE = 0.4

Obstacle = Literal["points", "imu", "scale"]


class Starter:
    """Collects states until a window can be built. It begins at `T_world_rig`, set upright."""

    def __init__(self, classifier: Classifier, imu: ImuLog, T_world_rig: Array, picky: bool) -> None:
        self._classifier, self._landmarks = classifier, classifier.landmarks
        self._imu, self._T_world_rig, self._picky = imu, T_world_rig, picky
        self._states: list[State] = []
        self.frames_ns: list[int] = []
        """Since the first state."""
        self.obstacle: Obstacle = "points"
        """What last stood in the way of a start."""
        self._attempts, self._contested = 0, False

    @property
    def is_slow(self) -> bool:
        """Whether the states so far did not show the scale, so that they should span more time."""
        return (self._contested or self.obstacle == "scale") and len(self._states) >= RECENT_STATES

    def latest(self, t_ns: int) -> State:
        """The last state, rotated by the gyro alone; or a first one, at `t_ns`."""
        return self._states[-1] if self._states else State(t_ns, np.eye(4), np.zeros(3 + BIASES))

    def add_state(self, state: State) -> InertialWindow | None:
        """A window on the group that the IMU fits best, or if not `picky` on the largest."""
        classifier, landmarks, groups = self._classifier, self._landmarks, self._classifier.groups
        if classifier.one_camera and (len(self._states) < RECENT_STATES or self.obstacle != "scale"):
            classifier.dissolve(groups)  # what was made of less parallax may be a false minimum
        longest = max((len(group.poses) for group in groups if self.obstacle == "scale"), default=0)
        self._states.append(state)
        recent = min(max(longest + 1, RECENT_STATES), CONSIDERED_STATES)
        if self.obstacle == "imu" and not classifier.one_camera:  # a fault at the first states is soon left behind
            recent = int(np.count_nonzero(landmarks.t_ns[1:] > state.t_ns - MIN_SPAN_NS)) + 1
        classifier.keep_states(recent - 1)
        self._forget(int(landmarks.t_ns[-recent:][0]) - BACKFILL_NS)
        guesses = np.array([state.T_world_rig for state in self._states[-recent:]])
        if self._picky:
            classifier.find_fixed(guesses[-3:, :3, :3])
        classifier.cluster(guesses)
        large = sum(landmarks.in_view(group.label) >= 2 * MIN_RIVAL_TRACKS for group in groups)
        self._contested |= classifier.one_camera and large > 1
        if not (best := self._best_fit()):
            return None
        window, world = best
        if classifier.one_camera and not self._knows_scale(window, world):
            self.obstacle = "scale"
            return None
        self._forget(int(window.times[0]) - BACKFILL_NS)
        for group in [world] if self._picky else list(groups):
            classifier.accept(group)
        window.reprojection.on_trial = None
        return window if len(window.times) == len(self._states) else self._backfilled(window)

    def _backfilled(self, window: InertialWindow) -> InertialWindow:
        """With the states from before its group, by the IMU alone, so that hindsight gives those frames a pose."""
        states, deltas = list(map(window.state, range(len(window.times)))), window.imu.preintegrations
        for t_ns in self._landmarks.t_ns[: -len(states)][::-1].tolist():
            deltas.insert(0, self._imu.integrate(t_ns, states[0].t_ns, states[0].bias))
            states.insert(0, deltas[0].retrodict(states[0], t_ns))
        shift = pose(np.eye(3), (self._T_world_rig - states[0].T_world_rig)[:3, 3])
        window = InertialWindow(
            [replace(one, T_world_rig=shift @ one.T_world_rig) for one in states], deltas, self._landmarks
        )
        window.optimise(2)
        return window

    def _best_fit(self) -> tuple[InertialWindow, Group] | None:
        """A smaller group must fit decisively better than a larger one."""
        landmarks, most = self._landmarks, CONTESTED_CHI2 if self._contested else MAX_CHI2
        best, least = None, np.inf
        for group in sorted(self._classifier.groups, key=lambda group: -landmarks.in_view(group.label)):
            t_ns = landmarks.t_ns[-len(group.poses) :]
            if len(t_ns) < 3 or t_ns[-1] - t_ns[0] < MIN_SPAN_NS or landmarks.in_view(group.label) < MIN_RIVAL_TRACKS:
                continue
            window = self._try(t_ns.tolist(), group)
            chi2 = window.inertial_chi2() if self._picky else 0.0
            if chi2 < min(most * (len(t_ns) - 1), least - 2 * DECISIVE):
                best, least = (window, group), chi2
            elif not best:
                self.obstacle = "imu"
        return best

    def _knows_scale(self, window: InertialWindow, world: Group) -> bool:
        """Both bounds are relative, since at a scale that has collapsed every length seems well known."""
        self._attempts += 1
        sigma_m = np.sqrt(abs(window.covariance(1)[3:, 3:].trace()))
        travel_m = np.linalg.norm(window.poses[:, :3, 3] - window.poses[0, :3, 3], axis=1).max()
        share = SLOWLY_KNOWN_SHARE if self._attempts > RECENT_STATES else KNOWN_SHARE
        points = self._landmarks.triangulate(window.poses, self._landmarks.members(world.label))[0]
        return bool(sigma_m < share * travel_m or sigma_m * np.median(points[:, 3]) < KNOWN_PARALLAX)

    def _forget(self, before_ns: int) -> None:
        while self._states[0].t_ns < before_ns:
            del self._states[0]
            self._landmarks.drop_state(0)
        self.frames_ns = [t_ns for t_ns in self.frames_ns if t_ns >= self._landmarks.t_ns[0]]

    def _try(self, times: list[int], group: Group) -> InertialWindow:
        """The closed form is that of Martinelli (2014), on the group's poses."""
        spans, R = list(pairwise(times)), group.poses[:, :3, :3]
        landmarks, members = self._landmarks, self._landmarks.members(group.label)

        deltas = [self._imu.integrate(*span, np.zeros(BIASES)) for span in spans]
        unexplained = so3_log(R[:-1].mT @ R[1:] @ np.array([one.delta[:3].T for one in deltas]))
        d_bias = np.vstack([one.d_bias[:3, :3] for one in deltas])
        bias = np.concatenate([np.linalg.lstsq(d_bias, unexplained.ravel())[0], np.zeros(BIASES - 3)])
        deltas = [self._imu.integrate(*span, bias) for span in spans]

        # What the accelerometer does not account for is the first velocity, and gravity: a parabola in time.
        seconds, poses = (np.array(times) - times[0]) / 1e9, group.poses
        moved, gained = np.zeros((2, len(times), 3))
        for i, one in enumerate(deltas):
            moved[i + 1] = moved[i] + gained[i] * one.seconds + R[i] @ one.delta[3]
            gained[i + 1] = gained[i] + R[i] @ one.delta[4]
        if self._classifier.one_camera:
            landmarks.weights[members, :, 1] = 0
            if parallax.is_hovering(landmarks, members, len(times)):
                parallax.hold_distances(landmarks, members, len(times))
            else:
                poses = _to_scale(poses, landmarks.extrinsics[0], seconds, moved)
        positions = poses[:, :3, 3]
        half_gravity, velocity, _ = np.polyfit(seconds, positions - moved, 2)
        velocities = velocity + gained + 2 * half_gravity * seconds[:, None]

        R_guess = self._T_world_rig[:3, :3] @ R[0].T
        R_world_group = _shortest_rotation(R_guess @ half_gravity, GRAVITY) @ R_guess
        poses = pose(R_world_group, self._T_world_rig[:3, 3] - R_world_group @ positions[0]) @ poses
        speeds = np.hstack([velocities @ R_world_group.T, np.tile(bias, (len(times), 1))])
        window = InertialWindow([State(*state) for state in zip(times, poses, speeds, strict=True)], deltas, landmarks)
        window.reprojection.on_trial = members
        window.optimise(8)
        return window


def _to_scale(poses: Array, T_rig_camera: Array, seconds: Array, moved: Array) -> Array:
    """One camera's poses, at the scale at which they differ from what the IMU has felt by gravity's parabola."""
    options = np.array([rescaled(poses, T_rig_camera, scale) for scale in SCALES])
    falls = (options[:, :, :3, 3] - moved).swapaxes(0, 1).reshape(len(seconds), -1)
    parabolas = np.polyfit(seconds, falls, 2)
    misses = np.sum((np.vander(seconds, 3) @ parabolas - falls).reshape(len(seconds), -1, 3) ** 2, axis=(0, 2))
    excess = 2 * np.linalg.norm(parabolas[0].reshape(-1, 3), axis=1) - np.linalg.norm(GRAVITY)
    variances = 0.003**2 + (0.003 * SCALES) ** 2  # the IMU's, and the camera's, which grows with the scale
    return options[np.argmin(misses / variances + (excess / 0.15) ** 2 + np.log(SCALES) ** 2)]


def _shortest_rotation(source: Array, target: Array) -> Array:
    axis = np.cross(source, target)
    sine = float(np.linalg.norm(axis))
    return so3_exp((axis / sine if sine > 1e-12 else np.array([1.0, 0, 0])) * np.arctan2(sine, source @ target))
