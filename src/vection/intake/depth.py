"""Depth at the first camera's pixels, with 0 where it is unknown."""

from bisect import bisect_right
from functools import cached_property

import cv2
import numpy as np

from vection.data.errors import VectionError
from vection.data.rig import Camera, Rig
from vection.geometry import Array
from vection.geometry.poses import invert

USUAL_DEPTH_M = (0.3, 20)
INFINITY_BITS = 0x7F800000  # as integers, NaN and all negative floats are above it


class Registration:
    """`source` is the depth's own camera. Without one, the depth shows what `camera` does, perhaps in fewer pixels."""

    def __init__(self, camera: Camera, source: Camera | None) -> None:
        self._camera, self._source = camera, source

    def of(self, depth: Array) -> Array:
        with np.errstate(over="ignore"):
            depth = np.ascontiguousarray(depth, np.float32)
        if depth.view(np.uint32).max() >= INFINITY_BITS:
            depth = np.where((depth > 0) & (depth < np.inf), depth, np.float32(0))
        return _resized(self._reprojected(depth, self._source) if self._source else depth, self._camera)

    def note(self, shape: tuple[int, ...]) -> str:
        """What is assumed of depth of this shape, if anything."""
        if self._source or shape == (self._camera.height, self._camera.width):
            return ""
        return (
            f"the depth is {shape[1]} x {shape[0]}, and is resized to the image's {self._camera.width} x "
            f"{self._camera.height}. That is right if it is registered to that camera."
        )

    def _reprojected(self, depth: Array, source: Camera) -> Array:
        """Into a grid about as fine as the readings, so that they leave few holes. The nearest in each cell wins."""
        depth = _resized(depth, source)
        camera, known = self._camera, np.flatnonzero(depth)
        T_camera_source = invert(camera.T_rig_camera) @ source.T_rig_camera
        points = self._rays[known] * depth.ravel()[known, None] + T_camera_source[:3, 3]
        zoom = min(source.focal_px / camera.focal_px, 1)
        width, height = max(int(camera.width * zoom), 1), max(int(camera.height * zoom), 1)
        x, y = camera.lens.project(points).T
        x, y = (x + 0.5) * (width / camera.width), (y + 0.5) * (height / camera.height)
        seen = (x >= 0) & (x < width) & (y >= 0) & (y < height) & (points[:, 2] > 0)
        nearest = np.full(width * height, np.inf)
        np.minimum.at(nearest, y[seen].astype(int) * width + x[seen].astype(int), points[seen, 2])
        return np.where(nearest < np.inf, nearest, 0).astype(np.float32).reshape(height, width)

    @cached_property
    def _rays(self) -> Array:
        """The source's points at a depth of 1, in the camera's axes."""
        source = self._source or self._camera
        rays = source.lens.rays(np.mgrid[: source.width, : source.height].T.astype(float)).reshape(-1, 3)
        R_camera_source = self._camera.T_rig_camera[:3, :3].T @ source.T_rig_camera[:3, :3]
        return rays / np.where(rays[:, 2:] > 0, rays[:, 2:], np.nan) @ R_camera_source.T


def median_depth(depth: Array) -> float:
    """Of what is known, or 0."""
    samples = np.sort(depth[::8, ::8], axis=None)
    return float(samples[-1 - (len(samples) - bisect_right(samples, 0)) // 2])


def is_resized(shape: tuple[int, ...], camera: Camera) -> bool:
    """Whether it is the camera's height and width, both times one factor, to within a pixel."""
    if len(shape) != 2 or not all(shape) or (shape[0] == camera.height) != (shape[1] == camera.width):
        return False
    return abs(shape[0] * camera.width - shape[1] * camera.height) <= max(camera.width, camera.height)


def check_depth(depth: Array | None, rig: Rig) -> None:
    if depth is None:
        return
    shape, first, own = depth.shape if isinstance(depth, np.ndarray) else (), rig.cameras[0], rig.depth_camera
    if own and shape != (own.height, own.width):
        raise VectionError(f"The frame's depth is not an array of the `depth_camera`'s shape, {own.height, own.width}.")
    if not own and not is_resized(shape, first):
        raise VectionError(
            f"The frame's depth is not an array of the first image's shape, {first.height, first.width}, at any size. "
            "Register it to that camera, or give its own calibration as the Rig's `depth_camera`."
        )
    if not (rig.depth and depth.dtype.kind == "f"):
        raise VectionError("The frame has depth. Give it as floats, in metres, and make the Rig with `depth=True`.")


def _resized(depth: Array, camera: Camera) -> Array:
    """To the nearest reading, since a blend across an edge or a hole would be of no surface."""
    size = camera.width, camera.height
    return depth if depth.shape[::-1] == size else cv2.resize(depth, size, interpolation=cv2.INTER_NEAREST_EXACT)
