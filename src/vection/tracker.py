"""The tracker that users hold: it picks the method, gives it each frame through the intake, and keeps the record."""

from array import array
from bisect import bisect_left
from collections import defaultdict
from dataclasses import replace
from typing import Any, get_args

import numpy as np

from vection.data.errors import VectionError
from vection.data.estimate import Estimate, Status
from vection.data.frame import Frame
from vection.data.judgement import judged
from vection.data.pose_log import PoseLog
from vection.data.result import Hindsight, Result, Timing
from vection.data.rig import Rig
from vection.data.stopwatch import Stopwatch
from vection.intake.intake import Intake
from vection.methods import pick_method, start_method
from vection.settings import Settings

STATUSES = get_args(Status)


class Tracker:
    """Tracks one rig through one recording: `track` each frame, then `finish`."""

    def __init__(self, rig: Rig, settings: Settings | None = None) -> None:
        if not isinstance(rig, Rig):
            raise VectionError(f"The rig is a {type(rig).__name__}. Give a vection.Rig, such as `recording.rig`.")
        if not isinstance(settings, Settings | None):
            raise VectionError(f"The settings are a {type(settings).__name__}. Give a vection.Settings.")
        self.rig = rig
        self.settings = settings or Settings()
        self.method, self.reason = pick_method(rig, self.settings)
        # Once glibc has seen a block this large freed, it stops giving each frame's arrays back to the system.
        np.empty(8 * 2**20, np.uint8)
        self._stopwatch = Stopwatch()
        self._intake = Intake(rig, self.settings, self.method)
        self._odometry = start_method(self.method, rig, self.settings, self._stopwatch)
        self._record = _Record()
        self._result: Result | None = None

    @property
    def warnings(self) -> tuple[str, ...]:
        """Those so far."""
        return (*self._intake.warnings, *self._odometry.warnings)

    def track(self, frame: Frame) -> Estimate:
        """The estimate for `frame`, from it and earlier frames. A frame that is refused changes nothing."""
        self._stopwatch.start()
        if self._result is not None:
            raise VectionError("This tracker has finished. Make a new Tracker for more frames.")
        self._intake.check(frame)
        if self._intake.clock.disowns_last(frame.t_ns):
            self._record.drop_from(frame.t_ns)
        estimate = self._odometry.track(self._intake.prepare(frame))
        if estimate.t_ns != frame.t_ns:
            estimate = replace(estimate, t_ns=frame.t_ns)
        self._record.add(estimate, self._stopwatch.lap("other"))
        return estimate

    def finish(self) -> Result:
        """Ends the run, and revises it with hindsight."""
        if self._result is None:
            self._stopwatch.start()
            try:
                hindsight, revised = self._intake.clock.restamped(self._odometry.finish()), True
            except Exception as error:  # as after a failure in the middle of a frame: what was tracked must not be lost
                hindsight, revised = Hindsight(self._record.live.trajectory()), False
                self._odometry.warnings.append(f"Hindsight failed ({error!r}), so the trajectory is the live one.")
            if hindsight.clock_offset_s is not None:
                hindsight = hindsight._replace(clock_offset_s=self._intake.clock_offset_s + hindsight.clock_offset_s)
            self._stopwatch.lap("smoothing")
            self._result = judged(self._record.result(hindsight, self.warnings, self._stopwatch), revised=revised)
        return self._result


class _Record:
    """What was said of each frame, packed so that hours of it stay small."""

    def __init__(self) -> None:
        self.t_ns, self.live = array("q"), PoseLog()
        self._statuses, self._conflicts = array("b"), array("b")
        self._seconds = array("d")
        self._figures: dict[str, array[float]] = defaultdict(lambda: array("d"))

    def add(self, estimate: Estimate, seconds: float) -> None:
        self._statuses.append(STATUSES.index(estimate.status))
        self._conflicts.append(bool(estimate.conflict))
        self._seconds.append(seconds)
        for name, value in estimate.figures.items():
            self._figures[name].append(value)
        if estimate.T_world_rig is not None:
            self.live.add(estimate.t_ns, estimate.T_world_rig)
        self.t_ns.append(estimate.t_ns)  # last, so that Ctrl-C cannot leave half a row

    def drop_from(self, t_ns: int) -> None:
        count = bisect_left(self.t_ns, t_ns)
        columns: list[array[Any]] = [self.t_ns, self._statuses, self._conflicts, self._seconds, *self._figures.values()]
        for column in columns:
            del column[count:]
        self.live.drop_from(t_ns)

    def result(self, hindsight: Hindsight, warnings: tuple[str, ...], stopwatch: Stopwatch) -> Result:
        count = len(self.t_ns)
        stages_ms = {stage: 1000 * seconds / max(count, 1) for stage, seconds in stopwatch.seconds.items()}
        p95_ms = 1000 * float(np.percentile(self._seconds, 95)) if count else 0.0
        columns = {
            "t_ns": np.array(self.t_ns, np.int64),
            "status": np.array(STATUSES)[np.array(self._statuses, int)],
            "conflict": np.array(self._conflicts, bool),
            **{name: np.array(values) for name, values in self._figures.items()},
        }
        return Result(
            trajectory=hindsight.trajectory,
            trajectory_live=self.live.trajectory(),
            frames={name: column[:count] for name, column in columns.items()},
            bodies=dict(hindsight.bodies),
            cars=dict(hindsight.cars),
            clock_offset_s=hindsight.clock_offset_s,
            doubts=hindsight.doubts,
            warnings=warnings,
            timing=Timing(mean_ms=sum(stages_ms.values()), p95_ms=p95_ms, stages_ms=stages_ms),
        )
