"""Rendered cars in made-up streets, as a detector and a cheap camera would deliver them."""

from functools import cache
from typing import NamedTuple

import cv2
import numpy as np
from numpy.random import Generator

from vection.geometry import Array
from vection.geometry.poses import pose, so3_exp, transform
from vection.road.shape import MIRRORED
from vection.simulation.cars.looks import random_looks
from vection.simulation.cars.model import Car
from vection.simulation.cars.painting import Light, bounding_box, paint, project
from vection.simulation.textures import collage

SIDE, BOX_SIDE = 112, 76
"""Of a picture, and of the car's box in its middle, in pixels."""
BOX = (SIDE - 1) / 2 + BOX_SIDE / 2 * np.array([-1, -1, 1, 1])
_LEVEL = np.array([[0.0, -1, 0], [0, 0, -1], [1, 0, 0]])  # a car that drives straight away from a level camera


class Picture(NamedTuple):
    image: Array
    keypoints: Array
    """(36, 2), in pixels."""
    intrinsics: Array
    T_camera_car: Array
    size: Array


class Detection(NamedTuple):
    image: Array
    box: Array
    cut: Array
    """Which of the box's edges are the image's."""
    keypoints: Array
    intrinsics: Array


def render(rng: Generator) -> Picture:
    """One car, whose box is `BOX`, among others and behind whatever stands by the road."""
    car, light = Car.random(rng), Light.random(rng)
    T_camera_car = _random_pose(rng)
    x1, y1, x2, y2 = bounding_box(car, np.array([1.0, 1, 0, 0]), T_camera_car)
    focal = BOX_SIDE / np.array([x2 - x1, y2 - y1])
    intrinsics = np.concatenate([focal, BOX[:2] - focal * [x1, y1]])
    image = _street(rng, intrinsics[3])
    cars = [(car, random_looks(rng, car), T_camera_car)]
    if rng.random() < 0.45:
        cars += _neighbour(rng, intrinsics, T_camera_car)
    for one, looks, T in sorted(cars, key=lambda placed: -np.linalg.norm(placed[2][:3, 3])):
        paint(image, one, looks, light, intrinsics, T)
    if rng.random() < 0.3:  # the shade of trees
        dapple = cv2.resize(rng.standard_normal(rng.integers(3, 16, 2), np.float32), (SIDE, SIDE))
        image = cv2.multiply(image, 1 + rng.uniform(0.2, 0.6) * np.tanh(2 * dapple), dtype=cv2.CV_8U)
    if rng.random() < 0.35:
        _obstruct(rng, image)
    keypoints = project(intrinsics, transform(T_camera_car, car.keypoints))
    return Picture(image, keypoints, intrinsics, T_camera_car, car.size)


def mirror(picture: Picture) -> Picture:
    fx, fy, cx, cy = picture.intrinsics
    return Picture(
        cv2.flip(picture.image, 1),
        picture.keypoints[MIRRORED] * [-1, 1] + [SIDE - 1, 0],
        np.array([fx, fy, SIDE - 1 - cx, cy]),
        picture.T_camera_car * np.outer([-1, 1, 1, 1], [1, -1, 1, 1]),
        picture.size,
    )


def detect(rng: Generator, picture: Picture) -> Detection:
    """The picture at some resolution, exposure and quality, perhaps at the image's border, with an inexact box."""
    draw = rng.uniform
    rows = min(SIDE, round(np.exp(draw(np.log(18), np.log(180)))))
    columns = min(SIDE, max(14, round(rows * picture.intrinsics[1] / picture.intrinsics[0] * draw(0.5, 1.1))))
    image = cv2.GaussianBlur(picture.image, (0, 0), max(draw(0.3, 0.75) * SIDE / max(rows, columns) - 0.2, 0.3))
    image = cv2.resize(image, (columns, rows))
    tones = draw(-12, 25) + 255 * np.exp(draw(-0.6, 0.7)) * _RAMP ** np.exp(draw(-0.4, 0.45))
    image = cv2.LUT(image, tones.clip(0, 255).astype(np.uint8))
    top, left = rng.integers(SIDE, size=2)
    image = cv2.addWeighted(
        image, 1, _grain()[top : top + rows, left : left + columns], 6 * draw() ** 2, 0, dtype=cv2.CV_8U
    )
    if rng.random() < 0.4:
        packed = cv2.imencode(".jpg", image, [cv2.IMWRITE_JPEG_QUALITY, int(draw(35, 95))])[1]
        image = np.asarray(cv2.imdecode(packed, cv2.IMREAD_GRAYSCALE))
    scale = np.array([columns, rows, columns, rows]) / SIDE
    box = (BOX + 0.5 + BOX_SIDE * draw(0.01, 0.05) * rng.normal(size=4).clip(-2.5, 2.5)) * scale - 0.5
    border = np.array([0, 0, columns, rows])
    if rng.random() < 0.15:
        lost = [rng.choice([0, 2]), 3][: 1 + (rng.random() < 0.4)]
        inward = np.array([1, 1, -1, -0.6]) * draw(0, 0.55, 4) * BOX_SIDE * scale
        border[lost] = (box + inward)[lost]
    corner, last = border[:2], border[2:] - 1
    inside = np.concatenate([np.maximum(box[:2], corner), np.minimum(box[2:], last)])
    shift = scale[:2] / 2 - 0.5 - corner
    return Detection(
        image[border[1] : border[3], border[0] : border[2]],
        inside - border[[0, 1, 0, 1]],
        inside != box,
        picture.keypoints * scale[:2] + shift,
        picture.intrinsics * scale + [0, 0, *shift],
    )


