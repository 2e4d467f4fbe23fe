"""The inertial method's step."""

from collections import deque
from collections.abc import Callable

import numpy as np

from vection.bodies import masks
from vection.bodies.scenery import Scenery
from vection.data.estimate import UNSURE, WORLD, Estimate, Status, unsure_tracks
from vection.data.frame import Frame
from vection.data.pose_log import PoseLog
from vection.data.result import Hindsight
from vection.data.rig import Imu, Rig
from vection.data.stopwatch import Stopwatch
from vection.estimator.inertial import InertialWindow
from vection.estimator.landmarks import Landmarks
from vection.geometry import Array
from vection.geometry.poses import invert
from vection.imu import Preintegration, State
from vection.inertial.conflict_map import ConflictMap
from vection.inertial.detectors import Detection
from vection.inertial.fusion import Fusion
from vection.inertial.health import Failure, Health
from vection.inertial.screening import ScreenedImu
from vection.inertial.start import Starter
from vection.motion.classifier import Classifier
from vection.motion.evidence.fixed import FIXED_TO_CAMERA
from vection.motion.group import CLEAR_DISAGREEMENT, MIN_RIVAL_TRACKS
from vection.motion.labels import FIXED
from vection.settings import Settings
from vection.vision.depth import DepthRanger
from vection.vision.frontend import Frontend
from vection.vision.patches import pyramid
from vection.vision.stereo import StereoMatcher

STATE_GAP_S = 0.24
LONGEST_CALM_GAP_S = 0.32  # at 0.35, a slow mover that fills the view is now and then taken for the world
STARTING_GAP_S = 0.14
HURRIED_GAP_S = 0.09
THINNED_SHARE = 0.7  # with fewer of its tracks left, a state is followed in a hurry
PAUSED_SIGMA_M = 0.6  # of the IMU's prediction from the last state
MAX_ACCELERATION = 200.0  # m/s², kept up from one frame to the next


