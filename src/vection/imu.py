"""The IMU's samples, and what they say of the motion between two times (MC-VIO, Eq. 3 and 4)."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from vection import _native
from vection.data.frame import ImuSamples
from vection.data.rig import Imu
from vection.geometry import Array
from vection.geometry.poses import pose, so3_exp
from vection.settings import ImuSettings

GRAVITY = np.array([0, 0, -9.81])
# However good the sensor, its calibration against the cameras is no better than this.
LEAST_DENSITIES, LEAST_WALKS = (1.2e-4, 1.5e-3), (1e-5, 5e-4)
GAP_PERIODS = 4
GAP_DENSITIES = (0.3, 1.5)  # rad/s/√Hz and m/s²/√Hz: how little is known of the motion where samples are missing
MAX_READING = 1e4
SPARE_NS = 300_000_000  # of older samples, since the clock may be behind
CLOCK_WALK = 1e-4  # s/√s: two quartz clocks part by milliseconds a minute
BIASES, MOTION = 7, 10  # how many numbers each has


@dataclass(frozen=True, eq=False)
class State:
    """The rig at one time."""

    t_ns: int
    T_world_rig: Array
    motion: Array
    """Velocity in the world, then the biases: the gyro's, the accelerometer's, and how far their clock is ahead."""

    @property
    def bias(self) -> Array:
        return self.motion[3:]


@dataclass(frozen=True, eq=False)
class Preintegration:
    """The turn, and the change of position and velocity without gravity, in the rig's frame at the start."""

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
    def whitening(self) -> Array:
        """Turns the 16 errors of Eq. 5 into standard deviations."""
        covariance = np.diag(np.concatenate([np.zeros(9), self.walk]))
        covariance[:9, :9] = self.covariance
        return np.linalg.inv(np.linalg.cholesky(covariance))

    def predict(self, start: State, t_ns: int) -> State:
        R, position, velocity = start.T_world_rig[:3, :3], start.T_world_rig[:3, 3], start.motion[:3]
        correction = self.d_bias @ (start.bias - self.bias)
        moved, gained = (self.delta[3:] + correction[3:].reshape(2, 3)) @ R.T
        T = pose(
            R @ so3_exp(correction[:3]) @ self.delta[:3],
            position + (velocity + GRAVITY * self.seconds / 2) * self.seconds + moved,
        )
        return State(t_ns, T, np.concatenate([velocity + GRAVITY * self.seconds + gained, start.bias]))


class ImuLog:
    """The samples that may still be needed."""

    def __init__(self, imu: Imu, settings: ImuSettings) -> None:
        self._densities = np.maximum([imu.gyro_noise, imu.accel_noise], LEAST_DENSITIES) * settings.noise_factor
        walks = np.maximum([imu.gyro_walk, imu.accel_walk], LEAST_WALKS) * settings.walk_factor
        self._walks = np.append(np.repeat(walks, 3), CLOCK_WALK)
        self._gap_s = GAP_PERIODS / imu.rate_hz
        self._t_ns, self._readings = np.empty(0, np.int64), np.empty((0, 6))

    def __len__(self) -> int:
        return len(self._t_ns)

    def add(self, samples: ImuSamples | None) -> int:
        """Returns how many samples were left out, for not being numbers or not being the latest."""
        if samples is None or not len(samples):
            return 0
        readings = np.hstack([samples.gyro, samples.accel])
        latest = self._t_ns[-1] if len(self) else np.iinfo(np.int64).min
        before = np.maximum.accumulate(np.concatenate([[latest], samples.t_ns[:-1]]))
        good = (samples.t_ns > before) & (np.abs(readings) < MAX_READING).all(axis=1)
        self._t_ns = np.concatenate([self._t_ns, samples.t_ns[good]])
        self._readings = np.concatenate([self._readings, readings[good]])
        return len(samples) - int(good.sum())

    def forget(self, before_ns: int) -> None:
        first = max(int(np.searchsorted(self._t_ns, before_ns - SPARE_NS)) - 1, 0)
        self._t_ns, self._readings = self._t_ns[first:], self._readings[first:]

    def silence_s(self, t_ns: int) -> float:
        """How long there has been no sample."""
        return (t_ns - int(self._t_ns[-1])) / 1e9 if len(self) else np.inf

    def integrate(self, start_ns: int, end_ns: int, bias: Array) -> Preintegration:
        """Readings at the two ends are interpolated; past the last sample, it is held."""
        ahead_ns = round(bias[6] * 1e9) if abs(bias[6]) < 1 else 0  # an estimate that has run away may be NaN
        start_ns, end_ns = start_ns + ahead_ns, end_ns + ahead_ns
        first, last = np.searchsorted(self._t_ns, [start_ns + 1, end_ns])
        around = slice(max(first - 1, 0), last + 1)
        times, readings = (self._t_ns[around] - start_ns) / 1e9, self._readings[around]
        seconds = (end_ns - start_ns) / 1e9
        inside = (times > 0) & (times < seconds)
        knots = np.concatenate([[0], times[inside], [seconds]])
        values = np.vstack([_reading_at(0, times, readings), readings[inside], _reading_at(seconds, times, readings)])
        # The time between the samples on either side of each step.
        edges = np.concatenate([[min(times[0], 0)], times[inside], [max(times[-1], seconds)]])
        delta, d_bias, covariance = _native.preintegrate(knots, values, bias[:6], self._noise(np.diff(edges)[:, None]))
        return Preintegration(seconds, bias, delta, d_bias, covariance, self._walks**2 * seconds)

    def _noise(self, gaps_s: Array) -> Array:
        """The densities of the gyro and the accelerometer (N, 2), between samples that are this far apart (N, 1)."""
        return np.where(gaps_s > self._gap_s, GAP_DENSITIES, self._densities)


def _reading_at(time: float, times: Array, readings: Array) -> Array:
    place = float(np.interp(time, times, np.arange(len(times))))
    before = int(place)
    return readings[before] + (place - before) * (readings[min(before + 1, len(times) - 1)] - readings[before])


def prediction_errors(poses: Array, motions: Array, links: list[Preintegration]) -> tuple[Array, Array]:
    """Eq. 5 between neighbouring states, in standard deviations (N, 16), and its Jacobians by both (N, 16, 32)."""
    errors, jacobians = _native.imu_errors(
        poses,
        motions,
        GRAVITY,
        np.array([link.seconds for link in links]),
        np.array([link.delta for link in links]),
        np.array([link.bias for link in links]),
        np.array([link.d_bias for link in links]),
    )
    whitening = np.array([link.whitening for link in links])
    return (whitening @ errors[..., None])[..., 0], whitening @ jacobians
