"""Teaches the odometry networks what a rig's stereo saw (DeepVIO, Sec. III-E)."""

from collections.abc import Sequence
from functools import lru_cache
from typing import cast, get_args

import numpy as np
import torch
from torch import Tensor, nn

from vection.data.errors import VectionError
from vection.geometry import Array
from vection.learned.model import CARD_KEY, INPUTS, JOB, Card, Preset, Sensors
from vection.learned.status import CALIBRATION, CALIBRATION_SIGMAS, SCALE_SIGMA
from vection.simulation.options import check_choice
from vection.training.loop import VALIDATION_SEED, Batch, Scores, Task
from vection.training.odometry.ego_motion import solve
from vection.training.odometry.lessons import Course
from vection.training.odometry.networks import Odometry, Opinion, Paper, Small
from vection.training.odometry.supervision import Supervision

BATCH = 16
NEW_LESSONS, RECENT_LESSONS = 4, 1024
"""A step. Each is used a few times, since making one costs more than learning from it."""
HELD_OUT_SHARE = 0.1
MIN_STARTS = 20
MIN_TRAVEL = 0.1
"""The diagonal of the space that the rig crosses, as a share of the usual depth."""


def checked_preset(name: str) -> Preset:
    check_choice("preset", name, get_args(Preset))
    return cast(Preset, name)


class OdometryTask(Task):
    job, decay, inputs, validation_batches, exported_batch = JOB, 0.05, len(INPUTS), 8, 1

    def __init__(self, taught: Sequence[Supervision], preset: Preset = "small") -> None:
        """The last tenth of each recording is kept for the scores."""
        self.rate = 4e-3 if preset == "small" else 1e-4
        (nearness, speed), view = _usual(taught), taught[0].view
        self._taught, self._held_out, calibrations = list[tuple[Course, int]](), list[tuple[Course, int]](), []
        for one in taught:
            calibration = Course(one, 0 * CALIBRATION_SIGMAS, nearness, speed).statuses[-1].values[CALIBRATION]
            calibrations.append(calibration)
            split = round(len(one.t_ns) * (1 - HELD_OUT_SHARE))
            for course in (Course(one, calibration, nearness, speed, backwards) for backwards in (False, True)):
                self._taught += [(course, start) for start in course.starts(0, split)]
                self._held_out += [(course, start) for start in course.starts(split, len(one.t_ns))]
        if len(self._taught) < MIN_STARTS:
            raise VectionError(
                "Stereo followed too few frames to learn from. Record a lit, textured place, for longer."
            )
        if not np.abs(calibrations).max() < 10:
            raise VectionError("The IMU does not fit what the cameras saw. Look for the cause with `vection check`.")
        self.card = Card(
            preset=preset,
            sensors=Sensors.of(taught[0].recording.rig),
            view_size=(view.width, view.height),
            view_focal_px=view.focal_px,
            nearness=nearness,
            speed=speed,
            calibration=np.median(calibrations, axis=0).tolist(),
        )
        self._lesson = lru_cache(RECENT_LESSONS + 64)(self._new_lesson)

    def metadata(self) -> dict[str, str]:
        return {CARD_KEY: self.card.model_dump_json()}

    def network(self) -> nn.Module:
        return (Small if self.card.preset == "small" else Paper)(self.card.view_focal_px, self.card.nearness)

    def batch(self, seed: int, step: int) -> Batch:
        newest = NEW_LESSONS * step + 4 * BATCH
        numbers = np.random.default_rng([seed, 0, step]).integers(max(newest - RECENT_LESSONS, 0), newest, BATCH)
        if seed == VALIDATION_SEED:
            numbers = BATCH * step + np.arange(BATCH)
        lessons = [self._lesson(seed, int(number)) for number in numbers]
        return [torch.from_numpy(np.array(column)) for column in zip(*lessons, strict=True)]

    def loss(self, network: nn.Module, batch: Batch) -> Tensor:
        """Eq. 14, and the likelihood of the errors, which teaches the networks how sure to be.

        β and β' are the usual nearness, which makes a travel an angle. Errors count against the flow's size.
        """
        assert isinstance(network, Odometry)
        *inputs, truth, maps = batch
        with torch.autocast(truth.device.type, enabled=False):  # the geometry needs full precision
            said, truth = network.opinion(*inputs), truth * network.to_px
            size = 1 + _length(truth[:, 3:]) / 2
            flow = _mean(_length(said.flow - maps[:, :2].nan_to_num()), _still(maps))  # Eq. 11
            imu, vio = (_motion_error(motion, truth) for motion in (said.imu, said.fused()))  # Eq. 12 and 13
            total = ((flow + imu + vio) / size).mean() + 0.1 * _surprise(said, truth).mean()
            return total + _cells_surprise(said, maps, self.card.nearness).mean() if said.cells else total

    def scores(self, network: nn.Module, batch: Batch) -> Scores:
        """Errors in pixels of the view. A motion's is that of its turn, and of its travel at the usual depth."""
        assert isinstance(network, Odometry)
        *inputs, truth, maps = batch
        said, truth, flow = network.opinion(*inputs), truth * network.to_px, maps[:, :2].nan_to_num()
        errors = {"flow": _mean(_length(said.flow - flow), _still(maps))}
        errors |= {"IMU": _motion_error(said.imu, truth), "fused": _motion_error(said.fused(), truth)}
        return {f"{name} error": values.median().item() for name, values in errors.items()}

    def _new_lesson(self, seed: int, number: int) -> list[Array]:
        rng = np.random.default_rng([seed, 1, number])
        starts = self._held_out if seed == VALIDATION_SEED and self._held_out else self._taught
        course, start = starts[rng.integers(len(starts))]
        return course.lesson(rng, start, self.card.preset)


