"""What stands where there was room a moment ago has moved, though it be plain, or pause."""

from collections import deque

import cv2
import numpy as np

from vection.geometry import Array
from vection.geometry.poses import invert
from vection.rigid.flow import Grid

GAP_NS, KEPT = 330_000_000, 6  # so what has stood for two seconds has arrived
MARGIN, MARGIN_SHARE = 0.02, 0.08  # 1/m, and of the inverse distance


def nearest_around(grid: Grid, inverse_distance: Array) -> Array:
    """The greatest inverse distance of each cell and its neighbours; NaN if its own is."""
    greatest = cv2.dilate(np.fmax(inverse_distance, 0).reshape(grid.shape), np.ones((3, 3), np.uint8)).ravel()
    return np.where(np.isnan(inverse_distance), np.nan, greatest)


def is_nearer(inverse_distance: Array, than: Array) -> Array:
    return inverse_distance > than * (1 + MARGIN_SHARE) + MARGIN


class FreeSpace:
    def __init__(self, grid: Grid) -> None:
        self._grid, self._turn = grid, 0
        self._views: deque[tuple[int, Array, Array]] = deque(maxlen=KEPT)

    def intruders(self, t_ns: int, T_world_rig: Array, inverse_distance: Array, movers: Array) -> Array:
        """The cells that an earlier view saw through. It also notes this view, less the cells of known `movers`."""
        grid, camera = self._grid, self._grid.camera
        T_world_camera, found = T_world_rig @ camera.T_rig_camera, np.zeros(len(inverse_distance), bool)
        points = grid.points(inverse_distance)
        self._turn += 1
        for _, T_then_world, seen in list(self._views)[self._turn % 2 :: 2]:  # the labels bridge a view's turn off
            offsets = points @ (T_then_world @ T_world_camera)[:3].T
            pixels, then = camera.lens.project(offsets), inverse_distance / np.sqrt(offsets**2 @ np.ones(3))
            found |= grid.holds(pixels) & is_nearer(then, seen[grid.cell_of(pixels)])
        if not self._views or t_ns - self._views[-1][0] > GAP_NS:
            self._views.append(
                (t_ns, invert(T_world_camera), np.where(movers, np.nan, nearest_around(grid, inverse_distance)))
            )
        return found

    def forget(self) -> None:
        self._views.clear()
