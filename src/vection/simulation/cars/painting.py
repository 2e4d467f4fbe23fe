"""Paints a car, and its shadow, over a grey image."""

from dataclasses import dataclass
from math import ceil

import cv2
import numpy as np
from numpy.random import Generator

from vection import _native
from vection.geometry import Array
from vection.geometry.poses import transform
from vection.simulation.cars.looks import texels
from vection.simulation.cars.model import Car

MIN_SAMPLES = 64
"""Across a car. One that has fewer pixels is drawn larger and shrunk."""
NEAREST_M = 0.2
SKY_SIDE = 96


@dataclass(frozen=True, eq=False)
class Light:
    """Brightnesses are those of a white surface, where 1 fills the sensor."""

    sun: Array
    """Towards it, in the camera's frame, and as long as it is bright."""
    ambient: float
    surroundings: Array
    """What paint and glass mirror. Rows run from straight down to straight up."""
    shade: float
    """The share of the light that reaches the road under a car."""
    gamma: float

    @staticmethod
    def random(rng: Generator) -> "Light":
        """For a camera that is about level."""
        bearing, elevation = rng.uniform(0, 2 * np.pi), rng.uniform(0.35, 1.2)
        sun = np.array([np.cos(bearing), -np.tan(elevation), np.sin(bearing)]) * np.cos(elevation)
        coarse, fine = (_clouds(rng, cells) for cells in (int(rng.integers(4, 12)), int(rng.integers(12, 48))))
        rise = np.linspace(-1, 1, SKY_SIDE, dtype=np.float32)[:, None]
        open_sky = np.clip(8 * (rise - rng.uniform(0, 0.8) + rng.uniform(0.05, 0.4) * (coarse + fine / 2)), 0, 1)
        street = rng.uniform(0.1, 0.6) * np.exp(rng.uniform(0.2, 0.9) * (coarse + fine))
        surroundings = street + open_sky * (rise > 0) * rng.uniform(0.8, 5)
        strength = rng.uniform(0.4, 2.5) * (rng.random() < 0.6)
        return Light(strength * sun, rng.uniform(0.3, 1.1), surroundings, rng.uniform(0.03, 0.35), rng.uniform(0.5, 1))


def project(intrinsics: Array, points: Array) -> Array:
    """The pixels of `points` in a pinhole camera with `intrinsics` fx, fy, cx, cy."""
    return points[..., :2] / np.maximum(points[..., 2:], NEAREST_M) * intrinsics[:2] + intrinsics[2:]


def bounding_box(car: Car, intrinsics: Array, T_camera_car: Array) -> Array:
    """x1, y1, x2, y2, whether in the image or not."""
    pixels = project(intrinsics, transform(T_camera_car, car.outline)).T.copy()
    return np.concatenate([pixels.min(axis=1), pixels.max(axis=1)])


def paint(image: Array, car: Car, looks: Array, light: Light, intrinsics: Array, T_camera_car: Array) -> Array:
    """Changes `image`, which is bytes, and returns the mask of the car. Paint the farthest car first."""
    mask = np.zeros(image.shape, bool)
    points = transform(T_camera_car, car.mesh.points)
    pixels = project(intrinsics, points)
    if points[:, 2].max() < NEAREST_M:
        return mask
    _cast_shadow(image, car, light, intrinsics, T_camera_car)
    window, corner = _window(image, pixels, 1)
    if not (behind := image[window]).size:
        return mask
    height, width = behind.shape
    zoom = min(ceil(MIN_SAMPLES / np.ptp(pixels[:, 0])), 8)
    nearness = (points[:, 2] > NEAREST_M) / np.maximum(points[:, 2], NEAREST_M)
    corners = np.column_stack([(pixels - corner + 0.5) * zoom - 0.5, nearness])
    values = np.column_stack([texels(car), *_lighting(car, light, T_camera_car), np.ones(len(points))])
    u, v, sky_u, sky_v, lit, mirrored, covered = _native.rasterise(
        corners, values.astype(np.float32), car.mesh.triangles, width * zoom, height * zoom
    )
    scatter, gloss, glow, clear = cv2.split(cv2.remap(looks, u, v, cv2.INTER_LINEAR).astype(np.float32) / 255)
    seen = cv2.remap(light.surroundings, sky_u, sky_v, cv2.INTER_LINEAR, borderMode=cv2.BORDER_REFLECT)
    grey = np.minimum(scatter * lit + gloss * mirrored * seen + glow, 1) ** light.gamma
    grey, hidden, covered = (
        cv2.resize(plane, (width, height), interpolation=cv2.INTER_AREA)
        for plane in (grey * covered, (1 - clear) * covered, covered)
    )
    image[window] = np.clip(255 * grey + (1 - hidden) * behind + 0.5, 0, 255)
    mask[window] = covered > 0.5
    return mask


