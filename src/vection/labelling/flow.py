"""Dense optical flow, and masks moved by it. Masks are of bools, and images are 8-bit grey."""

import cv2
import numpy as np
from scipy.ndimage import distance_transform_edt

from vection.geometry import Array

BLUR_PX = 12


def shrunk(image: Array, max_pixels: int) -> Array:
    scale = min((max_pixels / image.size) ** 0.5, 1)
    return cv2.resize(image, None, fx=scale, fy=scale, interpolation=cv2.INTER_AREA)


def resized(mask: Array, shape: tuple[int, ...]) -> Array:
    return cv2.resize(mask * np.uint8(255), shape[::-1]) > 127


def pixel_grid(shape: tuple[int, ...]) -> Array:
    """Each pixel's x and y."""
    return np.moveaxis(np.indices(shape)[::-1], 0, 2)


def dense_flow(image: Array, other: Array) -> Array:
    """From each pixel of `image` to its place in `other`."""
    return cv2.DISOpticalFlow.create(cv2.DISOPTICAL_FLOW_PRESET_MEDIUM).calc(image, other, None)  # type: ignore[call-overload]


def warped(image: Array, flow: Array) -> Array:
    """`image` where `flow` points. The flow is scaled to the image first."""
    shape = image.shape
    origins = pixel_grid(shape) + cv2.resize(flow, shape[::-1]) * np.divide(shape, flow.shape[:2])[::-1]
    return cv2.remap(image, origins.astype(np.float32), None, cv2.INTER_LINEAR, None, cv2.BORDER_REPLICATE)


def warped_mask(mask: Array, flow: Array) -> Array:
    """Each pixel takes the label of the place that its flow points to."""
    levels = mask * np.uint8(255)
    # The flow blurs across a mover's rim, and would leave a trail. So the rim takes the flow from further in.
    core = distance_transform_edt(warped(cv2.resize(levels, flow.shape[1::-1]), flow) > 127) > BLUR_PX
    if core.any():
        distances, (rows, columns) = distance_transform_edt(~core, return_indices=True)
        flow = np.where(distances[..., None] < 3 * BLUR_PX, flow[rows, columns], flow)
    return warped(levels, flow) > 127
