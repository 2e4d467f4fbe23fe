"""Parametric cars. A car's frame has x forward, y left and z up, from the centre of its footprint.

The body is a stack of rounded rectangles, its *rings*. Their corners, and the wheel arches, are the 36 keypoints.
"""

from dataclasses import dataclass
from functools import cache, cached_property
from typing import NamedTuple

import numpy as np
from numpy.random import Generator

from vection.geometry import Array


class Measures(NamedTuple):
    """In metres."""

    length: float
    width: float
    height: float
    front_overhang: float
    rear_overhang: float
    wheel_radius: float
    bonnet: float
    """From the nose to the foot of the windscreen's pillar."""
    windscreen: float
    """How far that pillar leans back."""
    deck: float
    """From the tail to the foot of the rear window's pillar."""
    rear_window: float
    belt: float
    """The height at which the windows begin."""
    tumblehome: float
    """How far each side leans in, up to the roof."""


# Each kind's share of the traffic, its usual measures, and how far its length and its height stray.
KINDS = {
    "hatchback": (0.42, Measures(4.05, 1.73, 1.48, 0.82, 0.68, 0.305, 1.12, 0.68, 0.21, 0.36, 0.96, 0.30), 0.26, 0.08),
    "saloon": (0.20, Measures(4.62, 1.79, 1.44, 0.87, 1.02, 0.32, 1.42, 0.68, 0.66, 0.58, 0.95, 0.32), 0.20, 0.04),
    "estate": (0.26, Measures(4.55, 1.80, 1.54, 0.88, 0.98, 0.325, 1.36, 0.66, 0.21, 0.40, 1.0, 0.31), 0.20, 0.10),
    "van": (0.12, Measures(4.85, 1.88, 1.96, 0.90, 0.93, 0.335, 1.00, 0.58, 0.11, 0.13, 1.22, 0.22), 0.36, 0.17),
}
FLOOR, BUMPER, SHOULDER, BELT, ROOF = 0, 2, 4, 7, 9
"""Rings, counted from below."""
FRONT, LEFT, REAR, RIGHT = range(4)
"""The edges of a ring, anticlockwise from above."""
TYRE_WIDTH = 0.21
_ALONG = np.sin(np.linspace(-1, 1, 11) * np.pi / 2)  # an edge bends most near its ends


class Mesh(NamedTuple):
    points: Array
    normals: Array
    triangles: Array
    """Anticlockwise from outside."""
    faces: Array
    """The edge of the car, `FRONT` to `RIGHT`, whose picture each point takes. Tyres' treads have -1."""


