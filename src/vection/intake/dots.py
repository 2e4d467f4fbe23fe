"""A depth camera's projector strews the view with bright dots. They travel with the rig, so they are taken out."""

from collections.abc import Sequence

import cv2
import numpy as np

from vection.geometry import Array

DOTTED = "a projector's dots are fixed to the camera, and are filtered out. Turn it off if you can."
CHECK_FRAMES = 30
DOT_PX, SAMPLE_PX = 5, 192
CONTRAST = 10  # grey levels above or below the median around
MIN_SHARE, BRIGHT_TO_DARK = 0.01, 4.0  # a scene's own specks are about as often dark as bright
MIN_CORRELATION = 0.2  # from frame to frame, of dots that stay where they are


class DotFilter:
    def __init__(self) -> None:
        self._dots: Array | None = None
        """In the last image, while there are any."""
        self._frames, self._belong_to_scene = 0, False
        self.has_filtered = False

    @property
    def is_sure(self) -> bool:
        """Whether it has filtered for long enough to have seen the dots move, if they were the scene's."""
        return self.has_filtered and self._frames > CHECK_FRAMES

    def __call__(self, images: Sequence[Array | None]) -> list[Array | None]:
        self._frames += 1
        is_due = self._dots is not None or (self._frames % CHECK_FRAMES == 1 and not self._belong_to_scene)
        if is_due and images[0] is not None:
            before, self._dots = self._dots, _dots(images[0])
            if before is not None and self._dots is not None and _correlation(before, self._dots) < MIN_CORRELATION:
                self._dots, self._belong_to_scene = None, True
            self.has_filtered = self._dots is not None or (self.has_filtered and not self._belong_to_scene)
        if not self.has_filtered:
            return list(images)
        return [None if image is None else _without_dots(image) for image in images]


def _dots(image: Array) -> Array | None:
    """Which pixels in the middle of the image are on dots, if it is dotted."""
    top, left = (max(side - SAMPLE_PX, 0) // 2 for side in image.shape)
    sample = image[top : top + SAMPLE_PX, left : left + SAMPLE_PX]
    around = cv2.medianBlur(sample, DOT_PX)
    bright, dark = (cv2.subtract(a, b) > CONTRAST for a, b in ((sample, around), (around, sample)))
    return bright if bright.mean() > max(MIN_SHARE, BRIGHT_TO_DARK * dark.mean()) else None


def _correlation(a: Array, b: Array) -> float:
    return float(((a & b).mean() - a.mean() * b.mean()) / (a.std() * b.std()))


def _without_dots(image: Array) -> Array:
    """Each pixel becomes the mean of those around it that are on no dot."""
    opened = cv2.morphologyEx(image, cv2.MORPH_OPEN, np.ones((DOT_PX, DOT_PX), np.uint8))
    weights = (cv2.subtract(image, opened) < CONTRAST).astype(np.float32) + 1e-3
    total, weight = (cv2.GaussianBlur(part, (0, 0), 0.3 * DOT_PX) for part in (weights * image, weights))
    return cv2.convertScaleAbs(cv2.divide(total, weight))
