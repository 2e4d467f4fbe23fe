"""Pairs of frames to learn from, varied in ways that keep the physics."""

from dataclasses import replace

import cv2
import numpy as np
from numpy.random import Generator

from vection.data.frame import ImuSamples
from vection.geometry import Array
from vection.geometry.poses import invert, local_coordinates, pose, so3_exp
from vection.learned import status as parts
from vection.learned.model import Preset
from vection.learned.pairs import Pair
from vection.learned.readings import Readings
from vection.learned.status import CALIBRATION, CALIBRATION_SIGMAS, SCALE, VELOCITY, Prediction, Status
from vection.settings import ImuSettings
from vection.training.odometry.clouds import at_cells, synthetic_flow
from vection.training.odometry.supervision import Supervision

TEACHER_SIGMA_RAD = 5e-4  # of a stereo motion: its turn, and its travel as seen from the usual distance
SKIPS = (1, 1, 1, 2, 3)
MARGIN_NS = 400_000_000
MIRRORED_POINT = np.array([-1, 1, 1])
MIRRORED_MOTION = np.concatenate([-MIRRORED_POINT, MIRRORED_POINT])
REVERSED_CALIBRATION = np.repeat([-1, 1, -1, 1], [3, 3, 1, 3])


class Course:
    """A recording, played forwards or `backwards`, with the status that its stereo motions give at each frame."""

    def __init__(
        self, taught: Supervision, calibration: Array, nearness: float, speed: float, backwards: bool = False
    ) -> None:
        self._taught, self._speed = taught, speed
        self.rows, t_ns, self._steps, self._samples = (
            np.arange(len(taught.t_ns)),
            taught.t_ns,
            taught.steps,
            taught.samples,
        )
        if backwards:
            samples = taught.samples[::-1]
            self._samples = ImuSamples(t_ns=-samples.t_ns, gyro=-samples.gyro, accel=samples.accel)
            self.rows, t_ns, calibration = self.rows[::-1], -t_ns[::-1], calibration * REVERSED_CALIBRATION
            self._steps = invert(np.ascontiguousarray(self._steps[::-1]))
        imu, mount = self._log(self._samples), taught.recording.rig.cameras[0].T_rig_camera
        covariance = np.diag(np.repeat([1, 1 / nearness], 3) * TEACHER_SIGMA_RAD) ** 2
        self.statuses = [Status.first(int(t_ns[0]), imu, calibration, mount, nearness=nearness, speed=speed)]
        for later_ns, step in zip(t_ns[1:].tolist(), self._steps, strict=True):
            predicted = Prediction(self.statuses[-1].sure_of(SCALE), imu, later_ns)
            if np.isfinite(step).all():
                pull = np.linalg.solve(predicted.covariance + covariance, _error(step, predicted.motion))
                self.statuses.append(predicted.update(predicted.motion + predicted.covariance @ pull, covariance)[1])
            else:
                self.statuses.append(predicted.coast()[1])

    def starts(self, first_row: int, end_row: int) -> Array:
        """The frames among these rows from which any skip has a known motion, as has the step before."""
        known = np.isfinite(self._steps).all(axis=(1, 2)) & (self.rows[1:] >= first_row) & (self.rows[1:] < end_row)
        return 1 + np.flatnonzero(np.convolve(known, np.ones(max(SKIPS) + 1), "valid") > max(SKIPS))

    def lesson(self, rng: Generator, start: int, preset: Preset) -> list[Array]:
        """A model's inputs; then the true motion, flow and nearness, and where the scene is still."""
        taught, view, end = self._taught, self._taught.view, start + rng.choice(SKIPS)
        predicted = self._spoilt_prediction(rng, self.statuses[start], self.statuses[end].t_ns)
        T = np.linalg.multi_dot([np.eye(4), *self._steps[start:end]])
        motion, covariance, readings = predicted.motion, predicted.covariance, predicted.readings
        images, row = taught.images[self.rows[[start, end]]], self.rows[start]
        nearness, still = taught.clouds[row].astype(np.float32), ~taught.moving[row]
        if rng.random() < 0.5:
            flip = np.append(MIRRORED_POINT, 1)
            images, nearness, still, T = images[..., ::-1], nearness[:, ::-1], still[:, ::-1], T * np.outer(flip, flip)
            motion, readings = motion * MIRRORED_MOTION, readings * np.tile(MIRRORED_MOTION, 2)
            covariance = covariance * np.outer(MIRRORED_MOTION, MIRRORED_MOTION)
        readings = readings + np.tile(rng.normal(0, 0.05, 6), 2)  # another IMU: only a reading less its bias matters
        earlier, later = (_spoilt_image(rng, image) for image in images)
        pair = Pair(view, earlier, later, motion[:3])
        flow = synthetic_flow(view, nearness, T @ pose(so3_exp(-motion[:3]), np.zeros(3)))
        maps = np.stack([*np.moveaxis(flow, -1, 0), nearness, still])
        maps = at_cells(maps) if preset == "small" else maps
        inputs = pair.cells() if preset == "small" else pair.images(), readings, motion, covariance, predicted.noise
        return [one.astype(np.float32) for one in (*inputs, motion + _error(T, motion), maps)]

    def _spoilt_prediction(self, rng: Generator, status: Status, end_ns: int) -> Prediction:
        """From a status that is as wrong as at the start of a run, or as right as later, and perhaps few samples."""
        first, last = np.searchsorted(self._samples.t_ns, [status.t_ns - MARGIN_NS, end_ns], "right")
        rows = np.arange(first, last)
        if rng.random() < 0.2:
            rows = rows[rng.random(len(rows)) < rng.uniform(0.05, 0.5)]
        sigmas = np.zeros(parts.SIZE)
        sigmas[VELOCITY], sigmas[parts.DOWN] = self._speed * 10 ** rng.uniform(-1.4, 0.3), 0.2
        sigmas[CALIBRATION] = CALIBRATION_SIGMAS * 10 ** rng.uniform(-1.5, 0.3)
        values = status.values + sigmas * rng.standard_t(5, parts.SIZE)
        sigmas[SCALE] = parts.SCALE_SIGMA
        spoilt = replace(status, values=values, covariance=np.diag(sigmas**2))
        return Prediction(spoilt, self._log(self._samples[rows]), end_ns)

    def _log(self, samples: ImuSamples) -> Readings:
        log = Readings(self._taught.imu, ImuSettings())
        log.add(samples)
        return log


def _error(T_earlier_later: Array, motion: Array) -> Array:
    return local_coordinates(T_earlier_later, pose(so3_exp(motion[:3]), motion[3:]))


def _spoilt_image(rng: Generator, image: Array) -> Array:
    """Now and then blurred, or dim and grainy."""
    image, chance = np.ascontiguousarray(image), rng.random()
    if chance > 0.15:
        return image
    spoilt = cv2.GaussianBlur(image, (0, 0), rng.uniform(0.3, 1.5)) * rng.uniform(0.3, 1)
    spoilt += rng.uniform(0, 3) * rng.standard_normal(image.shape, np.float32)
    return np.where(image > 0, spoilt.clip(1, 255), 0).astype(np.uint8)
