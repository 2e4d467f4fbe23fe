"""A frame's detections, as a pinhole camera would have made them."""

from typing import NamedTuple

import numpy as np

from vection.geometry import Array
from vection.road.car_view import View
from vection.road.pinhole import Pinhole
from vection.road.shape_fit import CarPose

CUT_SHARE, HIDDEN_SHARE = 0.1, 0.15  # of its range, by which a car may be misplaced if it is cut off, or wholly hidden


class Detection(NamedTuple):
    """One detection. Its box and keypoints are on the plane one unit ahead of the camera."""

    frame: int
    """The number of its frame's fix."""
    box: Array
    cut: Array
    hidden: float
    """The share of its box that a nearer car's covers."""
    score: float
    keypoints: Array
    """NaN if it has none."""

    def view(self, focal: Array, up: Array, height: tuple[float, float], heading: tuple[Array, float] | None) -> View:
        keypoints = self.keypoints * np.append(focal, 1)
        return View(np.append(focal, (0, 0)), self.box * np.tile(focal, 2), up, self.cut, keypoints, height, heading)

    def doubted(self, fit: CarPose) -> Array:
        """The fit's covariance, with what a detector makes up of the part that it cannot see."""
        place, covariance = fit.T_camera_car[:3, 3], fit.covariance.copy()
        covariance[:3, :3] += np.outer(place, place) * (HIDDEN_SHARE * self.hidden) ** 2
        covariance[:3, :3] += np.eye(3) * (place @ place) * CUT_SHARE**2 * self.cut.any()
        return covariance


def detections_of(frame: int, rows: Array, keypoints: Array, pinhole: Pinhole) -> list[Detection]:
    boxes, cuts = pinhole.boxes(rows[:, :4]), pinhole.cuts(rows[:, :4])
    shared = np.minimum(boxes[:, None, 2:], boxes[:, 2:]) - np.maximum(boxes[:, None, :2], boxes[:, :2])
    covered = shared.clip(0).prod(axis=2) * (boxes[:, 3] > boxes[:, None, 3])
    hidden = covered.max(axis=1, initial=0) / (boxes[:, 2:] - boxes[:, :2]).prod(axis=1).clip(1e-12)
    keypoints = np.dstack([pinhole.points(keypoints[..., :2]), keypoints[..., 2]]).astype(np.float32)
    return [
        Detection(frame, boxes[i], cuts[i], hidden[i], float(rows[i, 4]), keypoints[i])
        for i in np.flatnonzero((boxes[:, 2:] > boxes[:, :2]).all(axis=1))
    ]
