"""The IMU's samples, however few."""

from collections import deque

import numpy as np

from vection import _native
from vection.data.frame import ImuSamples
from vection.data.rig import Imu
from vection.geometry import Array
from vection.imu import BIASES, GAP_DENSITIES, ImuLog, Preintegration
from vection.settings import ImuSettings

KNOTS = 10
"""N, Sec. III-C1: how many readings LSTM-IMU gets between two frames."""
ROUGHNESS = np.array([1.0, 10.0])  # rad/s² and m/s³: how quickly readings stray from the line between two samples
CAUTION = np.array([1, 4])  # vibration that is taken for acceleration does not average out of the scale
MAX_DENSITIES = (0.3, 3.0)
DENSE_S = 0.006
JUMPS = 40  # between samples: the latest ones tell how much the rig vibrates
MAX_SILENCE_S = 0.5


class Readings(ImuLog):
    def __init__(self, imu: Imu, settings: ImuSettings) -> None:
        super().__init__(imu, settings)
        self._jumps: deque[Array] = deque([np.zeros(2)], maxlen=JUMPS)

    def add(self, samples: ImuSamples | None) -> int:
        known, left_out = len(self), super().add(samples)
        jumps = np.diff(self._readings[max(known - 1, 0) :][-JUMPS:], axis=0)
        self._jumps.extend(np.square(jumps).reshape(-1, 2, 3).max(axis=2))
        return left_out

    def _noise(self, start_ns: int, gaps_s: Array) -> Array:
        """It grows smoothly with the gap, so that a slow IMU is worth what it is.

        Vibration cancels between dense samples. In a gap, one sample's share of it is taken for motion.
        """
        vibration = CAUTION**2 * np.mean(self._jumps, axis=0) * np.maximum(gaps_s - DENSE_S, 0)
        return np.minimum(np.sqrt(self._densities**2 + ROUGHNESS**2 * gaps_s**3 + vibration), MAX_DENSITIES)

    def is_silent(self, t_ns: int) -> bool:
        return self.silence_s(t_ns) > MAX_SILENCE_S

    def resampled(self, start_ns: int, end_ns: int) -> Array:
        """(KNOTS, 6), evenly over that time."""
        first, last = np.searchsorted(self._t_ns, [start_ns, end_ns])
        around = slice(max(first - 1, 0), last + 1)
        knots, times = np.linspace(0, end_ns - start_ns, KNOTS), self._t_ns[around] - start_ns
        return np.stack([np.interp(knots, times, axis) for axis in self._readings[around].T], axis=1)

    def imagine(self, seconds: float, reading: Array) -> Preintegration:
        """In place of a silent IMU: one steady reading, of which nothing is sure."""
        times, readings = np.array([0, seconds]), np.array([reading, reading])
        delta, d_bias, covariance = _native.preintegrate(times, readings, np.zeros(6), np.array([GAP_DENSITIES]))
        return Preintegration(seconds, np.zeros(BIASES), delta, 0 * d_bias, covariance, self._walks**2 * seconds)
