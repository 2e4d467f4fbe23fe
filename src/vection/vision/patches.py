"""Follows patches through one camera's images."""

from functools import cache
from typing import NamedTuple

import numpy as np

from vection import _native
from vection.data.rig import Camera
from vection.geometry import Array
from vection.geometry.lens import Lens, observe, transfer

# Correlations of a patch with where it is found.
MIN_NCC = 0.85
SURE_NCC = 0.95
RENEWED_NCC = 0.9
MIN_NCC_AROUND = 0.88

MAX_CORRECTION_PX = 1.3  # between the half-size match and the fit
MAX_STRETCH = 1.7
STIFFNESS = 1.0  # how firmly a patch keeps its shape from one image to the next
MISFIT_WEIGHT = 3.0  # per px²
REVIVED_STIFFNESS, MAX_REVIVED_PX = 3.0, 3.0
COARSEST_PX = 24
STILL_FLOW_PX = 1.5
_COLUMNS = ("ids", "pixels", "flow", "observations", "inverse_distance", "_slots", "_shapes", "_own_flow")


class Fits(NamedTuple):
    shapes: Array
    pixels: Array
    whitening: Array
    """An error counts for less along an edge, or where blur has spoilt the fit."""
    ncc: Array
    """0 where there is no plausible fit."""

    def observe(self, lens: Lens) -> Array:
        return observe(lens, self.pixels, self.whitening)


def pyramid(image: Array) -> list[Array]:
    levels = [image.copy(), _native.halve(image)]  # a camera's driver may write the next image over this one
    while min(levels[-1].shape) >= 2 * COARSEST_PX:
        levels.append(_native.halve(levels[-1]))
    return levels


def upright(count: int) -> Array:
    return np.eye(2)[None].repeat(count, 0)


def align(image: Array, patches: Array, shapes: Array, pixels: Array, stiffness: float = STIFFNESS) -> Fits:
    """From each patch's guessed shape and pixel. A guess of NaN is skipped."""
    return Fits(*_native.align(image, patches, shapes, pixels, _rules(stiffness)))


class PatchTracker:
    """Each track is fitted to the patch that it was born with, for as long as that holds, so it does not creep."""

    def __init__(self, camera: Camera) -> None:
        self._lens = camera.lens
        self._born = 0
        self.levels: list[Array] = []
        self.ids = np.empty(0, np.int64)
        self.pixels = np.empty((0, 2))
        self.flow = np.empty((0, 2))
        """Since the image before; NaN for new tracks."""
        self.observations = np.empty((0, 3, 3))
        self.inverse_distance = np.empty(0)
        """Inverse distance in 1/m, or NaN. It only guides the search."""
        self._patches = np.empty((0, _native.PATCH_SIDE, _native.PATCH_SIDE), np.float32)
        self._slots = self.ids
        """Each track's row of `_patches`, which are too large to be moved whenever a track ends."""
        self._shapes = np.empty((0, 2, 2))
        self._own_flow = np.empty((0, 2))
        self.remembered = self.ids
        """The ids that `revive` can look for."""
        self._memory: list[Array] = [self._patches, self._shapes, self.inverse_distance]

    def __len__(self) -> int:
        return len(self.ids)

    def follow(self, levels: list[Array], T_now_before: Array) -> None:
        """Finds the tracks in the next image's pyramid, given how the camera is thought to have moved."""
        before, self.levels = self.levels, levels
        if not len(self):
            return
        if_still = transfer(self._lens, T_now_before, self.observations, np.fmax(self.inverse_distance, 0))
        looks, guesses = (self._patches, self._slots, self._shapes), if_still + self._own_flow
        fits = Fits(*_native.follow(before, levels, *looks, self.pixels, guesses, _rules(STIFFNESS)))
        self.flow, self._own_flow = fits.pixels - self.pixels, fits.pixels - if_still
        self._own_flow[np.isnan(if_still)] = 0
        self.pixels, self._shapes, self.observations = fits.pixels, fits.shapes, fits.observe(self._lens)
        # What moves as the world does comes nearer as the world does.
        receded = (self.observations[:, 2] @ T_now_before[:3, 3]) * (np.hypot(*self._own_flow.T) < STILL_FLOW_PX)
        self.inverse_distance = self.inverse_distance / np.maximum(1 + self.inverse_distance * receded, 0.5)
        self.keep((fits.ncc >= MIN_NCC) & np.isfinite(self.observations[:, 2, 2]))

    def add(self, pixels: Array) -> None:
        count = len(pixels)
        ids, self._born = self._born + np.arange(count), self._born + count
        self._join(
            ids,
            pixels,
            observe(self._lens, pixels),
            np.full(count, np.nan),
            _native.cut(self.levels[0], pixels),
            upright(count),
        )

    def remember(self, ids: Array) -> None:
        """Keeps how these tracks last looked, whether or not they are still followed, and forgets all others."""
        known, rows = np.unique(np.concatenate([self.ids, self.remembered]), return_index=True)
        wanted = np.isin(known, ids)
        now: list[Array] = [self._patches.take(self._slots, 0), self._shapes, self.inverse_distance]
        self._memory = [np.concatenate(pair)[rows[wanted]] for pair in zip(now, self._memory, strict=True)]
        self.remembered = known[wanted]

    def revive(self, ids: Array, pixels: Array, inverse_distance: Array) -> None:
        """Takes up those remembered tracks that are found near these pixels."""
        patches, shapes, was = (column[np.searchsorted(self.remembered, ids)] for column in self._memory)
        zoom = np.nan_to_num((inverse_distance + 0.02) / (was + 0.02), nan=1)
        fits = align(self.levels[0], patches, shapes * zoom[:, None, None], pixels, REVIVED_STIFFNESS)
        found = (fits.ncc > RENEWED_NCC) & (np.abs(fits.pixels - pixels).max(axis=1) < MAX_REVIVED_PX)
        columns = ids, fits.pixels, fits.observe(self._lens), inverse_distance, patches, fits.shapes
        self._join(*(column[found] for column in columns))

    def keep(self, which: Array) -> None:
        if len(rows := which.nonzero()[0]) < len(self):
            self._take(rows)

    def _join(
        self, ids: Array, pixels: Array, observations: Array, inverse_distance: Array, patches: Array, shapes: Array
    ) -> None:
        if not len(ids):
            return
        slots, no_flow = len(self._patches) + np.arange(len(ids)), np.zeros(pixels.shape)
        columns = ids, pixels, no_flow + np.nan, observations, inverse_distance, slots, shapes, no_flow
        for name, column in zip(_COLUMNS, columns, strict=True):
            setattr(self, name, np.concatenate([getattr(self, name), column]))
        order = np.argsort(self.ids, kind="stable")
        self._take(order[np.isfinite(self.observations[order, 2, 2])])
        self._patches, self._slots = np.concatenate([self._patches, patches]).take(self._slots, 0), np.arange(len(self))

    def _take(self, rows: Array) -> None:
        for name in _COLUMNS:
            setattr(self, name, getattr(self, name).take(rows, axis=0))


@cache
def _rules(stiffness: float) -> Array:
    """In the order of `Rules` in native/patches.cpp."""
    nccs = MIN_NCC, SURE_NCC, RENEWED_NCC, MIN_NCC_AROUND
    return np.array([stiffness, MAX_STRETCH, MISFIT_WEIGHT, *nccs, MAX_CORRECTION_PX], np.float32)
