"""The learned method's step: Fig. 2 (a) of DeepVIO."""

from pathlib import Path

import numpy as np

from vection.data.alerts import Alerts
from vection.data.estimate import Estimate
from vection.data.estimate import Status as Tracking
from vection.data.frame import Frame
from vection.data.result import Hindsight
from vection.data.rig import Imu, Rig
from vection.data.spells import Spells
from vection.data.stopwatch import Stopwatch
from vection.geometry import Array
from vection.learned.chain import Chain
from vection.learned.model import Model, Sensors
from vection.learned.pairs import FOUND, Pair
from vection.learned.readings import Readings
from vection.learned.status import CALIBRATION, CLOCK, DOWN, MOUNT, SCALE, VELOCITY, Prediction, Status
from vection.learned.view import Viewfinder
from vection.settings import Settings

MIN_FOUND_SHARE = 0.04  # of the cells
START_S = 0.25  # of images, before the velocity is worth a pose
MAX_STEP_S = 5.0  # between frames; a longer gap is not bridged

LOST = "Tracking was lost for want of images, and began afresh from the last position. Later poses may be offset."
BLIND = "The images showed too little, so the IMU went on alone, and drifts."
SILENT = "The IMU is silent, so the images go on alone, at the scale of the training."
OTHER_RIG = "The model was trained for another rig. Train one on this rig with `vection train odometry`."


