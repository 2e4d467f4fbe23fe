"""ORB descriptors of tracks, to know them again when tracking has lost them."""

import cv2
import numpy as np

from vection import _native
from vection.geometry import Array

MAX_BITS = 64  # of 256 that may differ
MARGIN_PX = 8


def describe(levels: list[Array], pixels: Array) -> tuple[Array, Array]:
    """Which of `pixels` lie far enough inside the image, and their descriptors (N, 32)."""
    # Each is turned to the broad slope of brightness around it, so that the camera or the body may roll.
    quarter = cv2.GaussianBlur(levels[min(2, len(levels) - 1)].astype(np.float32), (0, 0), 2)
    shrink = round(levels[0].shape[1] / quarter.shape[1])
    around = (pixels[:, None] / shrink + [(1, 0), (-1, 0), (0, 1), (0, -1)]).astype(np.float32)
    if not len(pixels):
        return np.empty(0, int), np.empty((0, 32), np.uint8)
    right, left, below, above = cv2.remap(
        quarter, around[..., 0], around[..., 1], cv2.INTER_LINEAR, None, cv2.BORDER_REPLICATE
    ).T
    angles = np.degrees(np.arctan2(below - above, right - left)) % 360
    spots = np.column_stack([pixels, angles]).tolist()
    keypoints = [cv2.KeyPoint(x, y, 31, angle, 0, 0, index) for index, (x, y, angle) in enumerate(spots)]
    kept, descriptors = cv2.ORB.create(nlevels=1, edgeThreshold=MARGIN_PX).compute(levels[0], keypoints)
    return np.array([keypoint.class_id for keypoint in kept], int), descriptors if kept else np.empty((0, 32), np.uint8)


def match(wanted: Array, known: Array) -> tuple[Array, Array]:
    """The rows of each that are the other's nearest, and near."""
    pairs = _native.mutual_nearest(wanted, known, MAX_BITS)
    return pairs[:, 0], pairs[:, 1]
