"""Finds the road just ahead by geometry: the plane that maps its pixels from one view onto another (Sec. IV-B).

The paper matches corners on a segmented road. Asphalt has few, so every pixel of the lane is compared instead, and
what does not lie in the plane is outvoted.
"""

from typing import NamedTuple

import cv2
import numpy as np

from vection.data.rig import Camera
from vection.geometry import Array

HALF_LANE_M = 1.8
NEAREST_HEIGHTS = 2.0  # nearer than this, the road is blurred or behind the bonnet
MAX_FOCAL_PX = 400
FIELD = np.array([[-0.9, -0.3], [0.9, 0.9]])  # the corners of the pinhole's view, one unit ahead
MIN_PIXELS = 300
BLUR_PX, SHADING_PX, BLOCK_PX = 0.8, 9, 9  # what is finer than the first or wider than the second is not texture
TILT_SIGMA = 0.02  # of the road ahead, against the road under the car
NOISE = 1.0  # in grey levels, after the blur
PIXELS_PER_SAMPLE = 12  # neighbours' errors are alike
MIN_NCC = 0.5
SEARCH_STEP_PX, MAX_TRIALS = 1.5, 30


class Patch(NamedTuple):
    """A piece of road, in a camera's frame."""

    centre: Array
    normal: Array
    sigma: float
    """Of its distance, as a share."""


class Guess(NamedTuple):
    up: Array
    height: float
    """In the motion's unit."""
    doubt: float
    """The standard deviation of the height's logarithm."""
    curvature: float
    """Of the path, to the left, per metre."""


class PlaneFinder:
    """It redraws each image as a pinhole's, so that a plane maps one onto another by a homography."""

    def __init__(self, camera: Camera, height_m: float, range_m: float) -> None:
        self._height_m, self._range_m = height_m, range_m
        own_focal = camera.focal_px * np.sqrt(camera.intrinsics[1] / camera.intrinsics[0])
        self._focal = min(own_focal, MAX_FOCAL_PX)
        self._level = int(np.log2(own_focal / self._focal))
        self._blur_px = BLUR_PX * own_focal / self._focal / 2**self._level
        x, y = np.meshgrid(*(np.arange(first, last, 1 / self._focal) for first, last in FIELD.T))
        rays = np.dstack([x, y, np.ones_like(x)])
        pixels = camera.lens.project(rays)
        inside = np.min((pixels >= 0) & (pixels <= (camera.width - 1, camera.height - 1)), axis=2)
        region = _bounds(inside)
        self._rays, self._inside = rays[region].astype(np.float32), inside[region]
        self._pixels = np.nan_to_num(pixels[region]).astype(np.float32)

    def prepare(self, levels: list[Array]) -> Array:
        """What `find` needs of an image's pyramid."""
        image = cv2.GaussianBlur(levels[self._level].astype(np.float32), (0, 0), self._blur_px)
        return _remap(image, self._pixels / 2**self._level)

    def find(self, now: Array, before: Array, T_before_now: Array, guess: Guess, covered: Array) -> Patch | None:
        """The road in the later view. `covered` is true for the pixels of cars."""
        lane = self._lane(guess, T_before_now[:3, 3] @ T_before_now[:3, :3])
        region = _bounds(lane)
        lane = lane[region] & (_remap(covered.view(np.uint8), self._pixels[region]) == 0) if lane.any() else lane
        if lane.sum() < MIN_PIXELS:
            return None
        rays = self._rays[region]
        to_rays, to_own_rays = (_to_rays(grid[0, 0], self._focal) for grid in (self._rays, rays))
        pair = _Pair(now[region], before, np.linalg.inv(to_rays), to_own_rays, T_before_now)
        plane = pair.search(-guess.up / guess.height, guess.doubt, lane)
        lane &= pair.warp(self._inside.astype(np.float32), plane, cv2.BORDER_CONSTANT) > 0.99
        jacobian = (pair.slopes(plane, rays)[..., None] * rays)[lane].astype(float)
        prior = (np.eye(3) - np.outer(guess.up, guess.up)) / (plane @ plane) / TILT_SIGMA**2
        for _ in range(8):
            weights, errors, ncc = pair.compare(plane, lane)
            weighted = jacobian.T * weights / PIXELS_PER_SAMPLE
            information = weighted @ jacobian + prior + np.eye(3) / (plane @ plane)
            step = -np.linalg.solve(information, weighted @ errors + prior @ plane)
            plane = plane + step
            if step @ information @ step < 0.3:
                break
        ray = weighted @ jacobian[:, 2]  # along which the plane is best known
        if not (ncc > MIN_NCC and ray @ plane > 0 and -plane @ guess.up > 0.98 * np.linalg.norm(plane)):
            return None
        centre = ray / (ray @ plane)
        return Patch(
            centre, -plane / np.linalg.norm(plane), float(np.sqrt(centre @ np.linalg.solve(information, centre)))
        )

    def _lane(self, guess: Guess, travel: Array) -> Array:
        """The pixels that show the road that the car is about to drive over, if it is flat (Eq. 1)."""
        left = np.cross(guess.up, travel * np.copysign(1, travel[2]))
        left /= np.linalg.norm(left)
        drop, ahead, aside = cv2.split(cv2.transform(self._rays, np.array([-guess.up, np.cross(left, guess.up), left])))
        reach = self._height_m / np.maximum(drop, 1e-3)
        ahead, aside = ahead * reach, aside * reach - float(guess.curvature) / 2 * (ahead * reach) ** 2
        within = (ahead > NEAREST_HEIGHTS * self._height_m) & (ahead < self._range_m)
        return self._inside & within & (np.abs(aside) < HALF_LANE_M)


