"""The first camera's images, in any order."""

from contextlib import closing
from functools import lru_cache

import cv2

from vection.data.errors import VectionError
from vection.geometry import Array
from vection.io.images import Decoded, eight_bits
from vection.io.recording import Recording, camera_stream

CACHED_IMAGES = 8


def to_grey(image: Array) -> Array:
    image = eight_bits(image)
    return cv2.cvtColor(image, cv2.COLOR_BGR2GRAY) if image.ndim == 3 else image


class Images:
    """Frames are counted from 0. Any thread may call."""

    def __init__(self, recording: Recording) -> None:
        self._camera = camera_stream(recording)
        self.stamps: list[int] = self._camera.t_ns.tolist()
        self._decoded = lru_cache(CACHED_IMAGES)(self._decode)

    def has(self, frame: int) -> bool:
        return 0 <= frame < len(self.stamps) and not isinstance(self._decoded(frame), str)

    def read(self, frame: int) -> Array:
        """Of 8 bits, grey or BGR."""
        if isinstance(image := self._decoded(frame), str):
            raise VectionError(f"{image}. Skip this frame, or check that the copy is whole.")
        return image

    def grey(self, frame: int) -> Array:
        return to_grey(self.read(frame))

    def _decode(self, frame: int) -> Decoded:
        with closing(self._camera.read([frame])) as images:
            image = next(images)
        return image if isinstance(image, str) else eight_bits(image)
