"""Camera and IMU together, once there is a first state."""

import numpy as np

from vection.data.estimate import WORLD
from vection.estimator.factors.reprojection import MIN_TRACKS
from vection.estimator.inertial import InertialWindow
from vection.geometry import Array
from vection.geometry.poses import local_coordinates
from vection.geometry.quadratic import solve
from vection.imu import Preintegration, State
from vection.inertial import parallax
from vection.inertial.detectors import Detection, detect
from vection.inertial.screening import ScreenedImu
from vection.motion.classifier import Classifier
from vection.motion.evidence.imu import ImuEvidence
from vection.motion.group import CLEAR_DISAGREEMENT, FEW_TRACKS, FOLLOW_PX, locate_freely
from vection.motion.labels import FIXED
from vection.motion.movers import moving_groups
from vection.settings import ConflictSettings

COVERED_MATCH_RATIO = 0.2
MAP_SPREAD = np.diag(np.repeat([1e-3, 2e-3], 3) ** 2)  # rad and m by which the last state may be off its landmarks
SURPRISE = 33.0  # the χ² of six degrees of freedom that one pose in 100,000 exceeds
MAX_SPEED, MAX_SPEED_SIGMA = 350.0, 3.0  # m/s


class Fusion:
    def __init__(self, window: InertialWindow, classifier: Classifier, imu: ScreenedImu, settings: ConflictSettings):
        self.window, self._landmarks, self._classifier = window, window.landmarks, classifier
        self._imu, self._settings, self._evidence = imu, settings, ImuEvidence(window)
        self._covered = self._surprised = False
        self.is_sound, self._sound = True, window.variables
        """Whether the estimate has not run away."""
        self._poses_before: tuple[Array, Array]
        """The last frame's, as located and as predicted."""
        self.felt_shift = np.zeros(3)
        """How far the rig has gone since the frame before: by the IMU, unless that knows less than the images."""
        self._publish()

    @property
    def has_scale(self) -> bool:
        return abs(self._covariance[6:, 6:].trace()) < MAX_SPEED_SIGMA**2

    @property
    def is_unchecked(self) -> bool:
        """Whether something moves, and the velocity is hardly known although some tracks are trusted."""
        sigma, speed = abs(self._covariance[6:, 6:].trace()) ** 0.5, np.linalg.norm(self.latest.speed_and_bias[:3])
        return bool(self.moving and sigma > 0.1 * (MAX_SPEED_SIGMA + speed) and self.sees_world(self._landmarks.live()))

    def propagate(self, t_ns: int) -> Array | None:
        """The rig's pose by the IMU, from the last recent state before then."""
        if (index := int(np.searchsorted(self.window.recent_times, t_ns, "right")) - 1) < 0:
            return None
        state = self.window.state(index)
        return self._imu.integrate(state.t_ns, t_ns, state.bias).predict(state, t_ns).T_world_rig

    def detect(self, predicted: State, delta: Preintegration, rows: Array, observations: Array) -> Detection:
        labels = self._landmarks.labels[rows]
        sees_world = np.count_nonzero(labels == WORLD) >= MIN_TRACKS
        if sees_world and labels.min() == FIXED:  # a bonnet is no conflict, unless it is all there is
            rows, observations = rows[labels != FIXED], observations[labels != FIXED]
        found = detect(self._landmarks, rows, observations, predicted.T_world_rig, self._spread(delta), self._settings)
        # What only one camera sees, such as dirt on its lens, forms no group and gives no position.
        self._covered = not sees_world and (self._covered or found.match_ratio < COVERED_MATCH_RATIO)
        return found

    def locate(self, predicted: State, delta: Preintegration, rows: Array, observations: Array) -> tuple[State, bool]:
        """Corrects the predicted pose by the trusted landmarks. Also says whether they have overruled the IMU.

        They do if they agree on a pose that is beyond its reach: nothing that stood a moment ago has gone so far.
        """
        trusted, spread = self._trusted(rows), self._spread(delta)
        seen, prior = (self._landmarks.points(rows[trusted]), observations.take(trusted, 0)), solve(spread, np.eye(6))
        T_world_rig, _, errors = self._landmarks.locate(predicted.T_world_rig, prior, *seen)
        is_torn = 2 * np.count_nonzero(errors < FOLLOW_PX) < len(trusted)
        surprise = _chi2_by_sensor(T_world_rig, predicted, prior)
        if len(trusted) >= FEW_TRACKS and (is_torn or surprise.sum() > SURPRISE):
            T_seen, errors = locate_freely(self._landmarks, T_world_rig, *seen)
            if 2 * np.count_nonzero(errors < FOLLOW_PX) > len(trusted):
                T_world_rig, surprise = T_seen, _chi2_by_sensor(T_seen, predicted, prior)
        self._surprised = surprise.sum() > SURPRISE
        if overruled := bool(is_torn and self._surprised and 2 * np.count_nonzero(errors < FOLLOW_PX) > len(trusted)):
            self._imu.discard(self.latest.t_ns, surprise > surprise.max() / 10)
            delta = self._imu.integrate(self.latest.t_ns, predicted.t_ns, predicted.bias)
            predicted = delta.predict(self.latest, predicted.t_ns)
        # The IMU's own path is the smoother one, unless it knows less than the images.
        is_sure = bool(not self._surprised and delta.covariance[0, 0] < MAP_SPREAD[0, 0] and spread[3, 3] < 0.01**2)
        poses = T_world_rig, predicted.T_world_rig
        self.window.add_frame(predicted.t_ns, poses[is_sure])
        self.felt_shift, self._poses_before = (poses[is_sure] - self._poses_before[is_sure])[:3, 3], poses
        return State(predicted.t_ns, T_world_rig, predicted.speed_and_bias), overruled

    def add_state(self, state: State, conflict: bool) -> None:
        """It must be solved before the next frame is tracked, and the window slid before the next state."""
        window, self._sound = self.window, self.window.variables
        if self._surprised and self._settings.mode != "off":  # judge before you update
            window.imu.discounted.add(int(window.times[-1]))
        is_well_seen = self._is_well_seen()
        window.add(state, self._imu, use_images=not (self._settings.mode == "imu" and conflict))
        if self._classifier.one_camera:
            parallax.hold_if_hovering(window)
        if not (is_well_seen and self._is_well_seen()):  # among many trusted tracks, the located pose will do
            window.optimise(1)

    def solve(self) -> None:
        """Classifies the tracks, and optimises the window."""
        window, classifier = self.window, self._classifier
        if self._settings.mode == "off":
            classifier.trust_majority(window)
        else:
            classifier.find_fixed(window.recent_poses[-3:, :3, :3])
            classifier.review(window, self._evidence, suspected=self._suspected_by_network())
        self.is_sound = bool(
            np.isfinite(window.poses).all() and np.linalg.norm(window.speeds_and_biases[-1]) < MAX_SPEED
        )
        if self.is_sound:
            self._publish()
        else:
            self.window.variables = self._sound  # for hindsight

    def slide(self) -> None:
        """Learns the IMU's noise from the factor in the middle, which is held from both sides. Then marginalises."""
        window, middle = self.window, len(self.window.imu.preintegrations) // 2
        if int(window.recent_times[middle]) not in window.imu.discounted:
            self._imu.learn(window.imu.preintegrations[middle], window.imu_residuals(slice(middle, middle + 1)))
        window.slide()
        self._classifier.keep_states(len(window.recent_times))
        self._imu.forget(int(window.recent_times[0]))

    def sees_world(self, rows: Array) -> bool:
        return len(self._trusted(rows)) > 0

    def moves(self, rows: Array) -> Array:
        """Which of the rows are in a group that moves just now."""
        return self._moves[rows]

    def in_conflict(self, rows: Array, detection: Detection) -> bool:
        """By the paper's test of this frame, or by the groups, which also catch what is slow or small."""
        many = int(np.count_nonzero(self.moves(rows))) > self._settings.max_moving_share * len(rows)
        by_paper = detection.is_conflict(self._settings) and not (self._surprised and self.sees_world(rows))
        return self._settings.mode != "off" and (many or self._covered or by_paper)

    def _suspected_by_network(self) -> Array:
        """Eq. 10 of Multi-motion MC-VIO. They are left to found a group, which may yet prove to stand still."""
        landmarks = self._landmarks
        if not len(judged := np.flatnonzero(np.isfinite(landmarks.conflicts[:, -1]))):
            return judged
        now, usually = (landmarks.conflict_probability(judged, n) for n in (1, len(self.window.recent_times)))
        return judged[np.minimum(now, usually) > 0.5]

    def _is_well_seen(self) -> bool:
        is_used = int(self.window.times[-1]) not in self.window.reprojection.unused
        return is_used and self._landmarks.in_view(WORLD) >= 2 * FEW_TRACKS

    def _trusted(self, rows: Array) -> Array:
        """The places among `rows` of those that the pose may rest on."""
        trusted = (self._landmarks.labels[rows] == WORLD).nonzero()[0]
        is_used = self.latest.t_ns not in self.window.reprojection.unused
        return trusted if len(trusted) >= MIN_TRACKS and is_used else trusted[:0]

    def _spread(self, delta: Preintegration) -> Array:
        """The covariance of a predicted pose, against the landmarks."""
        spread = MAP_SPREAD + delta.covariance[:6, :6] * (MAP_SPREAD > 0)
        spread[3:, 3:] += self._covariance[6:, 6:] * delta.seconds**2
        return spread

    def _publish(self) -> None:
        """Works out what the frames until the next state need."""
        window, landmarks, classifier = self.window, self._landmarks, self._classifier
        self.latest, self._covariance = window.state(), window.state_covariance()
        self._poses_before = self.latest.T_world_rig, self.latest.T_world_rig
        self.drift_m = float(np.sqrt(abs(self._covariance[3:6, 3:6].trace())))
        """The position's standard deviation if the labels are right."""
        self.position_sigma_m = float(np.sqrt(self.drift_m**2 + classifier.explanation.variance))

        live, table = landmarks.live(), landmarks.rows
        points, errors = landmarks.triangulate(window.recent_poses, live)
        if classifier.one_camera:
            measured = parallax.inverse_distance(window, live)
            table["inverse_distance"][live] = np.where(np.isnan(measured), table["inverse_distance"][live], measured)
        inverse_distance = table["inverse_distance"][live]
        by_stereo = landmarks.place(window.poses[-1], live, inverse_distance)
        by_motion = (table["label"][live] == WORLD) | (
            np.isnan(inverse_distance) & (landmarks.states_seen(live, 2) > 1)
        )
        table["point"][live], table["error_px"][live] = points, errors
        table["if_still"][live] = np.where(by_motion[:, None], points, by_stereo)
        self.moving = moving_groups(landmarks, classifier.groups, window.recent_poses)
        """The groups that move just now."""
        is_disputed = any(group.disagreement > CLEAR_DISAGREEMENT for group in classifier.groups)
        self.is_calm = self._is_well_seen() and not (is_disputed or classifier.one_camera or window.imu.discounted)
        self._moves = np.any(landmarks.labels[:, None] == [group.label for group in self.moving], axis=1)


def _chi2_by_sensor(T_world_rig: Array, predicted: State, information: Array) -> Array:
    """Of the rotation and of the position, by which a pose is off the predicted one."""
    gap = local_coordinates(T_world_rig, predicted.T_world_rig)
    return (gap * (information @ gap)).reshape(2, 3).sum(axis=1)
