"""The time that the methods take each frame for, and the way back to the user's stamps."""

from array import array
from collections import deque
from dataclasses import replace
from statistics import median

import numpy as np

from vection.data.alerts import Alerts
from vection.data.errors import VectionError
from vection.data.result import Hindsight, Trajectory
from vection.geometry import Array
from vection.intake.cadence import Cadence

DROPPED_STEPS = 3.5
LEAP_STEPS = 10  # usual ones: a longer wait is a pause, or a wrong stamp
FIRST_STEP_NS, FIRST_LEAP_NS = 50_000_000, 60 * 10**9  # before any step is known
SHORTEST_STEP_NS = 250_000  # stamps in µs, from 4 frames a second, step by no more


class FrameClock:
    """With `regular`, jitter is taken out. It matters only against an IMU: images alone give a pose at any time."""

    def __init__(self, alerts: Alerts, *, regular: bool) -> None:
        self._alerts, self._cadence = alerts, Cadence() if regular else None
        self._stamps, self._times, self._mended = array("q"), array("q"), False
        self._steps: deque[int] = deque(maxlen=9)
        self._last_ns = 0
        self.shift_ns = 0
        """What is added to the stamps, so that the methods' time is never negative and never turns back."""
        self.leapt_ns = self._leapt_before_ns = 0
        """What is taken off the frames' stamps alone, by which their clock has leapt ahead of the IMU's."""

    def check(self, t_ns: int) -> None:
        if self._stamps and t_ns <= self._stamps[-1] and not self.disowns_last(t_ns):
            raise VectionError(
                f"The frame at {t_ns} ns is not later than the last one, at {self._stamps[-1]} ns. Give frames in "
                "order of time, by a clock that never steps back, or make a new Tracker for a new recording."
            )

    def disowns_last(self, t_ns: int) -> bool:
        """Whether this stamp shows that the last one was far ahead of its time, by going on from the one before."""
        if not self._stamps or t_ns >= self._stamps[-1]:
            return False
        if len(self._stamps) == 1:
            return self._stamps[0] - t_ns > FIRST_LEAP_NS
        before, last = self._stamps[-2:]
        far_ns = LEAP_STEPS * median(self._steps) if len(self._steps) > 2 else FIRST_LEAP_NS
        return last - before > far_ns and before < t_ns < (before + last) // 2

    def time(self, t_ns: int, felt_ns: int | None) -> int:
        """Of a frame that has been checked. `felt_ns` is the time that its IMU samples cover, if they have no gap."""
        note, leapt_ns = "", self.leapt_ns
        if self.disowns_last(t_ns):
            note = f"the frame stamped {self._stamps[-1]} ns was far ahead of the camera's clock, and is left out."
            del self._stamps[-1], self._times[-1]
            self.leapt_ns = leapt_ns = self._leapt_before_ns
            if (behind_ns := self._last_ns - self._moved(t_ns)) >= 0:  # the method has taken the leap for a pause
                self.shift_ns += behind_ns + (
                    (t_ns - self._stamps[-1]) // 2 if self._stamps else felt_ns or FIRST_STEP_NS
                )
        elif not self._stamps:
            self.shift_ns = max(-t_ns, 0)
        elif felt_ns and self._leaps_alone(leap_ns := t_ns - self._stamps[-1], felt_ns):
            note = "the camera's clock leapt ahead while the IMU's went on, so the frames are timed by the IMU's."
            self.leapt_ns += leap_ns - round(median(self._steps or [felt_ns]))
        if self._stamps:
            self._steps.append(self._moved(t_ns) - self._last_ns)
        self._last_ns, self._leapt_before_ns = self._moved(t_ns), leapt_ns
        time_ns = self._cadence.mended(self._last_ns) if self._cadence else self._last_ns
        self._stamps.append(t_ns)
        self._times.append(time_ns)
        self._mended |= time_ns != t_ns
        self._warn(time_ns, note)
        return time_ns

    def restamped(self, hindsight: Hindsight) -> Hindsight:
        """With the user's stamps, and without the frames that were disowned."""
        if not self._mended:
            return hindsight
        times, stamps = np.array(self._times), np.array(self._stamps)

        def rows(t_ns: Array | int) -> Array:
            return np.minimum(np.searchsorted(times, t_ns), len(times) - 1)

        def path(trajectory: Trajectory) -> Trajectory:
            kept = times[found := rows(trajectory.t_ns)] == trajectory.t_ns
            return Trajectory(stamps[found[kept]], trajectory.poses[kept])

        bodies = {id: own for id, trajectory in hindsight.bodies.items() if len(own := path(trajectory))}
        return hindsight._replace(
            trajectory=path(hindsight.trajectory),
            bodies=bodies,
            cars={id: car for id, car in hindsight.cars.items() if id in bodies},
            doubts=tuple(
                replace(doubt, first_ns=int(stamps[rows(doubt.first_ns)]), last_ns=int(stamps[rows(doubt.last_ns)]))
                for doubt in hindsight.doubts
            ),
        )

    def _moved(self, t_ns: int) -> int:
        return t_ns + self.shift_ns - self.leapt_ns

    def _leaps_alone(self, step_ns: int, felt_ns: int) -> bool:
        """Whether the IMU has felt just one usual step go by, as it would not in a pause."""
        usual_ns = median(self._steps) if self._steps else felt_ns
        return step_ns > (LEAP_STEPS * felt_ns if self._steps else FIRST_LEAP_NS) and 0.8 < felt_ns / usual_ns < 1.2

    def _warn(self, time_ns: int, note: str) -> None:
        self._alerts.seconds(time_ns)
        if note:
            self._alerts.tell(time_ns, note)
        if len(self._stamps) == self._steps.maxlen and (usual_ns := median(self._steps)) <= SHORTEST_STEP_NS:
            message = f"by the camera's clock, frames are {usual_ns:g} ns apart. Give their stamps in nanoseconds."
            self._alerts.tell(time_ns, message, most=1)
        if len(self._steps) == self._steps.maxlen and self._steps[-1] > DROPPED_STEPS * median(self._steps):
            self._alerts.tell(time_ns, "frames are missing before this one. Later gaps are not listed.", most=1)
        if self._cadence and self._cadence.jitter_ns:
            message = (
                "the frames' stamps jitter, as when they are taken on arrival, so the camera's regular clock is "
                "recovered from them. The results keep the stamps as given."
            )
            self._alerts.tell(time_ns, message, most=1)