@dataclass(frozen=True, eq=False)
class Car:
    kind: str
    measures: Measures
    rings: Array
    """The body's surface: (rings, 4 edges, points along an edge, 3)."""

    @staticmethod
    def random(rng: Generator, kind: str | None = None) -> "Car":
        kind = kind or str(rng.choice(list(KINDS), p=[share for share, *_ in KINDS.values()]))
        _, usual, length_spread, height_spread = KINDS[kind]
        big, tall, *own = rng.normal(size=2 + len(usual)).clip(-2.3, 2.3)
        longer, taller = big * length_spread, (tall + 0.2 * (tall**2 - 1)) * height_spread  # few are much lower
        with_length = Measures(1, 0.16, 0.05, 0.13, 0.2, 0.035, 0.25, 0.05, 0, 0.03, 0.03, 0.03)
        with_height = Measures(0, 0.12, 1, 0, 0, 0.05, -0.35, -0.1, 0, -0.25, 0.45, -0.12)
        alone = Measures(
            0, 0.035, 0, 0.05, 0.05, 0.012, 0.11, 0.09, 0.17 * usual.deck, 0.22 * usual.rear_window, 0.035, 0.03
        )
        drawn = np.array([1, longer, taller]) @ [usual, with_length, with_height] + np.multiply(own, alone)
        measures = Measures(*drawn.tolist())
        return Car(kind, measures._replace(rear_window=max(measures.rear_window, 0.04)), _rings(rng, measures))

    @property
    def size(self) -> Array:
        """Length, width and height, without the mirrors."""
        return np.array(self.measures[:3])

    @property
    def axles(self) -> tuple[float, float]:
        """The x of the rear one and of the front one."""
        car = self.measures
        return car.rear_overhang - car.length / 2, car.length / 2 - car.front_overhang

    @cached_property
    def keypoints(self) -> Array:
        """(36, 3), in the order that `road.shape` describes."""
        radius, side = self.measures.wheel_radius, self.measures.width / 2
        arch = radius * np.array([[1.25, 0, 0.85], [0.9, 0, 1.9], [-0.9, 0, 1.9], [-1.25, 0, 0.85]])
        arch[:, 1] = side - np.array([0.04, 0.01, 0.01, 0.04])
        wheels = [[x, side - 0.01, radius] for x in self.axles]
        arches = [arch + np.array([x, 0, 0]) for x in self.axles[::-1]]
        corners = self.rings[[FLOOR, SHOULDER, BELT, ROOF], LEFT]
        left = np.vstack([wheels, *arches, corners[:, -1], corners[::-1, 0]])
        return np.vstack([left, left * [1, -1, 1]])

    @cached_property
    def mesh(self) -> Mesh:
        """The body, the wheels, and last the mirrors."""
        parts = [self._body(), *(self._wheel(x, side) for x in self.axles for side in (1, -1))]
        parts += [self._mirror(side) for side in (1, -1)]
        starts = np.cumsum([0, *(len(part.points) for part in parts[:-1])])
        shifted = [part._replace(triangles=part.triangles + start) for part, start in zip(parts, starts, strict=True)]
        return Mesh(*map(np.concatenate, zip(*shifted, strict=True)))

    @property
    def outline(self) -> Array:
        """The mesh's points without the mirrors, which detectors leave out of a box."""
        return self.mesh.points[: -2 * _BALL[..., 0].size]

    def _body(self) -> Mesh:
        loops = self.rings[:, :, :-1].reshape(len(self.rings), -1, 3)
        around, up = _unit(np.roll(loops, -1, 1) - loops), _unit(np.diff(loops, axis=0))
        normals = _unit(np.cross(around + np.roll(around, 1, 1), np.vstack([up[:1], up[1:] + up[:-1], up[-1:]])))
        normals[-1] = 0, 0, 1
        count = len(_ALONG)
        seams = (np.arange(4)[:, None] * (count - 1) + np.arange(count)) % loops.shape[1]
        return _sheets(self.rings.swapaxes(0, 1), normals[:, seams].swapaxes(0, 1), [FRONT, LEFT, REAR, RIGHT])

    def _wheel(self, x: float, side: int) -> Mesh:
        radius, outer = self.measures.wheel_radius, self.measures.width / 2
        turn = np.array([side, side, 1])
        points = _WHEEL * [radius, TYRE_WIDTH, radius] * turn + [x, side * outer, radius]
        return _sheets(points, _WHEEL_NORMALS * turn, [LEFT, -1, -1])

    def _mirror(self, side: int) -> Mesh:
        centre = self.rings[BELT, LEFT, 0] * [1, 0, 1] + [-0.25, side * (self.measures.width / 2 + 0.03), 0.06]
        return _sheets(_BALL * [0.06, 0.11, 0.075] + centre, _BALL, [LEFT])


