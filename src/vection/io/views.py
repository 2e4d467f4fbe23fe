"""A stereo pair whose two views come in one image, side by side or one above the other."""

from collections.abc import Generator, Sequence
from contextlib import closing
from dataclasses import replace

import numpy as np

from vection.io.calibration import Calibration
from vection.io.calibration.calibration import has_shape
from vection.io.contents import ImageStream
from vection.io.images import Decoded

HALVES = {1: ("left", "right"), 0: ("upper", "lower")}  # by the axis that is parted


def views(stream: ImageStream, calibration: Calibration | None) -> list[ImageStream]:
    """The two halves if each has the shape of the calibration's pair, and else nothing."""
    if not (calibration and calibration.gives_size and len(calibration.cameras) > 1 and stream.size):
        return []
    width, height = stream.size
    for axis, size in {1: (width // 2, height), 0: (width, height // 2)}.items():
        if all(has_shape(camera, size) for camera in calibration.at(size).cameras[:2]):
            return [_half(stream, axis, number) for number in (0, 1)]
    return []


def _half(stream: ImageStream, axis: int, number: int) -> ImageStream:
    def read(rows: Sequence[int]) -> Generator[Decoded, None, None]:
        with closing(stream.read(rows)) as images:
            for image in images:
                if not isinstance(image, str):
                    side = image.shape[axis] // 2
                    image = image.take(np.arange(side) + number * side, axis)
                yield image

    return replace(stream, name=f"{stream.name} ({HALVES[axis][number]} half)", read=read, number=number)
