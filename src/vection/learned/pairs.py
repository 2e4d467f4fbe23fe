"""What CNN-Flow is given of two images, once the turn that the IMU expects is taken out of the later one."""

from functools import lru_cache

import cv2
import numpy as np

from vection import _native
from vection.geometry import Array
from vection.geometry.poses import so3_exp
from vection.learned.view import CELL_PX, UNSEEN, View
from vection.vision.patches import pyramid

CHANNELS = 10
FLOW, SLOPES, GRAIN, FOUND, QUALITY = slice(0, 2), slice(2, 4), slice(4, 6), slice(6, 7), slice(7, 10)
"""Of a cell: its flow in pixels; its ray's x and y; the direction of its edges, as a doubled angle; whether it was
found; and how well it matched, how well it matched back, and its contrast."""
PATCH_PX = 9
MIN_NCC, MAX_RETURN_PX = 0.7, 2.0


class Pair:
    def __init__(self, view: View, earlier: Array, later: Array, turn: Array) -> None:
        self._view, self._earlier = view, earlier
        warp = view.matrix @ so3_exp(-turn) @ np.linalg.inv(view.matrix)
        flags = cv2.INTER_LINEAR | cv2.WARP_INVERSE_MAP
        self._later = cv2.warpPerspective(later, warp, (view.width, view.height), flags=flags, borderValue=UNSEEN)

    def images(self) -> Array:
        """For the preset `paper`: (2, height, width), from 0 to 1."""
        return np.stack([self._earlier, self._later]) / np.float32(255)

    def cells(self) -> Array:
        """For the preset `small`: (CHANNELS, rows, columns). Patches are slid, in place of a correlation layer."""
        grid, slopes = _grid(self._view)
        pixels, before, after = grid.reshape(-1, 2), pyramid(self._earlier), pyramid(self._later)
        ends, ncc = _slide(before, after, pixels)
        returned = np.linalg.norm(_slide(after, before, ends)[0] - pixels, axis=1)
        found = (ncc > MIN_NCC) & (returned < MAX_RETURN_PX)
        found &= _shown(self._earlier, pixels) & _shown(self._later, ends)
        contrast, *grain = _texture(self._earlier, (grid.shape[1], grid.shape[0]))
        quality = [np.log(1.002 - ncc.clip(0, 1)) / 2 + 2, np.log(returned + 0.02) + 2, np.log1p(contrast) / 2 - 2]
        cells = np.where(found, [*(ends - pixels).T, *slopes.T, *grain, found, *quality], 0)
        cells[SLOPES] = slopes.T
        return cells.reshape(CHANNELS, *grid.shape[:2]).astype(np.float32)


@lru_cache(4)
def _grid(view: View) -> tuple[Array, Array]:
    return view.pixels(CELL_PX), view.rays(CELL_PX)[..., :2].reshape(-1, 2)


def _slide(before: list[Array], after: list[Array], pixels: Array) -> tuple[Array, Array]:
    ends, ncc = _native.klt(before, after, 2 * pixels, 2 * pixels)  # it takes the first level for half size
    return np.nan_to_num(ends / 2), ncc


def _shown(image: Array, pixels: Array) -> Array:
    """Whether the whole patch around each pixel is."""
    darkest = cv2.erode(image, np.ones((PATCH_PX, PATCH_PX), np.uint8), borderValue=UNSEEN)
    columns, rows = np.clip(pixels, 0, np.array(image.shape[::-1]) - 1).round().astype(int).T
    return darkest[rows, columns] != UNSEEN


def _texture(image: Array, size: tuple[int, int]) -> tuple[Array, Array, Array]:
    """Each cell's structure tensor: its trace, and the rest as shares of that."""
    dx, dy = (cv2.Sobel(image, cv2.CV_32F, *order, ksize=1) for order in ((1, 0), (0, 1)))
    xx, yy, xy = (cv2.resize(one, size, interpolation=cv2.INTER_AREA).ravel() for one in (dx * dx, dy * dy, dx * dy))
    return xx + yy, (xx - yy) / (xx + yy + 1), 2 * xy / (xx + yy + 1)
