"""How well the gyro explains the images' turns, at the clock offset and the biases that suit it best."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from vection.checks.gyro import Gyro
from vection.checks.turns import Turns
from vection.geometry import Array
from vection.geometry.poses import skew, so3_exp
from vection.geometry.two_views import fit_rotation

STEP_S = 0.01
REACH_S = 0.4  # an offset of 0.15 s may be declared with the wrong sign


@dataclass(frozen=True, eq=False)
class Fit:
    R_rig_camera: Array
    """A reflection, if the IMU's axes are left-handed."""
    offset_s: float
    offset_sigma_s: float
    misfits: Array
    """For each stretch, the RMS of what is not explained, as a share of how much the images' turns vary."""

    @property
    def misfit(self) -> float:
        return float(self.misfits.max())


class Comparison:
    """Each stretch has a bias of its own, which also takes up the steady turn of a vehicle that fills the view.

    `scale` turns the gyro's readings into rad/s.
    """

    def __init__(self, stretches: Sequence[Turns], gyro: Gyro, scale: float) -> None:
        self._gyro, self.scale = gyro, scale
        self._spans_ns = np.concatenate([turns.spans_ns for turns in stretches])
        self._seen = np.concatenate([turns.vectors for turns in stretches])
        self._whitening = np.concatenate([turns.whitening for turns in stretches])
        owners = np.repeat(np.eye(len(stretches)), [len(turns) for turns in stretches], axis=0)
        self._owners = np.repeat(owners, 3, axis=0)
        self._seconds = owners * np.diff(self._spans_ns) / 1e9
        d_bias = np.einsum("ps,pij->pisj", self._seconds, self._whitening).reshape(self._seen.size, -1)
        self._steady = np.linalg.qr(d_bias)[0]
        self._offsets_s = STEP_S * np.arange(-round(REACH_S / STEP_S), round(REACH_S / STEP_S) + 1)
        self._felt = self._felt_at(self._offsets_s)
        self._variations = self._unbiased(self._seen) ** 2 @ self._owners + 1e-12
        self.signal = float(np.sqrt(self._variations.sum() / self._seen.size))
        """How much the images' turns vary, in their standard deviations."""

    def given(self, R_rig_camera: Array) -> Fit:
        costs = (self._unbiased(self._seen - self._felt @ R_rig_camera) ** 2).sum(axis=-1)
        return self._refined(R_rig_camera, self._offsets_s[np.argmin(costs)], free=False)

    def free(self, handedness: int = 1) -> Fit:
        """With the best of all rotations, or with `handedness` -1 of all reflections."""
        weights = 1 / np.sqrt((np.linalg.inv(self._whitening) ** 2).sum(axis=(1, 2)))[:, None]
        steady = np.linalg.qr(self._seconds * weights)[0]
        seen, felt = (turns - steady @ (steady.T @ turns) for turns in (self._seen * weights, self._felt * weights))
        R = handedness * fit_rotation(felt, np.broadcast_to(handedness * seen, felt.shape))
        best = np.argmin(((seen - felt @ R) ** 2).sum(axis=(1, 2)))
        return self._refined(R[best], self._offsets_s[best], free=True)

    def _refined(self, R: Array, offset_s: float, *, free: bool) -> Fit:
        """Gauss-Newton on the offset, and if `free` on the rotation."""
        for _ in range(4):
            early, felt, late = self._felt_at(offset_s + STEP_S * np.array([-0.5, 0, 0.5])) @ R
            columns = [(late - early) / STEP_S, *(np.moveaxis(skew(felt), -1, 0) if free else ())]
            jacobian = self._unbiased(np.array(columns))
            covariance = np.linalg.inv(jacobian @ jacobian.T + np.eye(len(columns)))
            step = covariance @ jacobian @ self._unbiased(self._seen - felt)
            offset_s += float(np.clip(step[0], -STEP_S, STEP_S))
            R = R @ so3_exp(step[1:]) if free else R
        errors = self._seen - self._felt_at(np.array([offset_s]))[0] @ R
        costs = self._unbiased(errors) ** 2 @ self._owners
        sigma_s = float(np.sqrt(covariance[0, 0] * costs.sum() / errors.size))
        return Fit(R, float(offset_s), sigma_s, np.sqrt(costs / self._variations))

    def _felt_at(self, offsets_s: Array) -> Array:
        return self.scale * self._gyro.turns(self._spans_ns, offsets_s)

    def _unbiased(self, turns: Array) -> Array:
        """(..., P, 3) as standard deviations (..., 3 P), without what a bias would explain."""
        whitened = np.einsum("pij,...pj->...pi", self._whitening, turns).reshape(*turns.shape[:-2], -1)
        return whitened - whitened @ self._steady @ self._steady.T
