"""A user's own shape prior."""

from pathlib import Path

import numpy as np

from vection.data.errors import VectionError
from vection.geometry import Array
from vection.geometry.poses import fit_rigid
from vection.io.text.fields import read_numbers
from vection.road.shape import KEYPOINTS, ShapePrior

METRIC_SCALES = (0.5, 2.0)
"""A mean shape that is this near to ours in size is in metres. Any other has no unit, and is given our size."""
MAX_MISFIT = 0.25
"""Of a mean shape from ours, as a share of its radius. Beyond it the keypoints are in another order."""
MIN_SPREAD_M, MAX_SPREAD_M = 0.05, 2.0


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