class LearnedOdometry:
    def __init__(self, rig: Rig, imu: Imu, model: Path, settings: Settings, stopwatch: Stopwatch) -> None:
        self._model, self._camera, self._settings, self._stopwatch = Model(model), rig.cameras[0], settings, stopwatch
        self._card = card = self._model.card
        self._viewfinder, self._imu = Viewfinder(self._camera, card.view), Readings(imu, settings.imu)
        self._alerts, self._chain, self._calibration = Alerts(), Chain(), np.array(card.calibration)
        self.warnings = self._alerts.warnings
        if differences := Sensors.of(rig).differences(card.sensors):
            self._calibration *= 0
            self.warnings.append(
                f"The model was trained for another rig: {'; '.join(differences)}. "
                "For the best accuracy, train one on this rig with `vection train odometry`."
            )
        self._status: Status | None = None
        self._image: Array | None = None
        self._seen_s = self._blind_s = 0.0  # with images since the start, and without since the last
        self._waiting: Tracking | None = "starting"  # why there is no pose yet
        self._is_other_rig = bool(differences)
        self._lost, self._other_rig = Spells(LOST, bad_s=0), Spells(OTHER_RIG)
        self._blind, self._silent = Spells(BLIND, doubtful_s=1), Spells(SILENT, doubtful_s=0.5)

    def track(self, frame: Frame) -> Estimate:
        estimate = self._step(frame)
        self._lost.watch(estimate.status == "lost", frame.t_ns)
        self._blind.watch(estimate.status == "inertial_only", frame.t_ns)
        self._other_rig.watch(self._is_other_rig, frame.t_ns)
        return estimate

    def finish(self) -> Hindsight:
        offset_s = float(self._status.values[CLOCK]) if self._status else 0.0
        doubts = self._lost.doubts + self._blind.doubts + self._silent.doubts + self._other_rig.doubts
        return Hindsight(self._chain.revised(), clock_offset_s=offset_s, doubts=doubts)

    def _step(self, frame: Frame) -> Estimate:
        earlier, later = self._take_in(frame)
        if self._status is None or frame.t_ns - self._status.t_ns > MAX_STEP_S * 1e9:
            return self._restart(frame.t_ns)
        predicted = self._preintegrate(self._status, frame.t_ns)
        pair, found = self._compare(earlier, later, turn=predicted.motion[:3])
        fused = self._fuse(pair, predicted)  # CNN-Flow, LSTM-IMU and FC-Fusion
        step, status = predicted.update(*fused) if fused else predicted.coast()
        self._count(predicted.seconds, seen=fused is not None)
        return self._report(self._adopt(status), step, found)

    def _take_in(self, frame: Frame) -> tuple[Array | None, Array | None]:
        """Keeps the IMU's samples. Returns the last image and this one, as the networks see them."""
        t_ns = frame.t_ns
        self._alerts.seconds(t_ns)
        self._imu.forget(self._status.t_ns if self._status else t_ns)
        if self._imu.add(frame.imu):
            self._alerts.tell(t_ns, "IMU samples that are not numbers, or not in order, were left out.")
        silent = self._status is not None and self._imu.is_silent(t_ns)
        self._alerts.watch(silent, t_ns, SILENT)
        self._silent.watch(silent, t_ns)
        earlier, given = self._image, frame.images[0]
        self._image = None if given is None else self._viewfinder(given, frame.ignore)
        self._stopwatch.lap("tracking")
        return earlier, self._image

    def _preintegrate(self, status: Status, t_ns: int) -> Prediction:
        predicted = Prediction(status, self._imu, t_ns)
        self._stopwatch.lap("imu")
        return predicted

    def _compare(self, earlier: Array | None, later: Array | None, turn: Array) -> tuple[Array | None, float]:
        """The networks' input, unless too little is in both images; and the share that is."""
        if earlier is None or later is None:
            return None, 0.0
        pair = Pair(self._card.view, earlier, later, turn)
        cells = pair.cells()
        self._stopwatch.lap("tracking")
        if (found := float(cells[FOUND].mean())) < MIN_FOUND_SHARE:
            return None, found
        return (cells if self._card.preset == "small" else pair.images()), found

    def _fuse(self, pair: Array | None, predicted: Prediction) -> tuple[Array, Array] | None:
        """VIO-se3, and the covariance of what the images added to it."""
        if pair is None:
            return None
        inputs = pair, predicted.readings, predicted.motion, predicted.covariance, predicted.noise
        _, _, fused, covariance = self._model(*inputs)
        self._stopwatch.lap("network")
        return fused, covariance

    def _count(self, seconds: float, *, seen: bool) -> None:
        self._seen_s += seconds if seen else 0
        self._blind_s = 0 if seen else self._blind_s + seconds

    def _adopt(self, status: Status) -> Status:
        self._status = status if self._settings.learned.status_update else status.sure_of(CALIBRATION)
        return self._status

    def _restart(self, t_ns: int) -> Estimate:
        if self._waiting is None:
            self._alerts.tell(t_ns, "Tracking is lost, for want of images. It starts afresh from the last position.")
            self._waiting = "lost"
        card, mount = self._card, self._camera.T_rig_camera
        status = Status.first(t_ns, self._imu, self._calibration, mount, nearness=card.nearness, speed=card.speed)
        self._adopt(status)
        self._seen_s = self._blind_s = 0
        return Estimate(t_ns=t_ns, T_world_rig=None, status=self._waiting, figures=_figures(status, 0))

    def _report(self, status: Status, step: Array, found: float) -> Estimate:
        t_ns, down, figures = status.t_ns, status.values[DOWN], _figures(status, found)
        can_coast = self._waiting is None and not self._imu.is_silent(t_ns)
        if self._blind_s > (self._settings.imu.max_coast_s if can_coast else START_S):
            return self._restart(t_ns)
        if self._waiting and self._seen_s < START_S:
            return Estimate(t_ns=t_ns, T_world_rig=None, status=self._waiting, figures=figures)
        T_world_rig = self._chain.begin(t_ns, down) if self._waiting else self._chain.extend(t_ns, step, down)
        self._waiting = None
        state: Tracking = "inertial_only" if self._blind_s else "tracking"
        return Estimate(t_ns=t_ns, T_world_rig=T_world_rig, status=state, figures=figures)


def _figures(status: Status, found: float) -> dict[str, float]:
    return {
        "found_share": found,
        "velocity_sigma": float(np.sqrt(np.trace(status.covariance[VELOCITY, VELOCITY]))),
        "scene_scale": float(np.exp(-status.values[SCALE])),
        "mount_deg": float(np.degrees(np.linalg.norm(status.values[MOUNT]))),
    }
