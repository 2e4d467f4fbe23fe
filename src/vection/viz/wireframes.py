"""A car's wireframe and its caption, through a real lens."""

from dataclasses import dataclass

import cv2
import numpy as np

from vection.data.estimate import Body, Estimate
from vection.data.rig import Camera
from vection.geometry import Array
from vection.geometry.poses import invert, transform
from vection.road.shape import MIRRORED, WIREFRAME
from vection.viz.colours import Colour, colour_of_car
from vection.viz.solids import SUBPIXEL_BITS

KMH_PER_MPS = 3.6
NEAREST_M = 0.3
EDGE_POINTS = 7
BOLDER_PX = 130
FAR_SIDE_OPACITY = 0.45
WHEELS = [0, 1, *MIRRORED[:2]]
_TURN = np.linspace(0, 2 * np.pi, 2 * EDGE_POINTS - 1)
_CIRCLE = np.c_[np.cos(_TURN), 0 * _TURN, np.sin(_TURN)]
_ARCS = np.array([_CIRCLE[:EDGE_POINTS], _CIRCLE[EDGE_POINTS - 1 :]])


@dataclass(frozen=True, eq=False)
class Wireframe:
    id: int
    near: Array
    """Lines of pixels, N x `EDGE_POINTS` x 2, on the sides of the car that face the camera."""
    far: Array
    colour: Colour
    caption: str
    top: tuple[float, float]
    """The pixel above the middle of what is in the image."""
    height_px: int


def wireframes(camera: Camera, estimate: Estimate) -> list[Wireframe]:
    """Of the cars that are in the image, the farthest first."""
    bodies = sorted(estimate.bodies, key=lambda body: -np.linalg.norm(body.T_body_rig[:3, 3]))
    return [wireframe for body in bodies if (wireframe := _wireframe(camera, body))]


def caption(body: Body) -> str:
    if body.car and body.car.parked:
        return f"{body.id}: parked"
    speed = np.linalg.norm(body.velocity) * KMH_PER_MPS
    return f"{body.id}: {speed:.0f} km/h" if np.isfinite(speed) else str(body.id)


def _wireframe(camera: Camera, body: Body) -> Wireframe | None:
    if body.car is None:
        return None
    keypoints, T_car_camera = body.car.keypoints, body.T_body_rig @ camera.T_rig_camera
    edges = np.linspace(keypoints[WIREFRAME[:, 0]], keypoints[WIREFRAME[:, 1]], EDGE_POINTS, axis=1)
    lines = np.concatenate([edges, *(centre + centre[2] * _ARCS for centre in keypoints[WHEELS])])
    points = transform(invert(T_car_camera), lines)
    pixels = camera.lens.project(points)
    drawn = ((points[..., 2] > NEAREST_M) & (abs(pixels) < 8 * camera.width).all(axis=2)).all(axis=1)
    inside = pixels[drawn][((pixels[drawn] >= 0) & (pixels[drawn] < (camera.width, camera.height))).all(axis=2)]
    if not len(inside):
        return None
    near = _facing(lines.mean(axis=1), body.car.size, T_car_camera[:3, 3])
    top = (inside[:, 0].min() + inside[:, 0].max()) / 2, inside[:, 1].min()
    colour = colour_of_car(body.id, body.car)
    height_px = int(np.ptp(inside[:, 1]))
    return Wireframe(body.id, pixels[drawn & near], pixels[drawn & ~near], colour, caption(body), top, height_px)


def _facing(points: Array, size: Array, eye: Array) -> Array:
    """Whether points of a car are at an end or on a side that the eye faces, or on the roof."""
    towards = points[:, :2] * np.sign(eye[:2]) / (size[:2] / 2)
    return ((towards > 0.35) & (abs(eye[:2]) > size[:2] / 2)).any(axis=1) | (points[:, 2] > 0.85 * size[2])


def draw_wireframes(image: Array, camera: Camera, estimate: Estimate) -> Array:
    """Over a BGR image."""
    cars = wireframes(camera, estimate)

    def stroke(canvas: Array, lines: Array, colour: Colour, thickness: int) -> None:
        fixed = list(np.rint(lines * 2**SUBPIXEL_BITS).astype(np.int32))
        cv2.polylines(canvas, fixed, False, colour[::-1], thickness, cv2.LINE_AA, SUBPIXEL_BITS)

    faint = image.copy()
    for car in cars:
        stroke(faint, car.far, car.colour, 1)
    image = cv2.addWeighted(faint, FAR_SIDE_OPACITY, image, 1 - FAR_SIDE_OPACITY, 0)
    for car in cars:
        stroke(image, car.near, car.colour, 1 + car.height_px // BOLDER_PX)
    scale = max(0.33, camera.width / 2600)
    sizes = [np.add(cv2.getTextSize(car.caption, cv2.FONT_HERSHEY_SIMPLEX, scale, 1)[0], 6) for car in cars]
    for car, (width, height), (x, y) in zip(cars, sizes, caption_corners(cars, sizes, camera.width), strict=True):
        cv2.line(image, (int(car.top[0]), int(car.top[1])), (int(car.top[0]), y + height), car.colour[::-1])
        cv2.rectangle(image, (x, y), (x + width, y + height), car.colour[::-1], cv2.FILLED)
        cv2.putText(
            image, car.caption, (x + 3, y + height - 4), cv2.FONT_HERSHEY_SIMPLEX, scale, (0, 0, 0), 1, cv2.LINE_AA
        )
    return image


def caption_corners(cars: list[Wireframe], sizes: list[Array], image_width: int) -> list[tuple[int, int]]:
    """The top left of each caption: over its car, and higher where a nearer car's is in the way."""
    taken: list[tuple[int, int, int]] = []
    for car, (width, height) in zip(cars[::-1], sizes[::-1], strict=True):
        x, y = int(np.clip(car.top[0] - width / 2, 0, image_width - width)), int(car.top[1] - height - 3)
        for left, top, right in sorted(taken, key=lambda other: -other[1]):
            if left <= x + width and x <= right and abs(y - top) <= height:
                y = int(top - height - 2)
        taken.append((x, max(y, 0), x + int(width)))
    return [(x, y) for x, y, _ in taken[::-1]]
