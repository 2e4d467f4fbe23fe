"""Fits each car again at the end, when the road that it stood on has been driven over, and its course is known."""

from dataclasses import dataclass, replace
from typing import NamedTuple, Self

import numpy as np
from scipy.ndimage import gaussian_filter1d

from vection.data.estimate import Car
from vection.geometry import Array
from vection.geometry.poses import transform
from vection.road.followed_car import CREEP_SPEED, PLACE_SIGMA_M, FollowedCar
from vection.road.glimpses import Glimpse
from vection.road.parking import Stand, stand
from vection.road.shape_fit import CarFitter
from vection.road.surface import Ground, ground_beside

SMOOTHING_S = 0.5
HEADING_SIGMA = 0.05
SHAPE_VIEWS = 24
GROUND_DOUBT = 2.0  # its error is much the same in all views, so they say no more of the size than a few would
PATH_BEFORE_M, PATH_AFTER_M = 10.0, 150.0
EDGE_SIGMA = 0.0015  # rad, of a box's lower edge


class Drive(NamedTuple):
    """The camera at each frame that has a fix."""

    seconds: Array
    poses: Array
    """`T_world_camera`, in metres."""
    travelled_m: Array
    up: Array
    """The road's normal in the camera's frame."""
    height_m: float

    def ground(self, points: Array, frames: Array) -> Ground:
        """Beside points that were seen in these frames."""
        span = self.travelled_m[frames[[0, -1]]] + (-PATH_BEFORE_M, PATH_AFTER_M)
        poses = self.poses[slice(*np.searchsorted(self.travelled_m, span))]
        return ground_beside(points, poses[:, :3, 3], poses[:, :3, :3] @ self.up)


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

    def standing(self, drive: Drive) -> Stand | None:
        R, cameras = drive.poses[self.frames, :3, :3], drive.poses[self.frames, :3, 3]
        covariances = R @ self.covariances[:, :3, :3] @ R.mT + np.eye(3) * PLACE_SIGMA_M**2
        return stand(cameras, (R @ self.fits[:, :3, 3:])[..., 0], covariances)

    def parked(self, factor: float) -> Self:
        fits = self.fits.copy()
        fits[:, :3, 3] *= factor
        car = replace(self.car, parked=True, size=self.car.size * factor, keypoints=self.car.keypoints * factor)
        return replace(self, car=car, fits=fits)


def refit(followed: FollowedCar, drive: Drive, focal: Array) -> Course:
    glimpses, frames = followed.glimpses, np.array([glimpse.frame for glimpse in followed.glimpses])
    cameras = drive.poses[frames]
    R_camera_world, live = cameras[:, :3, :3].mT, cameras @ np.array(followed.fits)
    places, velocities = (values[frames - frames[0]] for values in smoothed(drive.seconds, frames, live[:, :3, 3]))
    ground = drive.ground(places, frames)
    ups = (R_camera_world @ ground.up[..., None])[..., 0]
    heights = drive.height_m + np.sum((cameras[:, :3, 3] - ground.origin) * ground.up, axis=1)

    directions, sigmas = _headings(live, velocities, places - cameras[:, :3, 3], followed.has_moved)
    views = [
        glimpse.view(focal, ups[i], (heights[i], ground.sigma_m[i]), (R_camera_world[i] @ directions[i], sigmas[i]))
        for i, glimpse in enumerate(glimpses)
    ]
    fitter = CarFitter(followed.fitter.prior)
    for view in views[:: -(len(views) // -SHAPE_VIEWS)]:
        fitter.add(replace(view, height=view.height and (view.height[0], view.height[1] * GROUND_DOUBT)))
    located = [fitter.locate(view) for view in views]
    fits, covariances = (
        np.array([one.T_camera_car for one in located]),
        np.array(list(map(Glimpse.doubted, glimpses, located))),
    )
    # A fit that errs short seems surer, and would draw the whole course near.
    ranges = np.log(np.linalg.norm(fits[:, :3, 3], axis=1, keepdims=True))
    covariances[:, :3, :3] *= np.exp(3 * (smoothed(drive.seconds, frames, ranges)[0][frames - frames[0]] - ranges))[
        :, None
    ]

    boxes = np.array([glimpse.box for glimpse in glimpses])
    rays = np.column_stack([boxes[:, ::2].mean(axis=1), boxes[:, 3], np.ones(len(boxes))])
    drops = -np.sum(rays * ups, axis=1)
    grounded = (drops * heights > 3 * EDGE_SIGMA) & ~np.array([glimpse.cut.any() for glimpse in glimpses])
    drops = np.where(grounded, drops, np.nan)
    keypoints = fitter.prior.keypoints(fitter.coefficients)
    return Course(
        Car(size=fitter.size, keypoints=keypoints, parked=False, score=followed.score),
        frames,
        fits,
        covariances,
        rays * (heights / drops)[:, None],
        np.abs(heights / drops**2) * EDGE_SIGMA,
    )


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
        return (velocities / speeds[:, None].clip(1e-9))[nearest], np.hypot(HEADING_SIGMA, doubts / speeds.clip(1e-9))[
            nearest
        ]
    # Near views know best, though they may take the front for the rear.
    forward = live[:, :3, 0] / np.linalg.norm(offsets, axis=1, keepdims=True)
    axis = np.linalg.eigh(forward.T @ forward)[1][:, -1]
    return np.tile(axis * np.copysign(1, np.sum(forward @ axis)), (len(live), 1)), np.full(len(live), 4 * HEADING_SIGMA)


def feet_in_world(course: Course, drive: Drive) -> Array:
    return transform(drive.poses[course.frames], course.feet[:, None])[:, 0]
