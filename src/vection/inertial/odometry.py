"""The inertial method's step."""

from collections.abc import Iterator

import numpy as np

from vection.bodies import masks
from vection.bodies.landmarks import Landmarks
from vection.bodies.scenery import Scenery
from vection.bodies.sorter import CLEAR_DISAGREEMENT, Sorter
from vection.data.estimate import UNSURE, WORLD, Estimate, Status, unsure_tracks
from vection.data.frame import Frame
from vection.data.pose_log import PoseLog
from vection.data.result import Hindsight
from vection.data.rig import Imu, Rig
from vection.data.stopwatch import Stopwatch
from vection.geometry import Array
from vection.geometry.poses import invert
from vection.imu import ImuLog, Preintegration, State
from vection.inertial.conflict_map import ConflictMap
from vection.inertial.detectors import Detection
from vection.inertial.fusion import Fusion
from vection.inertial.health import Failure, Health
from vection.inertial.smoother import Smoother
from vection.inertial.start import Starter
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


class InertialOdometry:
    """Every frame is tracked and located. A few a second become *states*, at which the window is solved.

    A state costs as much as eight frames, so its work is spread over the next few: by their count and not by the
    clock, so that results repeat.
    """

    def __init__(self, rig: Rig, imu: Imu, settings: Settings, stopwatch: Stopwatch) -> None:
        self._settings, self._lap = settings, stopwatch.lap
        self._stereo = StereoMatcher(*rig.cameras[:2]) if len(rig.cameras) > 1 else None
        ranger = self._stereo or DepthRanger(rig.cameras[0])  # which is given no depth; see `parallax.hold_distances`
        self._extrinsics = np.array([rig.cameras[0].T_rig_camera, ranger.T_rig_second])
        self._frontend = Frontend(rig.cameras[0], ranger, settings.inertial.tracks)
        self._map = ConflictMap(rig.cameras, settings.model) if settings.conflict.detector == "network" else None
        self._imu = ImuLog(imu, settings.imu)
        self._health = Health(settings.imu)
        self._scenery = Scenery(upright=True)
        self._settled, self._t_ns, self._period_s = PoseLog(), 0, 0.0
        self._T_odometry_rig, self._clock_offset_s = np.eye(4), 0.0
        self._begin("starting")

    @property
    def warnings(self) -> list[str]:
        return self._health.alerts.warnings

    def track(self, frame: Frame) -> Estimate:
        self._hear(frame)
        if not len(self._imu) or (frame.images[0] is None and not self._fusion):
            return self._unposed(frame)
        state, link = self._predict(frame.t_ns)
        if self._map:
            self._map.update(frame.t_ns, frame.images, self._fusion.propagate if self._fusion else lambda _: None)
            self._lap("network")
        if frame.images[0] is None:
            return self._estimate(frame, state, self._rows()[:0], Detection())
        rows, observations = self._follow(frame.images[0], frame.ignore, state)
        if not self._fusion:
            return self._start(frame, state, link)

        detection = self._fusion.detect(state, link, rows, observations)
        state = self._fusion.locate(state, link, rows, observations)
        self._T_last_image = state.T_world_rig
        self._lap("pose")
        estimate = self._estimate(frame, state, rows, detection)
        if self._state_is_due(link):
            self._add_state(frame, self._fusion, state, link, estimate.conflict)
        return estimate

    def finish(self) -> Hindsight:
        """The rig's trajectory and the bodies', with hindsight."""
        self._catch_up()
        if self._fusion:
            self._fusion.settle()
        self._health.finish()
        return Hindsight(*self._scenery.finish(self._settled.trajectory()), clock_offset_s=self._clock_offset_s)

    def _begin(self, status: Status) -> None:
        """Starts from nothing, at the last known place."""
        self._waiting = status
        self._frontend.tracks.keep(np.zeros(len(self._frontend.tracks), bool))
        self._landmarks = Landmarks(self._extrinsics)
        self._sorter = Sorter(self._landmarks, one_camera=not self._stereo)
        self._smoother = Smoother(self._settled)
        picky = self._settings.conflict.mode != "off"
        self._starter = Starter(self._sorter, self._imu, self._T_odometry_rig, picky)
        self._fusion: Fusion | None = None
        self._chores: Iterator[None] = iter(())
        self._T_last_image = np.eye(4)
        self._tracks_at_state = 0
        self._levels_before: list[Array] = []

    def _give_up(self, fusion: Fusion, t_ns: int, failure: Failure) -> None:
        fusion.settle()
        self._health.lost(t_ns, failure)
        self._T_odometry_rig = fusion.last_sound_pose
        self._scenery.lose_track()
        self._begin("lost")

    def _hear(self, frame: Frame) -> None:
        self._t_ns, self._period_s = frame.t_ns, (frame.t_ns - self._t_ns) / 1e9
        self._health.hear(frame.t_ns, self._imu.add(frame.imu), self._imu.silence_s(frame.t_ns))
        self._lap("imu")
        next(self._chores, None)
        if self._fusion and self._health.has_coasted_too_long(frame.t_ns):
            self._give_up(self._fusion, frame.t_ns, "coasted")

    def _predict(self, t_ns: int) -> tuple[State, Preintegration]:
        """By the IMU alone, from the last state. Before the start, only the turn is known."""
        latest = self._fusion.latest if self._fusion else self._starter.latest(t_ns)
        link = self._imu.integrate(latest.t_ns, t_ns, latest.bias)
        if self._fusion:
            predicted = self._fusion.predict(link, t_ns)
            if self._fusion.failure:
                self._give_up(self._fusion, t_ns, self._fusion.failure)
                return self._predict(t_ns)
        else:
            predicted = link.predict(latest, t_ns)
            predicted.T_world_rig[:3, 3] = predicted.motion[:3] = 0
        self._smoother.add_frame(latest.t_ns, t_ns, link)
        self._lap("imu")
        return predicted, link

    def _follow(self, image: Array, ignore: Array | None, predicted: State) -> tuple[Array, Array]:
        """Follows the tracks, and the groups by them. Returns the tracks' rows and observations."""
        self._levels_before = self._frontend.tracks.levels
        self._frontend.follow(pyramid(image), invert(predicted.T_world_rig) @ self._T_last_image, ignore)
        rows, observations = self._rows(), self._frontend.tracks.observations
        self._sorter.follow(predicted.t_ns, rows, observations)
        self._lap("tracking")
        return rows, observations

    def _state_is_due(self, link: Preintegration) -> bool:
        thinned = len(self._frontend.tracks) <= THINNED_SHARE * self._tracks_at_state
        gap_s = STATE_GAP_S if self._fusion or self._starter.is_slow else STARTING_GAP_S
        if self._fusion and self._fusion.is_calm:
            gap_s = max(gap_s, LONGEST_CALM_GAP_S - self._period_s)
        return link.seconds > (HURRIED_GAP_S if thinned else gap_s) or not link.seconds

    def _observe(self, frame: Frame) -> None:
        """Starts new tracks, and gives the landmarks a column for this frame."""
        self._catch_up()
        tracks = self._frontend.tracks
        moved = [group.label for group in self._sorter.groups if group.disagreement > CLEAR_DISAGREEMENT]
        self._frontend.replenish(self._landmarks.labels[self._rows()] if self._fusion else None, moved)
        observations, inverse_distance = self._frontend.observe(frame.images[1] if self._stereo else None)
        self._landmarks.add_state(
            tracks.ids, observations, inverse_distance if self._stereo else tracks.inverse_distance
        )
        if self._map:
            self._landmarks.conflicts[self._rows(), -1] = self._map.at(tracks.pixels)
        self._lap("corners and stereo")

    def _start(self, frame: Frame, state: State, link: Preintegration) -> Estimate:
        if self._state_is_due(link):
            self._observe(frame)
            if found := self._starter.add_state(state):
                self._fusion = Fusion(*found, self._sorter, self._imu, self._smoother, self._settings.conflict)
                self._health.started(state.t_ns)
                state = self._fusion.latest
            else:
                self._health.failed_to_start(state.t_ns, self._starter.obstacle)
            self._imu.forget(self._starter.times[0])
            self._smoother.forget(self._starter.times[0])
            self._take_stock()
            self._scenery.look()
        self._T_last_image = state.T_world_rig
        return self._estimate(frame, state, self._rows(), Detection())

    def _add_state(self, frame: Frame, fusion: Fusion, state: State, link: Preintegration, conflict: bool) -> None:
        self._observe(frame)
        fusion.add_state(state, link, conflict)
        self._lap("window")
        self._chores = self._digest(fusion)

    def _digest(self, fusion: Fusion) -> Iterator[None]:
        """The rest of a state's work. Each of the next frames begins with one part."""
        fusion.review()
        if fusion.failure:
            self._give_up(fusion, self._t_ns, fusion.failure)
            return
        self._T_last_image = fusion.latest.T_world_rig
        self._take_stock()
        yield
        fusion.slide()
        self._lap("window")
        yield
        self._scenery.look()
        self._lap("bodies and places")

    def _catch_up(self) -> None:
        for _ in self._chores:
            pass

    def _take_stock(self) -> None:
        """Passes the verdicts of a state on to the groups, the bodies and the tracks."""
        tracks, rows = self._frontend.tracks, self._rows()
        self._sorter.place_members()
        if not self._stereo:
            tracks.inverse_distance = self._landmarks.rows["inverse_distance"][rows]
        self._lap("window")
        if (fusion := self._fusion) and self._settings.conflict.mode != "off":
            times, poses = fusion.window.recent_times, fusion.window.recent_poses
            self._scenery.add_state(self._sorter, times, poses, fusion.moving, tracks, fusion.position_sigma_m)
        tracks.keep(~self._sorter.hopeless()[rows])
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
        self._health.note(frame.t_ns, status, conflict)
        self._T_odometry_rig = state.T_world_rig
        if status == "tracking":
            self._clock_offset_s = float(state.bias[6])
        T_world_rig, jump_m = self._scenery.place_rig(state.T_world_rig, fusion.felt_shift)
        bodies, tracks = self._scenery.locate(frame.t_ns, self._sorter, self._frontend.tracks, rows, state.T_world_rig)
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
        mask = masks.spread(tracks.levels, tracks.pixels, moving, still, views, self._frontend.spacing_px)
        self._lap("masks")
        return mask

    def _figures(
        self, tracks: int, trusted: int, moving: int, detection: Detection, sigma_m: float, jump_m: float
    ) -> dict[str, float]:
        counts = {"tracks": tracks, "trusted_tracks": trusted, "moving_tracks": moving}
        of_map = {"moving_share": self._map.moving_share} if self._map else {}
        return {**counts, **vars(detection), **of_map, "position_sigma_m": sigma_m, "jump_m": jump_m}
