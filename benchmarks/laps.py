"""A recording of any length that costs one lap to draw: the rig's path is periodic, so its images can repeat."""

from collections.abc import Iterable
from pathlib import Path

import cv2
import numpy as np
from numpy.random import Generator

from vection.data.rig import Rig
from vection.geometry import Array
from vection.geometry.poses import invert
from vection.io.layouts.euroc_writer import EurocWriter
from vection.io.text.trajectories import quaternion_xyzw
from vection.simulation.motion import Motion, place, step, sway
from vection.simulation.render import Renderer
from vection.simulation.scenes.rooms import EYE_M, carry_board, furnish
from vection.simulation.sensors import BIAS_SIGMAS, IMU, ImageSensor, feel, head_on_rig, make_rig
from vection.simulation.stage import Stage

FPS, SIZE = 20, (376, 240)
CALM_S, SHIFT_S = 2, 6
ROUND_S = 50  # for walking once round the room


class Lap:
    """In a room, boxes pass through the view three at a time, and then a board is carried before the rig.

    `seconds` must be a multiple of ten, which the periods of the rig's sways divide.
    """

    def __init__(self, folder: Path, seconds: int) -> None:
        self.folder, self.seconds, self._rng = folder, seconds, np.random.default_rng(0)
        rig, stage = make_rig(self._rng, *SIZE, "radial-tangential"), Stage(self._rng)
        head, T_head_rig = _build(stage, seconds), invert(head_on_rig(rig))
        self._motion: Motion = lambda t: head(t) @ T_head_rig
        with EurocWriter(folder, rig, fps=FPS):
            self._draw(rig, stage)

    def repeat(self, laps: int) -> None:
        """Makes the recording so many laps long. The IMU's noise and biases do not repeat."""
        frames = self.seconds * FPS
        for camera in ("cam0", "cam1"):
            self._table(camera, FPS, (f"{index % frames}.pgm" for index in range(laps * frames)))

        ((ideal, _),) = feel(self._motion, [self.seconds * 10**9 - 1], None)
        readings = np.tile(np.hstack([ideal.gyro, ideal.accel]), (laps, 1))
        noise = np.repeat([IMU.gyro_noise, IMU.accel_noise], 3) * np.sqrt(IMU.rate_hz)
        walk = np.repeat([IMU.gyro_walk, IMU.accel_walk], 3) / np.sqrt(IMU.rate_hz)
        biases = self._rng.normal(0, np.repeat(BIAS_SIGMAS, 3)) + self._rng.normal(0, walk, readings.shape).cumsum(0)
        self._table("imu0", IMU.rate_hz, map(_cells, readings + self._rng.normal(biases, noise)))

        poses = self._motion(np.arange(frames) / FPS)
        truth = [_cells(np.append(T[:3, 3], np.roll(quaternion_xyzw(T[:3, :3]), 1))) for T in poses]
        self._table("state_groundtruth_estimate0", FPS, truth * laps)

    def _draw(self, rig: Rig, stage: Stage) -> None:
        times, renderer = np.arange(self.seconds * FPS) / FPS, Renderer(rig, stage)
        poses, bodies = self._motion(times), {body: motion(times) for body, motion in stage.motions.items()}
        for number, camera in enumerate(rig.cameras):
            sensor = ImageSensor(self._rng, camera, noise=True, exposure=False)
            for index, T_world_rig in enumerate(poses):
                view = renderer.view(number, T_world_rig, {body: own[index] for body, own in bodies.items()})
                file = self.folder / f"mav0/cam{number}/data/{index}.pgm"
                cv2.imwrite(str(file), sensor.capture(view.grey, index * 10**9 // FPS))

    def _table(self, sensor: str, rate_hz: float, rows: Iterable[str]) -> None:
        (self.folder / "mav0" / sensor).mkdir(exist_ok=True)
        with (self.folder / "mav0" / sensor / "data.csv").open("w") as file:
            file.writelines(f"{round(index * 1e9 / rate_hz)},{row}\n" for index, row in enumerate(rows))


def _build(stage: Stage, seconds: int) -> Motion:
    """Returns the motion of the rig's head. Bodies need not be periodic: all are out of view when a lap ends."""
    rng, rate = stage.rng, 2 * np.pi * (seconds // ROUND_S) / seconds
    roam, look = sway(rng, (0.6, 0.6, 0.2), 0, (10, 10)), sway(rng, 0.1, (0.1, 0.15, 0.4), (5, 5))
    wobble, tremor = sway(rng, 0.05, 0.08, (2, 2)), sway(rng, 0.002, 0.005, (0.4, 0.4))

    def bearer(t: Array) -> Array:
        return place(z=EYE_M, yaw=rate * t) @ place(-1.2) @ roam(t) @ look(t)

    furnish(stage)
    starts = CALM_S + SHIFT_S * np.arange(seconds // 10)
    for start in starts:
        for side in (-1, 0, 1):
            half = rng.uniform(0.22, 0.3, 3)
            stage.add_box(-half, half, stage.add_body(_passing(rng, bearer, side, start)), texel_m=0.003)
    carry_board(stage, bearer, [(starts[-1] + SHIFT_S, seconds - 1)])
    return lambda t: bearer(t) @ wobble(t) @ tremor(t)


def _passing(rng: Generator, bearer: Motion, side: int, start: float) -> Motion:
    """Rises into the view, tumbles there, and leaves it at the top."""
    tumble = sway(rng, (0.2, 0.1, 0.25), 0.4, (2, 5))

    def motion(t: Array) -> Array:
        height = 4 * (step(t, start - 0.7, 2) + step(t, start + SHIFT_S - 1.3, 2) - 1)
        return bearer(t) @ place(yaw=0.5 * side) @ place(1.7, 0, height) @ tumble(t)

    return motion


def _cells(values: Array) -> str:
    return ",".join(f"{value:.6f}" for value in values.tolist())