def _usual(taught: Sequence[Supervision]) -> tuple[float, float]:
    """The median nearness and the RMS speed."""
    clouds = np.concatenate([one.clouds[:: len(one.t_ns) // 30, ::2, ::2].ravel() for one in taught]).astype(float)
    speeds = np.concatenate([np.linalg.norm(one.steps[:, :3, 3], axis=1) / np.diff(one.t_ns) * 1e9 for one in taught])
    if np.isfinite(clouds).mean() < 0.05 or not np.isfinite(speeds).any():
        raise VectionError("Stereo finds almost no depth. Record a lit, textured place, and run `vection check`.")
    nearness, travel_m = float(np.nanmedian(clouds)), max(_extent_m(one.steps) for one in taught)
    if travel_m * nearness < MIN_TRAVEL:
        raise VectionError(
            f"The rig moves only {travel_m:.2f} m, in a scene {1 / nearness:.1f} m away, which is too little to learn "
            f"from. Carry it at least {MIN_TRAVEL / nearness:.1f} m, as it will move in use."
        )
    return nearness, float(np.sqrt(np.nanmean(speeds**2)))


def _extent_m(steps: Array) -> float:
    poses = [np.eye(4)]
    for step in steps[np.isfinite(steps).all(axis=(1, 2))]:
        poses.append(poses[-1] @ step)
    return float(np.linalg.norm(np.ptp(np.array(poses)[:, :3, 3], axis=0)))


def _length(vectors: Tensor) -> Tensor:
    return (vectors.square().sum(dim=1) + 1e-6).sqrt()


def _mean(values: Tensor, where: Tensor) -> Tensor:
    return (values * where).flatten(1).sum(dim=1) / (where.flatten(1).sum(dim=1) + 1)


def _still(maps: Tensor) -> Tensor:
    return maps.isfinite().all(dim=1) & (maps[:, 3] > 0)


def _motion_error(motion: Tensor, truth: Tensor) -> Tensor:
    return _length(motion[:, :3] - truth[:, :3]) + _length(motion[:, 3:] - truth[:, 3:])


def _surprise(said: Opinion, truth: Tensor) -> Tensor:
    """Of the error of what was seen, under a Student's t. The scale may be off: the status carries that."""
    travel = torch.cat([0 * truth[:, :3], truth[:, 3:]], dim=1)
    covariance = said.covariance + SCALE_SIGMA**2 * travel[:, None] * travel[..., None]
    error = said.seen - truth
    squared = (error * solve(covariance, error[..., None])[..., 0]).sum(dim=1).abs()
    return 7 * torch.log1p(squared / 8) + torch.linalg.slogdet(covariance)[1] / 2


def _cells_surprise(said: Opinion, maps: Tensor, usual_nearness: float) -> Tensor:
    """The same of each cell's flow and nearness. Moving cells count here, so that the network learns to doubt them."""
    assert said.cells
    flow, whitening, log_near, log_spread = said.cells
    known, maps = maps.isfinite().all(dim=1).flatten(1), maps.nan_to_num(1).flatten(2)
    squared = (whitening * (flow - maps[:, :2])[:, None]).sum(dim=2).square().sum(dim=1)
    volume = whitening[:, 0, 0] * whitening[:, 1, 1] - whitening[:, 0, 1] ** 2
    of_flow = _mean(3 * torch.log1p(squared / 4) - (volume + 1e-9).log(), known & (volume > 0))
    miss = (maps[:, 2] / usual_nearness).log() - log_near
    scale = _mean(miss, known)
    of_nearness = _mean(2.5 * torch.log1p(((miss - scale[:, None]) / log_spread.exp()) ** 2 / 4) + log_spread, known)
    return 0.3 * (of_flow + of_nearness + scale.abs())