class InertialOdometry:
    """Every frame is tracked and located. A few a second become *states*, at which the window is solved.

    A state costs as much as eight frames, so its work is spread over the next few: by their count and not by the
    clock, so that results repeat.
    """

    def __init__(self, rig: Rig, imu: Imu, settings: Settings, stopwatch: Stopwatch) -> None:
        self._settings, self._lap = settings, stopwatch.lap
        self._stereo = StereoMatcher(*rig.cameras[:2]) if len(rig.cameras) > 1 else None
        self._one_camera = not (self._stereo or rig.depth)
        ranger = self._stereo or DepthRanger(rig.cameras[0])  # one camera has it for `parallax.hold_distances`
        self._extrinsics = np.array([rig.cameras[0].T_rig_camera, ranger.T_rig_second])
        self._frontend = Frontend(rig.cameras[0], ranger, settings.inertial.tracks)
        self._map = ConflictMap(rig.cameras, settings.model) if settings.conflict.detector == "network" else None
        self._health = Health(settings)
        self._imu = ScreenedImu(imu, settings.imu, self._health.alerts)
        self._scenery = Scenery(upright=True)
        self._settled, self._t_ns, self._period_s = PoseLog(), 0, 0.0
        self._T_odometry_rig, self._clock_offset_s = np.eye(4), 0.0
        self._deferred: deque[Callable[[Fusion], None]] = deque()
        self._begin("starting")

    @property
    def warnings(self) -> list[str]:
        return self._health.alerts.warnings

    def track(self, frame: Frame) -> Estimate:
        self._add_imu_samples(frame)
        self._do_deferred(steps=1)
        if not len(self._imu) or (frame.images[0] is None and not self._fusion):
            return self._unposed(frame)
        state, delta = self._predict(frame.t_ns)
        if self._map:
            self._map.update(frame.t_ns, frame.images, self._fusion.propagate if self._fusion else lambda _: None)
            self._lap("network")
        rows, observations = self._follow(frame, state)
        if not (fusion := self._fusion):
            return self._start(frame, state, delta)

        detection = fusion.detect(state, delta, rows, observations)
        state = self._locate(fusion, state, delta, rows, observations)
        estimate = self._estimate(frame, state, rows, detection)
        if frame.images[0] is not None and self._state_is_due(delta):
            self._observe(frame)
            fusion.add_state(state, estimate.conflict)
            self._lap("window")
            self._deferred.extend([self._solve, self._marginalise, self._recognise])
        return estimate

    def finish(self) -> Hindsight:
        """The rig's trajectory and the bodies', with hindsight."""
        self._do_deferred()
        if self._fusion:
            self._fusion.window.settle(self._settled)
        trajectory, bodies = self._scenery.finish(self._settled.trajectory())
        doubts = self._health.doubts(self._scenery.atlas.bridges)
        return Hindsight(trajectory, bodies, clock_offset_s=self._clock_offset_s, doubts=doubts)

    def _begin(self, status: Status) -> None:
        """Starts from nothing, at the last known place."""
        self._waiting = status
        self._frontend.tracks.keep(np.zeros(len(self._frontend.tracks), bool))
        self._landmarks = Landmarks(self._extrinsics)
        self._classifier = Classifier(self._landmarks, self._one_camera)
        picky = self._settings.conflict.mode != "off"
        self._starter = Starter(self._classifier, self._imu, self._T_odometry_rig, picky)
        self._fusion: Fusion | None = None
        self._deferred.clear()
        self._T_last_image = np.eye(4)
        self._tracks_at_state = 0
        self._levels_before: list[Array] = []

    def _give_up(self, failure: Failure) -> None:
        if fusion := self._fusion:
            fusion.window.settle(self._settled)
            self._health.lost(self._t_ns, failure)
            self._T_odometry_rig = fusion.latest.T_world_rig
            self._scenery.lose_track()
        self._begin("lost" if fusion else self._waiting)

    def _add_imu_samples(self, frame: Frame) -> None:
        self._t_ns, self._period_s = frame.t_ns, (frame.t_ns - self._t_ns) / 1e9
        self._health.alerts.seconds(frame.t_ns)
        self._health.note_imu(frame.t_ns, self._imu.add(frame.imu), self._imu.silence_s(frame.t_ns))
        self._lap("imu")

    def _do_deferred(self, steps: int = 3) -> None:
        for _ in range(steps):
            if self._deferred and self._fusion:
                self._deferred.popleft()(self._fusion)

    def _predict(self, t_ns: int) -> tuple[State, Preintegration]:
        """By the IMU alone, from the last state. Before the start, only the rotation is known."""
        latest = self._fusion.latest if self._fusion else self._starter.latest(t_ns)
        delta = self._imu.integrate(latest.t_ns, t_ns, latest.bias)
        if failure := self._foresee_failure(delta):
            self._give_up(failure)
            return self._predict(t_ns)
        predicted = delta.predict(latest, t_ns)
        if not self._fusion:
            predicted.T_world_rig[:3, 3] = predicted.speed_and_bias[:3] = 0
            self._starter.frames_ns.append(t_ns)
        self._lap("imu")
        return predicted, delta

    def _foresee_failure(self, delta: Preintegration) -> Failure | None:
        if not delta.covariance[3, 3] < PAUSED_SIGMA_M**2 and self._period_s > LONGEST_CALM_GAP_S:
            return "paused"
        if not np.linalg.norm(delta.delta[4]) <= MAX_ACCELERATION * delta.seconds:
            return "ran away"
        return "coasted" if self._fusion and self._health.has_coasted_too_long(self._t_ns) else None

    def _follow(self, frame: Frame, predicted: State) -> tuple[Array, Array]:
        """Follows the tracks, and the groups by them. Returns the tracks' rows and observations."""
        tracks = self._frontend.tracks
        if (image := frame.images[0]) is None:
            return tracks.ids[:0], tracks.observations[:0]
        self._levels_before = tracks.levels
        self._frontend.follow(pyramid(image), invert(predicted.T_world_rig) @ self._T_last_image, frame.ignore)
        self._T_last_image, rows = predicted.T_world_rig, self._rows()
        self._classifier.follow(predicted.t_ns, rows, tracks.observations)
        self._lap("tracking")
        return rows, tracks.observations

    def _locate(self, fusion: Fusion, state: State, delta: Preintegration, rows: Array, observations: Array) -> State:
        state, overruled = fusion.locate(state, delta, rows, observations)
        if overruled:
            self._health.denied(state.t_ns)
        if len(rows):
            self._T_last_image = state.T_world_rig
        self._lap("pose")
        return state

    def _state_is_due(self, delta: Preintegration) -> bool:
        thinned = len(self._frontend.tracks) <= THINNED_SHARE * self._tracks_at_state
        gap_s = STATE_GAP_S if self._fusion or self._starter.is_slow else STARTING_GAP_S
        if self._fusion and self._fusion.is_calm:
            gap_s = max(gap_s, LONGEST_CALM_GAP_S - self._period_s)
        return delta.seconds > (HURRIED_GAP_S if thinned else gap_s) or not delta.seconds

    def _observe(self, frame: Frame) -> None:
        """Starts new tracks, and gives the landmarks a column for this frame."""
        self._do_deferred()
        tracks = self._frontend.tracks
        moved = [group.label for group in self._classifier.groups if group.disagreement > CLEAR_DISAGREEMENT]
        self._frontend.replenish(self._landmarks.labels[self._rows()] if self._fusion else None, moved)
        *seen, inverse_distance = self._frontend.observe(frame.images[1] if self._stereo else frame.depth)
        known = tracks.inverse_distance if self._one_camera else inverse_distance
        self._landmarks.add_state(frame.t_ns, tracks.ids, seen[0], seen[1], known)
        if self._map:
            self._landmarks.conflicts[self._rows(), -1] = self._map.at(tracks.pixels)
        self._lap("corners and stereo")

    def _start(self, frame: Frame, state: State, delta: Preintegration) -> Estimate:
        if self._state_is_due(delta):
            self._observe(frame)
            if window := self._starter.add_state(state):
                state = self._take_up(window).latest
                self._T_last_image = state.T_world_rig
            else:
                self._health.failed_to_start(state.t_ns, self._starter.obstacle)
            self._imu.forget(int(self._landmarks.t_ns[0]))
            self._take_stock()
            self._scenery.look()
        return self._estimate(frame, state, self._rows(), Detection())

    def _take_up(self, window: InertialWindow) -> Fusion:
        self._fusion = fusion = Fusion(window, self._classifier, self._imu, self._settings.conflict)
        window.fill_in(self._starter.frames_ns, self._imu)
        self._health.started(self._t_ns, fusion.drift_m)
        self._deferred.append(self._marginalise)
        return fusion

    def _solve(self, fusion: Fusion) -> None:
        located, sigma_m = fusion.window.poses[-1], fusion.drift_m
        fusion.solve()
        if not (fusion.is_sound and fusion.has_scale):
            self._give_up("scale" if fusion.is_sound else "ran away")
            return
        revised_m = float(np.linalg.norm((fusion.latest.T_world_rig - located)[:3, 3]))
        revised_m *= revised_m > 3 * sigma_m
        self._health.note_state(fusion.latest.t_ns, self._classifier.explanation, revised_m, fusion.is_unchecked)
        self._T_last_image = fusion.latest.T_world_rig
        self._take_stock()

    def _marginalise(self, fusion: Fusion) -> None:
        fusion.slide()
        fusion.window.smoother.keep_up(fusion.window.variables, self._settled)
        self._lap("window")

    def _recognise(self, _: Fusion) -> None:
        self._scenery.look()
        self._lap("bodies and places")

    def _take_stock(self) -> None:
        """Passes the verdicts of a state on to the bodies and the tracks."""
        tracks, rows, classifier = self._frontend.tracks, self._rows(), self._classifier
        hopeless = classifier.conclude()
        if self._one_camera:
            tracks.inverse_distance = self._landmarks.rows["inverse_distance"][rows]
        self._lap("window")
        if (fusion := self._fusion) and self._settings.conflict.mode != "off":
            times, poses = fusion.window.recent_times, fusion.window.recent_poses
            self._scenery.add_state(classifier, times, poses, fusion.moving, tracks, fusion.drift_m)
        if (self._landmarks.labels == FIXED).sum() >= MIN_RIVAL_TRACKS and self._landmarks.in_view(WORLD):
            self._health.alerts.tell(self._t_ns, FIXED_TO_CAMERA, most=1)
        tracks.keep(~hopeless[rows])
        self._tracks_at_state = len(tracks)
        self._lap("bodies and places")

    def _in_conflict(self, fusion: Fusion, rows: Array, detection: Detection) -> bool:
        """By the network's map, where there is one. Geometry overrules it if it trusts most of what the map accuses."""
        if not self._map or np.isnan(share := self._map.moving_share):
            return fusion.in_conflict(rows, detection)
        accused = rows[self._map.at(self._frontend.tracks.pixels) > 0.5]
        overruled = 2 * np.count_nonzero(self._landmarks.labels[accused] == WORLD) > len(accused)
        return share > self._settings.conflict.max_moving_share and not overruled

    def _rows(self) -> Array:
        return self._landmarks.find(self._frontend.tracks.ids)

    def _unposed(self, frame: Frame) -> Estimate:
        pixels = self._frontend.tracks.pixels[: 0 if frame.images[0] is None else None]
        tracks = unsure_tracks(pixels)
        figures = self._figures(len(pixels), 0, 0, Detection(), np.nan, np.nan)
        mask = self._mask(frame, np.zeros(len(pixels), bool), np.zeros(len(pixels), bool))
        return Estimate(
            t_ns=frame.t_ns, T_world_rig=None, status=self._waiting, tracks=tracks, mask=mask, figures=figures
        )

    def _estimate(self, frame: Frame, state: State, rows: Array, detection: Detection) -> Estimate:
        if not (fusion := self._fusion):
            return self._unposed(frame)
        status: Status = "tracking" if fusion.sees_world(rows) else "inertial_only"
        conflict = self._in_conflict(fusion, rows, detection)
        self._health.note_frame(frame.t_ns, status, fusion.drift_m)
        self._T_odometry_rig = state.T_world_rig
        if status == "tracking":
            self._clock_offset_s = float(state.bias[6])
        T_world_rig, jump_m = self._scenery.place_rig(state.T_world_rig, fusion.felt_shift)
        bodies, tracks = self._scenery.locate(
            frame.t_ns, self._classifier, self._frontend.tracks, rows, state.T_world_rig
        )
        moving, still = fusion.moves(rows), self._landmarks.labels[rows] == WORLD
        # What follows no rigid motion may yet move: a person, or dirt on a lens.
        loose = conflict and (self._landmarks.labels[rows] == UNSURE) & (self._landmarks.conflicts[rows, -1] > 0.99)
        counts = len(rows), int(np.count_nonzero(still)), int(np.count_nonzero(moving))
        self._lap("bodies and places")
        return Estimate(
            t_ns=frame.t_ns,
            T_world_rig=T_world_rig,
            status=status,
            conflict=conflict,
            bodies=bodies,
            tracks=tracks,
            mask=self._mask(frame, moving | loose, still),
            figures=self._figures(*counts, detection, fusion.position_sigma_m, jump_m),
        )

    def _mask(self, frame: Frame, moving: Array, still: Array) -> Array | None:
        tracks, image = self._frontend.tracks, frame.images[0]
        if not self._settings.masks or image is None:
            return None
        if self._map:
            return self._map.mask()
        if not moving.any():
            return np.zeros_like(image)
        views = [(self._levels_before, tracks.pixels - tracks.flow)]
        if self._stereo and (second := frame.images[1]) is not None:
            views.append((pyramid(second), self._stereo.expect(tracks.observations, tracks.inverse_distance)))
        mask = masks.spread(tracks.levels, tracks.pixels, moving, still, views, self._frontend.spacing_px, frame.depth)
        self._lap("masks")
        return mask

    def _figures(
        self, tracks: int, trusted: int, moving: int, detection: Detection, sigma_m: float, jump_m: float
    ) -> dict[str, float]:
        counts = {"tracks": tracks, "trusted_tracks": trusted, "moving_tracks": moving}
        of_map = {"moving_share": self._map.moving_share} if self._map else {}
        return {**counts, **vars(detection), **of_map, "position_sigma_m": sigma_m, "jump_m": jump_m}
