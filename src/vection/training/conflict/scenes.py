"""Random moments for the conflict networks: a few views of a cluttered place, in which anything may move.

Whether a thing moves is drawn apart from its shape, place and texture, so only geometry can tell.
"""

from dataclasses import replace
from functools import cache

import cv2
import numpy as np
from numpy.random import Generator

from vection.data.rig import Camera
from vection.geometry import Array
from vection.geometry.lens import LensModel
from vection.geometry.poses import invert, pose, so3_exp
from vection.simulation.render import cast, pixel_rays
from vection.simulation.textures import SIDE, collage, levels
from vection.vision.epipolar import HEIGHT, WIDTH, Earlier, EpipolarLayer, Evidence, shrink

RIGS, TEXTURES = 48, 20
STILL_SHARE = 0.25  # of the scenes
ONE_CAMERA_SHARE = 0.25
LEAST_PARALLAX = 0.015  # rad/s: anything slower could not be seen at this size


def moment(rng: Generator, seed: int) -> tuple[Evidence, Array]:
    """The evidence, and which pixels of the shrunk image move. `seed` picks the set of rigs and textures."""
    cameras, rays, layer = _rig(seed, int(rng.integers(RIGS)))
    stereo = rng.random() > ONE_CAMERA_SHARE
    ages = rng.uniform((0.09, 0.35), (0.16, 0.6))
    place = _Place(rng, _textures(seed))
    sensor = _Sensor(rng, place.turn_rate)
    now = place.view(rays, 0, np.eye(4))
    second = sensor(place.view(rays, 0, cameras[1].T_rig_camera @ _pose(rng, 7e-4, 0))[0]) if stereo else None
    motions = misjudged(rng, invert(np.array([place.camera(-age) for age in ages])), ages, stereo)
    earlier = [
        Earlier(sensor(place.view(rays, -age, np.eye(4))[0]), motion, age)
        for age, motion in zip(ages, motions, strict=True)
    ]
    return layer(sensor(now[0]), second, *earlier), now[1]


def misjudged(rng: Generator, T_then_now: Array, ages: Array, stereo: bool) -> Array:
    """Motions as an IMU tells them: with errors in the velocity, the gyro's bias and the scale, and some jitter."""
    drift = rng.normal(size=(2, 3)) * [[_spread(rng, 3e-4, 3e-3)], [_spread(rng, 1e-3, 0.015)]]
    told = (
        np.array([pose(so3_exp(age * drift[0]), age * drift[1]) @ _pose(rng, 7e-4, 1e-3) for age in ages]) @ T_then_now
    )
    told[:, :3, 3] *= rng.normal(1, 0.015 if stereo else 0.06)
    return told


