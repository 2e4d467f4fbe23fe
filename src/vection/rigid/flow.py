"""Scene flow on a grid (Sec. 2.2): where each cell of this image was in the one before."""

from dataclasses import dataclass

import numpy as np

from vection import _native
from vection.data.rig import Camera
from vection.geometry import Array
from vection.geometry.poses import invert
from vection.vision.frontend import Ranger

CELL_PX = _native.CELL_PX
MIN_TEXTURE = 2.0  # mean squared gradient at half size, in grey levels
EDGE_SHARE = 0.1  # of a cell's texture, below which its weaker direction counts for little
MIN_LIKENESS, SURE_LIKENESS = 0.8, 0.92
MAX_ROUND_TRIP_PX = 1.0
SLACK_FLOW_PX = 15.0  # blur and rolling shutters double the error of a flow this long


@dataclass(frozen=True, eq=False)
class Flow:
    """A row per cell, in reading order."""

    before: Array
    """The pixel that it came from; where that was not found, the one expected if it stands still."""
    origins: Array
    """The cell of that pixel."""
    nearness: Array
    """Inverse distance, or NaN."""
    textured: Array
    cells: Array
    """The rows that have both a flow and a distance. The rest of this is of them alone."""
    points: Array
    """Homogeneous, in the rig's frame now."""
    sightings: Array
    """N x 1 x 3 x 3, in the image before. Along an edge they count for little."""


class Grid:
    def __init__(self, camera: Camera, ranger: Ranger) -> None:
        self.camera, self._ranger = camera, ranger
        self.shape = camera.height // CELL_PX, camera.width // CELL_PX
        self.pixels = CELL_PX * (np.indices(self.shape)[::-1].reshape(2, -1).T + 0.5)
        self._sightings = camera.lens.sight(self.pixels)
        self._rays = np.column_stack([self._sightings[:, 2], np.zeros(len(self.pixels))])
        self._in_view = np.isfinite(self._rays[:, 2])
        self._nearness = np.full(len(self.pixels), np.nan)

    def cell_of(self, pixels: Array) -> Array:
        return _native.cell_of(pixels, *self.shape)

    def points(self, nearness: Array) -> Array:
        """Each cell's, homogeneous, in the camera's frame. They are at infinity where the nearness is NaN."""
        points = self._rays.copy()
        points[:, 3] = np.fmax(nearness, 0)
        return points

    def holds(self, pixels: Array, margin: float = 0) -> Array:
        x, y = pixels[..., 0], pixels[..., 1]
        return (x > margin) & (y > margin) & (x < self.camera.width - margin) & (y < self.camera.height - margin)

    def flow(self, before: list[Array], now: list[Array], other: Array | None, T_before_now: Array) -> Flow:
        """Between two pyramids. `other` is the depth or the second image; the rig's motion is a guess."""
        camera = self.camera
        strengths, weights = _native.texture(now[1], *self.shape, MIN_TEXTURE / 2, EDGE_SHARE)
        textured = strengths > MIN_TEXTURE
        nearness = self._range(now, other, textured)
        points = self.points(nearness) @ camera.T_rig_camera.T
        found = camera.lens.project(points @ (invert(camera.T_rig_camera) @ T_before_now)[:3].T)

        rows = np.flatnonzero(textured & np.isfinite(nearness) & bool(before))
        pixels, guesses, weights = (column.take(rows, axis=0) for column in (self.pixels, found, weights))
        matched, good = self._match(before or now, now, pixels, guesses, weights)
        sightings = camera.lens.sight(matched)
        slack = 1 + _lengths(matched - pixels) / SLACK_FLOW_PX
        sightings[:, :2] = (weights / slack[:, None, None]) @ sightings[:, :2]

        kept = np.flatnonzero(good & np.isfinite(sightings[:, 2, 2]))
        cells = rows[kept]
        found[cells] = matched.take(kept, axis=0)
        points, sightings = points.take(cells, axis=0), sightings.take(kept, axis=0)
        return Flow(found, self.cell_of(found), nearness, textured, cells, points, sightings[:, None])

    def _range(self, levels: list[Array], other: Array | None, textured: Array) -> Array:
        rows = np.flatnonzero((textured | self._ranger.is_dense) & self._in_view)
        pixels, sightings, guesses = (one.take(rows, axis=0) for one in (self.pixels, self._sightings, self._nearness))
        self._nearness = np.full(len(self.pixels), np.nan)
        self._nearness[rows] = self._ranger.match(levels, pixels, sightings, guesses, other)[1]
        return self._nearness

    def _match(
        self, before: list[Array], now: list[Array], pixels: Array, guesses: Array, weights: Array
    ) -> tuple[Array, Array]:
        """Where pixels came from, and whether that passes the correlation and forward-backward checks."""
        found, likeness = _native.slide(now[1:3], before[1:3], pixels, guesses)
        # It may have moved far; or with the camera, which is another start only if that has turned much.
        for starts, other in ((guesses, True), (pixels, _lengths(guesses - pixels) > CELL_PX)):
            rows = np.flatnonzero(~(likeness > SURE_LIKENESS) & other)
            again, scores = _native.slide(now[1:], before[1:], pixels[rows], starts[rows])
            better = ~(1 - scores > 0.7 * (1 - likeness[rows]))
            found[rows[better]], likeness[rows[better]] = again[better], scores[better]
        back = _native.slide(before[1:2], now[1:2], found, pixels)[0]
        round_trip = _lengths(np.einsum("nij,nj->ni", weights, back - pixels))
        return found, self.holds(found, CELL_PX / 4) & (likeness > MIN_LIKENESS) & (round_trip < MAX_ROUND_TRIP_PX)


def _lengths(vectors: Array) -> Array:
    return np.sqrt(vectors[:, 0] ** 2 + vectors[:, 1] ** 2)
