"""Screens the IMU's samples as they come. What is clipped, frozen or shaken counts for as little as it is worth."""

import numpy as np

from vection.data.alerts import Alerts
from vection.data.frame import ImuSamples
from vection.data.rig import Imu
from vection.geometry import Array
from vection.geometry.quadratic import Quadratic
from vection.imu import GAP_DENSITIES, ImuLog, Preintegration
from vection.inertial.imu_noise import VarianceComponents, believable
from vection.settings import ImuSettings

SENSORS = "gyro", "accelerometer"
BY_SENSOR = np.repeat(np.eye(2), 3, axis=0)  # sums each one's axes
LEAST_RANGES = np.array([0.3, 15.0])  # rad/s and m/s²: no sensor clips below these
CLIPPED_SAMPLES = np.repeat([6, 2], 3)  # more than a rounded peak has; a gyro's peaks are the smoother
CLIP_S = 0.02  # what is cut off is taken to be as much as the range, for this long
FROZEN_SAMPLES = 8  # more than a slow sensor repeats, when it is logged at a faster one's rate
DISCARD_NS = 200_000_000  # the end of a fault shows too late in the position
VIBRATION_SAMPLES = 50
ALIASED_SHARE = 0.2  # of vibration's density: most of it cancels in the integral


class ScreenedImu(ImuLog):
    def __init__(self, imu: Imu, settings: ImuSettings, alerts: Alerts) -> None:
        super().__init__(imu, settings)
        self._imu, self._settings, self._alerts = imu, settings, alerts
        self._components = VarianceComponents(self._densities)
        self._doubts = np.empty((0, 2))
        """Each sample's own noise densities, beyond the calibration's."""
        self._discarding = -np.inf, np.zeros(2, bool)
        self._peaks, self._clips = np.repeat(LEAST_RANGES, 3), np.zeros(6, bool)
        self._variances, self._quietest, self._measured = np.zeros(2), np.full(2, np.inf), 0

    def add(self, samples: ImuSamples | None) -> int:
        known, left_out = len(self), super().add(samples)
        if count := len(self) - known:
            self._doubts = np.concatenate([self._doubts, np.zeros((count, 2))])
            first = max(known - FROZEN_SAMPLES, 0)
            readings = self._readings[first:]
            steps, squares = readings[1:] - readings[:-1], readings[-count:] ** 2
            if not ((squares @ BY_SENSOR).all() and (steps[-count:] ** 2 @ BY_SENSOR).all()):
                self._screen_stuck(first, steps, count)
            if (squares >= self._peaks**2).any():
                self._screen_clipped(count)
            if self._t_ns[known] < self._discarding[0]:
                self._hold(np.arange(known, len(self)), self._discarding[1])
            self._measure_vibration((steps[1:] - steps[:-1])[-count:], count)
        return left_out

    def discard(self, since_ns: int, sensors: Array) -> None:
        """Replaces these sensors' later readings, and those of a while to come, by their last good one."""
        self._discarding = int(self._t_ns[-1]) + DISCARD_NS, sensors
        self._hold(np.flatnonzero(self._t_ns >= since_ns), sensors)

    def learn(self, preintegration: Preintegration, residuals: Quadratic) -> None:
        """From what the window leaves of one IMU factor's error."""
        self._densities = self._components.update(preintegration, residuals)

    def forget(self, before_ns: int) -> None:
        super().forget(before_ns)
        self._doubts = self._doubts[len(self._doubts) - len(self) :]

    def _noise(self, start_ns: int, gaps_s: Array) -> Array:
        ends = self._doubts.take(
            self._t_ns.searchsorted(start_ns, "right") + np.arange(-1, len(gaps_s)), 0, mode="clip"
        )
        return np.maximum(super()._noise(start_ns, gaps_s), np.maximum(ends[:-1], ends[1:]))

    def _hold(self, rows: Array, sensors: Array) -> None:
        if len(rows := rows[rows > 0]):
            axes = np.repeat(sensors, 3)
            self._readings[rows[:, None], axes] = self._readings[: rows[0]][-FROZEN_SAMPLES:, axes].mean(axis=0)
            self._doubts[rows[:, None], sensors] = np.array(GAP_DENSITIES)[sensors]

    def _screen_stuck(self, first: int, steps: Array, count: int) -> None:
        """A sensor that has shown noise can neither read exactly zero nor stand exactly still."""
        for sensor in np.flatnonzero(self._variances > 0).tolist():
            axes, name = slice(3 * sensor, 3 * sensor + 3), SENSORS[sensor]
            zeros = len(self) - count + np.flatnonzero(~self._readings[-count:, axes].any(axis=1))
            before = self._readings[max(len(self) - count - 1, 0), axes]
            if len(zeros) and before @ before > 100 * self._variances[sensor]:  # a coarse gyro at rest does read zero
                self._hold(zeros, np.arange(2) == sensor)
                self._tell(zeros[0], f"the {name} read exactly zero. Those samples are left out.")
            elif len(steps) >= FROZEN_SAMPLES:
                repeats = np.convolve(~steps[:, axes].any(axis=1), np.ones(FROZEN_SAMPLES), "valid") == FROZEN_SAMPLES
                if len(rows := first + np.flatnonzero(np.convolve(repeats, np.ones(FROZEN_SAMPLES + 1)))):
                    if not (self._doubts[rows, sensor] >= GAP_DENSITIES[sensor]).any():
                        self._tell(rows[0], f"the {name} was frozen. Those samples are left out.")
                    self._doubts[rows, sensor] = GAP_DENSITIES[sensor]

    def _screen_clipped(self, count: int) -> None:
        """An axis clips if it reads its greatest value ever again and again."""
        sizes = np.abs(self._readings[-count:])
        peaks = np.maximum(self._peaks, sizes.max(axis=0))
        at_peak = np.abs(self._readings) == peaks
        self._clips, self._peaks = (
            (self._clips & (peaks == self._peaks)) | (at_peak.sum(axis=0) >= CLIPPED_SAMPLES),
            peaks,
        )
        clipped = ((at_peak & self._clips) * peaks).reshape(-1, 2, 3).max(axis=2) * np.sqrt(CLIP_S)
        for sensor in np.flatnonzero(clipped[-count:].any(axis=0)).tolist():
            message = f"the {SENSORS[sensor]} was clipped, so it counts for little then. Set it to a larger range."
            self._tell(len(self) - count + int(clipped[-count:, sensor].argmax()), message)
        self._doubts = np.maximum(self._doubts, clipped)

    def _measure_vibration(self, bends: Array, count: int) -> None:
        """Second differences leave out the motion, and have six times the variance of white noise."""
        if not len(bends):
            return
        self._measured += len(bends)
        variances = (bends * bends).sum(axis=0) @ BY_SENSOR / (18 * len(bends))
        self._variances += (variances - self._variances) * min(len(bends) / min(self._measured, VIBRATION_SAMPLES), 1)
        densities = np.sqrt(self._variances / self._imu.rate_hz)
        np.maximum(self._doubts[-count:], ALIASED_SHARE * densities, out=self._doubts[-count:])
        if self._measured >= VIBRATION_SAMPLES and (densities < 0.8 * self._quietest).any():
            self._quietest = np.minimum(self._quietest, densities)
            self._imu, warnings = believable(self._imu, self._quietest)
            if warnings:
                self._take_figures(self._imu, self._settings)
                self._components = VarianceComponents(self._densities)
                self._alerts.warnings += warnings

    def _tell(self, row: int, message: str) -> None:
        self._alerts.recur(int(self._t_ns[row]), message)