class _Place:
    """A room or a yard with things in it, and perhaps a cabin. The world's frame is the camera's at time 0."""

    def __init__(self, rng: Generator, textures: Array) -> None:
        self._rng, self._textures = rng, textures
        self._size = size = _spread(rng, 2, 25)
        speed = _spread(rng, 0.002, 0.05) if rng.random() < 0.15 else _spread(rng, 0.03, 0.6) * size**0.5
        self._velocity, self._surge = speed * _direction(rng), rng.normal(0, 0.4 * min(speed, 1), 3)
        self.turn_rate, self._swerve = rng.normal(0, min(_spread(rng, 0.02, 0.45), 0.01 + 4 * speed), (2, 3))
        self._faces: list[tuple[Array, int]] = []
        self._bodies: list[tuple[Array, Array, Array, Array]] = [(np.zeros(3),) * 4]
        self._furnish(0 if rng.random() < STILL_SHARE else rng.uniform(0.3, 0.8))
        self._frames = np.concatenate([frames for frames, _ in self._faces])
        self._owners = np.concatenate([np.full(len(frames), body) for frames, body in self._faces])
        self._paint()

    def camera(self, t: float) -> Array:
        return pose(so3_exp(t * self.turn_rate + t**2 * self._swerve / 2), t * self._velocity + t**2 * self._surge / 2)

    def view(self, rays: Array, t: float, T_first_camera: Array) -> tuple[Array, Array]:
        """The light, and which pixels move."""
        pivot, velocity, surge, turn_rate = np.array(self._bodies).swapaxes(0, 1)
        R = so3_exp(t * turn_rate)
        T_world_bodies = pose(R, pivot - np.einsum("nij,nj->ni", R, pivot) + t * velocity + t**2 * surge / 2)
        frames = (invert(self.camera(t) @ T_first_camera) @ T_world_bodies)[self._owners, :3] @ self._frames
        paints = self._paints.copy()
        paints[:, 2] += self._rng.normal(0, 3, len(paints))  # no surface looks quite the same from two sides
        view = cast(rays, frames, self._texels, paints, self._textures)
        return view.grey, np.append(self._owners, 0).take(view.panels) > 0

    def _furnish(self, odds: float) -> None:
        """`odds` is the chance that a large thing moves."""
        rng, size = self._rng, self._size
        upright = so3_exp(rng.normal(0, (0.3, 0, 0.2))) @ so3_exp(np.array([0, rng.uniform(0, 7), 0]))
        low, high = -size * rng.uniform(0.7, 1.3, 3), size * rng.uniform(0.7, 1.3, 3)
        high[1] = min(high[1], rng.uniform(1, 3))  # the floor
        self._add(_faces(low, high), pose(upright, np.zeros(3)), 0)
        for _ in range(rng.integers(2, 22)):
            distance = _spread(rng, max(0.15 * size, 0.8), size)
            half = distance * np.exp(rng.uniform(np.log(0.008), np.log(0.3), 3))
            self._add_thing(half, distance, upright if rng.random() < 0.6 else _pose(rng, 2, 0)[:3, :3], odds / 6)
        for _ in range(rng.choice(4, p=(0.2, 0.5, 0.2, 0.1))):
            distance = _spread(rng, 0.45, min(0.6 * size, 6))
            half = distance * rng.uniform((0.1, 0.15, 0.005), (0.9, 0.7, rng.choice([0.01, 0.25])))
            self._add_thing(half, distance, _pose(rng, 0.3, 0)[:3, :3], odds)
        if rng.random() < 0.3:  # a table, or a wall, that the rig almost touches
            gap, half = _spread(rng, 0.08, 0.7), rng.uniform(0.3, 1.5, 3)
            tilt = rng.normal((0.3, 0, 0), (0.25, 0.3, rng.choice([0.2, 0.2, 2])))
            at = pose(so3_exp(tilt), np.zeros(3)) @ pose(np.eye(3), rng.uniform((-0.5, gap, 0), (0.5, gap, 0.6)))
            self._add(_faces(-half * (1, 0, 1), half * (1, 0.1, 1)), at, self._body(at[:3, 3], 0.7, odds / 4, 0.5))
        if rng.random() < 0.25:
            half = rng.uniform(0.7, min(0.6 * size, 2.2), 3)
            at, body = pose(upright, rng.uniform(-0.3, 0.3, 3) * half), self._body(np.zeros(3), 1.5, 1.3 * odds, 0.8)
            for wall in _faces(-half, half):
                self._add(_with_window(rng, wall) if rng.random() < 0.7 else wall[None], at, body)

    def _add_thing(self, half: Array, distance: float, R: Array, odds: float) -> None:
        """A box, perhaps with limbs."""
        rng = self._rng
        bearing = np.array([rng.uniform(-1.1, 1.1), rng.uniform(-0.6, 0.6), 1])
        centre = distance * bearing / np.linalg.norm(bearing) ** 0.5
        body = self._body(centre, distance, odds, 0.35)
        self._add(_faces(-half, half), pose(R, centre), body)
        for _ in range(rng.choice([0, 0, 0, 2, 4])):
            limb = half.max() * rng.uniform(0.03, (0.6, 0.25, 0.1))
            self._add(
                _faces(-limb, limb), pose(R, centre + R @ rng.uniform(-half, half)) @ _pose(rng, (0.3, 0.3, 2), 0), body
            )

    def _body(self, centre: Array, distance: float, odds: float, following: float) -> int:
        """A new body that moves, with these odds; else the world. With the chance `following`, it goes with the rig."""
        rng = self._rng
        if rng.random() >= odds:
            return 0
        speed = distance * _spread(rng, LEAST_PARALLAX, 0.6)
        velocity, turn_rate = speed * _direction(rng), rng.normal(0, speed / distance * rng.choice([0, 0.3, 1]), 3)
        surge = rng.normal(0, 0.4 * speed, 3)
        if rng.random() < following and np.linalg.norm(self._velocity) > 2 * LEAST_PARALLAX * distance:
            slack = rng.uniform(0, 0.5) * min(np.linalg.norm(self._velocity) / speed, 1)
            velocity, surge = self._velocity + slack * velocity, rng.random() * self._surge + slack * surge
            centre, turn_rate = 0 * centre, rng.random() * self.turn_rate + slack * turn_rate
        self._bodies.append((centre, velocity, surge, turn_rate))
        return len(self._bodies) - 1

    def _add(self, frames: Array, at: Array, body: int) -> None:
        self._faces.append((at @ frames, body))

    def _paint(self) -> None:
        """From blank to busy, and from fine to coarse. The panels of one thing are often alike."""
        rng, frames, count = self._rng, self._frames, len(self._frames)
        things = np.repeat(np.arange(len(self._faces)), [len(one) for one, _ in self._faces])
        alike = np.where(rng.random(count) < rng.random(), np.searchsorted(things, things), np.arange(count))
        distances = np.linalg.norm(frames[:, :3] @ [0.5, 0.5, 1], axis=1)
        texel_m = distances * np.exp(rng.uniform(np.log(4e-4), np.log(6e-3), count))[alike]
        angles = rng.uniform(0, 7, count) * (rng.random(count) < 0.5)
        turns = so3_exp(angles[:, None] * [0, 0, 1])[:, :2, :2]
        lengths = np.linalg.norm(frames[:, :3, :2], axis=1) / texel_m[:, None]
        self._texels = np.concatenate([turns * lengths[:, None], rng.uniform(0, SIDE, (count, 2, 1))], axis=2)
        contrast = (1.3 * rng.random(count) ** rng.uniform(0.3, 2))[alike]
        brightness = rng.uniform(25, 210, count)[alike] * rng.uniform(0.8, 1.2, count)
        self._paints = np.column_stack(
            [rng.integers(TEXTURES, size=count)[alike], contrast, brightness - 128 * contrast]
        )


