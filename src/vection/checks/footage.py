"""The few images that the checks look at: grey, and of a modest size, so that a large camera costs little more."""

from collections.abc import Callable, Iterator, Sequence
from contextlib import closing
from dataclasses import dataclass, replace

import cv2
import numpy as np

from vection.data.rig import Camera
from vection.geometry import Array
from vection.io.contents import ImageStream
from vection.io.images import Decoded, eight_bits
from vection.vision.corners import Corners
from vection.vision.patches import pyramid

MAX_AREA_PX = 600_000
GRID_PX = 16


@dataclass(frozen=True, eq=False)
class View:
    t_ns: int
    levels: list[Array]
    hidden: Array
    """The pixels of a grid that are to be ignored."""

    def corners(self, most: int, taken: Array) -> Array:
        """Enough to make `most` with those `taken`, spread over the image."""
        spacing_px = 0.6 * np.sqrt(self.levels[0].size / most)
        return Corners(self.levels[1]).pick(spacing_px, most - len(taken), taken, away_from=(self.hidden, GRID_PX))


class Footage:
    """One camera's part in a run's frames. `rows` has the stream's row for each frame, or -1."""

    def __init__(
        self, stream: ImageStream, camera: Camera, rows: Array, mask: Callable[[int], Decoded] | None = None
    ) -> None:
        self._stream, self._rows, self._mask, self._shape = stream, rows, mask, (camera.height, camera.width)
        self.name, self.t_ns, self.shrink = stream.name, stream.t_ns[rows], 1
        while camera.width * camera.height > MAX_AREA_PX and min(camera.width, camera.height) >= 256:
            halved = tuple(value / 2 for value in camera.intrinsics)
            camera = replace(camera, width=(camera.width + 1) // 2, height=(camera.height + 1) // 2, intrinsics=halved)
            self.shrink *= 2
        self.camera = camera
        """Of the views."""

    def views(self, frames: Sequence[int]) -> Iterator[View]:
        """Without the images that cannot be used, which tracking reports."""
        rows = [row for row in self._rows[list(frames)].tolist() if row >= 0]
        with closing(self._stream.read(rows)) as images:
            for row, image in zip(rows, images, strict=False):
                if isinstance(image, str) or image.shape[:2] != self._shape or image.dtype.kind != "u":
                    continue
                if image.ndim == 3:
                    image = np.ascontiguousarray(image[..., min(1, image.shape[2] - 1)])  # green is grey enough
                if image.dtype != np.uint8:
                    image = eight_bits(image)
                while image.shape[1] > self.camera.width:
                    image = cv2.pyrDown(image)
                yield View(int(self._stream.t_ns[row]), pyramid(image), self._hidden(row))

    def _hidden(self, row: int) -> Array:
        if self._mask is None or isinstance(mask := self._mask(row), str):
            return np.empty((0, 2))
        step = GRID_PX * self.shrink
        return GRID_PX * np.argwhere(mask[::step, ::step].T)