class _Pair:
    """Part of an image, and the earlier image. A plane is the vector whose product with each of its points is 1."""

    def __init__(
        self, now: Array, before: Array, to_earlier_pixels: Array, to_rays: Array, T_before_now: Array
    ) -> None:
        self._now, self._before, self._to_rays = _texture(now), before, to_rays
        self._motion = to_earlier_pixels @ T_before_now[:3]
        self._contrast = _around(self._now**2) + NOISE**2

    def warp(self, earlier: Array, plane: Array, border: int = cv2.BORDER_REPLICATE) -> Array:
        flags = cv2.INTER_LINEAR | cv2.WARP_INVERSE_MAP
        return cv2.warpPerspective(
            earlier, self._homography(plane), self._now.shape[::-1], flags=flags, borderMode=border
        )

    def search(self, plane: Array, doubt: float, lane: Array) -> Array:
        """The best of the planes that are parallel to this one, and within three `doubt`s."""
        middle = np.array([*self._now.shape[::-1], 2]) / 2
        near, far = (self._homography(plane * factor) @ middle for factor in (1, 0))
        trials = min(int(3 * doubt * np.linalg.norm(near / near[2] - far / far[2]) / SEARCH_STEP_PX) + 1, MAX_TRIALS)

        def agreement(option: Array) -> float:  # each part of the lane has one vote, however strong its contrast
            earlier = self._earlier(option)
            return float(np.sum(earlier * self._now / (_around(earlier**2) + self._contrast), where=lane))

        return max(plane * np.exp(np.linspace(-3 * doubt, 3 * doubt, 2 * trials + 1))[:, None], key=agreement)

    def slopes(self, plane: Array, rays: Array) -> Array:
        """The derivative of each pixel by its inverse distance."""
        return (self._earlier(plane * 1.015) - self._earlier(plane * 0.985)) / (0.03 * (rays @ plane).clip(1e-6))

    def compare(self, plane: Array, lane: Array) -> tuple[Array, Array, float]:
        """The weight and the error of each pixel of the lane, and how alike the weighted views are."""
        earlier, now = self._earlier(plane), self._now[lane]
        earlier *= np.sqrt((now @ now + 1) / (np.sum(earlier**2, where=lane) + 1))
        errors = earlier - self._now
        misfit = _around(errors**2) + NOISE**2
        # Where the misfit nears the contrast, there is only noise, or something that is not the road.
        weights = (np.clip(1.2 - misfit / self._contrast, 0, 1) / misfit)[lane]
        return weights, errors[lane], _correlation(earlier[lane], now, weights)

    def _earlier(self, plane: Array) -> Array:
        """The earlier image's texture, as it would look now."""
        return _texture(self.warp(self._before, plane))

    def _homography(self, plane: Array) -> Array:
        return self._motion @ np.vstack([np.eye(3), plane]) @ self._to_rays


def _to_rays(first_ray: Array, focal: float) -> Array:
    return np.column_stack([np.eye(3)[:, :2] / focal, first_ray])


def _bounds(mask: Array) -> tuple[slice, slice]:
    x, y, width, height = cv2.boundingRect(mask.view(np.uint8))
    return slice(y, y + height), slice(x, x + width)


def _remap(image: Array, pixels: Array) -> Array:
    return cv2.remap(image, pixels[..., 0], pixels[..., 1], cv2.INTER_LINEAR, borderMode=cv2.BORDER_REPLICATE)


def _texture(image: Array) -> Array:
    return image - cv2.blur(image, (SHADING_PX, SHADING_PX))


def _around(image: Array) -> Array:
    return cv2.blur(image, (BLOCK_PX, BLOCK_PX))


def _correlation(first: Array, second: Array, weights: Array) -> float:
    return float(
        np.sum(weights * first * second) / np.sqrt(np.sum(weights * first**2) * np.sum(weights * second**2) + 1)
    )
