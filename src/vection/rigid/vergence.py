"""Refines the angle at which a stereo pair's cameras converge.

It is the one error of a calibration that no pair of images shows: it adds to every disparity. A fifth of a pixel is a
percent of a drive's length. Landmarks that are passed at several distances do show it.
"""

import numpy as np

from vection.estimator.landmarks import Landmarks
from vection.geometry import Array
from vection.geometry.poses import invert, pose, so3_exp

PROBE = 3e-4  # rad, either way
MAX_READING = 3 * PROBE
CALIBRATION_WEIGHT = (
    2e-4**-2
)  # px² per rad²: it is high, since states share their landmarks and overstate what they know
DAMPING = 10.0  # holds the frame of the poses, which are all free


class Vergence:
    def __init__(self, landmarks: Landmarks) -> None:
        self._landmarks, self._calibrated = landmarks, landmarks.extrinsics
        x, y, _ = (invert(landmarks.extrinsics[1]) @ landmarks.extrinsics[0])[:3, 3]
        self._axis = np.array([-y, x, 0]) / max(np.hypot(x, y), 1e-9)
        self._weight = CALIBRATION_WEIGHT
        self.angle = 0.0
        """By which the second camera is turned towards the first."""

    def refine(self, poses: Array, rows: Array, weights: Array | None = None) -> None:
        """Averages in the angle that suits these landmarks best, and turns the second camera by the mean."""
        less, same, more = (self._cost(poses, rows, weights, self.angle + probe) for probe in (-PROBE, 0, PROBE))
        if (bend := less + more - 2 * same) > 0:
            reading, weight = PROBE * (less - more) / (2 * bend), bend / (2 * PROBE**2)
            self._weight += weight
            self.angle += float(np.clip(reading, -MAX_READING, MAX_READING)) * weight / self._weight
        self._rotate(self.angle)

    def _cost(self, poses: Array, rows: Array, weights: Array | None, angle: float) -> float:
        """With the poses and the landmarks at their best."""
        self._rotate(angle)
        cost = self._landmarks.reduce(poses, rows, weights)
        cost.H += DAMPING * np.eye(len(cost.g))
        return (cost.value + float(cost.g @ cost.best_step())) * self._landmarks.noise.sigma_px**2

    def _rotate(self, angle: float) -> None:
        first, second = self._calibrated
        self._landmarks.extrinsics = np.array([first, second @ pose(so3_exp(angle * self._axis), np.zeros(3))])
