"""Camera and IMU together, once there is a first state."""

import numpy as np

from vection.bodies.group import Group
from vection.bodies.sorter import Sorter
from vection.data.estimate import WORLD
from vection.geometry import Array
from vection.geometry.quadratic import solve
from vection.imu import ImuLog, Preintegration, State
from vection.inertial import parallax
from vection.inertial.detectors import Detection, detect
from vection.inertial.health import Failure
from vection.inertial.judge import Judge
from vection.inertial.smoother import Smoother
from vection.inertial.window import MIN_WITNESSES, Window
from vection.settings import ConflictSettings

COVERED_MATCH_RATIO = 0.2
MAP_SPREAD = np.diag(np.repeat([1e-3, 2e-3], 3) ** 2)  # rad and m by which the last state may be off its landmarks
MAX_SPEED, MAX_SPEED_SIGMA = 350.0, 3.0  # m/s
JOLT_SPEED, VEHICLE_ACCELERATION = 1.5, 12.0  # m/s and m/s²
MAX_ACCELERATION = 200.0  # m/s², kept up from one frame to the next


class Fusion:
    def __init__(
        self, window: Window, world: Group, sorter: Sorter, imu: ImuLog, smoother: Smoother, settings: ConflictSettings
    ) -> None:
        self.window, self._landmarks, self._sorter = window, window.landmarks, sorter
        self._imu, self._smoother, self._settings = imu, smoother, settings
        self._covered = False
        self._last_predicted = window.poses[-1, :3, 3]
        self.felt_shift = np.zeros(3)
        """How far the IMU says the rig has gone since the frame before."""
        self._judge = Judge(window, sorter)
        self._judge.accept(world)
        for group in list(sorter.groups) if settings.mode == "off" else []:
            self._judge.accept(group)
        self.failure: Failure | None = None
        """Once there is one, the window is not to be believed."""
        self._publish()
        self._sound = window.times, window.poses, window.motions

    @property
    def latest(self) -> State:
        return self.window.latest

    def propagate(self, t_ns: int) -> Array | None:
        """The rig's pose by the IMU, from the last recent state before then."""
        window = self.window
        if (index := int(np.searchsorted(window.recent_times, t_ns, "right")) - 1) < 0:
            return None
        state = State(int(window.recent_times[index]), window.recent_poses[index], window.motions[index])
        return self._imu.integrate(state.t_ns, t_ns, state.bias).predict(state, t_ns).T_world_rig

    def predict(self, link: Preintegration, t_ns: int) -> State:
        predicted = link.predict(self.latest, t_ns)
        if not np.linalg.norm(link.delta[4]) <= MAX_ACCELERATION * link.seconds:
            self.failure = "ran away"
        position = predicted.T_world_rig[:3, 3]
        self.felt_shift, self._last_predicted = position - self._last_predicted, position
        return predicted

    def detect(self, predicted: State, link: Preintegration, rows: Array, observations: Array) -> Detection:
        found = detect(self._landmarks, rows, observations, predicted.T_world_rig, self._spread(link), self._settings)
        # What only one camera sees, such as dirt on its lens, forms no group and gives no position.
        if np.count_nonzero(self._landmarks.labels[rows] == WORLD) >= MIN_WITNESSES:
            self._covered = False
        elif found.match_ratio < COVERED_MATCH_RATIO:
            self._covered = True
        return found

    def locate(self, predicted: State, link: Preintegration, rows: Array, observations: Array) -> State:
        """Corrects the predicted pose by the trusted landmarks. It changes nothing in the window."""
        trusted = self._trusted(rows)
        prior, points = solve(self._spread(link), np.eye(6)), self._landmarks.points(rows[trusted])
        T_world_rig = self._landmarks.locate(predicted.T_world_rig, prior, points, observations.take(trusted, 0))[0]
        return State(predicted.t_ns, T_world_rig, predicted.motion)

    def add_state(self, state: State, link: Preintegration, conflict: bool) -> None:
        """It must be reviewed before the next frame is tracked, and the window slid before the next state."""
        window = self.window
        window.add(state, link, blinded=self._settings.mode == "imu" and conflict)
        window.reintegrate(self._imu, last=2)
        if self._sorter.one_camera:
            parallax.hold_if_hovering(window)
        if self._settings.mode != "off":
            self._judge.prepare()

    def review(self) -> None:
        window = self.window
        if self._settings.mode == "off":
            self._judge.trust_majority()
        else:
            self._judge.review()
        if not (np.isfinite(window.poses).all() and np.linalg.norm(window.motions[-1, :3]) < MAX_SPEED):
            self.failure = "ran away"
            return
        if self._is_jolted():
            self.failure = "jolted"
            return
        self._publish()
        if self._sorter.one_camera and abs(self._velocity_covariance.trace()) > MAX_SPEED_SIGMA**2:
            self.failure = "scale"
            return
        self._sound = window.times, window.poses, window.motions

    def slide(self) -> None:
        window = self.window
        self._smoother.conditionals += window.slide()
        self._sound = window.times, window.poses, window.motions
        self._sorter.keep_states(len(window.motions))
        self._smoother.keep_up(*self._sound)
        self._imu.forget(int(window.recent_times[0]))

    @property
    def last_sound_pose(self) -> Array:
        return self._sound[1][-1]

    def settle(self) -> None:
        self._smoother.settle(*self._sound)

    def sees_world(self, rows: Array) -> bool:
        return len(self._trusted(rows)) > 0

    def moves(self, rows: Array) -> Array:
        """Which of the rows are in a group that moves just now."""
        return self._moves[rows]

    def in_conflict(self, rows: Array, detection: Detection) -> bool:
        """By the paper's test of this frame, or by the groups, which also catch what is slow or small."""
        many = int(np.count_nonzero(self.moves(rows))) > self._settings.max_moving_share * len(rows)
        return self._settings.mode != "off" and (many or self._covered or detection.is_conflict(self._settings))

    def _is_jolted(self) -> bool:
        """Whether the world was lost just as the IMU felt more than any vehicle around the rig could do."""
        changes = np.linalg.norm(np.diff(self.window.motions[:, :3], axis=0), axis=1)
        too_hard = changes > JOLT_SPEED + VEHICLE_ACCELERATION * np.diff(self.window.recent_times) / 1e9
        return bool(too_hard.any()) and not self.sees_world(self._landmarks.live())

    def _trusted(self, rows: Array) -> Array:
        """The places among `rows` of those that the pose may rest on."""
        trusted = (self._landmarks.labels[rows] == WORLD).nonzero()[0]
        return trusted if len(trusted) >= MIN_WITNESSES and not self.window.blinded[-1] else trusted[:0]

    def _spread(self, link: Preintegration) -> Array:
        """The covariance of a predicted pose, against the landmarks."""
        spread = MAP_SPREAD + link.covariance[:6, :6] * (MAP_SPREAD > 0)
        spread[3:, 3:] += self._velocity_covariance * link.seconds**2
        return spread

    def _publish(self) -> None:
        """Works out what the frames until the next state need."""
        window, landmarks = self.window, self._landmarks
        covariance = window.covariance(1, with_motion=True)
        self._velocity_covariance = covariance[6:9, 6:9]
        self._last_predicted = window.poses[-1, :3, 3]
        variance = abs(float(covariance[3:6, 3:6].trace()))
        self.position_sigma_m = float(np.sqrt(variance))

        live, table = landmarks.live(), landmarks.rows
        points, errors = landmarks.triangulate(window.recent_poses, live)
        if self._sorter.one_camera:
            measured = parallax.inverse_distance(window, live)
            table["inverse_distance"][live] = np.where(np.isnan(measured), table["inverse_distance"][live], measured)
        labels = table["label"][live]
        by_stereo = landmarks.place(window.poses[-1], live, table["inverse_distance"][live])
        by_motion = (labels == WORLD) | (
            np.isnan(table["inverse_distance"][live]) & (landmarks.states_seen(live, 2) > 1)
        )
        table["point"][live], table["error_px"][live] = points, errors
        table["if_still"][live] = np.where(by_motion[:, None], points, by_stereo)
        self.moving = self._sorter.moving(window.recent_poses)
        """The groups that move just now."""
        self.is_calm = self._judge.is_calm() and not self._sorter.one_camera
        self._moves = np.any(landmarks.labels[:, None] == [group.label for group in self.moving], axis=1)
