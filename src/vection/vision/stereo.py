"""Finds the first camera's tracks in the second camera. Nothing is rectified: the search follows the epipolar curve."""

import numpy as np

from vection import _native
from vection.data.rig import Camera
from vection.geometry import Array
from vection.geometry.lens import transfer
from vection.geometry.poses import invert
from vection.vision.patches import MIN_NCC, align, upright

MAX_PARALLAX = 0.4  # baseline over distance
MAX_EPIPOLAR_PX = 1.5
MIN_PEAK = 0.7
KNOTS = 6
STIFFNESS = 0.3  # low, since a slanted surface is sheared between the cameras


class StereoMatcher:
    """A `Ranger` whose `other` is the second camera's image."""

    is_dense = False

    def __init__(self, first: Camera, second: Camera) -> None:
        self.T_rig_second = second.T_rig_camera
        self._lens, self._T_second_first = second.lens, invert(second.T_rig_camera) @ first.T_rig_camera
        self._knots = np.linspace(-0.01, MAX_PARALLAX, KNOTS) / np.linalg.norm(self._T_second_first[:3, 3])
        self._zoom = second.focal_px / first.focal_px

    def expect(self, observations: Array, inverse_distance: Array) -> Array:
        """Where points of the first camera are in the second."""
        return transfer(self._lens, self._T_second_first, observations, inverse_distance)

    def match(
        self, levels: list[Array], pixels: Array, observations: Array, guesses: Array, other: Array | None
    ) -> tuple[Array, Array, Array]:
        second, inverse_distance = np.full_like(observations, np.nan), np.full(len(pixels), np.nan)
        there = np.full_like(pixels, np.nan)
        if other is None:
            return second, inverse_distance, there

        def confirm(which: Array, places: Array) -> None:
            patches = _native.cut(levels[0], pixels.take(which, 0))  # of this moment, so that both have the same blur
            fits = align(other, patches, self._zoom * upright(len(which)), places, STIFFNESS)
            seen = fits.observe(self._lens)
            fitted, off_curve = _native.intersect(self._T_second_first, observations.take(which, 0), seen)
            good = (fits.ncc >= MIN_NCC) & (off_curve < MAX_EPIPOLAR_PX) & (fitted > self._knots[0] / 3)
            second[which[good]], inverse_distance[which[good]] = seen.compress(good, 0), np.maximum(fitted[good], 0)
            there[which[good]] = fits.pixels.compress(good, 0)

        known = np.isfinite(guesses).nonzero()[0]
        confirm(known, self.expect(observations.take(known, 0), guesses[known]))
        rest = np.isnan(inverse_distance).nonzero()[0]
        curves = self.expect(observations.take(rest.repeat(KNOTS), 0), np.tile(self._knots, len(rest)))
        found, peaks = _native.search(
            levels[1], _native.halve(other), pixels[rest] / 2, curves.reshape(-1, KNOTS, 2) / 2
        )
        distinct = (peaks[:, 0] > MIN_PEAK) & (1 - peaks[:, 0] < 0.7 * (1 - peaks[:, 1]))
        confirm(rest[distinct], 2 * found[distinct])
        return second, inverse_distance, there
