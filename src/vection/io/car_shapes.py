"""A user's own shape prior, and a user's own keypoints."""

from pathlib import Path

import numpy as np

from vection.data.errors import VectionError
from vection.geometry import Array
from vection.geometry.poses import fit_rigid
from vection.io.tables import read_numbers
from vection.road.shape import KEYPOINTS, ShapePrior

METRIC_SCALES = (0.5, 2.0)
"""A mean shape that is this near to ours in size is in metres. Any other has no unit, and is given our size."""
MAX_MISFIT = 0.25
"""Of a mean shape from ours, as a share of its radius. Beyond it the keypoints are in another order."""
MIN_SPREAD_M, MAX_SPREAD_M = 0.05, 2.0
MIN_OVERLAP = 0.5
TELLING_CONFIDENCE, USUAL_CONFIDENCE = 0.05, 0.8
"""Confidences that are mostly below the first are raw heat maps' values, which say nothing. They become the second."""
KEYPOINT_COLUMNS = ["frame", "x1", "y1", "x2", "y2", *(f"{name}{k}" for k in range(KEYPOINTS) for name in "uvc")]


def read_prior(folder: Path) -> ShapePrior:
    """From `meanShape.txt` and `basisVectors.txt`, whichever way their axes point."""
    if not folder.is_dir():
        raise VectionError(f"The shape prior {folder} is no folder. Give one with meanShape.txt and basisVectors.txt.")
    mean = read_numbers(path := folder / "meanShape.txt", list("xyz"), "x, y, z")
    if len(mean) != KEYPOINTS:
        raise VectionError(f"{path} has {len(mean)} keypoints. Give {KEYPOINTS}, a row each.")
    names = [f"{axis}{k}" for k in range(KEYPOINTS) for axis in "xyz"]
    basis = read_numbers(folder / "basisVectors.txt", names, "108 numbers: x, y, z of each keypoint in turn")

    ours = ShapePrior.shipped()
    theirs, usual = mean - mean.mean(axis=0), ours.mean - ours.mean.mean(axis=0)
    rotation, ratio = fit_rigid(usual, theirs)[:3, :3], np.linalg.norm(theirs) / np.linalg.norm(usual)
    if not np.linalg.norm(theirs @ rotation.T - ratio * usual) < MAX_MISFIT * np.linalg.norm(theirs):
        raise VectionError(
            f"{path} is not a car with its keypoints in our order, in a right-handed frame. See docs/cars.md."
        )
    scale = 1 if METRIC_SCALES[0] < ratio < METRIC_SCALES[1] else 1 / ratio
    rotation = _stood_on_wheels(theirs @ rotation.T) @ rotation
    mean, basis = scale * theirs @ rotation.T, basis.reshape(-1, KEYPOINTS, 3) @ rotation.T
    wheel_radius = ours.mean[0, 2] * scale * ratio
    mean += [-(mean[10, 0] + mean[17, 0] - ours.mean[10, 0] - ours.mean[17, 0]) / 2, 0, wheel_radius - mean[0, 2]]
    if np.allclose(np.linalg.norm(basis, axis=(1, 2)), 1, atol=0.01):
        # Unit vectors do not say how far cars stray along them, so they stray as ours do.
        spreads = np.linalg.norm(np.einsum("akd,bkd->ab", basis, ours.basis), axis=1)
        return ShapePrior(mean, basis * np.maximum(spreads, MIN_SPREAD_M)[:, None, None])
    if scale * abs(basis).max() > MAX_SPREAD_M:
        raise VectionError(f"{folder / 'basisVectors.txt'} deforms a car by metres. Give it in the mean shape's unit.")
    return ShapePrior(mean, scale * basis)


def _stood_on_wheels(shape: Array) -> Array:
    """The pitch that levels the axles."""
    x, _, z = (shape[1] - shape[0]) / np.hypot(*(shape[1] - shape[0])[::2])
    return np.array([[x, 0, z], [0, 1, 0], [-z, 0, x]])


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
