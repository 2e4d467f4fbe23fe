"""How well tracks fit, as measured. Every weight and gate on the images follows from it."""

import numpy as np

from vection.geometry import Array

FIRST_MEDIAN_PX, LEAST_MEDIAN_PX = 0.1, 0.04
MAX_GATE_PX = 1.0  # past this, two motions could merge, and their misfit be measured as noise
MEMORY = 5  # states
FREEDOM = 4  # of Student's distribution: some tracks creep, or lie where edges cross
FALSE_REJECTION = 0.003
CORRELATION = 2.5
"""A track's errors persist from state to state, so they count as if they were this many times their median."""


def _over_median(share_above: float) -> float:
    """The size of an error in the image that this share of tracks exceeds."""
    return float(((share_above ** (-2 / FREEDOM) - 1) / (2 ** (2 / FREEDOM) - 1)) ** 0.5)


class PixelNoise:
    def __init__(self) -> None:
        self.median_px = FIRST_MEDIAN_PX
        """Of the tracks' RMS errors."""
        self._states = 0

    def measure(self, errors_px: Array) -> None:
        """From one state's tracks, each under the motion that it follows. The best are the least likely to be amiss."""
        self._states = min(self._states + 1, MEMORY)
        median_px = max(float(np.sort(errors_px)[len(errors_px) // 4]) / _over_median(0.75), LEAST_MEDIAN_PX)
        median_px = min(median_px, 2 * MAX_GATE_PX / _over_median(FALSE_REJECTION))
        self.median_px += (median_px - self.median_px) / max(self._states, 2)

    @property
    def sigma_px(self) -> float:
        return CORRELATION * self.median_px

    @property
    def gate_px(self) -> float:
        """The RMS error up to which a track fits a motion."""
        return min(self.median_px * _over_median(FALSE_REJECTION), MAX_GATE_PX)
