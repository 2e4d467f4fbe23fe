"""A frame's images, in 8-bit grey."""

from collections import deque
from collections.abc import Sequence

import cv2
import numpy as np

from vection.data.errors import VectionError
from vection.data.frame import Frame
from vection.data.rig import Camera, Rig
from vection.geometry import Array

BRIGHT = 0.99  # a quantile: what is brighter may be hot pixels, or a frame counter in the first row
REMEMBERED = 100  # frames


class Greys:
    """Sensors of 10 or 12 bits fill only the low end of 16. All cameras get one gain, which seldom changes."""

    def __init__(self) -> None:
        self._whites: deque[int] = deque(maxlen=REMEMBERED)

    def of(self, images: Sequence[Array | None]) -> list[Array | None]:
        greys = [None if image is None else _grey(image) for image in images]
        if whites := [white_level(grey) for grey in greys if grey is not None and grey.dtype == np.uint16]:
            self._whites.append(max(whites))
        return [
            grey if grey is None or grey.dtype == np.uint8 else cv2.convertScaleAbs(grey, alpha=255 / max(self._whites))
            for grey in greys
        ]


def white_level(image: Array) -> int:
    """The largest value of the fewest bits, from 8, that hold nearly all of the image."""
    sample = image[3::7, 3::7].flatten() if min(image.shape[:2]) > 3 else image.flatten()
    sample.partition(row := int(BRIGHT * (len(sample) - 1)))
    return (1 << max(int(sample[row]).bit_length(), 8)) - 1


def fitted_mask(mask: Array | None, camera: Camera) -> Array | None:
    """At the camera's size."""
    if mask is None or mask.shape == (camera.height, camera.width):
        return mask
    painted = (mask != 0).view(np.uint8)
    return cv2.resize(painted, (camera.width, camera.height), interpolation=cv2.INTER_NEAREST_EXACT).view(bool)


def check_images(frame: Frame, rig: Rig) -> None:
    if len(frame.images) != len(rig.cameras):
        raise VectionError(
            f"The frame has {len(frame.images)} images, but the rig has {len(rig.cameras)} cameras. "
            "Give one per camera, with None for a missing image."
        )
    mask = frame.ignore
    if mask is not None and not (isinstance(mask, np.ndarray) and mask.ndim == 2 and mask.size):
        raise VectionError("The frame's ignore is not an array of rows and columns. Give a mask of the first image.")
    for index, (image, camera) in enumerate(zip(frame.images, rig.cameras, strict=True)):
        if image is not None:
            _check_image(image, camera, index)


def _check_image(image: Array, camera: Camera, index: int) -> None:
    if not isinstance(image, np.ndarray) or image.dtype not in (np.uint8, np.uint16):
        kind = image.dtype if isinstance(image, np.ndarray) else type(image).__name__
        raise VectionError(f"The image of camera {index} is of type {kind}. Give a NumPy array of uint8 or uint16.")
    if image.ndim < 2 or image.shape[2:] not in ((), (1,), (3,), (4,)):
        raise VectionError(f"The image of camera {index} has the shape {image.shape}. Give a grey or a BGR image.")
    if image.shape[:2] != (camera.height, camera.width):
        raise VectionError(
            f"The image of camera {index} is {image.shape[1]} x {image.shape[0]}, but its calibration is for "
            f"{camera.width} x {camera.height}. Use a calibration that was made at the images' size."
        )


def _grey(image: Array) -> Array:
    if image.shape[2:] in ((3,), (4,)):
        return cv2.cvtColor(np.ascontiguousarray(image[..., :3]), cv2.COLOR_BGR2GRAY)
    return np.ascontiguousarray(image.reshape(image.shape[:2]))
