"""A user's own keypoints of cars."""

from pathlib import Path

import numpy as np

from vection.data.detections import KEYPOINTS
from vection.data.errors import VectionError
from vection.geometry import Array
from vection.io.text.fields import read_numbers

MIN_OVERLAP = 0.5
TELLING_CONFIDENCE, USUAL_CONFIDENCE = 0.05, 0.8
"""Confidences that are mostly below the first are raw heat maps' values, which say nothing. They become the second."""
KEYPOINT_COLUMNS = ["frame", "x1", "y1", "x2", "y2", *(f"{name}{k}" for k in range(KEYPOINTS) for name in "uvc")]


class KeypointFile:
    """A row for each detection: its frame, its box, and u, v and confidence of each keypoint."""

    def __init__(self, path: Path) -> None:
        rows = read_numbers(path, KEYPOINT_COLUMNS, "frame, x1, y1, x2, y2, u0, v0, c0, ... u35, v35, c35")
        frames, boxes, confidences = rows[:, 0], rows[:, 1:5], rows[:, 7::3]
        for wrong, fix in (
            ((frames < 0) | (frames % 1 != 0), "Count frames from 0"),
            ((boxes[:, 2:] <= boxes[:, :2]).any(axis=1), "Give its box as x1, y1, x2, y2"),
            ((abs(confidences - 0.5) > 1).any(axis=1), "Give confidences from 0 to 1"),  # heat maps overshoot a little
        ):
            if wrong.any():
                raise VectionError(f"{path}: detection {wrong.argmax() + 1} is out of range. {fix}.")
        confidences[:] = confidences.clip(0, 1)
        found = (rows[:, 5::3] != 0) | (rows[:, 6::3] != 0)
        if found.any() and np.median(confidences[found]) < TELLING_CONFIDENCE:
            confidences[found] = np.maximum(confidences[found], USUAL_CONFIDENCE)
        self._rows = rows[np.argsort(frames, kind="stable")]
        self.frames = np.unique(frames)

    def __call__(self, frame: int, boxes: Array) -> Array:
        """(N, 36, 3) for N boxes, from the rows that overlap them most. A box without a row has no confidence."""
        rows = self._rows[slice(*np.searchsorted(self._rows[:, 0], [frame, frame + 1]))]
        found = np.zeros((len(boxes), KEYPOINTS, 3))
        if len(rows) and len(boxes):
            asked, given = boxes[:, None, :4], rows[:, 1:5]
            shared = (np.minimum(asked, given)[..., 2:] - np.maximum(asked, given)[..., :2]).clip(0).prod(axis=-1)
            areas = [(box[..., 2:] - box[..., :2]).prod(axis=-1) for box in (asked, given)]
            overlap = shared / (areas[0] + areas[1] - shared)
            matched = overlap.max(axis=1) >= MIN_OVERLAP
            found[matched] = rows[overlap.argmax(axis=1)[matched], 5:].reshape(-1, KEYPOINTS, 3)
        return found
