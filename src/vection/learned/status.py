"""The IMU's status S, and its update from the fused motion (Sec. III-C2).

The paper's status is the two biases. Preintegration needs the velocity and gravity too, and the same update serves
what else can be wrong: the clock, the camera's turn on the rig, and the scale at which the networks see the scene.
"""

from dataclasses import dataclass, field, replace
from typing import Self

import numpy as np

from vection.geometry import Array
from vection.geometry.poses import pose, skew, so3_exp, so3_log
from vection.imu import GRAVITY
from vection.learned.readings import KNOTS, Readings

SIZE = 17
VELOCITY, DOWN, BIAS, MOUNT, SCALE = slice(0, 3), slice(3, 6), slice(6, 13), slice(13, 16), 16
"""The velocity and gravity are in the rig's frame; the biases are `imu.State`'s; the scale is a logarithm."""
GYRO, ACCEL, CLOCK, CALIBRATION = slice(6, 9), slice(9, 12), 12, slice(6, 16)
CALIBRATION_SIGMAS = np.repeat([0.03, 0.1, 0.01, 0.05], [3, 3, 1, 3])  # rad/s, m/s², s, rad
DOWN_SIGMA = 1.5  # m/s²: the acceleration that the start takes for gravity
SCALE_SIGMA, SCALE_JITTER = 0.35, 0.05  # how far the networks misjudge a scene's distance, for a while and for a frame
HUBER_SIGMAS = 5.0
LEAD_NS = 300_000_000
USUAL_FRAME_S = 0.05
G = float(np.linalg.norm(GRAVITY))


@dataclass(frozen=True, eq=False)
class Status:
    t_ns: int
    values: Array
    covariance: Array
    T_rig_camera: Array
    """As calibrated."""
    nearness: float
    """The usual inverse depth: travel of its inverse shows a new scene."""
    spin: Array = field(default_factory=lambda: np.zeros(3))
    """The latest rate of turning."""

    @classmethod
    def first(
        cls, t_ns: int, imu: Readings, calibration: Array, T_rig_camera: Array, *, nearness: float, speed: float
    ) -> Self:
        """At an unknown velocity of about that `speed`. Gravity is what the accelerometer has felt just before."""
        values, down = np.zeros(SIZE), T_rig_camera[:3, 1]
        values[CALIBRATION] = calibration
        if not imu.is_silent(t_ns):
            lead = imu.integrate(t_ns - LEAD_NS, t_ns, values[BIAS])
            down = -lead.delta[4] @ lead.delta[:3] + 1e-6 * down
        down = down / np.linalg.norm(down)
        values[DOWN] = G * down
        covariance = np.diag(np.square([*[3 * speed] * 3, 0, 0, 0, *CALIBRATION_SIGMAS, SCALE_SIGMA]))
        covariance[DOWN, DOWN] = DOWN_SIGMA**2 * (np.eye(3) - np.outer(down, down))
        return cls(t_ns, values, covariance, T_rig_camera, nearness)

    def sure_of(self, part: slice | int) -> Self:
        """The same, but that no update changes this part."""
        covariance = self.covariance.copy()
        covariance[part] = covariance[:, part] = 0
        return replace(self, covariance=covariance)


