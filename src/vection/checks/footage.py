"""The few images that the checks look at: grey, and of a modest size, so that a large camera costs little more."""

from collections.abc import Iterator, Sequence
from contextlib import closing
from dataclasses import dataclass, replace
from functools import partial

import cv2
import numpy as np

from vection.geometry import Array
from vection.intake.cadence import mended_stamps
from vection.io.frames import ahead
from vection.io.images import eight_bits
from vection.io.recording import Recording, camera_stream, ignored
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
    """One camera's part in a recording's frames."""

    def __init__(self, recording: Recording, index: int) -> None:
        self._stream, camera = camera_stream(recording, index), recording.rig.cameras[index]
        self._mask = partial(ignored, recording) if index == 0 else lambda frame: None
        self.name, self.t_ns, self.shrink = self._stream.name, mended_stamps(self._stream.t_ns), 1
        while camera.width * camera.height > MAX_AREA_PX and min(camera.width, camera.height) >= 256:
            halved = tuple(value / 2 for value in camera.intrinsics)
            camera = replace(camera, width=(camera.width + 1) // 2, height=(camera.height + 1) // 2, intrinsics=halved)
            self.shrink *= 2
        self.camera = camera
        """Of the views."""

    def views(self, frames: Sequence[int]) -> Iterator[View]:
        """Without the images that cannot be used, which tracking reports."""
        with closing(ahead(self._stream.read(frames), len(frames))) as images:
            for frame, image in zip(frames, images, strict=True):
                if isinstance(image, str):
                    continue
                if image.ndim == 3:
                    image = np.ascontiguousarray(image[..., min(1, image.shape[2] - 1)])  # green is grey enough
                if image.dtype != np.uint8:
                    image = eight_bits(image)
                while image.shape[1] > self.camera.width:
                    image = cv2.pyrDown(image)
                yield View(int(self.t_ns[frame]), pyramid(image), self._hidden(frame))

    def _hidden(self, frame: int) -> Array:
        if (mask := self._mask(frame)) is None:
            return np.empty((0, 2))
        step = GRID_PX * self.shrink
        return GRID_PX * np.argwhere(mask[::step, ::step].T)
