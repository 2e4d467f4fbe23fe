"""The inertial method's step."""

from dataclasses import asdict

import numpy as np

from vection.bodies.landmarks import Landmarks
from vection.bodies.sorter import Sorter
from vection.data.estimate import UNSURE, WORLD, Estimate, Status, Tracks
from vection.data.frame import Frame
from vection.data.result import Trajectory
from vection.data.rig import Rig
from vection.data.stopwatch import Stopwatch
from vection.geometry import Array
from vection.geometry.poses import invert, pose
from vection.inertial.detectors import Detection, detect
from vection.inertial.imu import ImuLog, Preintegration, State
from vection.inertial.judge import MIN_WITNESSES, Judge
from vection.inertial.smoother import Smoother
from vection.inertial.start import start
from vection.inertial.window import RECENT_STATES, Window
from vection.settings import Settings
from vection.vision.frontend import Frontend

STATE_GAP_S = 0.24
SHORT_GAP_S = 0.09
MAX_STRIKES = 4
MAP_SLACK = np.diag(np.repeat([1e-3, 2e-3], 3) ** 2)


class InertialOdometry:
    def __init__(self, rig: Rig, settings: Settings, stopwatch: Stopwatch) -> None:
        assert rig.imu
        self._settings, self._stopwatch = settings, stopwatch
        self.warnings: list[str] = []
        self._imu = ImuLog(rig.imu, settings.inertial)
        self._frontend = Frontend(*rig.cameras[:2], settings.inertial.tracks)
        self._landmarks = Landmarks(np.array([camera.T_rig_camera for camera in rig.cameras[:2]]))
        self._sorter = Sorter(self._landmarks)
        self._smoother = Smoother()
        self._window: Window | None = None
        self._early: list[State] = []
        self._T_before = np.eye(4)
        self._tracks_at_state = 0
        self._covariance = np.eye(15)

    def track(self, frame: Frame) -> Estimate:
        lap = self._stopwatch.lap
        self._imu.add(frame.imu)
        landmarks, tracks, window = self._landmarks, self._frontend.tracks, self._window
        if not window and not self._early:
            self._frontend.follow(frame.images[0], np.eye(4))
            self._early.append(State(frame.t_ns, np.eye(4), np.zeros(9)))
            self._observe(frame)
            return Estimate(t_ns=frame.t_ns, T_world_rig=None, status="starting", figures=self._figures(Detection()))
        latest = window.latest if window else self._early[-1]
        link = self._imu.integrate(latest.t_ns, frame.t_ns, latest.bias)
        predicted = link.predict(latest, frame.t_ns)
        if not window:
            predicted = State(frame.t_ns, pose(predicted.T_world_rig[:3, :3], np.zeros(3)), np.zeros(9))
        self._smoother.add_frame(latest.t_ns, frame.t_ns, link)
        lap("imu")
        self._frontend.follow(frame.images[0], invert(predicted.T_world_rig) @ self._T_before)
        self._T_before = T = predicted.T_world_rig
        lap("tracking")
        rows = landmarks.find(tracks.ids)
        self._sorter.follow(rows, tracks.sightings)
        detection = Detection()
        if window:
            spread = MAP_SLACK + np.diag(np.diag(link.covariance)[:6])
            spread[3:, 3:] += self._covariance[6:9, 6:9] * link.seconds**2
            detection = detect(landmarks, rows, tracks.sightings, T, spread, self._settings.conflict)
            trusted = (landmarks.labels[rows] == WORLD) & ~window.blinded[-1]
            T = landmarks.locate(
                T, np.linalg.inv(spread), landmarks.rows["point"][rows[trusted]], tracks.sightings[trusted]
            )[0]
        lap("pose")
        thinned = len(tracks) < 0.7 * self._tracks_at_state
        if link.seconds > (SHORT_GAP_S if thinned else STATE_GAP_S if window else 0.14):
            self._observe(frame)
            lap("stereo")
            if window:
                window.add(State(frame.t_ns, T, predicted.motion), link)
                window.reintegrate(self._imu, 2)
                if self._settings.conflict.mode == "off":
                    self._judge.trust_majority()
                else:
                    window.blinded[-1] = self._settings.conflict.mode == "imu" and self._conflict(detection)
                    self._judge.review()
            else:
                self._try_start(predicted)
                window = self._window
            if window:
                self._covariance = window.covariance(1, with_motion=True)
                self._T_before = T = window.poses[-1]
                self._place()
                self._smoother.conditionals += window.slide()
                self._smoother.keep_up(window.times, window.poses, window.motions)
                self._imu.forget(int(window.times[window.keyframes]))
            self._sorter.place_members()
            self._weed()
            lap("window")
        labels = landmarks.labels[landmarks.find(tracks.ids)]
        status: Status = (
            "starting"
            if not window
            else "tracking"
            if np.sum(labels == WORLD) >= MIN_WITNESSES and not window.blinded[-1]
            else "inertial_only"
        )
        return Estimate(
            t_ns=frame.t_ns,
            T_world_rig=T.copy() if window else None,
            status=status,
            conflict=bool(window) and self._conflict(detection),
            tracks=Tracks(pixels=tracks.pixels.copy(), labels=labels),
            figures=self._figures(detection),
        )

    def _conflict(self, detection: Detection) -> bool:
        return self._settings.conflict.mode != "off" and (
            detection.is_conflict(self._settings.conflict) or self._moving() >= 15
        )

    def _moving(self) -> int:
        table = self._landmarks.rows[self._landmarks.find(self._frontend.tracks.ids)]
        return sum(
            int(m.sum())
            for g in self._sorter.groups
            if (m := table["label"] == g.label).any()
            and np.median(table["error_px"][m]) > self._settings.conflict.max_landmark_error_px
        )

    def _figures(self, detection: Detection) -> dict[str, float]:
        labels = self._landmarks.labels[self._landmarks.find(self._frontend.tracks.ids)]
        return {
            "tracks": len(labels),
            "trusted_tracks": int(np.sum(labels == WORLD)),
            "moving_tracks": self._moving(),
            **asdict(detection),
            "position_sigma_m": float(np.sqrt(np.trace(self._covariance[3:6, 3:6]))),
        }

    def _observe(self, frame: Frame) -> None:
        tracks, landmarks = self._frontend.tracks, self._landmarks
        self._frontend.replenish(landmarks.labels[landmarks.find(tracks.ids)] == WORLD)
        landmarks.add_state(tracks.ids, *self._frontend.sight(frame.images[1]))
        self._tracks_at_state = len(tracks)

    def _weed(self) -> None:
        landmarks, tracks = self._landmarks, self._frontend.tracks
        strikes = landmarks.rows["strikes"]
        strikes[:] = np.where(landmarks.labels == UNSURE, strikes + 1, 0)
        tracks.keep(strikes[landmarks.find(tracks.ids)] <= MAX_STRIKES)

    def _place(self) -> None:
        landmarks, window = self._landmarks, self._window
        live, table = landmarks.live(), landmarks.rows
        table["point"][live], table["error_px"][live] = landmarks.triangulate(window.recent_poses, live)
        table["if_still"][live] = np.where(
            (table["label"][live] == WORLD)[:, None],
            table["point"][live],
            landmarks.place(window.poses[-1], live, table["nearness"][live]),
        )

    def _try_start(self, state: State) -> None:
        self._early.append(state)
        if len(self._early) > RECENT_STATES:
            del self._early[0]
            self._landmarks.drop_state(0)
        times = [s.t_ns for s in self._early]
        self._smoother.forget(times[0])
        self._sorter.sort(
            np.array(times), np.array([s.T_world_rig for s in self._early]), np.full(len(self._landmarks.rows), np.inf)
        )
        found = start(
            times, self._sorter.groups, self._landmarks, self._imu, np.eye(4), self._settings.conflict.mode != "off"
        )
        if found:
            self._window, group = found
            for _ in range(len(times) - len(self._window.times)):
                self._landmarks.drop_state(0)
            self._smoother.forget(int(self._window.times[0]))
            self._judge = Judge(self._window, self._sorter)
            self._judge.accept(group)
            for other in self._sorter.groups:
                other.poses = other.poses[-len(self._window.times) :]

    def finish(self) -> Trajectory:
        if window := self._window:
            self._smoother.settle(window.times, window.poses, window.motions)
        return Trajectory.of(self._smoother.settled)
