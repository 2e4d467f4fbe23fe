"""Finds the first camera's tracks in the second camera. Nothing is rectified: the search follows the epipolar curve."""

import numpy as np

from vection import _native
from vection.data.rig import Camera
from vection.geometry import Array
from vection.geometry.poses import invert
from vection.vision.patches import MIN_LIKENESS, align, sight, upright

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
        T_second_first = invert(second.T_rig_camera) @ first.T_rig_camera
        self._lens, self._turn, self._baseline = second.lens, T_second_first[:3, :3], T_second_first[:3, 3]
        self._knots = np.linspace(-0.01, MAX_PARALLAX, KNOTS) / np.linalg.norm(self._baseline)
        self._zoom = second.focal_px / first.focal_px

    def expect(self, sightings: Array, nearness: Array) -> Array:
        """Where points of the first camera are in the second."""
        return self._lens.project(sightings[:, 2] @ self._turn.T + nearness[:, None] * self._baseline)

    def match(
        self, levels: list[Array], pixels: Array, sightings: Array, guesses: Array, other: Array | None
    ) -> tuple[Array, Array]:
        second, nearness = np.full_like(sightings, np.nan), np.full(len(pixels), np.nan)
        if other is None:
            return second, nearness
        rays = sightings[:, 2] @ self._turn.T
        patches = _native.cut(levels[0], pixels)  # of this moment, so that both have the same blur

        def confirm(which: Array, places: Array) -> None:
            fits = align(other, patches[which], self._zoom * upright(len(which)), places, STIFFNESS)
            seen = sight(fits, self._lens)
            at_infinity, lever = np.einsum("nij,nj->ni", seen[:, :2], rays[which]), seen[:, :2] @ self._baseline
            fitted = -(at_infinity * lever).sum(axis=1) / (lever * lever).sum(axis=1)
            off_curve = np.linalg.norm(at_infinity + fitted[:, None] * lever, axis=1)
            good = (fits["likeness"] >= MIN_LIKENESS) & (off_curve < MAX_EPIPOLAR_PX) & (fitted > self._knots[0] / 3)
            second[which[good]], nearness[which[good]] = seen[good], np.maximum(fitted[good], 0)

        known = np.flatnonzero(np.isfinite(guesses))
        confirm(known, self.expect(sightings[known], guesses[known]))
        rest = np.flatnonzero(np.isnan(nearness))
        curves = self._lens.project(rays[rest, None] + self._knots[:, None] * self._baseline)
        found, peaks = _native.search(levels[1], _native.halve(other), pixels[rest] / 2, curves / 2)
        distinct = (peaks[:, 0] > MIN_PEAK) & (1 - peaks[:, 0] < 0.7 * (1 - peaks[:, 1]))
        confirm(rest[distinct], 2 * found[distinct])
        return second, nearness
