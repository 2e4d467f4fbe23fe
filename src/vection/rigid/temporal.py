"""Temporal segmentation (Ch. 4): which segment is which from frame to frame, and each cell's lasting label."""

import cv2
import numpy as np

from vection import _native
from vection.geometry import Array
from vection.rigid.flow import CELL_PX
from vection.rigid.spatial import STRAY

LABELS = 8
BACKGROUND, LOOSE, UNKNOWN = 0, LABELS - 1, -1
"""`LOOSE` is the label of what moves, but not rigidly."""
MAX_AGE, FORGOTTEN_AGE = 5.0, 0.5
FADING = 0.75  # of its age, for each frame in which a cell is not measured
MIN_CORRELATION = 0.2


class LabelModel:
    """The dual-mode model of Sec. 4.2: each cell has an apparent and a candidate probability vector, with ages."""

    def __init__(self, shape: tuple[int, int]) -> None:
        self._shape = shape
        self._models: Array = np.zeros((shape[0] * shape[1], 2, LABELS + 1), np.float32)  # the age comes last
        self.labels: Array = np.full(len(self._models), UNKNOWN)

    @property
    def ages(self) -> Array:
        return self._models[:, 0, -1]

    def compensate(self, before: Array) -> None:
        """Eq. 4.6-4.9: each cell takes the models from where it was, weighted by the area of overlap."""
        places = np.fmin(np.fmax(before / CELL_PX - 0.5, -9), 9999).astype(np.float32).reshape(*self._shape, 2)
        carried = cv2.remap(self._models.reshape(*self._shape, -1), places, None, cv2.INTER_LINEAR)
        self._models = carried.reshape(self._models.shape)
        self._read_labels()

    def match(self, segments: Array, count: int, first_is_background: bool) -> list[int]:
        """Sec. 4.1: the label that each segment overlaps most, by Eq. 4.1; or else the one in least use."""
        pairs = (segments - STRAY) * (LABELS + 1) + self.labels - UNKNOWN
        table = np.bincount(pairs, minlength=(count - STRAY) * (LABELS + 1)).reshape(-1, LABELS + 1)
        by_segment, sizes = table[-STRAY:], table[:, 1:].sum(axis=0)
        correlations = by_segment[:, 1:] / np.sqrt(np.maximum(by_segment.sum(axis=1)[:, None] * sizes, 1))
        correlations[:, LOOSE] = 0
        matched = {0: BACKGROUND} if first_is_background else {}
        likely = np.argsort(-correlations, axis=None, kind="stable")[: np.count_nonzero(correlations > MIN_CORRELATION)]
        for segment, label in (divmod(place, LABELS) for place in likely.tolist()):
            if segment not in matched and label not in matched.values():
                matched[segment] = label
        spare = sorted(set(range(1, LOOSE)) - set(matched.values()), key=sizes.__getitem__)
        return [matched[i] if i in matched else spare.pop(0) if spare else LOOSE for i in range(count)]

    def update(self, segments: Array, labels: list[int]) -> None:
        """Eq. 4.4 and 4.5, given each cell's segment and each segment's label."""
        measured = np.array([*labels, LOOSE, UNKNOWN])[segments]  # STRAY and NONE count from the end
        # What moves may change its label; only between moving and background does a change need patience.
        differs = (self.labels != UNKNOWN) & ((self.labels == BACKGROUND) != (measured == BACKGROUND))
        self._models = _native.vote(self._models, measured, differs, MAX_AGE, FADING)
        self._read_labels()

    def forget(self, cells: Array | slice) -> None:
        self._models[cells], self.labels[cells] = 0, UNKNOWN

    def _read_labels(self) -> None:
        self.labels = _native.elect(self._models, FORGOTTEN_AGE)
