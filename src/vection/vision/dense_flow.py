"""Optical flow at every pixel of a small image."""

import cv2
import numpy as np

from vection.geometry import Array


class DenseFlow:
    """Dense inverse search (Kroeger et al.), at half the size."""

    def __init__(self) -> None:
        self._search = cv2.DISOpticalFlow.create(cv2.DISOPTICAL_FLOW_PRESET_ULTRAFAST)
        self._search.setFinestScale(1)

    def __call__(self, image: Array, other: Array) -> Array:
        """From each pixel of `image` to its place in `other`."""
        return self._search.calc(_evened(image), _evened(other), None)  # type: ignore[call-overload]


def fetch(values: Array, flow: Array) -> Array:
    """The `values` at the ends of the `flow`. Their border repeats outwards."""
    places = flow.copy()
    places[..., 0] += np.arange(flow.shape[1])
    places[..., 1] += np.arange(flow.shape[0])[:, None]
    return cv2.remap(values, places, None, cv2.INTER_LINEAR, borderMode=cv2.BORDER_REPLICATE)


def _evened(image: Array) -> Array:
    """With the same contrast everywhere, so that the flow minds neither exposure nor shade."""
    detail = image.astype(np.float32) - cv2.blur(image.astype(np.float32), (15, 15))
    return cv2.convertScaleAbs(detail / (cv2.blur(np.abs(detail), (15, 15)) + 3), alpha=40, beta=128)
