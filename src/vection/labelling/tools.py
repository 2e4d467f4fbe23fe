"""The shapes that the tools make. Masks are of bools, and images are 8-bit grey."""

from collections.abc import Sequence

import cv2
import numpy as np

from vection.geometry import Array
from vection.labelling.flow import dense_flow, pixel_grid, resized, shrunk, warped_mask

SUBPIXEL_BITS = 4
WORK_PIXELS = 400_000  # larger images are shrunk for the flow, so that a click is answered at once
GRID_PX = 4
SEED_PX = 20
SAME_FLOW_PX, SAME_FLOW_SHARE = 0.5, 0.03
DEGREES = (1, 1, 2, 2, 2, 3, 3, 3)  # of the flow's model as a region grows: a plane needs 2, and a lens adds to that
SNAP_PX = 5


def stroke(shape: tuple[int, int], points: Sequence[tuple[float, float]], radius: float) -> Array:
    """What a round brush covers along `points`, which are x and y."""
    canvas, path = np.zeros(shape, np.uint8), np.rint(np.array([points[0], *points]) * 2**SUBPIXEL_BITS)
    cv2.polylines(canvas, [path.astype(np.int32)], False, 1, max(round(2 * radius), 1), cv2.LINE_8, SUBPIXEL_BITS)
    return canvas > 0


def carried(mask: Array, image: Array, other: Array) -> Array:
    """The `mask` of `image`, moved to `other`, which may be earlier or later."""
    return warped_mask(mask, dense_flow(shrunk(other, WORK_PIXELS), shrunk(image, WORK_PIXELS)))


def region(image: Array, neighbours: Sequence[Array], point: tuple[float, float]) -> Array:
    """The smooth surface around `point` that moves as one into the `neighbours`, the frames before and after.

    Looks would not do: a mover is often as busy within as at its rim.
    """
    small = shrunk(image, WORK_PIXELS)
    flows = np.dstack([dense_flow(small, shrunk(other, WORK_PIXELS))[::GRID_PX, ::GRID_PX] for other in neighbours])
    places = pixel_grid(flows.shape[:2])
    last = np.array(flows.shape[1::-1]) - 1
    x, y = np.clip(np.rint(np.multiply(point, small.shape[0] / image.shape[0] / GRID_PX)), 0, last).astype(int)
    u, v = np.moveaxis((places - (x, y)) / last.max(), 2, 0)
    tolerance = SAME_FLOW_PX + SAME_FLOW_SHARE * np.linalg.norm(flows[y, x, :2])
    grown = seed = np.linalg.norm(places - (x, y), axis=2) <= SEED_PX / GRID_PX
    for degree in DEGREES:
        terms = np.dstack([u**i * v**j for i in range(degree + 1) for j in range(degree + 1 - i)])
        misfit = flows - terms @ np.linalg.lstsq(terms[grown], flows[grown])[0]
        errors = np.linalg.norm(misfit.reshape(*grown.shape, -1, 2), axis=3).mean(axis=2)
        alike = cv2.morphologyEx((errors < tolerance).astype(np.uint8), cv2.MORPH_OPEN, np.ones((3, 3), np.uint8))
        parts = cv2.connectedComponents(alike, connectivity=4)[1]
        grown = parts == parts[y, x] if parts[y, x] else seed
    return cv2.resize(_snapped(_filled(grown), small), image.shape[::-1]) > 127


def _filled(mask: Array) -> Array:
    """Without its small holes, which are where the flow failed."""
    _, holes, figures, _ = cv2.connectedComponentsWithStats((~mask).astype(np.uint8), connectivity=4)
    return mask | (figures[:, cv2.CC_STAT_AREA] < 0.05 * mask.sum())[holes]


def _snapped(coarse: Array, image: Array) -> Array:
    """0 or 255 at the size of `image`, with the rim moved onto its nearest edges."""
    mask = resized(coarse, image.shape)
    disc = cv2.getStructuringElement(cv2.MORPH_ELLIPSE, (2 * SNAP_PX + 1,) * 2)
    markers = cv2.erode(mask.astype(np.uint8), disc) + 2 * cv2.erode((~mask).astype(np.uint8), disc)
    padded = cv2.cvtColor(np.pad(image, 1, "edge"), cv2.COLOR_GRAY2BGR)  # the watershed gives up the outermost pixels
    basins = cv2.watershed(padded, np.pad(markers, 1).astype(np.int32))[1:-1, 1:-1]
    return (basins != 2) * np.uint8(255)
