"""The inertial method's step."""

from dataclasses import asdict

import numpy as np

from vection.bodies.landmarks import Landmarks
from vection.bodies.sorter import Sorter
from vection.data.estimate import WORLD, Estimate, Status, Tracks
from vection.data.frame import Frame
from vection.data.result import Trajectory
from vection.data.rig import Imu, Rig
from vection.data.stopwatch import Stopwatch
from vection.geometry import Array
from vection.geometry.poses import invert
from vection.inertial.detectors import Detection
from vection.inertial.fusion import Fusion
from vection.inertial.health import Health
from vection.inertial.imu import ImuLog, Preintegration, State
from vection.inertial.smoother import Smoother
from vection.inertial.start import Starter
from vection.settings import Settings
from vection.vision.frontend import Frontend

STATE_GAP_S = 0.24
STARTING_GAP_S = 0.14
HURRIED_GAP_S = 0.09
THINNED_SHARE = 0.7  # with fewer of its tracks left, a state is followed in a hurry


class InertialOdometry:
    """Every frame is tracked and located. A few a second become *states*, at which the window is solved."""

    def __init__(self, rig: Rig, imu: Imu, settings: Settings, stopwatch: Stopwatch) -> None:
        self._cameras, self._settings, self._lap = rig.cameras[:2], settings, stopwatch.lap
        self._imu = ImuLog(imu, settings.inertial)
        self._health = Health(settings.inertial)
        self._settled: dict[int, Array] = {}
        self._T_world_rig = np.eye(4)
        self._begin("starting")

    @property
    def warnings(self) -> list[str]:
        return self._health.warnings

    def track(self, frame: Frame) -> Estimate:
        self._health.hear(frame.t_ns, self._imu.add(frame.imu), self._imu.silence_s(frame.t_ns))
        if self._fusion and self._health.has_lost(frame.t_ns, self._fusion.latest):
            self._begin("lost")
        if not len(self._imu) or (frame.images[0] is None and not self._fusion):
            return self._estimate(frame, Detection())

        predicted, link = self._predict(frame.t_ns)
        self._lap("imu")
        if frame.images[0] is None:
            self._T_world_rig = predicted.T_world_rig
            return self._estimate(frame, Detection())
        rows, sightings = self._follow(frame.images[0], predicted)
        self._lap("tracking")
        detection = Detection()
        if self._fusion:
            detection = self._fusion.detect(predicted, link, rows, sightings)
            predicted = self._fusion.locate(predicted, link, rows, sightings)
        self._T_last_image = predicted.T_world_rig
        self._lap("pose")
        if self._state_is_due(link):
            self._observe(frame)
            self._lap("corners and stereo")
            self._add_state(predicted, link, detection)
            self._lap("window")
        if self._fusion:
            self._T_world_rig = self._T_last_image
        return self._estimate(frame, detection)

    def finish(self) -> Trajectory:
        if self._fusion:
            self._fusion.settle()
        return Trajectory.of(self._settled)

    def _begin(self, status: Status) -> None:
        """Starts from nothing, at the last known place."""
        if status == "lost":
            self.finish()
        self._waiting = status
        self._frontend = Frontend(self._cameras[0], self._cameras[1], self._settings.inertial.tracks)
        self._landmarks = Landmarks(np.array([camera.T_rig_camera for camera in self._cameras]))
        self._sorter = Sorter(self._landmarks)
        self._smoother = Smoother(self._settled)
        self._starter = Starter(self._sorter, self._imu, self._T_world_rig, picky=self._settings.conflict.mode != "off")
        self._fusion: Fusion | None = None
        self._T_last_image = np.eye(4)
        self._tracks_at_state = 0

    def _predict(self, t_ns: int) -> tuple[State, Preintegration]:
        """By the IMU alone, from the last state. Before the start, only the turn is known."""
        latest = self._fusion.latest if self._fusion else self._starter.latest(t_ns)
        link = self._imu.integrate(latest.t_ns, t_ns, latest.bias)
        self._smoother.add_frame(latest.t_ns, t_ns, link)
        predicted = link.predict(latest, t_ns)
        if not self._fusion:
            predicted.T_world_rig[:3, 3] = predicted.motion[:3] = 0
        return predicted, link

    def _follow(self, image: Array, predicted: State) -> tuple[Array, Array]:
        """Follows the tracks, and the groups by them. Returns the tracks' rows and sightings."""
        self._frontend.follow(image, invert(predicted.T_world_rig) @ self._T_last_image)
        rows, sightings = self._rows(), self._frontend.tracks.sightings
        self._sorter.follow(rows, sightings)
        return rows, sightings

    def _state_is_due(self, link: Preintegration) -> bool:
        thinned = len(self._frontend.tracks) <= THINNED_SHARE * self._tracks_at_state
        gap_s = HURRIED_GAP_S if thinned else STATE_GAP_S if self._fusion else STARTING_GAP_S
        return link.seconds > gap_s or not link.seconds

    def _observe(self, frame: Frame) -> None:
        """Starts new tracks, and notes where both cameras see them all."""
        self._frontend.replenish(self._landmarks.labels[self._rows()] if self._fusion else None)
        self._landmarks.add_state(self._frontend.tracks.ids, *self._frontend.sight(frame.images[1]))

    def _add_state(self, state: State, link: Preintegration, detection: Detection) -> None:
        if self._fusion:
            self._fusion.add_state(state, link, detection)
        elif found := self._starter.add_state(state):
            self._fusion = Fusion(*found, self._sorter, self._imu, self._smoother, self._settings.conflict)
            self._health.started(state.t_ns)
        else:
            self._health.failed_to_start(state.t_ns, self._starter.refused)
        oldest_ns = int(self._fusion.window.recent_times[0]) if self._fusion else self._starter.times[0]
        self._imu.forget(oldest_ns)
        if self._fusion:
            self._T_last_image = self._fusion.latest.T_world_rig
        else:
            self._smoother.forget(oldest_ns)
        self._sorter.place_members()
        self._frontend.tracks.keep(~self._sorter.hopeless()[self._rows()])
        self._tracks_at_state = len(self._frontend.tracks)

    def _rows(self) -> Array:
        return self._landmarks.find(self._frontend.tracks.ids)

    def _estimate(self, frame: Frame, detection: Detection) -> Estimate:
        fusion, blind = self._fusion, frame.images[0] is None
        rows = self._rows()[: 0 if blind else None]
        status, conflict = self._waiting, False
        if fusion:
            status = "tracking" if fusion.sees_world(rows) else "inertial_only"
            conflict = fusion.in_conflict(rows, detection)
            self._health.note(frame.t_ns, status, conflict)
        labels = self._landmarks.labels[rows]
        return Estimate(
            t_ns=frame.t_ns,
            T_world_rig=self._T_world_rig.copy() if fusion else None,
            status=status,
            conflict=conflict,
            tracks=Tracks(pixels=self._frontend.tracks.pixels[: len(rows)].copy(), labels=labels),
            figures={
                "tracks": len(rows),
                "trusted_tracks": int(np.count_nonzero(labels == WORLD)),
                "moving_tracks": fusion.moving_tracks(rows) if fusion else 0,
                **asdict(detection),
                "position_sigma_m": fusion.position_sigma_m if fusion else np.nan,
            },
        )