def _lighting(car: Car, light: Light, T_camera_car: Array) -> list[Array]:
    """At each point: where it mirrors the surroundings, the light on it, and the share that it mirrors."""
    (points, normals, *_), rotation = car.mesh, T_camera_car[:3, :3]
    rays = points + T_camera_car[:3, 3] @ rotation
    rays /= np.linalg.norm(rays, axis=1, keepdims=True)
    facing = -np.einsum("ij,ij->i", rays, normals)
    bounced, sun = rays + 2 * facing[:, None] * normals, light.sun @ rotation
    sky = (bounced @ np.column_stack([rotation[0], [0, 0, 1]]) + 1) * (SKY_SIDE - 1) / 2
    near_road = np.clip(0.35 + points[:, 2], 0, 1)
    lit = near_road * light.ambient * (0.65 + 0.35 * normals[:, 2]) + np.maximum(normals @ sun, 0)
    glint = np.maximum(bounced @ sun / (np.linalg.norm(sun) + 1e-9), 0) ** 30
    return [sky, lit, 0.07 + 0.6 * (1 - np.clip(facing, 0, 1)) ** 4 + glint]  # after Schlick's Fresnel term


def _cast_shadow(image: Array, car: Car, light: Light, intrinsics: Array, T_camera_car: Array) -> None:
    sun = light.sun @ T_camera_car[:3, :3]
    shadows = [(car.rings[0].reshape(-1, 3) * [1, 1, 0], light.shade, 0.1)]
    if sun[2] > 0.1:
        fallen = car.keypoints - car.keypoints[:, 2:] * sun / sun[2]
        shadows.append((fallen, max(light.shade, light.ambient / (light.ambient + 2 * sun[2])), 0.03))
    for points, share, softness_m in shadows:
        pixels = project(intrinsics, transform(T_camera_car, points))
        blur = np.clip(softness_m * intrinsics[:2] * [1, 0.4] / max(T_camera_car[2, 3], 2), 0.5, 8)
        window, corner = _window(image, pixels, 2 * blur[0] + 1)
        if image[window].size:
            kept = np.full_like(image[window], 255)
            outline = cv2.convexHull((16 * (pixels - corner)).astype(np.int32))
            cv2.fillConvexPoly(kept, outline, (255 * share**light.gamma,), cv2.LINE_8, 4)
            soft = cv2.blur(kept, (2 * round(blur[0]) + 1, 2 * round(blur[1]) + 1))
            image[window] = cv2.multiply(image[window], soft, scale=1 / 255)


def _window(image: Array, pixels: Array, margin: float) -> tuple[tuple[slice, slice], Array]:
    """The part of the image around `pixels`, and its corner."""
    u, v = pixels.T
    bounds = np.array([[u.min() - margin, v.min() - margin], [u.max() + margin + 1, v.max() + margin + 1]])
    first, last = np.clip(bounds, 0, image.shape[::-1]).astype(int)
    return (slice(first[1], last[1]), slice(first[0], last[0])), first


def _clouds(rng: Generator, cells: int) -> Array:
    return cv2.resize(rng.standard_normal((cells, cells), np.float32), (SKY_SIDE, SKY_SIDE))
