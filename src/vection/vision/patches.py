"""Follows patches through one camera's images."""

from dataclasses import dataclass

import cv2
import numpy as np

from vection import _native
from vection.data.rig import Camera
from vection.geometry import Array
from vection.geometry.lens import Lens

MIN_LIKENESS = 0.85  # correlation of a patch with where it is found
SURE_LIKENESS = 0.95
MIN_LIKENESS_AROUND = 0.88
MAX_CORRECTION_PX = 1.3
RENEWED_LIKENESS = 0.9
MAX_STRETCH = 1.7
COARSEST_PX = 24
STIFFNESS = 1.0  # how firmly a patch keeps its shape from one image to the next
MISFIT_WEIGHT = 3.0  # per px²


def pyramid(image: Array) -> list[Array]:
    levels = [image, cv2.pyrDown(image)]
    while min(levels[-1].shape) >= 2 * COARSEST_PX:
        levels.append(cv2.pyrDown(levels[-1]))
    return levels


@dataclass(eq=False)
class Fits:
    """Where patches were found in an image."""

    warps: Array
    likeness: Array
    """0 where there is no plausible fit."""
    spreads: Array

    @classmethod
    def align(cls, image: Array, patches: Array, shapes: Array, pixels: Array, stiffness: float) -> "Fits":
        """Fits patches from guessed 2x2 `shapes` and `pixels`."""
        guesses = np.empty((len(pixels), 2, 3))
        guesses[:, :, :2], guesses[:, :, 2] = shapes, pixels
        warps, likeness, spreads = _native.align(image, patches, guesses, stiffness)
        (a, b), (c, d) = warps[:, 0, :2].T, warps[:, 1, :2].T
        mean, skew = np.hypot(a + d, b - c) / 2, np.hypot(a - d, b + c) / 2
        return cls(warps, likeness * ((mean + skew < MAX_STRETCH) & (mean - skew > 1 / MAX_STRETCH)), spreads)

    def replace(self, rows: Array, others: "Fits", which: Array) -> None:
        """Takes over `which` of `others`, which are fits of these `rows`."""
        self.warps[rows[which]], self.likeness[rows[which]] = others.warps[which], others.likeness[which]
        self.spreads[rows[which]] = others.spreads[which]

    def sightings(self, lens: Lens) -> Array:
        """An error counts for less along an edge, or where blur has spoilt the fit."""
        (a, b), (_, c) = (np.eye(2) + MISFIT_WEIGHT * self.spreads).transpose(1, 2, 0)
        sightings = lens.sight(self.warps[:, :, 2])
        across, down = sightings[:, 0].T, sightings[:, 1].T
        down[:] = (down - b / a * across) / np.sqrt(c - b * b / a)  # whitens by Cholesky's factor
        across /= np.sqrt(a)
        return sightings


class PatchTracker:
    """Each track is fitted to the patch that it was born with, for as long as that holds, so it does not creep."""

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

        def attempt(rows: Array | slice, patches: Array, shapes: Array, guesses: Array, levels: int | None) -> Fits:
            slid, around = _native.slide(before[1:levels], self.levels[1:levels], self.pixels[rows], guesses[rows])
            fits = Fits.align(image, patches, shapes, slid, STIFFNESS)
            # A small patch, free to bend, fits somewhere by chance. Its surroundings must agree.
            fits.likeness *= (around > MIN_LIKENESS_AROUND) & (
                np.abs(fits.warps[:, :, 2] - slid).max(axis=1) < MAX_CORRECTION_PX
            )
            return fits

        fits = attempt(slice(None), self.patches, self.warps[:, :, :2], expected, 2)
        # Coarse levels see whatever moves nearby too, so they come second. Last, a track may move with the camera.
        for guesses, enough in ((expected, SURE_LIKENESS), (self.pixels, MIN_LIKENESS)):
            rows = np.flatnonzero(fits.likeness < enough)
            others = attempt(rows, self.patches[rows], self.warps[rows, :, :2], guesses, None)
            fits.replace(rows, others, others.likeness > fits.likeness[rows])
        # Blur or a new angle can outdate a patch. If its look in the last image is found instead, that takes over.
        rows = np.flatnonzero(fits.likeness < MIN_LIKENESS)
        patches = _native.cut(before[0], self.pixels[rows])
        others = attempt(rows, patches, np.eye(2), expected, 3)
        renewed = others.likeness > RENEWED_LIKENESS
        fits.replace(rows, others, renewed)
        self.patches[rows[renewed]] = patches[renewed]

        self.warps, self.sightings = fits.warps, fits.sightings(self._lens)
        self._own_flow = np.nan_to_num(self.pixels - if_still)
        self.keep((fits.likeness >= MIN_LIKENESS) & np.isfinite(self.sightings[:, 2, 2]))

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
