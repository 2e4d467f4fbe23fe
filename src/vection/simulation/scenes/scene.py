"""A seeded scene: a recording that is drawn as it is read."""

from collections.abc import Callable, Iterable, Iterator
from functools import cached_property, partial
from typing import Literal

import numpy as np
from numpy.random import Generator

from vection.data.frame import Frame, ImuSamples
from vection.data.result import Trajectory
from vection.geometry import Array
from vection.geometry.lens import LensModel
from vection.geometry.poses import invert
from vection.simulation.intervals import Interval, checked_intervals, within
from vection.simulation.motion import Motion, Signal, derivatives, ramp
from vection.simulation.options import check_choice, check_extent, checked_seed, stream
from vection.simulation.render import Renderer, View
from vection.simulation.scenes import rides, rooms
from vection.simulation.scenes.truth import BLIND, Truth, moving_mask
from vection.simulation.sensors import LENSES, ImageSensor, feel, head_on_rig, make_rig
from vection.simulation.stage import Stage
from vection.simulation.textures import noise_image

Start = Literal["moving", "rest"]

SCENES: dict[str, Callable[[Stage, Signal], Motion]] = {
    "room": rooms.room,
    "carried": rooms.carried,
    "creep": rooms.creep,
    "cabin": rides.cabin,
    "aboard": rides.aboard,
    "bodies": rooms.bodies,
    "swarm": rooms.swarm,
    "fixed-1": partial(rooms.fixed, count=1),
    "fixed-2": partial(rooms.fixed, count=2),
    "lift": rides.lift,
    "return": rooms.returning,
}
CLOCKS: dict[str, Signal] = {"moving": lambda t: t, "rest": lambda t: ramp(t, 1, 1)}


class Scene:
    """Iterate over it for `Frame`s, or over `with_truth()`. Time starts at 0, and every pass gives the same bytes.

    The seed fixes the place, the motions and the rig. `start="rest"` holds the rig still for the first second.
    `noise` is that of the images and the IMU, with its biases; `exposure` lets each camera's gain wander.
    During the `blind` intervals, a noise image fills both cameras.
    """

    def __init__(
        self,
        name: str,
        *,
        seed: int = 0,
        seconds: float = 12.0,
        size: tuple[int, int] = (752, 480),
        fps: float = 20.0,
        start: Start = "moving",
        lens: LensModel = "radial-tangential",
        noise: bool = True,
        exposure: bool = True,
        blind: Iterable[Interval] = (),
    ) -> None:
        check_choice("scene", name, SCENES)
        check_choice("start", start, CLOCKS)
        check_choice("lens", lens, LENSES)
        check_extent(seconds, fps, size)
        self.name, self.seed, self.seconds, self.fps = name, checked_seed(seed), seconds, fps
        self.blind, self._noise = checked_intervals(blind), noise
        self.options = {"name": name, "seed": seed, "seconds": seconds, "size": size, "fps": fps, "start": start}
        self.options.update(lens=lens, noise=noise, exposure=exposure, blind=self.blind)
        self.rig = make_rig(self._rng("rig"), *size, lens)
        self._stage = Stage(self._rng(name))
        head, T_head_rig = SCENES[name](self._stage, CLOCKS[start]), invert(head_on_rig(self.rig))
        self._motion: Motion = lambda t: head(t) @ T_head_rig
        self._sensors = [
            ImageSensor(self._rng(f"camera {index}"), camera, noise=noise, exposure=exposure)
            for index, camera in enumerate(self.rig.cameras)
        ]
        self._blindfold = noise_image(self._rng("blindfold"), *size)

    def __len__(self) -> int:
        return max(round(self.seconds * self.fps), 1)

    def __iter__(self) -> Iterator[Frame]:
        for t_ns, (samples, _) in zip(self._stamps(), self.imu(), strict=True):
            yield self._draw(t_ns, samples)[0]

    def with_truth(self) -> Iterator[tuple[Frame, Truth]]:
        for t_ns, (samples, bias) in zip(self._stamps(), self.imu(), strict=True):
            frame, view = self._draw(t_ns, samples)
            yield frame, self._explain(t_ns, view, bias)

    def at(self, seconds: float) -> tuple[Frame, Truth]:
        """One moment, without drawing those before it. It has no IMU samples and no biases."""
        frame, view = self._draw(round(seconds * 1e9), None)
        return frame, self._explain(frame.t_ns, view, None)

    def imu(self) -> Iterator[tuple[ImuSamples, Array]]:
        """Each frame's IMU samples and true biases, without drawing anything."""
        return feel(self._motion, self._stamps(), self._rng(f"imu in {self.name}") if self._noise else None)

    @cached_property
    def truth(self) -> Trajectory:
        """`T_world_rig` at every frame."""
        return self._sampled(self._motion)

    @cached_property
    def bodies(self) -> dict[int, Trajectory]:
        """`T_world_body` at every frame, by id."""
        return {body: self._sampled(motion) for body, motion in self._stage.motions.items()}

    @cached_property
    def _renderer(self) -> Renderer:
        return Renderer(self.rig, self._stage)

    def _rng(self, purpose: str) -> Generator:
        return stream(self.seed, purpose)

    def _stamps(self) -> Iterator[int]:
        return (round(index * 1e9 / self.fps) for index in range(len(self)))

    def _sampled(self, motion: Motion) -> Trajectory:
        t_ns = np.fromiter(self._stamps(), np.int64)
        return Trajectory(t_ns, motion(t_ns / 1e9))

    def _draw(self, t_ns: int, samples: ImuSamples | None) -> tuple[Frame, View | None]:
        """The frame, and the first camera's view unless it is blinded."""
        if within(self.blind, t_ns / 1e9):
            return Frame(t_ns=t_ns, images=[self._blindfold.copy() for _ in self._sensors], imu=samples), None
        T_world_rig, (bodies, _) = self._motion(np.array([t_ns / 1e9]))[0], self._stage.bodies_at(t_ns / 1e9)
        views = [self._renderer.view(index, T_world_rig, bodies) for index in range(len(self._sensors))]
        images = [sensor.capture(view.grey, t_ns) for sensor, view in zip(self._sensors, views, strict=True)]
        return Frame(t_ns=t_ns, images=images, imu=samples), views[0]

    def _explain(self, t_ns: int, view: View | None, bias: Array | None) -> Truth:
        poses, rates, _ = derivatives(self._motion, np.array([t_ns / 1e9]))
        bodies, movers = self._stage.bodies_at(t_ns / 1e9)
        labels = self._renderer.labels(view) if view else np.full_like(self._blindfold, BLIND)
        return Truth(
            T_world_rig=poses[0],
            labels=labels,
            moving=moving_mask(labels, movers),
            bodies=bodies,
            depth=self._renderer.depth(view) if view else np.zeros(labels.shape, np.float32),
            velocity=rates[0, :3, 3],
            bias=bias,
        )