def _random_pose(rng: Generator) -> Array:
    """As from a dashboard. Most cars point along the road."""
    distance, bearing = 4.5 * 13 ** rng.random(), np.clip(rng.normal(0, 0.35), -0.75, 0.75)
    heading = rng.uniform(0, 2 * np.pi) if rng.random() < 0.5 else rng.normal(np.pi * (rng.random() < 0.4), 0.15)
    position = np.array([distance * np.tan(bearing), rng.triangular(1.0, 1.5, 2.6), distance])
    tilt = so3_exp(rng.normal(0, 0.025, 3))
    return pose(tilt @ _LEVEL @ so3_exp(np.array([0, 0, heading])), tilt @ position)


def _neighbour(rng: Generator, intrinsics: Array, T_camera_car: Array) -> list[tuple[Car, Array, Array]]:
    """The next car in the row or in the next lane, if one is found that shows and leaves enough of ours."""
    car, looks = _extra(int(rng.integers(200)))
    for _ in range(6):
        lane = rng.integers(-1, 2)
        ahead = rng.uniform(-9, 9) if lane else rng.choice([-1, 1]) * rng.uniform(5.2, 8)
        turn = so3_exp(np.array([0, 0, rng.normal(np.pi * (rng.random() < 0.25), 0.06)]))
        T = T_camera_car @ pose(turn, np.array([ahead, lane * rng.uniform(2.4, 3.4) + rng.normal(0, 0.15), 0]))
        pixels = project(intrinsics, transform(T, car.keypoints))[:, 0]
        overlap = (min(pixels.max(), BOX[2]) - max(pixels.min(), BOX[0])) / BOX_SIDE
        behind = np.linalg.norm(T[:3, 3]) > np.linalg.norm(T_camera_car[:3, 3])
        if T[2, 3] > 3 and overlap > -0.1 and (behind or overlap < 0.55):
            return [(car, looks, T)]
    return []


def _street(rng: Generator, horizon: float) -> Array:
    image, road = _clutter(rng, 1), _clutter(rng, rng.uniform(0, 0.8) ** 2, flatten=4)
    kerb = int(np.clip(rng.uniform(min(horizon, SIDE / 2), BOX[3]), 0, SIDE))
    image[kerb:] = road[kerb:]
    for _ in range(rng.integers(3)):
        start, end = (int(rng.uniform(-SIDE, 2 * SIDE)), SIDE), (int(rng.uniform(0, SIDE)), kerb)
        cv2.line(image, start, end, (rng.uniform(0, 255),), int(rng.integers(1, 5)))
    return image


def _obstruct(rng: Generator, image: Array) -> None:
    """Poles, a railing, a hedge or a passer-by."""
    cover, draw = np.zeros_like(image), rng.uniform
    kind, x, y = rng.integers(4), int(draw(10, SIDE - 10)), int(draw(0.45, 0.8) * SIDE)
    if kind == 0:
        cv2.line(cover, (x, int(draw(-SIDE, y))), (x + int(draw(-4, 4)), SIDE), (1,), int(2 + 20 * draw() ** 3))
    elif kind == 1:
        slope, thickness = int(draw(-20, 20)), int(draw(1, 3.5))
        for rail in range(y, SIDE, int(draw(10, 40))):
            cv2.line(cover, (0, rail - slope), (SIDE, rail + slope), (1,), thickness)
        for post in range(x % 16, SIDE, int(draw(10, 60))):
            cv2.line(cover, (post, y + slope * (2 * post - SIDE) // SIDE), (post, SIDE), (1,), thickness)
    elif kind == 2:
        cv2.ellipse(cover, (x, SIDE), (int(draw(25, 120)), SIDE - y - 5), draw(-15, 15), 0, 360, (1,), -1)
    else:
        cv2.ellipse(cover, (x, y), (int(draw(5, 18)), int(draw(25, 55))), draw(-8, 8), 0, 360, (1,), -1)
    np.copyto(image, _clutter(rng, draw(0, 0.7)), where=cover > 0)


def _clutter(rng: Generator, contrast: float, flatten: float = 1) -> Array:
    """A piece of some texture, at any brightness."""
    zoom, angle = np.exp(rng.uniform(-0.7, 1.8, 2)) * [1, flatten], rng.uniform(0, np.pi) * (rng.random() < 0.5)
    turn = np.array([[np.cos(angle), -np.sin(angle)], [np.sin(angle), np.cos(angle)]])
    to_texture = np.column_stack([turn * zoom, rng.uniform(200, 800, 2)])
    flags, texture = cv2.INTER_LINEAR | cv2.WARP_INVERSE_MAP, _texture(int(rng.integers(12)))
    piece = cv2.warpAffine(texture, to_texture, (SIDE, SIDE), flags=flags, borderMode=cv2.BORDER_REFLECT)
    tones = rng.uniform(30, 220) * np.exp(contrast * rng.uniform(1, 5) * (_RAMP - 0.55))
    return cv2.LUT(piece, tones.clip(0, 255).astype(np.uint8))


@cache
def _extra(number: int) -> tuple[Car, Array]:
    rng = np.random.default_rng(number)
    return (car := Car.random(rng)), random_looks(rng, car)


@cache
def _texture(number: int) -> Array:
    return collage(np.random.default_rng(number))


@cache
def _grain() -> Array:
    return np.random.default_rng(0).standard_normal((2 * SIDE, 2 * SIDE), np.float32)


_RAMP = np.linspace(0, 1, 256)
