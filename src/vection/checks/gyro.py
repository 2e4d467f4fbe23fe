"""The gyro's turns between any two times, and the stretches in which they tell the most."""

from collections.abc import Iterator

import numpy as np

from vection.checks.turns import SPAN_S
from vection.data.frame import ImuSamples
from vection.geometry import Array
from vection.io.stamps import usual_step_ns

STRETCH_S = 1.2
GAP_S = 0.05


class Gyro:
    """`offset_s` is taken off the samples' stamps. Other offsets count from there."""

    def __init__(self, samples: ImuSamples, offset_s: float) -> None:
        self._first_ns = int(samples.t_ns[0]) - round(offset_s * 1e9)
        self._seconds = (samples.t_ns - samples.t_ns[0]) / 1e9
        steps = np.diff(self._seconds)
        self._angles = [np.append(0, np.cumsum((axis[1:] + axis[:-1]) / 2 * steps)) for axis in samples.gyro.T]
        self._gaps = np.append(0.0, np.cumsum(steps > max(GAP_S, 4 * usual_step_ns(samples.t_ns) / 1e9)))

    def turns(self, spans_ns: Array, offsets_s: Array) -> Array:
        """(offsets, spans, 3). Over a tenth of a second, rotation vectors may be added."""
        seconds = (spans_ns - self._first_ns) / 1e9 + offsets_s[:, None, None]
        angles = np.stack([np.interp(seconds, self._seconds, axis) for axis in self._angles], axis=-1)
        return angles[:, :, 1] - angles[:, :, 0]

    def telling_stretches(self, t_ns: Array, margin_s: float) -> Iterator[range]:
        """Rows of the frames' stamps, `SPAN_S` apart. Stretches do not overlap. The first is where the rate of turn
        changes most, about two axes.

        A steady turn tells nothing, for it could be the gyro's bias. Gaps in the samples are kept `margin_s` away.
        """
        if len(t_ns) < 3:
            return
        step_s = usual_step_ns(t_ns) / 1e9
        length = int(np.clip(round(STRETCH_S / step_s), 2, len(t_ns) - 1)) + 1
        firsts = np.arange(0, len(t_ns) - length + 1, max(length // 6, 1))
        edges = t_ns[firsts, None] + (np.arange(0, STRETCH_S + 1e-6, SPAN_S) * 1e9).astype(np.int64)
        spans = np.stack([edges[:, :-1], edges[:, 1:]], axis=-1)
        rates = self.turns(spans.reshape(-1, 2), np.zeros(1)).reshape(*spans.shape[:2], 3) / SPAN_S
        spread = np.linalg.svd(rates - rates.mean(axis=1, keepdims=True), compute_uv=False) / np.sqrt(spans.shape[1])
        worth = spread[:, 0] + 2 * spread[:, 1]

        ends = (t_ns[[firsts, firsts + length - 1]] - self._first_ns) / 1e9 + [[-margin_s], [margin_s]]
        gaps = np.interp(ends, self._seconds, self._gaps)
        whole = (gaps[0] == gaps[1]) & (ends[0] >= self._seconds[0]) & (ends[1] <= self._seconds[-1])
        worth = np.where(whole, worth, worth / 10)
        while len(firsts):
            first = firsts[np.argmax(worth)]
            yield range(first, first + length, max(round(SPAN_S / step_s), 1))
            apart = np.abs(firsts - first)
            worth[apart < len(t_ns) / 5] /= 2  # if a mover spoilt this one, it may spoil its neighbours
            firsts, worth = firsts[apart >= length], worth[apart >= length]
