"""Depth from a stereo pair (DeepVIO, Sec. III-A1)."""

from collections.abc import Callable
from pathlib import Path

import cv2
import numpy as np

from vection.data.errors import VectionError
from vection.data.rig import Camera
from vection.geometry import Array
from vection.geometry.poses import invert
from vection.learned.view import UNSEEN, View, Viewfinder
from vection.vision.network import Network

STRIDE = 4
"""Depth is kept for one pixel of the view in this many, each way."""
DISPARITIES_PX = (1.0, 64)
"""The limits d2 and d1 of Sec. III-A2, as disparities, so that they suit any rig."""
MAX_BASELINE_AHEAD = 0.5  # the sine of its angle to the image plane

Matcher = Callable[[Array, Array], Array]
"""From a rectified left and right image to the left's disparities."""


def semi_global() -> Matcher:
    most, side = int(DISPARITIES_PX[1]), 5
    matcher = cv2.StereoSGBM.create(
        0, most, side, 8 * side**2, 32 * side**2, 1, 31, 10, 60, 1, cv2.STEREO_SGBM_MODE_SGBM_3WAY
    )

    def match(left: Array, right: Array) -> Array:
        padded = [np.pad(image, ((0, 0), (most, 0))) for image in (left, right)]  # or the left edge gets no depth
        return matcher.compute(padded[0], padded[1])[:, most:] / np.float32(16)

    return match


def stereo_network(path: Path) -> Matcher:
    """A user's, which takes two images from 0 to 1, and gives disparities in pixels of its input."""
    image = (1, None, None, None)
    network = Network(path, "stereo", inputs=[image, image], outputs=[(1, 1, None, None)])
    _, channels, height, width = network.input_shapes[0]

    def match(left: Array, right: Array) -> Array:
        rows, columns = left.shape
        size = width or 32 * -(-columns // 32), height or 32 * -(-rows // 32)
        images = (np.tile(cv2.resize(one, size) / 255, (1, channels or 3, 1, 1)) for one in (left, right))
        return cv2.resize(network(*images)[0][0, 0], (columns, rows)) * (columns / size[0])

    return match


class StereoDepth:
    """Rectifies any two lenses, and gives the nearness, which is 1 / depth, in the first camera's view."""

    def __init__(self, first: Camera, second: Camera, view: View, match: Matcher) -> None:
        T_first_second = invert(first.T_rig_camera) @ second.T_rig_camera
        baseline_m = float(np.linalg.norm(T_first_second[:3, 3]))
        if not abs(T_first_second[2, 3]) < MAX_BASELINE_AHEAD * baseline_m:
            raise VectionError("The cameras are not side by side, so they give no depth. Train on a stereo pair.")
        x = T_first_second[:3, 3] / baseline_m
        y = np.cross([0, 0, 1], x) / np.hypot(x[0], x[1])
        R_first_level = np.stack([x, y, np.cross(x, y)], axis=1)
        rays = view.rays(STRIDE) @ R_first_level
        width, height = (np.abs(R_first_level[:2, :2].T) @ [view.width, view.height]).astype(int).tolist()
        level = View(width, height, view.focal_px)
        self._left = Viewfinder(first, level, R_first_level)
        self._right = Viewfinder(second, level, T_first_second[:3, :3].T @ R_first_level)
        self._pixels = np.nan_to_num(level.project(rays), nan=-1).astype(np.float32)
        self._nearness_per_px, self._match = rays[..., 2] / (view.focal_px * baseline_m), match
        self.nearness_per_px = 1 / (view.focal_px * baseline_m)

    def __call__(self, first: Array, second: Array, ignore: Array | None = None) -> Array:
        """Eq. 1. NaN where it is unknown, or beyond the limits."""
        left = self._left(first, ignore)
        found = self._match(left, self._right(second)).astype(np.float32)
        found[(left == UNSEEN) | (found < DISPARITIES_PX[0]) | (found > DISPARITIES_PX[1])] = 0
        taken = cv2.remap(cv2.medianBlur(found, 5), self._pixels[..., 0], self._pixels[..., 1], cv2.INTER_NEAREST)
        return np.where(taken > 0, taken * self._nearness_per_px, np.nan)
