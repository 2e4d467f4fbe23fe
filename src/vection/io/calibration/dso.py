"""The camera.txt of DSO and DM-VIO: a lens, then the images' size. The later lines are of DSO's own rectification."""

import re
from pathlib import Path

import numpy as np

from vection.data.errors import VectionError
from vection.geometry.lens import LensModel
from vection.io.calibration.calibration import Calibration
from vection.io.calibration.section import Section

LENSES: dict[str, tuple[LensModel, int]] = {
    "pinhole": ("radial-tangential", 5),
    "fov": ("radial-tangential", 5),
    "radtan": ("radial-tangential", 8),
    "equidistant": ("equidistant", 8),
    "kannalabrandt": ("equidistant", 8),
}
"""Each one's model, and how many numbers its line has."""
LENS, SIZE = "line 1", "line 2"


def holds(text: str) -> bool:
    lines = _lines(text)
    return len(lines) > 1 and len(lines[0]) >= 5 and len(lines[1]) == 2 and all(map(str.isdecimal, lines[1]))


def read(path: Path, text: str) -> Calibration:
    words, size = _lines(text)[:2]
    if not words[0].isalpha():  # the older form names no model
        words = ["radtan" if len(words) > 5 else "fov", *words]
    file = Section(str(path), {"model": words[0], LENS: words[1:], SIZE: size})
    kind = file.choice("model", tuple(LENSES))
    model, count = LENSES[kind]
    (intrinsics, distortion), sides = np.split(file.numbers(LENS, count), [4]), file.numbers(SIZE, 2)
    if kind == "fov" and distortion.any():
        raise VectionError(
            f"{path}: the fifth number, {words[5][:20]}, is of the FOV lens, which is not supported. "
            "Calibrate as RadTan or EquiDistant."
        )
    if intrinsics[2:].max() < 1:  # shares of the size, from the image's corner
        intrinsics = intrinsics * np.tile(sides, 2) - [0, 0, 0.5, 0.5]
    camera = file.camera(sides, intrinsics, model, distortion if count > 5 else (), np.eye(4))
    return Calibration(source=f"{path} (DSO)", cameras=(camera,))


def _lines(text: str) -> list[list[str]]:
    return [words for line in text.splitlines() if (words := re.sub("#.*", "", line).split())]
