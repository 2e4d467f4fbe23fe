"""A mover, or MC-VIO's noise image, laid over a recording whose IMU and truth stay as they are."""

from collections.abc import Iterable, Iterator
from dataclasses import replace
from typing import Protocol

import numpy as np
from numpy.random import default_rng
from scipy.interpolate import make_interp_spline
from scipy.ndimage import gaussian_filter1d

from vection.data.errors import VectionError
from vection.data.frame import Frame
from vection.data.result import Trajectory
from vection.data.rig import Camera, Rig
from vection.geometry import Array
from vection.geometry.poses import invert, pose, transform
from vection.simulation.intervals import Interval, checked_intervals, within
from vection.simulation.motion import Motion, glide, place
from vection.simulation.options import checked_seed
from vection.simulation.render import Renderer
from vection.simulation.scenes.rooms import carry_board
from vection.simulation.scenes.truth import BLIND, Truth, moving_mask
from vection.simulation.sensors import ImageSensor, head_on_rig, soften
from vection.simulation.stage import Stage
from vection.simulation.textures import noise_image

MOVERS = ("carried", "creep", "noise")
MAX_TRUTH_GAP_S = 0.5
BEARER_LAG_S = 0.25  # whoever carries the board follows the rig's path, but not its shaking
CREEP_CLEARANCE_M = 0.9


class Source(Protocol):
    """A recording, or a `Scene`."""

    @property
    def rig(self) -> Rig: ...
    @property
    def truth(self) -> Trajectory | None: ...
    def __len__(self) -> int: ...
    def __iter__(self) -> Iterator[Frame]: ...


class Overlay:
    """Iterate over it for `Frame`s, or over `with_truth()`. `intervals` are in seconds from the first frame.

    During them the `carried` board crosses the view, the `creep` board moves, or the `noise` fills every camera.
    """

    def __init__(self, recording: Source, mover: str, intervals: Iterable[Interval], *, seed: int = 0) -> None:
        if mover not in MOVERS:
            raise VectionError(f"{mover!r} cannot be laid over a recording. Use one of: {', '.join(MOVERS)}.")
        self.rig, self.truth, self.intervals = recording.rig, recording.truth, checked_intervals(intervals)
        first = next(iter(recording), None)
        if first is None or not self.intervals:
            raise VectionError("There is nothing to lay over. Give a recording with frames, and at least one interval.")
        self._recording, self._mover, self._first_ns = recording, mover, first.t_ns
        self.options = {"mover": mover, "intervals": self.intervals, "seed": seed}
        rng, cameras = default_rng(checked_seed(seed)), self.rig.cameras
        self._stage, self._path = Stage(rng), self._true_path()
        if mover == "noise":
            self._noise = [noise_image(default_rng(seed), camera.width, camera.height) for camera in cameras]
            return
        T_rig_head = head_on_rig(self.rig)
        if mover == "carried":
            bearer = self._true_path(BEARER_LAG_S)
            carry_board(self._stage, lambda t: bearer(t) @ T_rig_head, self.intervals)
        else:
            _stand_board(self._stage, lambda t: self._path(t) @ T_rig_head, self.intervals)
        self._renderer = Renderer(self.rig, self._stage)
        self._sensors = [ImageSensor(rng, camera, noise=True, exposure=False) for camera in cameras]

    def __len__(self) -> int:
        return len(self._recording)

    def __iter__(self) -> Iterator[Frame]:
        return (frame for frame, _ in self.with_truth())

    def with_truth(self) -> Iterator[tuple[Frame, Truth]]:
        """The truth is of what was added: whatever moves in the recording itself is labelled as world."""
        return map(self._lay, self._recording)

    def _lay(self, frame: Frame) -> tuple[Frame, Truth]:
        seconds, cameras = (frame.t_ns - self._first_ns) / 1e9, self.rig.cameras
        T_world_rig = self._path(np.array([seconds]))[0]
        known = self.truth is not None and _covers(self.truth, frame.t_ns)
        bodies, movers = self._stage.bodies_at(seconds)
        labels, images = np.zeros((cameras[0].height, cameras[0].width), np.uint8), list(frame.images)
        if self._mover == "noise" and within(self.intervals, seconds):
            labels[:] = BLIND
            images = [_blend(*parts, 1.0) for parts in zip(cameras, images, self._noise, strict=True)]
        elif self._mover == "creep" or within(self.intervals, seconds):
            for index, sensor in enumerate(self._sensors):
                view = self._renderer.view(index, T_world_rig, bodies)
                cover = self._renderer.view(index, T_world_rig, bodies, cover=True).grey
                board = sensor.capture(view.grey, frame.t_ns)
                images[index] = _blend(cameras[index], images[index], board, soften(cover))
                labels = labels if index else self._renderer.labels(view)
        truth = Truth(
            T_world_rig=T_world_rig if known else None,
            labels=labels,
            moving=moving_mask(labels, movers),
            bodies=bodies if known else {},
        )
        return replace(frame, images=images), truth

    def _true_path(self, blur_s: float = 0.0) -> Motion:
        """`T_world_rig` between the true poses. With none, the rig stands for the world."""
        truth = self.truth
        if self._mover == "creep":
            edges = [self._first_ns + round(seconds * 1e9) for seconds in np.ravel(self.intervals)]
            if truth is None or not all(_covers(truth, t_ns) for t_ns in edges):
                raise VectionError(
                    "`creep` stands in the world, but the recording has no ground truth for the time that it moves. "
                    "Use a recording with true poses for that time, or `carried`, which needs none."
                )
        if truth is None or len(truth) < 2:
            return lambda t: np.tile(np.eye(4), (len(t), 1, 1))
        times, entries = (truth.t_ns - self._first_ns) / 1e9, truth.poses[:, :3]
        if blur_s:
            entries = gaussian_filter1d(entries, blur_s / np.median(np.diff(times)), axis=0, mode="nearest")
        between = make_interp_spline(times, entries, k=1)
        return lambda t: _nearest_poses(between(np.clip(t, times[0], times[-1])))


