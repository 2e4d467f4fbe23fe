"""Procedural textures with corners at every scale. Walls and movers share them, so looks tell nothing of motion."""

import cv2
import numpy as np
from numpy.random import Generator

from vection.geometry import Array

SIDE = 1024
"""Texels along a texture, as native/render.cpp expects them."""
LEVELS = SIDE.bit_length()
FRACTION_BITS = 4  # corners fall between texels


def make_textures(rng: Generator, count: int) -> Array:
    """`count` textures, each with all its levels of detail."""
    return np.array([levels(collage(rng)) for _ in range(count)])


def noise_image(rng: Generator, width: int, height: int) -> Array:
    """Random grain, coarse enough that a tracker locks on to it."""
    grain = rng.integers(0, 256, (height // 3, width // 3), np.uint8)
    return cv2.resize(grain, (width, height), interpolation=cv2.INTER_CUBIC)


def collage(rng: Generator) -> Array:
    """Scraps dropped on one another, large ones first, under some mottling: the *dead leaves* model."""
    image = np.full((SIDE, SIDE), 128, np.uint8)
    outline = _OUTLINES[rng.integers(len(_OUTLINES))]
    lean, disorder, clutter = rng.uniform(0, np.pi), rng.choice([0.0, 0.3, 3.0]), rng.uniform(0.08, 0.2)
    for radius, cover in [(130, 1.5), (60, 0.6), (28, 0.35), (13, 1.5 * clutter), (6, clutter / 2)]:
        count = int(cover * (SIDE / radius) ** 2 / 2)
        corners = np.exp(1j * (outline + rng.uniform(-0.5, 0.5, (count, 1)) * (-1) ** np.arange(len(outline))))
        corners *= radius * rng.uniform(0.6, 1.4, (count, 1)) * np.exp(1j * rng.normal(lean, disorder, (count, 1)))
        corners += rng.uniform(0, SIDE, (count, 1)) + 1j * rng.uniform(0, SIDE, (count, 1))
        scraps = (np.stack([corners.real, corners.imag], axis=-1) * 2**FRACTION_BITS).astype(np.int32)
        for scrap, grey in zip(scraps, rng.integers(25, 230, count).tolist(), strict=True):
            cv2.fillConvexPoly(image, scrap, (grey,), cv2.LINE_AA, FRACTION_BITS)
    mottle = np.zeros((4, 4), np.float32)
    while len(mottle) < SIDE // 2:
        mottle = np.asarray(cv2.pyrUp(mottle))
        mottle += 4 * rng.standard_normal(mottle.shape, np.float32)
    return cv2.add(image, cv2.pyrUp(mottle), dtype=cv2.CV_8U)


_OUTLINES = [(np.arange(corners) + 0.5) * 2 * np.pi / corners for corners in (3, 4, 4, 4, 6)]


def levels(image: Array) -> Array:
    """The image and its halvings, in the layout that the kernel reads."""
    sheet = np.zeros((2 * SIDE - 1, SIDE + 1, 2), np.uint8)
    for level in range(LEVELS):
        side = SIDE >> level
        image = cv2.resize(image, (side, side), interpolation=cv2.INTER_AREA)
        wrapped, top = np.pad(image, (0, 1), "wrap"), 2 * (SIDE - side)
        sheet[top : top + side, : side + 1] = cv2.merge([wrapped[:-1], wrapped[1:]])
    return sheet
