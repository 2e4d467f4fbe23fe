"""Spreads the tracks' verdicts over the image: the probability that each pixel moves.

A pixel goes with the nearest tracks, unless its depth or its flow says otherwise, and the result is
then smoothed along the image's edges. All of it is done at a quarter of the size.
"""

from collections.abc import Sequence

import cv2
import numpy as np

from vection.geometry import Array

LEVEL, SHRINK = 2, 4
REACH = 2.0  # in track spacings: how far a track speaks for the pixels around it
MATCH_WEIGHT = 5.0
TYPICAL_MISMATCH = 0.35
DEPTH_WEIGHT, SAME_DEPTH = 5.0, 0.2  # as a share of the depth


def spread(
    levels: list[Array],
    pixels: Array,
    moving: Array,
    still: Array,
    views: Sequence[tuple[list[Array], Array]],
    spacing_px: float,
    depth: Array | None = None,
) -> Array:
    """0 to 255 at the image's size. `moving` and `still` pick among the tracks' `pixels`.

    Each of `views` is another image's pyramid, and where the tracks are in it; NaN where that is unknown.
    """
    height, width = levels[0].shape
    if not moving.any():
        return np.zeros((height, width), np.uint8)
    image, places = _small(levels), pixels / SHRINK
    reach = REACH * spacing_px / SHRINK
    to_moving = _nearest(image.shape, places[moving])[0]
    to_still = np.minimum(_nearest(image.shape, places[still])[0], reach) if still.any() else reach
    odds = np.clip(4 * (to_still - to_moving) / reach, -4, 2.5)
    for other_levels, there in views:
        other, shifts = _small(other_levels), there / SHRINK - places
        if_moving, if_still = (_mismatch(image, other, places[kind], shifts[kind]) for kind in (moving, still))
        odds += MATCH_WEIGHT * np.nan_to_num(np.fmin(if_still, TYPICAL_MISMATCH) - if_moving).clip(-0.5, 0.5)
    if depth is not None:
        odds += _depth_odds(depth[::SHRINK, ::SHRINK], places[moving], places[still])
    # The filter follows edges; far from every moving track, no chance match may count.
    odds = np.minimum(_guided(image / 255, odds.astype(np.float32), round(reach / 3)), 6 - 3 * to_moving / reach)
    mask = (255 / (1 + np.exp(np.minimum(-2 * odds, 50)))).astype(np.float32)
    to_small = np.array([[1 / SHRINK, 0, 0], [0, 1 / SHRINK, 0]])
    flags = cv2.INTER_LINEAR | cv2.WARP_INVERSE_MAP
    return cv2.warpAffine(np.rint(mask).astype(np.uint8), to_small, (width, height), None, flags, cv2.BORDER_REPLICATE)


def _small(levels: list[Array]) -> Array:
    return (levels[LEVEL] if len(levels) > LEVEL else cv2.pyrDown(levels[-1])).astype(np.float32)


def _nearest(shape: tuple[int, ...], places: Array) -> tuple[Array, Array]:
    """For each pixel, the distance to the nearest of `places`, and its row."""
    columns, rows = np.clip(np.rint(places).astype(int), 0, (shape[1] - 1, shape[0] - 1)).T
    canvas = np.ones(shape, np.uint8)
    canvas[rows, columns] = 0
    distances, cells = cv2.distanceTransformWithLabels(canvas, cv2.DIST_L2, 5, labelType=cv2.DIST_LABEL_PIXEL)
    owners = np.zeros(cells.max() + 1, int)
    owners[cells[rows, columns]] = np.arange(len(places))
    return distances, owners.take(np.asarray(cells, int))


def _mismatch(image: Array, other: Array, places: Array, shifts: Array) -> Array:
    """One less the local correlation, if each pixel is shifted as its nearest track is. NaN where it cannot be told."""
    known = np.isfinite(shifts[:, 0])
    if not known.any():
        return np.full(image.shape, np.nan)
    field = cv2.blur(shifts[known][_nearest(image.shape, places[known])[1]].astype(np.float32), (7, 7))
    field += np.dstack(np.meshgrid(*map(np.arange, image.shape[::-1])))
    inside = ((field >= 0) & (field <= np.array(other.shape[::-1]) - 1)).all(axis=2)
    a, b = (one - _mean(one, 2) for one in (image, cv2.remap(other, field, None, cv2.INTER_LINEAR)))
    contrast_a, contrast_b = _mean(a * a, 2), _mean(b * b, 2)
    return np.where(inside & (contrast_a > 2), 1 - _mean(a * b, 2) / np.sqrt(contrast_a * contrast_b + 1), np.nan)


def _depth_odds(depth: Array, moving: Array, still: Array) -> Array:
    """For moving, where a pixel is about as far away as the nearest moving track; and against, as the still one."""
    log_depth = np.log(np.where(depth > 0, depth, np.nan))
    gaps = []
    for places in (moving, still):
        own = log_depth[tuple(np.clip(np.rint(places).astype(int), 0, np.array(depth.shape[::-1]) - 1).T[::-1])]
        known = np.isfinite(own)
        gaps.append(np.abs(log_depth - own[known][_nearest(depth.shape, places[known])[1]]) if known.any() else np.nan)
    return DEPTH_WEIGHT * np.nan_to_num(np.fmin(gaps[1], SAME_DEPTH) - np.minimum(gaps[0], 2 * SAME_DEPTH)) / SAME_DEPTH


def _guided(guide: Array, values: Array, radius: int) -> Array:
    """He, Sun and Tang's guided filter."""
    mean_guide, mean_values = _mean(guide, radius), _mean(values, radius)
    slope = (_mean(guide * values, radius) - mean_guide * mean_values) / (
        _mean(guide**2, radius) - mean_guide**2 + 3e-3
    )
    return _mean(slope, radius) * guide + _mean(mean_values - slope * mean_guide, radius)


def _mean(values: Array, radius: int) -> Array:
    return cv2.blur(values, (2 * radius + 1, 2 * radius + 1))
