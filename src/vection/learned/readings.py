"""The IMU's samples, however few."""

import numpy as np

from vection import _native
from vection.geometry import Array
from vection.imu import BIASES, GAP_DENSITIES, ImuLog, Preintegration

KNOTS = 10
"""N, Sec. III-C1: how many readings LSTM-IMU gets between two frames."""
ROUGHNESS = np.array([1.0, 10.0])  # rad/s² and m/s³: how quickly readings stray from the line between two samples
MAX_SILENCE_S = 0.5


class Readings(ImuLog):
    def _noise(self, gaps_s: Array) -> Array:
        """It grows smoothly with the gap, so that a slow IMU is worth what it is."""
        return np.minimum(np.hypot(self._densities, ROUGHNESS * gaps_s**1.5), GAP_DENSITIES)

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
