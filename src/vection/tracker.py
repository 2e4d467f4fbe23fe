"""The tracker that users hold: it picks the method, checks each frame, and keeps the record."""

from array import array
from collections import defaultdict
from dataclasses import replace
from typing import Any, get_args

import cv2
import numpy as np

from vection.data.errors import VectionError
from vection.data.estimate import Estimate, Status
from vection.data.frame import Frame, PreparedFrame
from vection.data.judgement import judged
from vection.data.pose_log import PoseLog
from vection.data.result import Hindsight, Result, Timing
from vection.data.rig import Camera, Rig
from vection.data.stopwatch import Stopwatch
from vection.geometry import Array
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
        self._odometry = start_method(self.method, rig, self.settings, self._stopwatch)
        self._record = _Record()
        self._result: Result | None = None

    def track(self, frame: Frame) -> Estimate:
        """The estimate for `frame`, from it and earlier frames. A frame that is refused changes nothing."""
        self._stopwatch.start()
        estimate = self._odometry.track(self._prepared(frame))
        self._record.add(estimate, self._stopwatch.lap("other"))
        return estimate

    def finish(self) -> Result:
        """Ends the run, and revises it with hindsight."""
        if self._result is None:
            self._stopwatch.start()
            try:
                hindsight, revised = self._odometry.finish(), True
            except Exception as error:  # as after a failure in the middle of a frame: what was tracked must not be lost
                hindsight, revised = Hindsight(self._record.live.trajectory()), False
                self._odometry.warnings.append(f"Hindsight failed ({error!r}), so the trajectory is the live one.")
            if self.rig.imu and hindsight.clock_offset_s is not None:
                hindsight = hindsight._replace(clock_offset_s=self.rig.imu.clock_offset_s + hindsight.clock_offset_s)
            self._stopwatch.lap("smoothing")
            result = self._record.result(hindsight, tuple(self._odometry.warnings), self._stopwatch)
            self._result = judged(result, revised=revised)
        return self._result

    def _prepared(self, frame: Frame) -> PreparedFrame:
        if self._result is not None:
            raise VectionError("This tracker has finished. Make a new Tracker for more frames.")
        if not isinstance(frame, Frame):
            raise VectionError(f"`track` was given a {type(frame).__name__}. Give a vection.Frame.")
        if self._record.t_ns and frame.t_ns <= self._record.t_ns[-1]:
            raise VectionError(
                f"The frame at {frame.t_ns} ns is not later than the last one, at {self._record.t_ns[-1]} ns. "
                "Give frames in order of time, or make a new Tracker for a new recording."
            )
        if len(frame.images) != len(self.rig.cameras):
            raise VectionError(
                f"The frame has {len(frame.images)} images, but the rig has {len(self.rig.cameras)} cameras. "
                "Give one per camera, with None for a missing image."
            )
        first = self.rig.cameras[0]
        for name, array_ in {"depth": frame.depth, "ignore": frame.ignore}.items():
            if array_ is not None and getattr(array_, "shape", None) != (first.height, first.width):
                raise VectionError(
                    f"The frame's {name} is not an array of the first image's shape, {first.height, first.width}."
                )
        if frame.depth is not None and not (self.rig.depth and frame.depth.dtype.kind == "f"):
            raise VectionError("The frame has depth. Give it as floats, in metres, and make the Rig with `depth=True`.")
        depth = None if frame.depth is None else np.ascontiguousarray(frame.depth, np.float32)
        imu = frame.imu
        if imu is not None and self.rig.imu and self.rig.imu.clock_offset_s:
            imu = replace(imu, t_ns=imu.t_ns - round(self.rig.imu.clock_offset_s * 1e9))
        images, given = grey_images(frame, self.rig), frame.images[0]
        colour = given if given is not None and given.dtype == np.uint8 and given.shape[2:] == (3,) else None
        changes: dict[str, Any] = {"images": images, "imu": imu, "depth": depth, "colour": colour}
        return PreparedFrame(**vars(frame) | changes)


def grey_images(frame: Frame, rig: Rig) -> list[Array | None]:
    """In 8 bits, as the methods take them."""
    pairs = enumerate(zip(frame.images, rig.cameras, strict=True))
    return [None if image is None else _grey(image, camera, index) for index, (image, camera) in pairs]


def _grey(image: Array, camera: Camera, index: int) -> Array:
    if not isinstance(image, np.ndarray) or image.dtype not in (np.uint8, np.uint16):
        kind = image.dtype if isinstance(image, np.ndarray) else type(image).__name__
        raise VectionError(f"The image of camera {index} is of type {kind}. Give a NumPy array of uint8 or uint16.")
    if image.ndim < 2 or image.shape[2:] not in ((), (1,), (3,), (4,)):
        raise VectionError(f"The image of camera {index} has the shape {image.shape}. Give a grey or a BGR image.")
    if image.shape[:2] != (camera.height, camera.width):
        raise VectionError(
            f"The image of camera {index} is {image.shape[1]} x {image.shape[0]}, but its calibration is for "
            f"{camera.width} x {camera.height}. Use a calibration that was made at the images' size."
        )
    if image.shape[2:] in ((3,), (4,)):
        image = cv2.cvtColor(np.ascontiguousarray(image[..., :3]), cv2.COLOR_BGR2GRAY)
    if image.dtype == np.uint16:
        # Sensors of 10 or 12 bits fill only the low end; patch tracking does not mind a change of gain.
        image = cv2.convertScaleAbs(image, alpha=255 / max(int(image.max()), 255))
    return np.ascontiguousarray(image.reshape(camera.height, camera.width))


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
