"""Scene flow on a grid (Sec. 2.2): where each cell of this image was in the one before."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from vection import _native
from vection.data.rig import Camera
from vection.geometry import Array
from vection.geometry.lens import observe
from vection.geometry.poses import invert
from vection.vision.frontend import Ranger

CELL_PX = _native.CELL_PX
MIN_TEXTURE = 2.0  # mean squared gradient at half size, in grey levels
EDGE_SHARE = 0.1  # of a cell's texture, below which its weaker direction counts for little
SLACK_FLOW_PX = 15.0  # blur and rolling shutters double the error of a flow this long


class Rules(NamedTuple):
    """Of following a cell. NCC is the normalised cross-correlation."""

    min_ncc: float = 0.8
    sure_ncc: float = 0.92  # below it, the coarsest levels are tried too
    plain_ncc: float = 0.96  # above it, a cell that moves as its neighbour does needs no search and no check
    plain_px: float = 2.0
    neighbour_px: float = 2 * CELL_PX
    max_round_trip_px: float = 1.0
    turned_px: float = CELL_PX  # of expected flow, past which a cell is also sought where it is


RULES = np.array(Rules(), np.float32)


@dataclass(frozen=True, eq=False)
class Flow:
    """A row per cell, in reading order."""

    before: Array
    """The pixel that it came from; where that was not found, the one expected if it stands still."""
    origins: Array
    """The cell of that pixel."""
    inverse_distance: Array
    """Inverse distance, or NaN."""
    textured: Array
    cells: Array
    """The rows that have both a flow and a distance. The rest of this is of them alone."""
    points: Array
    """Homogeneous, in the rig's frame now."""
    observations: Array
    """N x 1 x 3 x 3, in the image before. Along an edge they count for little."""


class Grid:
    def __init__(self, camera: Camera, ranger: Ranger) -> None:
        self.camera, self._ranger = camera, ranger
        self.shape = camera.height // CELL_PX, camera.width // CELL_PX
        self.pixels = CELL_PX * (np.indices(self.shape)[::-1].reshape(2, -1).T + 0.5)
        self._observations = observe(camera.lens, self.pixels)
        self._rays = np.column_stack([self._observations[:, 2], np.zeros(len(self.pixels))])
        self._in_view = np.isfinite(self._rays[:, 2])
        self._inverse_distance = np.full(len(self.pixels), np.nan)

    def cell_of(self, pixels: Array) -> Array:
        return _native.cell_of(pixels, *self.shape)

    def points(self, inverse_distance: Array) -> Array:
        """Each cell's, homogeneous, in the camera's frame. They are at infinity where the inverse distance is NaN."""
        points = self._rays.copy()
        points[:, 3] = np.fmax(inverse_distance, 0)
        return points

    def holds(self, pixels: Array, margin: float = 0) -> Array:
        x, y = pixels[..., 0], pixels[..., 1]
        return (x > margin) & (y > margin) & (x < self.camera.width - margin) & (y < self.camera.height - margin)

    def flow(self, before: list[Array], now: list[Array], other: Array | None, T_before_now: Array) -> Flow:
        """Between two pyramids. `other` is the depth or the second image; the rig's motion is a guess."""
        camera = self.camera
        strengths, weights = _native.texture(now[1], *self.shape, MIN_TEXTURE / 2, EDGE_SHARE)
        textured = strengths > MIN_TEXTURE
        inverse_distance = self._range(now, other, textured)
        points = self.points(inverse_distance) @ camera.T_rig_camera.T
        found = camera.lens.project(points @ (invert(camera.T_rig_camera) @ T_before_now)[:3].T)

        rows = np.flatnonzero(textured & np.isfinite(inverse_distance) & bool(before))
        pixels, guesses, weights = (column.take(rows, axis=0) for column in (self.pixels, found, weights))
        matched = _native.trace(now[1:], (before or now)[1:], pixels, guesses, weights, RULES)
        slack = 1 + np.sqrt((matched - pixels) ** 2 @ np.ones(2)) / SLACK_FLOW_PX
        observations = observe(camera.lens, matched, weights / slack[:, None, None])

        kept = np.flatnonzero(self.holds(matched, CELL_PX / 4) & np.isfinite(observations[:, 2, 2]))
        cells = rows[kept]
        found[cells] = matched.take(kept, axis=0)
        points, observations = points.take(cells, axis=0), observations.take(kept, axis=0)
        return Flow(found, self.cell_of(found), inverse_distance, textured, cells, points, observations[:, None])

    def _range(self, levels: list[Array], other: Array | None, textured: Array) -> Array:
        rows = np.flatnonzero((textured | self._ranger.is_dense) & self._in_view)
        pixels, observations, guesses = (
            one.take(rows, axis=0) for one in (self.pixels, self._observations, self._inverse_distance)
        )
        self._inverse_distance = np.full(len(self.pixels), np.nan)
        self._inverse_distance[rows] = self._ranger.match(levels, pixels, observations, guesses, other)[1]
        return self._inverse_distance
