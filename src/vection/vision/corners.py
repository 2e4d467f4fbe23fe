"""Where to start new tracks."""

import numpy as np

from vection import _native
from vection.data.rig import Camera
from vection.geometry import Array

BORDER_PX = 8
MIN_STRENGTH = 1.5e-4  # the structure tensor's smaller eigenvalue, on OpenCV's scale; sensor noise stays below it


def spacing_for(wanted: int, camera: Camera) -> float:
    """In pixels. Discs dropped at random jam at about this density, so the strongest corners cannot crowd together."""
    return float(np.sqrt(0.55 * camera.width * camera.height / wanted))


class Corners:
    """Shi-Tomasi corners of one image. Half size is enough, since a patch is cut wherever they are."""

    def __init__(self, half_size: Array) -> None:
        self._shape, self._corners = half_size.shape, _native.corners(half_size, MIN_STRENGTH, BORDER_PX // 2)

    def pick(
        self,
        spacing_px: float,
        most: int,
        taken: Array,
        near: tuple[Array, float] | None = None,
        away_from: tuple[Array, float] | None = None,
    ) -> Array:
        """The strongest `most`, spaced from each other and from `taken`. The options pair pixels with a distance."""
        free = np.full(self._shape, near is None, np.uint8)
        for zone, value in ((near, 1), (away_from, 0), ((taken, spacing_px), 0)):
            if zone:
                _native.fill_discs(free, zone[0] / 2, round(zone[1] / 2), value)
        return 2 * _native.strongest(self._corners, free, max(round(spacing_px / 2), 1), most)