def _rings(rng: Generator, car: Measures) -> Array:
    nose, side, draw = car.length / 2, car.width / 2, rng.uniform
    lift = 0.35 * (car.belt - 0.96)
    snout, rump = draw(0.12, 0.26), draw(0.06, min(0.16, car.deck))
    cowl, deck = nose - car.bonnet, car.deck - nose
    roof, eaves, rise = side - car.tumblehome, car.height - draw(0.07, 0.11), draw(0.03, 0.12)
    # A ring is the x, y, z and bulge of its front corner, the same of its rear corner, its half width and its arch.
    floor = np.array([nose - snout - 0.03, 0.84 * side, draw(0.2, 0.3) + lift / 2, snout,
                      rump + 0.05 - nose, 0.86 * side, draw(0.27, 0.4) + lift / 2, rump,
                      side - 0.05, -0.07])  # fmt: skip
    bumper = np.array([nose - snout, 0.87 * side, 0.5 + lift, snout,
                       rump - nose, 0.9 * side, draw(0.54, 0.66) + lift, rump, side - 0.005, 0])  # fmt: skip
    shoulder = np.array([nose - snout - draw(0.07, 0.2), draw(0.75, 0.85) * side, car.belt - draw(0.19, 0.3), snout,
                         min(deck - 0.02, rump + draw(0.03, 0.1) - nose), draw(0.8, 0.88) * side,
                         car.belt + rise - draw(0.05, 0.13), rump, side - 0.025, 0])  # fmt: skip
    belt = np.array([cowl, 0.84 * side, car.belt, draw(0.12, 0.3),
                     deck, shoulder[5] - 0.02, car.belt + rise, min(0.2, 0.6 * car.deck), side - 0.07, 0])  # fmt: skip
    top = np.array([cowl - car.windscreen, roof, eaves - 0.01, 0.1,
                    deck + max(car.rear_window, 0.04), roof - draw(0, 0.04), eaves - draw(0, 0.04), 0.07,
                    roof + 0.05, 0.04])  # fmt: skip
    middle = (top[0] + top[4]) / 2
    peak = np.array([middle + 0.1, 0.01, car.height, 0, middle - 0.1, 0.01, car.height, 0, 0.01, 0])

    def between(lower: Array, upper: Array, share: float, out: float, up: float) -> Array:
        return lower + share * (upper - lower) + [out, out, up, 0, -out, out, up / 3, 0, out, 0]

    swell, dome = draw(0, 0.02), draw(0.02, 0.07)
    rings = [floor, between(floor, bumper, 0.4, 0.015, 0), bumper, between(bumper, shoulder, 0.55, swell / 2, 0)]
    rings += [shoulder, between(shoulder, belt, 0.15, 0, 0.7 * dome), between(shoulder, belt, 0.55, 0, dome), belt]
    rings += [between(belt, top, 0.55, 0.01 + swell, 0), top, between(top, peak, 0.2, 0, 0.025), peak]
    x_front, y_front, z_front, b_front, x_rear, y_rear, z_rear, b_rear, half, arch = np.array(rings).T[..., None]
    t, back = _ALONG, (_ALONG + 1) / 2
    bow, flat = 1 - abs(t) ** 2.6, 1 - t**12
    crown = (np.arange(len(rings)) >= SHOULDER)[:, None] * 0.04 * np.minimum(y_front, 0.7) * bow
    corner_y = y_front + back * (y_rear - y_front)
    front = [x_front + b_front * bow, t * y_front, z_front + crown]
    rear = [x_rear - b_rear * bow, -t * y_rear, z_rear + crown]
    x, z = x_front + back * (x_rear - x_front), z_front + back * (z_rear - z_front) + arch * bow
    y = corner_y + (half - corner_y) * flat
    return np.array([front, [x, y, z], rear, [x[:, ::-1], -y[:, ::-1], z[:, ::-1]]]).transpose(2, 0, 3, 1)


def _sheets(points: Array, normals: Array, faces: list[int]) -> Mesh:
    """Grids of points (sheets, rows, columns, 3) that run up and to the right, as seen from outside."""
    grid = points.shape[:3]
    return Mesh(points.reshape(-1, 3), normals.reshape(-1, 3), _triangles(grid), np.repeat(faces, grid[1] * grid[2]))


@cache
def _triangles(grid: tuple[int, ...]) -> Array:
    index = np.arange(np.prod(grid)).reshape(grid)
    a, b, c, d = index[:, :-1, :-1], index[:, :-1, 1:], index[:, 1:, 1:], index[:, 1:, :-1]
    return np.stack([a, b, c, a, c, d], axis=-1).reshape(-1, 3)


def _unit(vectors: Array) -> Array:
    return vectors / np.sqrt((vectors**2).sum(axis=-1, keepdims=True) + 1e-12)


def _lathe(profile: list[list[tuple[float, float]]], steps: int) -> Array:
    """Turns sheets of (radius, y) about the y axis."""
    radius, y = np.moveaxis(np.array(profile), -1, 0)[..., None]
    angle = np.linspace(0, 2 * np.pi, steps + 1)
    return np.stack(np.broadcast_arrays(radius * np.sin(angle), y, radius * np.cos(angle)), axis=-1)


_WHEEL = _lathe([[(1, 0), (0, 0)], [(1, -1), (1, 0)], [(0, -1), (1, -1)]], 16)
_WHEEL_NORMALS = _lathe([[(0, 1), (0, 1)], [(1, 0), (1, 0)], [(0, -1), (0, -1)]], 16)
_BALL = _lathe([[(0, -1), (0.9, -0.7), (0.9, 0.7), (0, 1)]], 6)
