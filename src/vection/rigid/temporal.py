"""Temporal segmentation (Ch. 4): which segment is which from frame to frame, and each cell's lasting label."""

import cv2
import numpy as np

from vection.geometry import Array
from vection.rigid.flow import CELL_PX
from vection.rigid.spatial import NONE, STRAY

LABELS = 8
BACKGROUND, LOOSE, UNKNOWN = 0, LABELS - 1, -1
"""`LOOSE` is the label of what moves, but not rigidly."""
MAX_AGE = 5.0
FADING = 0.75  # of its age, for each frame in which a cell is not measured
MIN_CORRELATION = 0.2


class LabelModel:
    """The dual-mode model of Sec. 4.2: each cell has an apparent and a candidate probability vector, with ages."""

    def __init__(self, shape: tuple[int, int]) -> None:
        self._shape = shape
        self._models: Array = np.zeros((shape[0] * shape[1], 2, LABELS + 1), np.float32)  # the age comes last

    @property
    def labels(self) -> Array:
        return np.where(self._models[:, 0, -1] > 0.5, self._models[:, 0, :-1].argmax(axis=1), UNKNOWN)

    @property
    def ages(self) -> Array:
        return self._models[:, 0, -1]

    def compensate(self, before: Array) -> None:
        """Eq. 4.6-4.9: each cell takes the models from where it was, weighted by the area of overlap."""
        places = np.fmin(np.fmax(before / CELL_PX - 0.5, -9), 9999).astype(np.float32).reshape(*self._shape, 2)
        self._models = cv2.remap(self._models.reshape(*self._shape, -1), places, None, cv2.INTER_LINEAR).reshape(
            self._models.shape
        )

    def match(self, segments: Array, count: int, first_is_background: bool) -> list[int]:
        """Sec. 4.1: the label that each segment overlaps most, by Eq. 4.1; or else the one in least use."""
        labels = self.labels
        sizes = np.bincount(labels[labels >= 0], minlength=LABELS)
        overlaps = np.array(
            [np.bincount(labels[(segments == i) & (labels >= 0)], minlength=LABELS) for i in range(count)]
        ).reshape(count, LABELS)
        correlations = overlaps / np.sqrt(np.maximum(np.outer([np.sum(segments == i) for i in range(count)], sizes), 1))
        correlations[:, LOOSE] = 0
        matched = {0: BACKGROUND} if first_is_background else {}
        for place in np.argsort(-correlations, axis=None, kind="stable"):
            segment, label = divmod(int(place), LABELS)
            if (
                correlations[segment, label] > MIN_CORRELATION
                and segment not in matched
                and label not in matched.values()
            ):
                matched[segment] = label
        spare = sorted(set(range(1, LOOSE)) - set(matched.values()), key=sizes.__getitem__)
        return [matched[i] if i in matched else spare.pop(0) if spare else LOOSE for i in range(count)]

    def update(self, segments: Array, labels: list[int]) -> None:
        """Eq. 4.4 and 4.5, given each cell's segment and each segment's label."""
        measured = np.select(
            [segments == NONE, segments == STRAY], [UNKNOWN, LOOSE], np.append(labels, 0)[segments.clip(0)].astype(int)
        )
        cells, apparent = np.flatnonzero(measured != UNKNOWN), self.labels
        # What moves may change its label; only between moving and background does a change need patience.
        agrees = (apparent[cells] == UNKNOWN) | ((apparent[cells] == BACKGROUND) == (measured[cells] == BACKGROUND))
        modes = np.where(agrees, 0, 1)
        chosen = self._models[cells, modes]
        ages = chosen[:, -1:]
        chosen[:, :-1] = (ages * chosen[:, :-1] + np.eye(LABELS)[measured[cells]]) / (ages + 1)
        chosen[:, -1:] = np.minimum(ages + 1, MAX_AGE)
        self._models[:, :, -1] *= FADING
        self._models[cells, modes] = chosen
        swapped = self._models[:, 1, -1] > self._models[:, 0, -1]
        self._models[swapped] = self._models[swapped, ::-1]

    def forget(self, cells: Array | slice) -> None:
        self._models[cells] = 0
