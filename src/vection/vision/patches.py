"""Follows patches through one camera's images."""

import cv2
import numpy as np

from vection import _native
from vection.data.rig import Camera
from vection.geometry import Array

MIN_LIKENESS = 0.85  # correlation with the patch as it was first seen
SURE_LIKENESS = 0.95
MAX_STRETCH = 1.7
COARSEST_PX = 24


def pyramid(image: Array) -> list[Array]:
    levels = [image, cv2.pyrDown(image)]
    while min(levels[-1].shape) >= 2 * COARSEST_PX:
        levels.append(cv2.pyrDown(levels[-1]))
    return levels


def align(image: Array, patches: Array, shapes: Array, pixels: Array) -> tuple[Array, Array]:
    """Fits patches from guessed 2x2 `shapes` and `pixels`. Returns warps and likeness, which is 0 if implausible."""
    warps, likeness = _native.align(image, patches, np.concatenate([shapes, pixels[..., None]], axis=-1))
    (a, b), (c, d) = warps[:, 0, :2].T, warps[:, 1, :2].T
    mean, spread = np.hypot(a + d, b - c) / 2, np.hypot(a - d, b + c) / 2
    plausible = (mean + spread < MAX_STRETCH) & (mean - spread > 1 / MAX_STRETCH)
    return warps, np.where(plausible, likeness, 0)


class PatchTracker:
    """Each track is fitted, in every image, to the patch that it was born with, so it does not creep."""

    def __init__(self, camera: Camera) -> None:
        self._lens = camera.lens
        self._born = 0
        self.levels: list[Array] = []
        self.ids = np.empty(0, np.int64)
        self.patches = np.empty((0, _native.PATCH_SIDE, _native.PATCH_SIDE), np.float32)
        self.warps = np.empty((0, 2, 3))
        self.sightings = np.empty((0, 3, 3))
        self.nearness = np.empty(0)
        """Inverse distance in 1/m, or NaN. It only guides the search."""
        self._own_flow = np.empty((0, 2))

    def __len__(self) -> int:
        return len(self.ids)

    @property
    def pixels(self) -> Array:
        return self.warps[:, :, 2]

    def follow(self, image: Array, T_now_before: Array) -> None:
        """Finds the tracks in the next image, given how the camera is thought to have moved."""
        before, self.levels = self.levels, pyramid(image)
        if not len(self):
            return
        shift = np.nan_to_num(self.nearness)[:, None] * T_now_before[:3, 3]
        if_still = self._lens.project(self.sightings[:, 2] @ T_now_before[:3, :3].T + shift)
        expected = if_still + self._own_flow
        warps, likeness = self.warps.copy(), np.zeros(len(self))
        # Coarse levels see whatever moves nearby too, so they come second. Last, the track may move with the camera.
        for guesses, depth, enough in (
            (expected, 2, 1.0),
            (expected, None, SURE_LIKENESS),
            (self.pixels, 4, MIN_LIKENESS),
        ):
            open_ = np.flatnonzero(likeness < enough)
            slid = _native.slide(before[1:depth], self.levels[1:depth], self.pixels[open_], guesses[open_])
            found, scores = align(image, self.patches[open_], self.warps[open_, :, :2], slid)
            better = scores > likeness[open_]
            warps[open_[better]], likeness[open_[better]] = found[better], scores[better]
        self.warps = warps
        self._own_flow = np.nan_to_num(self.pixels - if_still)
        self.sightings = self._lens.sight(self.pixels)
        self.keep((likeness >= MIN_LIKENESS) & np.isfinite(self.sightings[:, 2, 2]))

    def add(self, pixels: Array) -> None:
        sightings = self._lens.sight(pixels)
        valid = np.isfinite(sightings[:, 2, 2])
        pixels, count = pixels[valid], int(valid.sum())
        upright = np.concatenate([np.tile(np.eye(2), (count, 1, 1)), pixels[..., None]], axis=-1)
        self.ids = np.concatenate([self.ids, self._born + np.arange(count)])
        self.patches = np.concatenate([self.patches, _native.cut(self.levels[0], pixels)])
        self.warps = np.concatenate([self.warps, upright])
        self.sightings = np.concatenate([self.sightings, sightings[valid]])
        self.nearness = np.concatenate([self.nearness, np.full(count, np.nan)])
        self._own_flow = np.concatenate([self._own_flow, np.zeros((count, 2))])
        self._born += count

    def keep(self, which: Array) -> None:
        self.ids, self.patches, self.warps = self.ids[which], self.patches[which], self.warps[which]
        self.sightings, self.nearness, self._own_flow = (
            self.sightings[which],
            self.nearness[which],
            self._own_flow[which],
        )
