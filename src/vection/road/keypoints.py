"""Finds the 36 keypoints of cars in their boxes (Nair et al., Sec. IV-C)."""

from pathlib import Path

import cv2
import numpy as np

from vection.geometry import Array
from vection.road.shape import KEYPOINTS
from vection.vision.network import Network

JOB = "keypoints"
SHIPPED = Path(__file__).with_name("keypoints.onnx")
CROP_SIDE = 64
CROP_SPAN = 1.25
"""A crop is this many boxes wide and high."""


class KeypointFinder:
    """Runs the shipped network, or one from `vection train keypoints`."""

    def __init__(self, model: Path | str | None = None) -> None:
        path = Path(model or SHIPPED)
        self._network = Network(path, JOB, inputs=[(None, 1, CROP_SIDE, CROP_SIDE)], outputs=[(None, KEYPOINTS, 3)])

    def __call__(self, image: Array, boxes: Array) -> Array:
        """(N, 36, 3) for N boxes x1, y1, x2, y2 in a grey or BGR image: u, v, and the confidence of `road.shape`.

        Hidden keypoints are guessed too.
        """
        if not len(boxes):
            return np.zeros((0, KEYPOINTS, 3))
        grey = image if image.ndim == 2 else cv2.cvtColor(image, cv2.COLOR_BGR2GRAY)
        crops = np.array([crop(grey, box) for box in boxes], np.float32)
        found = self._network(crops[:, None] / 255)[0].astype(float)
        first, last = boxes[:, None, :2], boxes[:, None, 2:4]
        found[..., :2] = (first + last) / 2 + found[..., :2] * (last - first)
        return found


def crop(grey: Array, box: Array) -> Array:
    """The network's view of a box, squashed to a square. What lies outside the image is mid-grey."""
    x1, y1, x2, y2 = box[:4].tolist()
    width, height = CROP_SPAN * (x2 - x1), CROP_SPAN * (y2 - y1)
    side = CROP_SIDE * min(max(round(max(width, height) / CROP_SIDE), 1), 4)  # large cars are averaged, not sampled
    step_x, step_y, middle = width / side, height / side, (side - 1) / 2
    to_image = np.array([[step_x, 0, (x1 + x2) / 2 - middle * step_x], [0, step_y, (y1 + y2) / 2 - middle * step_y]])
    large = cv2.warpAffine(
        grey, to_image, (side, side), flags=cv2.INTER_LINEAR | cv2.WARP_INVERSE_MAP, borderValue=(128,)
    )
    return cv2.resize(large, (CROP_SIDE, CROP_SIDE), interpolation=cv2.INTER_AREA)