class Prediction:
    """The camera's motion up to `t_ns`, by preintegration. Its errors are the status's, then the readings' nine."""

    def __init__(self, status: Status, imu: Readings, t_ns: int) -> None:
        self._status, self._t_ns = status, t_ns
        values, seconds, silent = status.values, (t_ns - status.t_ns) / 1e9, imu.is_silent(t_ns)
        if silent:
            self._link = imu.imagine(seconds, np.concatenate([status.spin, -values[DOWN]]))
        else:
            self._link = imu.integrate(status.t_ns, t_ns, values[BIAS])
        self._errors = np.zeros((SIZE + 9, SIZE + 9))
        self._errors[:SIZE, :SIZE], self._errors[SIZE:, SIZE:] = status.covariance, self._link.covariance

        # The rig's turn, shift and final velocity, in its frame at the start, and their Jacobian by the errors.
        R, (moved, gained) = self._link.delta[:3], self._link.delta[3:]
        self._shift = (values[VELOCITY] + values[DOWN] * seconds / 2) * seconds + moved
        self._velocity = values[VELOCITY] + values[DOWN] * seconds + gained
        self._d_rig = np.hstack([np.zeros((9, SIZE)), np.eye(9)])
        self._d_rig[:, BIAS] = self._link.d_bias
        self._d_rig[3:, :6] = np.kron([[seconds, seconds**2 / 2], [1, seconds]] * np.array([1, not silent]), np.eye(3))

        C, lever = so3_exp(values[MOUNT]) @ status.T_rig_camera[:3, :3].T, status.T_rig_camera[:3, 3]
        scale, turn = np.exp(values[SCALE]), C @ R @ C.T
        travel = scale * C @ (self._shift + R @ lever - lever)
        d_turn, d_shift = self._d_rig[:3], self._d_rig[3:6]
        self._d_motion = np.vstack([C @ d_turn, scale * C @ (d_shift - skew(R @ lever) @ d_turn)])
        self._d_motion[:, MOUNT], self._d_motion[3:, SCALE] = np.vstack([np.eye(3) - turn, -skew(travel)]), travel
        self._R_camera_rig = C

        self.seconds, self.motion = seconds, np.concatenate([so3_log(turn), travel])
        self.covariance = self._d_motion @ self._errors @ self._d_motion.T
        self.covariance[3:, 3:] += SCALE_JITTER**2 * np.outer(travel, travel)
        self.noise = np.sqrt(np.diag(self._link.covariance)[:6])
        """The part of the motion's standard deviations that is due to the readings."""
        ahead_ns = round(values[CLOCK] * 1e9)
        felt = np.zeros((KNOTS, 6)) if silent else imu.resampled(status.t_ns + ahead_ns, t_ns + ahead_ns)
        both = np.hstack([felt, np.tile(values[BIAS][:6], (KNOTS, 1))]).reshape(KNOTS, 4, 3) @ C.T
        self.readings = (both / [[1], [G], [1], [G]]).reshape(KNOTS, 12) * seconds / USUAL_FRAME_S
        """LSTM-IMU's input: each reading beside the biases, in the camera's frame."""

    def coast(self) -> tuple[Array, Status]:
        """The rig's later pose in its earlier frame, and the next status, where no images tell of the motion."""
        return self._advance(np.zeros(SIZE + 9), self._errors)

    def update(self, fused: Array, covariance: Array) -> tuple[Array, Status]:
        """The same, from the fused motion and the `covariance` of what the images added to it.

        Eq. 8 by one reweighted step: the likeliest status under which the IMU's motion is the fused one.
        """
        error = fused - self.motion  # Eq. 9 and 10
        pull = np.linalg.solve(self.covariance, error)
        weight = HUBER_SIGMAS / np.sqrt(max(error @ pull, HUBER_SIGMAS**2))
        across = self._errors @ self._d_motion.T
        learnt = across @ np.linalg.solve(self.covariance + covariance / weight, across.T)
        return self._advance(weight * across @ pull, self._errors - learnt)

    def _advance(self, step: Array, errors: Array) -> tuple[Array, Status]:
        status, seconds = self._status, self._link.seconds
        turn, shift, gain = (self._d_rig @ step).reshape(3, 3)
        R, values = so3_exp(turn) @ self._link.delta[:3], status.values + step[:SIZE]
        velocity, down = self._velocity + gain, values[DOWN] / np.linalg.norm(values[DOWN])
        values[VELOCITY], values[DOWN] = velocity @ R, G * down @ R

        onward = np.eye(SIZE, SIZE + 9)
        onward[VELOCITY] = self._d_rig[6:] + skew(velocity) @ self._d_rig[:3]
        # The images tell the velocity only as scaled and turned. What they cannot tell must move with the estimate.
        onward[VELOCITY, SCALE] -= gain
        onward[VELOCITY, MOUNT] += skew(gain) @ self._R_camera_rig.T
        onward[DOWN] = (np.eye(3) - np.outer(down, down)) @ onward[DOWN] + G * skew(down) @ self._d_rig[:3]
        onward[VELOCITY], onward[DOWN] = R.T @ onward[VELOCITY], R.T @ onward[DOWN]
        covariance = onward @ errors @ onward.T
        covariance[BIAS, BIAS] += np.diag(self._link.walk)

        # The scale wanders as the scene is renewed, by turning and by travel.
        spin, shift = so3_log(R), self._shift + shift
        kept = np.exp(-np.linalg.norm(spin) / 2 - np.linalg.norm(shift) * status.nearness / 2 - seconds / 60)
        values[SCALE] = np.clip(kept * values[SCALE], -3, 3)
        covariance[SCALE] *= kept
        covariance[:, SCALE] *= kept
        covariance[SCALE, SCALE] += (1 - kept**2) * SCALE_SIGMA**2
        covariance = (covariance + covariance.T) / 2
        return pose(R, shift), replace(
            status, t_ns=self._t_ns, values=values, covariance=covariance, spin=spin / seconds
        )
