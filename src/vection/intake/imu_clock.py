"""Puts the IMU's samples in order, and on the methods' time.

The newest sample of each frame leads it, or lags it, by much the same. Samples that are lost, repeated or out of order
leave that lead as it was, and a step of the IMU's clock changes it.
"""

from collections import deque
from itertools import pairwise
from statistics import median

import numpy as np

from vection.data.alerts import Alerts
from vection.data.frame import ImuSamples
from vection.data.rig import Imu
from vection.geometry import Array
from vection.intake.bursts import BURSTS, CROWDED, in_bursts, spread

JUMP_PERIODS = 4
APART_NS = 10**9  # no driver delivers samples so long before or after their frame
LAGGING_NS = 250_000_000
UNITS = {10**3: "µs", 10**6: "ms"}


class ImuClock:
    def __init__(self, imu: Imu, alerts: Alerts) -> None:
        self._alerts, self._period_ns = alerts, max(round(1e9 / imu.rate_hz), 1)
        self.offset_ns = round(imu.clock_offset_s * 1e9)
        """What is taken off the stamps."""
        self._declared_ns, self._shift_ns, self._unit = self.offset_ns, 0, 1
        self._leads: deque[int] = deque(maxlen=20)
        self._last_ns = self._last_stamp = 0
        self._last_gyro = [np.nan] * 3
        self._bursts = False

    def span_ns(self, samples: ImuSamples | None) -> int | None:
        """By how much these samples go on from the last, if they do so without a gap or a step."""
        if samples is None or not len(samples) or not self._leads:
            return None
        span_ns = int(samples.t_ns[-1]) * self._unit - self._last_stamp
        return span_ns if 0 < span_ns < (len(samples) + JUMP_PERIODS) * self._period_ns else None

    def timed(self, samples: ImuSamples, frame_ns: int, shift_ns: int) -> ImuSamples:
        """Of one sample or more, with a frame whose stamp was moved by `shift_ns` to the methods' time."""
        trusted_ns = self._declared_ns - shift_ns  # the offset, if the calibration's holds
        if shift_ns != self._shift_ns:
            self._shift_ns = shift_ns
            self._leads.clear()
        if len(self._leads) < 2 and self._unit == 1:
            self._find_unit(samples.t_ns, frame_ns, trusted_ns)
        stamps = samples.t_ns * self._unit if self._unit > 1 else samples.t_ns
        if not self._leads:
            self._begin(stamps, frame_ns, trusted_ns)
        steps = [later - earlier for earlier, later in pairwise([self._last_stamp, *stamps.tolist()])]
        if self._bursts or min(steps) < CROWDED * self._period_ns or max(steps) > JUMP_PERIODS * self._period_ns:
            t_ns = self._without_steps(samples, stamps, frame_ns, trusted_ns)
            rows = self._in_order(samples, t_ns, frame_ns)
            samples = ImuSamples(
                t_ns=self._even(t_ns[rows], frame_ns), gyro=samples.gyro[rows], accel=samples.accel[rows]
            )
        elif self.offset_ns or self._unit > 1:
            samples = ImuSamples(t_ns=stamps - self.offset_ns, gyro=samples.gyro, accel=samples.accel)
        if len(samples):
            self._last_ns, self._last_gyro = int(samples.t_ns[-1]), samples.gyro[-1].tolist()
            self._last_stamp = self._last_ns + self.offset_ns
            self._note_lead(frame_ns)
        return samples

    def _find_unit(self, stamps: Array, frame_ns: int, offset_ns: int) -> None:
        """In the right one, the samples have their rate, and are nearer to the frame."""
        first, last, expected = int(stamps[0]), int(stamps[-1]), frame_ns + offset_ns
        for unit, name in UNITS.items():
            near = abs(last * unit - expected) < min(abs(last - expected), APART_NS)
            if near and (last - first) * unit <= JUMP_PERIODS * self._period_ns * len(stamps):
                self._unit = unit
                self._leads.clear()
                self._alerts.tell(frame_ns, f"the IMU's clock counts {name}, which are converted. Give nanoseconds.")

    def _begin(self, stamps: Array, frame_ns: int, offset_ns: int) -> None:
        """Samples that are nowhere near their frame are on another epoch."""
        self.offset_ns = offset_ns
        if np.abs(stamps - (frame_ns + offset_ns)).min() > APART_NS:
            self.offset_ns = int(stamps[-1]) - frame_ns + self._period_ns // 2
            self._alerts.tell(
                frame_ns,
                f"the IMU's clock is {(self.offset_ns - offset_ns) / 1e9:+.3f} s from the camera's, so the newest "
                "sample is taken to be of its frame's time. Stamp both in nanoseconds by one clock, or give the Imu "
                "its `clock_offset_s`.",
            )
        self._last_stamp = int(stamps[np.argmin(stamps[:2])]) - self._period_ns
        self._last_ns = int(stamps.min()) - self.offset_ns - APART_NS

    def _without_steps(self, samples: ImuSamples, stamps: Array, frame_ns: int, trusted_ns: int) -> Array:
        """The stamps on the methods' time. Their jumps are closed if that, and not sorting them, restores the lead."""
        steps = np.diff(stamps, prepend=self._last_stamp)
        t_ns, jumps = stamps - self.offset_ns, np.where(abs(steps) > JUMP_PERIODS * self._period_ns, steps, 0)
        if not jumps.any() or self._repeats(samples, t_ns).any():
            return t_ns
        leads = self._leads or (0, APART_NS // 2, -APART_NS // 2)
        expected_ns, slack_ns = frame_ns + round(median(leads)), max(leads) - min(leads) + 2 * self._period_ns
        closed = t_ns - np.cumsum(np.where(jumps, jumps - self._period_ns, 0))
        miss_ns, closed_miss_ns = int(t_ns.max()) - expected_ns, int(closed[-1]) - expected_ns
        if abs(miss_ns) <= max(slack_ns, 2 * abs(closed_miss_ns)):
            return t_ns
        offset_ns = int(stamps[-1] - closed[-1])
        if abs(int(stamps[-1]) - trusted_ns - expected_ns) <= slack_ns // 2:  # it is back on the camera's clock
            offset_ns = trusted_ns
        elif closed_miss_ns < -slack_ns:  # samples were lost as well
            offset_ns += closed_miss_ns
        after = np.flatnonzero(jumps)[-1]
        closed[after:], self.offset_ns = stamps[after:] - offset_ns, offset_ns
        self._alerts.tell(frame_ns, "the IMU's clock stepped against the camera's. Its stamps are moved back in line.")
        return closed

    def _repeats(self, samples: ImuSamples, t_ns: Array) -> Array:
        """Which are the last sample again."""
        return (t_ns == self._last_ns) & (samples.gyro == self._last_gyro).all(axis=1)

    def _in_order(self, samples: ImuSamples, t_ns: Array, frame_ns: int) -> Array:
        """The rows that are new, by time. Those of one burst may share a stamp, but not their readings."""
        rows = np.argsort(t_ns, kind="stable")
        rows = rows[t_ns[rows] > self._last_ns]
        steps, readings = np.diff(t_ns[rows]), np.hstack([samples.gyro, samples.accel])[rows]
        fresh = (steps > 0) | (readings[1:] != readings[:-1]).any(axis=1)
        waits = np.concatenate([t_ns[rows[:1]] - self._last_ns, steps[fresh]])[0 if self._leads else 1 :]
        if not self._bursts and in_bursts(waits, self._period_ns):
            self._bursts = True
            self._alerts.tell(frame_ns, f"the IMU's {BURSTS}")
        rows = np.concatenate([rows[:1], rows[1:][fresh if self._bursts else steps > 0]])
        if len(rows) < len(t_ns) or (np.diff(rows) < 0).any():
            message = "IMU samples were repeated or out of order. They are sorted, and old ones left out."
            self._alerts.tell(frame_ns, message, most=1)
        return rows

    def _even(self, t_ns: Array, frame_ns: int) -> Array:
        if not (self._bursts and len(t_ns)):
            return t_ns
        even, counts = spread(t_ns, self._period_ns), np.arange(1, len(t_ns) + 1)
        if (
            self._leads and abs(t_ns[-1] - frame_ns) < CROWDED * self._period_ns
        ):  # the frame may have cut a burst in two
            even = np.minimum(even, self._last_ns + self._period_ns * counts)
        if even[0] - self._last_ns >= self._period_ns / 2:
            return even
        return self._last_ns + max(even[-1] - self._last_ns, len(t_ns)) * counts // len(t_ns)

    def _note_lead(self, frame_ns: int) -> None:
        self._leads.append(self._last_ns - frame_ns)
        if len(self._leads) == self._leads.maxlen and all(abs(lead) > LAGGING_NS for lead in self._leads):
            message = (
                "each frame's IMU samples end far from its stamp. Unless they are handed over early or late, the two "
                "clocks differ: stamp both in nanoseconds by one clock, or give the Imu its `clock_offset_s`."
            )
            self._alerts.tell(frame_ns, message, most=1)
