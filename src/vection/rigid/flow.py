"""Scene flow on a grid (Sec. 2.2): where each cell of this image was in the one before."""

from dataclasses import dataclass

import cv2
import numpy as np

from vection import _native
from vection.data.rig import Camera
from vection.geometry import Array
from vection.geometry.poses import invert
from vection.vision.frontend import Ranger

CELL_PX = 16
MIN_TEXTURE = 2.0  # mean squared gradient at half size, in grey levels
MIN_LIKENESS, SURE_LIKENESS = 0.8, 0.92
MAX_ROUND_TRIP_PX = 1.0
SLACK_FLOW_PX = 15.0  # blur and rolling shutters double the error of a flow this long


@dataclass(frozen=True, eq=False)
class Flow:
    """A row per cell, in reading order."""

    before: Array
    """The pixel that it came from; where that was not found, the one expected if it stands still."""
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
        self.rays = self._sightings[:, 2]
        self._nearness = np.full(len(self.pixels), np.nan)

    def cell_of(self, pixels: Array) -> Array:
        places = pixels / CELL_PX
        columns, rows = (
            np.fmin(np.fmax(places[..., axis], 0), self.shape[1 - axis] - 1).astype(int) for axis in (0, 1)
        )
        return rows * self.shape[1] + columns

    def holds(self, pixels: Array, margin: float = 0) -> Array:
        x, y = pixels[..., 0], pixels[..., 1]
        return (x > margin) & (y > margin) & (x < self.camera.width - margin) & (y < self.camera.height - margin)

    def flow(self, before: list[Array], now: list[Array], other: Array | None, T_before_now: Array) -> Flow:
        """Between two pyramids. `other` is the depth or the second image; the rig's motion is a guess."""
        camera, (textured, weights) = self.camera, self._texture(now[1])
        rows = np.flatnonzero((textured | self._ranger.is_dense) & np.isfinite(self._sightings[:, 2, 2]))
        nearness = np.full(len(self.pixels), np.nan)
        nearness[rows] = self._ranger.match(now, self.pixels[rows], self._sightings[rows], self._nearness[rows], other)[
            1
        ]
        self._nearness = nearness

        points = np.column_stack([self._sightings[:, 2], np.fmax(nearness, 0)]) @ camera.T_rig_camera.T
        found = camera.lens.project(points @ (invert(camera.T_rig_camera) @ T_before_now)[:3].T)
        rows = np.flatnonzero(textured & np.isfinite(nearness)) if before else rows[:0]
        matched, good = self._match(before or now, now, self.pixels[rows], found[rows], weights[rows])
        cells = rows[good]
        found[cells] = matched[good]

        sightings = camera.lens.sight(found[cells])
        slack = 1 + _lengths(found[cells] - self.pixels[cells]) / SLACK_FLOW_PX
        sightings[:, :2] = weights[cells] @ sightings[:, :2] / slack[:, None, None]
        seen = np.isfinite(sightings[:, 2, 2])
        return Flow(found, nearness, textured, cells[seen], points[cells[seen]], sightings[seen, None])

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

    def _texture(self, half_size: Array) -> tuple[Array, Array]:
        """Which cells can be followed, and a 2x2 weight for each that is small along an edge."""
        rows, columns = self.shape
        image = half_size[: rows * CELL_PX // 2, : columns * CELL_PX // 2]
        x, y = (cv2.Sobel(image, cv2.CV_32F, *order, scale=1 / 8) for order in ((1, 0), (0, 1)))
        xx, xy, yy = (
            cv2.resize(one, (columns, rows), interpolation=cv2.INTER_AREA).ravel() for one in (x * x, x * y, y * y)
        )
        # T (T + λ I)⁻¹, for the structure tensor T
        floor, determinant = MIN_TEXTURE / 2 + 0.1 * (xx + yy), xx * yy - xy * xy
        weights = np.stack([determinant + floor * xx, floor * xy, floor * xy, determinant + floor * yy], axis=1)
        weights /= (determinant + floor * (xx + yy + floor))[:, None]
        return xx + yy > MIN_TEXTURE, weights.reshape(-1, 2, 2).astype(float)


def _lengths(vectors: Array) -> Array:
    return np.sqrt(vectors[:, 0] ** 2 + vectors[:, 1] ** 2)