class _Sensor:
    """Spoils each view in its own way: exposure, shading, glints, blur and grain."""

    def __init__(self, rng: Generator, turn_rate: Array) -> None:
        self._rng, self._gain, self._gamma = rng, _spread(rng, 0.5, 1.6), _spread(rng, 0.65, 1.3)
        self._flicker, self._grain, self._softness = (
            _spread(rng, 0.02, 0.25),
            _spread(rng, 0.2, 3),
            rng.uniform(0.1, 0.8),
        )
        self._smear_px = rng.uniform(0, 3) * float(np.linalg.norm(turn_rate))

    def __call__(self, light: Array) -> Array:
        rng = self._rng
        shading = np.exp(rng.normal(0, self._flicker) + rng.normal(0, self._flicker / 3, (3, 4))).astype(np.float32)
        light = light * cv2.resize(self._gain * shading, (WIDTH, HEIGHT))
        for _ in range(rng.choice([0, 0, 2, 6])):
            cv2.circle(
                light, rng.integers((WIDTH, HEIGHT)).tolist(), int(rng.integers(3)), (rng.uniform(150, 400),), -1
            )
        sigmas = np.hypot(self._softness * rng.uniform(0.7, 1.3), self._smear_px * rng.random(2))
        light = cv2.GaussianBlur(light, (5, 5), sigmas[0], sigmaY=sigmas[1])
        light = 255 * (np.maximum(light, 0) / 255) ** self._gamma + self._grain * rng.standard_normal(
            light.shape, np.float32
        )
        return shrink(np.rint(light).clip(0, 255).astype(np.uint8))


def _faces(low: Array, high: Array) -> Array:
    """A box's six panels, each 4 x 3: two edges and their corner, homogeneous."""
    frames, edges = np.zeros((6, 4, 3)), np.diag(high - low)
    frames[:, :3, 0], frames[:, :3, 1] = edges[[1, 2, 0] * 2], edges[[2, 0, 1] * 2]
    frames[:, :3, 2], frames[:, 3, 2] = low + np.vstack([0 * edges, edges]), 1
    return frames


