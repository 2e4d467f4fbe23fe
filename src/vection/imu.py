"""The IMU's samples, and what they say of the motion between two times (MC-VIO, Eq. 3 and 4)."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from vection import _native
from vection.data.frame import ImuSamples
from vection.data.rig import Imu
from vection.geometry import Array
from vection.geometry.poses import pose
from vection.settings import ImuSettings

GRAVITY = np.array([0, 0, -9.81])
# However good the sensor, its calibration against the cameras is no better than this.
LEAST_DENSITIES, LEAST_WALKS = (1.2e-4, 1.5e-3), (1e-5, 5e-4)
GAP_PERIODS = 4
GAP_DENSITIES = (0.3, 1.5)  # rad/s/√Hz and m/s²/√Hz: how little is known of the motion where samples are missing
MAX_READING = 1e4
SPARE_NS = 300_000_000  # of older samples, since the clock may be behind
CLOCK_WALK = 1e-4  # s/√s: two quartz clocks part by milliseconds a minute
BIASES = 7


@dataclass(frozen=True, eq=False)
class State:
    """The rig at one time."""

    t_ns: int
    T_world_rig: Array
    speed_and_bias: Array
    """Velocity in the world, then the biases: the gyro's, the accelerometer's, and how far their clock is ahead."""

    @property
    def bias(self) -> Array:
        return self.speed_and_bias[3:]


@dataclass(frozen=True, eq=False)
class Preintegration:
    """The rotation, and the change of position and velocity without gravity, in the rig's frame at the start."""

    seconds: float
    bias: Array
    """The one that was taken off the readings."""
    delta: Array
    """The three rows of the rotation, then the position and the velocity."""
    d_bias: Array
    covariance: Array
    walk: Array
    """The variance by which each bias may have wandered."""

    @cached_property
    def packed(self) -> Array:
        """All of it in one row, for the kernel."""
        parts = self.seconds, self.bias, self.delta, self.d_bias, self.covariance, self.walk
        return np.concatenate(parts, axis=None)

    def predict(self, start: State, t_ns: int) -> State:
        parts = self.seconds, self.delta, self.bias, self.d_bias
        return State(t_ns, *_native.imu_predict(start.T_world_rig, start.speed_and_bias, GRAVITY, *parts))

    def retrodict(self, end: State, t_ns: int) -> State:
        """The state at its start, with the bias that it was integrated with."""
        R = end.T_world_rig[:3, :3] @ self.delta[:3].T
        velocity = end.speed_and_bias[:3] - GRAVITY * self.seconds - R @ self.delta[4]
        travel = (velocity + GRAVITY * self.seconds / 2) * self.seconds + R @ self.delta[3]
        return State(t_ns, pose(R, end.T_world_rig[:3, 3] - travel), np.append(velocity, self.bias))

    def as_gap(self) -> "Preintegration":
        """With no more known than if its samples were missing."""
        return replace(self, covariance=self.covariance + gap_covariance(self.seconds))


def gap_covariance(seconds: float) -> Array:
    """What a preintegration's covariance gains if its samples are missing."""
    gyro, accel = np.square(GAP_DENSITIES) * seconds
    along_an_axis = [[gyro, 0, 0], [0, accel * seconds**2 / 3, accel * seconds / 2], [0, accel * seconds / 2, accel]]
    return (np.array(along_an_axis)[:, None, :, None] * np.eye(3)[:, None]).reshape(9, 9)


class ImuLog:
    """The samples that may still be needed."""

    def __init__(self, imu: Imu, settings: ImuSettings) -> None:
        self._take_figures(imu, settings)
        self._gap_s = GAP_PERIODS / imu.rate_hz
        self._t_ns, self._readings = np.empty(0, np.int64), np.empty((0, 6))

    def __len__(self) -> int:
        return len(self._t_ns)

    def add(self, samples: ImuSamples | None) -> int:
        """Returns how many samples were left out, for not being numbers or not being the latest."""
        if samples is None or not len(samples):
            return 0
        t_ns, readings = samples.t_ns, np.concatenate([samples.gyro, samples.accel], axis=1)
        before = np.maximum.accumulate(np.concatenate([self._t_ns[-1:] if len(self) else t_ns[:1] - 1, t_ns[:-1]]))
        good = (t_ns > before) & (np.abs(readings).max(axis=1) < MAX_READING)
        if left_out := len(good) - int(np.count_nonzero(good)):
            t_ns, readings = t_ns[good], readings[good]
        self._t_ns, self._readings = np.concatenate([self._t_ns, t_ns]), np.concatenate([self._readings, readings])
        return left_out

    def forget(self, before_ns: int) -> None:
        first = max(int(np.searchsorted(self._t_ns, before_ns - SPARE_NS)) - 1, 0)
        self._t_ns, self._readings = self._t_ns[first:], self._readings[first:]

    def silence_s(self, t_ns: int) -> float:
        """How long there has been no sample."""
        return (t_ns - int(self._t_ns[-1])) / 1e9 if len(self) else np.inf

    def integrate(self, start_ns: int, end_ns: int, bias: Array) -> Preintegration:
        """Readings at the two ends are interpolated; past the last sample, it is held."""
        ahead_ns = round(bias[6] * 1e9) if abs(bias[6]) < 1 else 0  # an estimate that has run away may be NaN
        knots, values, gaps_s = _native.samples_between(
            self._t_ns, self._readings, start_ns + ahead_ns, end_ns + ahead_ns
        )
        delta, d_bias, covariance = _native.preintegrate(
            knots, values, bias[:6], self._noise(start_ns + ahead_ns, gaps_s)
        )
        seconds = (end_ns - start_ns) / 1e9
        return Preintegration(seconds, bias, delta, d_bias, covariance, self._walks**2 * seconds)

    def _take_figures(self, imu: Imu, settings: ImuSettings) -> None:
        self._densities = np.maximum([imu.gyro_noise, imu.accel_noise], LEAST_DENSITIES) * settings.noise_factor
        walks = np.maximum([imu.gyro_walk, imu.accel_walk], LEAST_WALKS) * settings.walk_factor
        self._walks = np.append(np.repeat(walks, 3), CLOCK_WALK)

    def _noise(self, start_ns: int, gaps_s: Array) -> Array:
        """The gyro's and the accelerometer's densities (N, 2), at steps from then on with these gaps (N, 1)."""
        return np.where(gaps_s > self._gap_s, GAP_DENSITIES, self._densities)


def prediction_errors(poses: Array, speeds: Array, preintegrations: list[Preintegration]) -> tuple[Array, Array]:
    """Eq. 5 between neighbouring states, in standard deviations (N, 16), and its Jacobians by both (N, 16, 32)."""
    return _native.imu_errors(poses, speeds, GRAVITY, np.array([one.packed for one in preintegrations]))
