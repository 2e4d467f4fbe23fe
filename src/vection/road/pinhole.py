"""Cars are handled on the plane one unit ahead of the camera, where every lens is a pinhole."""

from collections.abc import Iterable

import cv2
import numpy as np

from vection.data.rig import Camera
from vection.geometry import Array

BORDER_PX = 2.5  # an edge as near as this to the image's is cut by it
MIN_AHEAD = 0.1


class Pinhole:
    """Takes pixels to that plane, and outlines back to pixels."""

    def __init__(self, camera: Camera) -> None:
        self._camera, self._last_pixel = camera, np.array([camera.width - 1, camera.height - 1])
        self.focal = np.array(camera.intrinsics[:2]) * camera.focal_px / camera.intrinsics[0]
        """Pixels per unit, along x and y."""
        self._bounds = np.nan_to_num(self.boxes(np.array([[0, 0, *self._last_pixel]]))).reshape(2, 2)

    def points(self, pixels: Array) -> Array:
        rays = self._camera.lens.rays(np.ascontiguousarray(pixels, float))
        return rays[..., :2] / np.maximum(rays[..., 2:], MIN_AHEAD)

    def boxes(self, boxes_px: Array) -> Array:
        """By the middles of their edges."""
        x1, y1, x2, y2 = boxes_px.T
        x, y = (x1 + x2) / 2, (y1 + y2) / 2
        return self.points(np.array([[x1, y], [x, y1], [x2, y], [x, y2]]).transpose(2, 0, 1))[:, range(4), [0, 1, 0, 1]]

    def cuts(self, boxes_px: Array) -> Array:
        """Which of their edges are the image's."""
        return np.hstack([boxes_px[:, :2], self._last_pixel - boxes_px[:, 2:]]) < BORDER_PX

    def box_around(self, outline: Array) -> Array:
        """Around what the image holds of a car's outline. It has no size if that is nothing."""
        flat = (outline[:, :2] / outline[:, 2:]).clip(*self._bounds)
        return np.concatenate([flat.min(axis=0), flat.max(axis=0)]) * (np.ptp(outline[:, 2]) > 0)

    def paint(self, outlines: Iterable[Array]) -> Array:
        """An image that is true within the convex hull of each set of points."""
        image = np.zeros((self._camera.height, self._camera.width), np.uint8)
        for outline in outlines:
            pixels = self._camera.lens.project(outline)
            if len(pixels := pixels[np.isfinite(pixels[:, 0])]):
                cv2.fillConvexPoly(image, cv2.convexHull(pixels.clip(-(2**14), 2**15).round().astype(np.int32)), (1,))
        return image.view(bool)
