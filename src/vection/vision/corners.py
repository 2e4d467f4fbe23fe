"""Where to start new tracks."""

import cv2
import numpy as np

from vection.geometry import Array

BORDER_PX = 8
MIN_STRENGTH = 1.5e-4  # the structure tensor's smaller eigenvalue, on OpenCV's scale; sensor noise stays below it


class Corners:
    """Shi-Tomasi corners of one image, strongest first. Half size is enough, since a patch is cut wherever they are."""

    def __init__(self, half_size: Array) -> None:
        strength = cv2.cornerMinEigenVal(half_size, 3)
        peaks = (strength >= cv2.dilate(strength, np.ones((3, 3), np.uint8))) & (strength > MIN_STRENGTH)
        border = BORDER_PX // 2
        self._shape = half_size.shape
        rows, columns = np.nonzero(peaks[border:-border, border:-border])
        places = np.column_stack([columns, rows]) + border
        self._places = places[np.argsort(-strength[places[:, 1], places[:, 0]], kind="stable")]

    def pick(
        self,
        spacing_px: float,
        most: int,
        taken: Array,
        near: tuple[Array, float] | None = None,
        away_from: tuple[Array, float] | None = None,
    ) -> Array:
        """Up to `most` pixels, spaced from each other and from `taken`. The options pair pixels with a distance."""
        radius = max(round(spacing_px / 2), 1)
        free = np.full(self._shape, near is None, np.uint8)
        for zone, value in ((near, 1), (away_from, 0), ((taken, spacing_px), 0)):
            pixels, distance_px = zone or (taken[:0], 0)
            for place in np.rint(pixels / 2).astype(int).tolist():
                cv2.circle(free, place, round(distance_px / 2), value, cv2.FILLED)
        picked: list[list[int]] = []
        for place in self._places[free[self._places[:, 1], self._places[:, 0]] > 0].tolist():
            if len(picked) >= most:
                break
            if free[place[1], place[0]]:
                picked.append(place)
                cv2.circle(free, place, radius, 0, cv2.FILLED)
        return 2.0 * np.reshape(picked, (-1, 2))
