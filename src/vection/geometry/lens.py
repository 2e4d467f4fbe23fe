"""Camera models. The optical frame has x right, y down and z ahead; pixel centres are at whole numbers."""

from typing import Literal

import numpy as np

from vection import _native
from vection.geometry import Array

LensModel = Literal["radial-tangential", "equidistant", "unified", "extended-unified", "double-sphere"]

COEFFICIENTS: dict[LensModel, tuple[str, ...]] = {
    "radial-tangential": ("", "k1 k2 p1 p2", "k1 k2 p1 p2 k3", "k1 k2 p1 p2 k3 k4 k5 k6"),
    "equidistant": ("", "k1 k2 k3 k4"),
    "unified": ("xi", "xi k1 k2 p1 p2"),
    "extended-unified": ("alpha beta",),
    "double-sphere": ("xi alpha",),
}
"""The lists that each model takes as its distortion."""


def named_coefficients(model: LensModel, distortion: tuple[float, ...]) -> dict[str, float]:
    """By their names in `COEFFICIENTS`, with a pinhole's xi, alpha and beta where the model has none."""
    return {"xi": 0.0, "alpha": 0.0, "beta": 1.0} | dict(zip(COEFFICIENTS[model][-1].split(), distortion, strict=False))


class Lens:
    """Maps between points in the optical frame and pixels. What has no counterpart maps to NaN."""

    def __init__(self, model: LensModel, intrinsics: tuple[float, ...], distortion: tuple[float, ...]) -> None:
        self._fisheye = model == "equidistant"
        xi, alpha, beta, *polynomial = named_coefficients(model, distortion).values()
        self._parameters = np.array([*intrinsics, *polynomial, *[0.0] * (8 - len(polynomial)), xi, alpha, beta])

    def project(self, points: Array) -> Array:
        """The pixels (..., 2) of points (..., 3)."""
        return _native.project(self._fisheye, self._parameters, points.reshape(-1, 3)).reshape(*points.shape[:-1], 2)

    def rays(self, pixels: Array) -> Array:
        """The unit rays (..., 3) through pixels (..., 2)."""
        return observe(self, pixels)[..., 2, :]


# `Lens` is public, and observations are the solvers' own, so these are not its methods.


def observe(lens: Lens, pixels: Array, whitening: Array | None = None) -> Array:
    """The *observations* (..., 3, 3) of pixels: all that a solver needs to know of the lens.

    The last row is the ray. The first two are the projection's derivative there, so that
    `observation[:2] @ direction` is how many pixels a nearby unit direction lands from the one seen.
    `whitening` (N, 2, 2) is applied to those pixels.
    """
    observations = _native.observe(lens._fisheye, lens._parameters, pixels.reshape(-1, 2), whitening)
    return observations.reshape(*pixels.shape[:-1], 3, 3)


def transfer(lens: Lens, T_this_other: Array, observations: Array, inverse_distance: Array) -> Array:
    """The pixels of what another camera has sighted, at these inverse distances."""
    return _native.transfer(lens._fisheye, lens._parameters, T_this_other, observations, inverse_distance)