def _stand_board(stage: Stage, head: Motion, intervals: list[Interval]) -> None:
    """A large board in front of where the rig is around the first interval. It creeps during each."""
    rng = stage.rng
    heads = head(np.linspace(max(intervals[0][0] - 3, 0), intervals[0][1], 50))
    T_world_mean = _nearest_poses(heads[:, :3].mean(axis=0))
    distance = transform(invert(T_world_mean), heads[:, :3, 3])[:, 0].max() + CREEP_CLEARANCE_M
    speed, heading = rng.uniform(0.04, 0.09), rng.choice([-1, 1]) * rng.uniform(0.8, 1.5)

    def motion(t: Array) -> Array:
        gone = speed * sum(glide(t, start, end) for start, end in intervals)
        return T_world_mean @ place(distance + gone * np.cos(heading), gone * np.sin(heading))

    half = np.array([0.02, 0.8 * distance, 0.6 * distance])
    stage.add_box(-half, half, stage.add_body(motion), texel_m=0.002 * distance)


def _nearest_poses(entries: Array) -> Array:
    """The rigid poses nearest to blends (..., 3, 4) of poses."""
    u, _, vt = np.linalg.svd(entries[..., :3])
    u[..., 2] *= np.linalg.det(u @ vt)[..., None]
    return pose(u @ vt, entries[..., 3])


def _covers(truth: Trajectory, t_ns: int) -> bool:
    around = truth.t_ns[max(np.searchsorted(truth.t_ns, t_ns, "right") - 1, 0) : np.searchsorted(truth.t_ns, t_ns) + 1]
    return bool(len(around) and around[0] <= t_ns <= around[-1] <= around[0] + MAX_TRUTH_GAP_S * 1e9)


def _blend(camera: Camera, image: Array | None, front: Array, cover: Array | float) -> Array | None:
    """8-bit grey `front`, already scaled by its `cover`, over an image of any depth and colour."""
    if image is None:
        return None
    if image.shape[:2] != front.shape:
        raise VectionError(
            f"An image is {image.shape[1]} x {image.shape[0]}, but its calibration is for "
            f"{camera.width} x {camera.height}. Use a calibration that was made at the images' size."
        )
    white = max(int(image.max()), 255)  # sensors of 10 or 12 bits fill only the low end of 16
    shown = np.where(np.greater(cover, 0), front * np.float32(white / 255), 0)  # no grain beside the board
    return (image.T * np.transpose(1 - cover) + shown.T).T.round().clip(0, white).astype(image.dtype, order="C")
