"""The small pinhole image that the networks see, whatever the lens."""

from dataclasses import dataclass
from typing import Self

import cv2
import numpy as np

from vection.data.rig import Camera
from vection.geometry import Array

PIXELS = 384 * 252
CELL_PX = 12
MAX_SLOPE = 1.2  # of a ray at the edge: a pinhole wastes its pixels beyond 50 degrees
UNSEEN = 0
"""The grey of what the camera does not show, or is to be ignored. Black is one more."""


@dataclass(frozen=True)
class View:
    """Its axis is in the middle, so that a flipped image is that of a mirrored world."""

    width: int
    height: int
    focal_px: float

    @classmethod
    def of(cls, camera: Camera) -> Self:
        _, _, cx, cy = camera.intrinsics
        rays = camera.lens.rays(np.array([[0, cy], [camera.width - 1, cy], [cx, 0], [cx, camera.height - 1]]))
        slopes = np.fmin(np.hypot(rays[:, 0], rays[:, 1]) / np.maximum(rays[:, 2], 1e-6), MAX_SLOPE)
        spans = np.maximum(slopes.reshape(2, 2).sum(axis=1), 1e-2)
        focal_px = min(float(np.sqrt(PIXELS / spans.prod())), camera.focal_px)
        width, height = (CELL_PX * max(round(span * focal_px / CELL_PX), 4) for span in spans)
        return cls(width, height, focal_px)

    @property
    def matrix(self) -> Array:
        """K."""
        return np.array(
            [[self.focal_px, 0, self.width / 2 - 0.5], [0, self.focal_px, self.height / 2 - 0.5], [0, 0, 1]]
        )

    def pixels(self, stride: int = 1) -> Array:
        """The middles (rows, columns, 2) of the squares of that side."""
        across, down = (np.arange(side // stride) * stride + (stride - 1) / 2 for side in (self.width, self.height))
        return np.stack(np.meshgrid(across, down), axis=-1)

    def rays(self, stride: int = 1) -> Array:
        """Through those middles, with a z of 1."""
        slopes = (self.pixels(stride) - self.matrix[:2, 2]) / self.focal_px
        return np.dstack([slopes, np.ones(slopes.shape[:2])])

    def project(self, points: Array) -> Array:
        """NaN for what is behind."""
        return (
            self.focal_px * points[..., :2] / np.where(points[..., 2:] > 0, points[..., 2:], np.nan)
            + self.matrix[:2, 2]
        )


class Viewfinder:
    """Makes a camera's images into a view's."""

    def __init__(self, camera: Camera, view: View, R_camera_view: Array | None = None) -> None:
        rays = view.rays() if R_camera_view is None else view.rays() @ R_camera_view.T
        self._pixels = np.nan_to_num(camera.lens.project(rays), nan=-1).astype(np.float32)
        self._outside = ((self._pixels < 0) | (self._pixels > [camera.width - 1, camera.height - 1])).any(axis=-1)
        self._blur_px = 0.45 * camera.focal_px / view.focal_px

    def __call__(self, image: Array, ignore: Array | None = None) -> Array:
        soft = cv2.GaussianBlur(image, (0, 0), self._blur_px)
        seen = np.maximum(cv2.remap(soft, self._pixels[..., 0], self._pixels[..., 1], cv2.INTER_LINEAR), UNSEEN + 1)
        seen[self._outside] = UNSEEN
        if ignore is not None:
            mask = (ignore != 0).astype(np.uint8)
            seen[cv2.remap(mask, self._pixels[..., 0], self._pixels[..., 1], cv2.INTER_NEAREST) > 0] = UNSEEN
        return seen
