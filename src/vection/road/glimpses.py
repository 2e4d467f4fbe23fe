"""A frame's detections, as a pinhole camera would have made them."""

from dataclasses import dataclass

import numpy as np

from vection.data.rig import Camera
from vection.geometry import Array
from vection.road.car_view import View
from vection.road.shape_fit import CarPose

BORDER_PX = 2.5  # an edge as near as this to the image's is cut by it
MIN_AHEAD = 0.1
CUT_SHARE, HIDDEN_SHARE = 0.1, 0.15  # of its range, by which a car may be misplaced if it is cut off, or wholly hidden


@dataclass(frozen=True, eq=False)
class Glimpse:
    """One detection. Its box and keypoints are on the plane one unit ahead of the camera."""

    frame: int
    """The number of its frame's fix."""
    box: Array
    cut: Array
    hidden: float
    """The share of its box that a nearer car's covers."""
    score: float
    keypoints: Array | None

    def view(self, focal: Array, up: Array, height: tuple[float, float], heading: tuple[Array, float] | None) -> View:
        keypoints = None if self.keypoints is None else self.keypoints * np.append(focal, 1)
        return View(np.append(focal, (0, 0)), self.box * np.tile(focal, 2), up, self.cut, keypoints, height, heading)

    def doubted(self, fit: CarPose) -> Array:
        """The fit's covariance, with what a detector makes up of the part that it cannot see."""
        place, covariance = fit.T_camera_car[:3, 3], fit.covariance.copy()
        covariance[:3, :3] += np.outer(place, place) * (HIDDEN_SHARE * self.hidden) ** 2
        covariance[:3, :3] += np.eye(3) * (place @ place) * CUT_SHARE**2 * self.cut.any()
        return covariance


def glimpses_of(frame: int, detections: Array, keypoints: Array | None, camera: Camera) -> list[Glimpse]:
    x1, y1, x2, y2 = detections[:, :4].T
    middle_x, middle_y = (x1 + x2) / 2, (y1 + y2) / 2
    edges = flattened(
        np.array([[x1, middle_y], [middle_x, y1], [x2, middle_y], [middle_x, y2]]).transpose(2, 0, 1), camera
    )
    boxes = edges[:, range(4), [0, 1, 0, 1]]
    cuts = np.column_stack([x1, y1, camera.width - 1 - x2, camera.height - 1 - y2]) < BORDER_PX
    shared = np.minimum(boxes[:, None, 2:], boxes[:, 2:]) - np.maximum(boxes[:, None, :2], boxes[:, :2])
    covered = shared.clip(0).prod(axis=2) * (boxes[:, 3] > boxes[:, None, 3])
    hidden = covered.max(axis=1, initial=0) / (boxes[:, 2:] - boxes[:, :2]).prod(axis=1).clip(1e-12)
    if keypoints is not None:
        keypoints = np.dstack([flattened(keypoints[..., :2], camera), keypoints[..., 2]]).astype(np.float32)
    return [
        Glimpse(
            frame, boxes[i], cuts[i], hidden[i], float(detections[i, 4]), None if keypoints is None else keypoints[i]
        )
        for i in np.flatnonzero((boxes[:, 2:] > boxes[:, :2]).all(axis=1))
    ]


def flattened(pixels: Array, camera: Camera) -> Array:
    rays = camera.lens.rays(np.ascontiguousarray(pixels, float))
    return rays[..., :2] / np.maximum(rays[..., 2:], MIN_AHEAD)
