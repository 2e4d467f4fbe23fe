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
MAX_FOCAL_PX = 500  # finer images are compared at a coarser level
MIN_PIXELS = 300
BLUR_PX, SHADING_PX, BLOCK_PX = 0.8, 9, 9  # what is finer than the first or wider than the second is not texture
TILT_SIGMA = 0.02  # of the road ahead, against the road under the car
NOISE = 1.0  # in grey levels, after the blur
PIXELS_PER_SAMPLE = 12  # neighbours' errors are alike
MIN_LIKENESS = 0.5
SEARCH_STEP_PX, MAX_TRIALS = 1.5, 40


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
    def __init__(self, camera: Camera, height_m: float, range_m: float) -> None:
        self._lens, self._height_m, self._range_m = camera.lens, height_m, range_m
        self._level = max(int(np.ceil(np.log2(camera.focal_px / MAX_FOCAL_PX))), 0)
        self._shrink = 2**self._level
        grid = np.mgrid[: camera.height : self._shrink, : camera.width : self._shrink]
        self._rays = np.nan_to_num(self._lens.rays(np.stack(grid[::-1], axis=-1).astype(float)))

    def prepare(self, levels: list[Array]) -> Array:
        """What `find` needs of an image's pyramid."""
        return cv2.GaussianBlur(levels[self._level].astype(np.float32), (0, 0), BLUR_PX)

    def find(self, now: Array, before: Array, T_before_now: Array, guess: Guess, covered: Array) -> Patch | None:
        """The road in the later view. `covered` is true for the pixels of cars."""
        lane = self._lane(guess, T_before_now[:3, 3] @ T_before_now[:3, :3]) & ~covered[:: self._shrink, :: self._shrink]
        if lane.sum() < MIN_PIXELS:
            return None
        x, y, width, height = cv2.boundingRect(lane.astype(np.uint8))
        region = np.s_[y : y + height, x : x + width]
        pair = _Pair(self, now[region], before, self._rays[region], lane[region], T_before_now)
        plane = pair.search(-guess.up / guess.height, guess.doubt)
        level = np.eye(3) - np.outer(guess.up, guess.up)
        for _ in range(8):
            weights, errors, slopes, likeness = pair.linearise(plane)
            jacobian = (slopes[..., None] * pair.rays).reshape(-1, 3)
            weighted = jacobian.T * weights.ravel() / PIXELS_PER_SAMPLE
            seen, prior = weighted @ jacobian, level / (plane @ plane) / TILT_SIGMA**2
            covariance = np.linalg.inv(seen + prior + np.eye(3) / (plane @ plane))
            step = -covariance @ (weighted @ errors.ravel() + prior @ plane)
            plane = plane + step
            if step @ (seen + prior) @ step < 0.1:
                break
        # The direction in which the plane is best known.
        ray = (weights * slopes**2).ravel() @ pair.rays.reshape(-1, 3)
        if not (likeness > MIN_LIKENESS and ray @ plane > 0 and -plane @ guess.up > 0.98 * np.linalg.norm(plane)):
            return None
        centre = ray / (ray @ plane)
        return Patch(centre, -plane / np.linalg.norm(plane), float(np.sqrt(centre @ covariance @ centre)))

    def pixels(self, points: Array) -> Array:
        return np.nan_to_num(self._lens.project(points) / self._shrink, nan=-1).astype(np.float32)

    def _lane(self, guess: Guess, travel: Array) -> Array:
        """The pixels that show the road that the car is about to drive over, if it is flat (Eq. 1)."""
        left = np.cross(guess.up, travel * np.copysign(1, travel[2]))
        left /= np.linalg.norm(left)
        drop, ahead, aside = np.moveaxis(self._rays @ np.array([-guess.up, np.cross(left, guess.up), left]).T, -1, 0)
        reach = self._height_m / np.maximum(drop, 1e-6)
        ahead, aside = ahead * reach, aside * reach
        return (np.abs(ahead) < self._range_m) & (np.abs(aside - guess.curvature * ahead**2 / 2) < HALF_LANE_M)


class _Pair:
    """Part of an image, and the earlier image. A plane is the vector whose product with each of its points is 1."""

    def __init__(self, finder: PlaneFinder, now: Array, before: Array, rays: Array, lane: Array, T: Array) -> None:
        self.rays, self._pixels, self._before, self._lane = rays, finder.pixels, before, lane
        self._turned, self._shift, self._now = rays @ T[:3, :3].T, T[:3, 3], _texture(now)

    def search(self, plane: Array, doubt: float) -> Array:
        """The best of the planes that are parallel to this one, and within three `doubt`s."""
        middle = np.median(self.rays[self._lane], axis=0)
        turned = np.median(self._turned[self._lane], axis=0)
        flow_px = np.linalg.norm(np.diff(self._pixels(np.array([turned, turned + self._shift * (middle @ plane)])), axis=0))
        trials = min(int(3 * doubt * flow_px / SEARCH_STEP_PX) + 1, MAX_TRIALS // 2)
        options = plane * np.exp(np.linspace(-3 * doubt, 3 * doubt, 2 * trials + 1))[:, None]
        return max(options, key=lambda option: self._agreement(*self._warp(self.rays @ option)))

    def linearise(self, plane: Array) -> tuple[Array, Array, Array, float]:
        """Each pixel's weight, error, and derivative by its nearness; and how alike the weighted views are."""
        nearness = self.rays @ plane
        (warped, valid), nearer, farther = (self._warp(nearness * factor) for factor in (1, 1.015, 0.985))
        valid &= nearer[1] & farther[1]
        gain = np.sqrt((np.sum(self._now**2 * valid) + 1) / (np.sum(warped**2 * valid) + 1))
        errors = gain * warped - self._now
        slopes = gain * (nearer[0] - farther[0]) / (0.03 * np.maximum(nearness, 1e-6))
        misfit, contrast = (_around(image**2) + NOISE**2 for image in (errors, self._now))
        # Where the misfit nears the contrast, there is only noise, or something that is not the road.
        weights = valid / misfit * np.clip(1.2 - misfit / contrast, 0, 1)
        return weights, errors, slopes, _correlation(warped, self._now, weights)

    def _warp(self, nearness: Array) -> tuple[Array, Array]:
        """The earlier image's texture as it would look now, and where there is any."""
        pixels = self._pixels(self._turned + nearness[..., None] * self._shift)
        warped = cv2.remap(self._before, pixels, None, cv2.INTER_LINEAR, borderMode=cv2.BORDER_REPLICATE)
        inside = (pixels >= 0) & (pixels <= np.array(self._before.shape[::-1]) - 1)
        return _texture(warped), self._lane & inside[..., 0] & inside[..., 1]

    def _agreement(self, warped: Array, valid: Array) -> float:
        """Each part of the lane has one vote, however strong its contrast."""
        local = _around(warped * self._now) / (_around(warped**2 + self._now**2) / 2 + NOISE**2)
        return float(np.sum(local * valid))


def _texture(image: Array) -> Array:
    return image - cv2.blur(image, (SHADING_PX, SHADING_PX))


def _around(image: Array) -> Array:
    return cv2.blur(image, (BLOCK_PX, BLOCK_PX))


def _correlation(first: Array, second: Array, weights: Array) -> float:
    return float(np.sum(weights * first * second) / np.sqrt(np.sum(weights * first**2) * np.sum(weights * second**2) + 1))