def _with_window(rng: Generator, wall: Array) -> Array:
    """The four panels around an opening."""
    half = rng.uniform(0.08, 0.4, 2)
    middle = rng.uniform(half + 0.02, 0.98 - half)
    (u0, v0), (u1, v1) = middle - half, middle + half
    parts = [(0, 0, 1, v0), (0, v1, 1, 1), (0, v0, u0, v1), (u1, v0, 1, v1)]
    return wall @ np.array([[[c - a, 0, a], [0, d - b, b], [0, 0, 1]] for a, b, c, d in parts])


@cache
def _rig(seed: int, number: int) -> tuple[list[Camera], Array, EpipolarLayer]:
    """Two like cameras, from narrow to fisheye, as they are once shrunk."""
    rng = np.random.default_rng([seed, 2, number])
    fisheye = rng.random() < 0.2
    model: LensModel = "equidistant" if fisheye else "radial-tangential"
    focal = WIDTH * (rng.uniform(0.35, 0.55) if fisheye else rng.uniform(0.55, 0.95))
    barrel = 0 if fisheye else rng.uniform(0, 0.3)
    aspect = rng.choice([0.7, 0.9, 0.9, 1.05, 1.05, 1.2, 1.2, 2])
    intrinsics = (focal, focal * aspect, *rng.uniform(0.47, 0.53, 2) * (WIDTH, HEIGHT))
    first = Camera(
        width=WIDTH, height=HEIGHT, intrinsics=intrinsics, model=model, distortion=(-barrel, barrel**2, 0, 0)
    )
    baseline = np.array([rng.choice([1, 1, 1, -1]) * _spread(rng, 0.05, 0.25), 0, 0])
    cameras = [first, replace(first, T_rig_camera=pose(so3_exp(rng.normal(0, 0.01, 3)), baseline))]
    return cameras, pixel_rays(first), EpipolarLayer(cameras)


@cache
def _textures(seed: int) -> Array:
    rng = np.random.default_rng([seed, 3])
    kinds = (collage, _clouds, _bars, _patchy)
    return np.array([levels(kinds[index % len(kinds)](rng)) for index in range(TEXTURES)])


def _clouds(rng: Generator) -> Array:
    field, fading = np.zeros((2, 2), np.float32), rng.uniform(0.6, 1)
    while len(field) < SIDE:
        field = np.asarray(cv2.pyrUp(field) / fading)
        field += rng.standard_normal(field.shape, np.float32)
    return (128 + 50 * (field - field.mean()) / field.std()).clip(0, 255).astype(np.uint8)


def _bars(rng: Generator) -> Array:
    """Long edges and repeats, like shelves, pipes and tiles, along which a match can slide."""
    image = _clouds(rng) // 4 + 96
    for _ in range(60):
        (x, y), length, width, pitch = (
            rng.integers(SIDE, size=2),
            rng.integers(100, SIDE),
            *rng.integers((2, 25), (25, 70)),
        )
        grey, canvas = rng.integers(256), image.T if rng.random() < 0.3 else image
        for top in y + pitch * np.arange(rng.choice([1, 1, 1, 8])):
            canvas[top : top + width, max(x - length, 0) : x + length] = grey
    return image


def _patchy(rng: Generator) -> Array:
    """Busy here, and blank, black or burnt out there, as in a photograph."""
    gain, grey = cv2.split(
        cv2.resize(rng.random((7, 7, 2), np.float32), (SIDE, SIDE), interpolation=int(rng.integers(2)))
    )
    return ((collage(rng) - np.float32(128)) * 2 * gain**3 + 255 * grey).clip(0, 255).astype(np.uint8)


def _spread(rng: Generator, low: float, high: float) -> float:
    """Uniform in the logarithm."""
    return float(low * (high / low) ** rng.random())


def _direction(rng: Generator) -> Array:
    vector = rng.normal(0, (1, 0.6, 1))
    return vector / np.linalg.norm(vector)


def _pose(rng: Generator, radians: float | tuple[float, ...], metres: float) -> Array:
    return pose(so3_exp(rng.normal(0, radians, 3)), rng.normal(0, metres, 3))
