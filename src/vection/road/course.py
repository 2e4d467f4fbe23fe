"""Fits each car again at the end, when the road that it stood on has been driven over, and its course is known."""

from dataclasses import dataclass, replace
from math import ceil
from typing import Self

import numpy as np
from scipy.ndimage import gaussian_filter1d

from vection.data.estimate import Car
from vection.geometry import Array
from vection.road.detections import Detection
from vection.road.followed_car import CREEP_SPEED
from vection.road.history import History
from vection.road.parking import Stand, stand
from vection.road.route import Route
from vection.road.shape import ShapePrior
from vection.road.shape_fit import CarFitter, place_covariance

SMOOTHING_S = 0.5
HEADING_SIGMA = 0.05
SHAPE_VIEWS = 24
GROUND_DOUBT = 2.0  # its error is much the same in all views, so they say no more of the size than a few would
EDGE_SIGMA = 0.0015  # rad, of a box's lower edge


@dataclass(frozen=True, eq=False)
class Course:
    """All that the images say of one car. Each array has a row per detection."""

    car: Car
    frames: Array
    fits: Array
    """`T_camera_car`, by its shape (Sec. IV-C)."""
    covariances: Array
    """Of its place in the camera's frame, and its heading."""
    feet: Array
    """Where the lower edge of its box meets the ground (Eq. 1), in the camera's frame; or NaN."""
    feet_sigmas_m: Array
    """Along the line of sight."""

    @property
    def span(self) -> Array:
        """Every frame from its first detection to its last."""
        return np.arange(self.frames[0], self.frames[-1] + 1)

    @property
    def best_view(self) -> int:
        return int(np.argmin(np.trace(self.covariances, axis1=1, axis2=2)))

    def during(self, first: int, end: int) -> "Course":
        rows = slice(*np.searchsorted(self.frames, (first, end)))
        arrays = self.frames, self.fits, self.covariances, self.feet, self.feet_sigmas_m
        return Course(self.car, *(array[rows] for array in arrays))

    def standing(self, route: Route) -> Stand | None:
        R, cameras = route.poses[self.frames, :3, :3], route.poses[self.frames, :3, 3]
        return stand(cameras, (R @ self.fits[:, :3, 3:])[..., 0], place_covariance(R, self.covariances))

    def parked_if_standing(self, route: Route) -> Self:
        """Then it has the size at which it stands still."""
        if not (standing := self.standing(route)):
            return self
        fits, factor = self.fits.copy(), standing.factor
        fits[:, :3, 3] *= factor
        car = replace(self.car, parked=True, size=self.car.size * factor, keypoints=self.car.keypoints * factor)
        return replace(self, car=car, fits=fits)


def refit(history: History, route: Route, prior: ShapePrior, focal: Array) -> Course:
    detections, live_fits = history.unpack()
    frames = np.array([detection.frame for detection in detections])
    cameras, rows = route.poses[frames], frames - frames[0]
    R_camera_world, live = cameras[:, :3, :3].mT, cameras @ live_fits
    places, velocities = (values[rows] for values in smoothed(route.seconds, frames, live[:, :3, 3]))
    ground = route.ground(places, frames)
    ups = (R_camera_world @ ground.up[..., None])[..., 0]
    heights = route.height_m + np.sum((cameras[:, :3, 3] - ground.origin) * ground.up, axis=1)
    directions, sigmas = _headings(live, velocities, places - cameras[:, :3, 3], history.has_moved)
    views = [
        detection.view(focal, ups[i], (heights[i], ground.sigma_m[i]), (R_camera_world[i] @ directions[i], sigmas[i]))
        for i, detection in enumerate(detections)
    ]

    fitter = CarFitter(prior)
    for view in views[:: ceil(len(views) / SHAPE_VIEWS)]:
        fitter.add(replace(view, height=view.height and (view.height[0], view.height[1] * GROUND_DOUBT)))
    located = [fitter.locate(view) for view in views]
    fits = np.array([one.T_camera_car for one in located])
    covariances = np.array(list(map(Detection.doubted, detections, located)))
    # A fit that errs short seems surer, and would draw the whole course near.
    ranges = np.log(np.linalg.norm(fits[:, :3, 3], axis=1, keepdims=True))
    shortfalls = smoothed(route.seconds, frames, ranges)[0][rows] - ranges
    covariances[:, :3, :3] *= np.exp(3 * shortfalls)[:, None]
    car = fitter.car(parked=False, score=history.score)
    return Course(car, frames, fits, covariances, *_feet(detections, ups, heights))


def smoothed(seconds: Array, frames: Array, places: Array) -> tuple[Array, Array]:
    """Places and velocities at every frame from the first of `frames` to the last."""
    every = seconds[frames[0] : frames[-1] + 1]
    filled = np.column_stack([np.interp(every, seconds[frames], axis) for axis in places.T])
    width = SMOOTHING_S / np.median(np.diff(every))
    # Mirrored about its ends, a steady motion stays steady.
    padded = np.pad(filled, ((len(every) - 1,) * 2, (0, 0)), "reflect", reflect_type="odd")
    smooth = gaussian_filter1d(padded, width, axis=0)[len(every) - 1 : 2 * len(every) - 1]
    return smooth, np.gradient(smooth, every, axis=0)


def _headings(live: Array, velocities: Array, offsets: Array, has_moved: bool) -> tuple[Array, Array]:
    """Where it points, and how surely: where it goes, or went at the nearest time, or else where it seemed to."""
    speeds = np.linalg.norm(velocities, axis=1)
    doubts = CREEP_SPEED / 2 + np.linalg.norm(offsets, axis=1) / 40
    going = np.flatnonzero((speeds > 3 * doubts) & has_moved)
    if len(going):
        nearest = going[np.interp(np.arange(len(live)), going, np.arange(len(going))).round().astype(int)]
        sigmas = np.hypot(HEADING_SIGMA, doubts[nearest] / speeds[nearest])
        return velocities[nearest] / speeds[nearest, None], sigmas
    # Near views know best, though they may take the front for the rear.
    forward = live[:, :3, 0] / np.linalg.norm(offsets, axis=1, keepdims=True)
    axis = np.linalg.eigh(forward.T @ forward)[1][:, -1]
    return np.tile(axis * np.copysign(1, np.sum(forward @ axis)), (len(live), 1)), np.full(len(live), 4 * HEADING_SIGMA)


def _feet(detections: list[Detection], ups: Array, heights: Array) -> tuple[Array, Array]:
    """Eq. 1, and its standard deviation."""
    boxes = np.array([detection.box for detection in detections])
    rays = np.column_stack([boxes[:, ::2].mean(axis=1), boxes[:, 3], np.ones(len(boxes))])
    drops = -np.sum(rays * ups, axis=1)
    grounded = (drops * heights > 3 * EDGE_SIGMA) & ~np.array([detection.cut.any() for detection in detections])
    drops = np.where(grounded, drops, np.nan)
    return rays * (heights / drops)[:, None], np.abs(heights / drops**2) * EDGE_SIGMA
