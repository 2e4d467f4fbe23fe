"""A user's frame, checked and mended into what the methods take."""

from typing import Any

import numpy as np

from vection.data.alerts import Alerts
from vection.data.errors import VectionError
from vection.data.frame import Frame, PreparedFrame
from vection.data.rig import Rig
from vection.geometry import Array
from vection.intake.depth import USUAL_DEPTH_M, Registration, check_depth, median_depth
from vection.intake.dots import DOTTED, DotFilter
from vection.intake.frame_clock import FrameClock
from vection.intake.images import Greys, check_images, fitted_mask
from vection.intake.imu_clock import ImuClock
from vection.intake.units import Units
from vection.intake.unused import IMU_METHODS, unused_sensors
from vection.settings import Settings


class Intake:
    """The methods run on a mended time. `clock` knows the user's stamp for each of its moments."""

    def __init__(self, rig: Rig, settings: Settings, method: str) -> None:
        self._rig, self._alerts = rig, Alerts()
        self._alerts.warnings += unused_sensors(rig, settings, method)
        imu = rig.imu if method in IMU_METHODS else None
        self.clock = FrameClock(self._alerts, regular=imu is not None)
        self._imu_clock = ImuClock(imu, self._alerts) if imu else None
        self._units = Units(rig.cameras[0], self._alerts)
        self._greys, self._registration = Greys(), Registration(rig.cameras[0], rig.depth_camera)
        self._dots, self._depth_seen = DotFilter(), False

    @property
    def warnings(self) -> list[str]:
        return self._alerts.warnings

    @property
    def clock_offset_s(self) -> float:
        """By how much the IMU's stamps are now taken to be ahead of the frames'."""
        return (self._imu_clock.offset_ns + self.clock.shift_ns - self.clock.leapt_ns) / 1e9 if self._imu_clock else 0.0

    def check(self, frame: Frame) -> None:
        """Refuses what cannot be mended. It changes nothing."""
        if not isinstance(frame, Frame):
            raise VectionError(f"`track` was given a {type(frame).__name__}. Give a vection.Frame.")
        self.clock.check(frame.t_ns)
        check_images(frame, self._rig)
        check_depth(frame.depth, self._rig)

    def prepare(self, frame: Frame) -> PreparedFrame:
        """Of a frame that has been checked."""
        images, given, imu = self._dots(self._greys.of(frame.images)), frame.images[0], frame.imu
        t_ns = self.clock.time(frame.t_ns, self._imu_clock.span_ns(imu) if self._imu_clock else None)
        if self._dots.is_sure:
            self._alerts.tell(t_ns, DOTTED, most=1)
        if self._imu_clock and imu is not None and len(imu):
            imu = self._units.converted(self._imu_clock.timed(imu, t_ns, self.clock.shift_ns), images[0], t_ns)
        depth, ignore = self._depth(frame.depth, t_ns), fitted_mask(frame.ignore, self._rig.cameras[0])
        colour = given if given is not None and given.dtype == np.uint8 and given.shape[2:] == (3,) else None
        changes: dict[str, Any] = {"t_ns": t_ns, "images": images, "imu": imu, "depth": depth, "ignore": ignore}
        changes["colour"] = colour
        return PreparedFrame(**vars(frame) | changes)

    def _depth(self, given: Array | None, t_ns: int) -> Array | None:
        if given is None:
            return None
        depth = self._registration.of(given)
        if note := self._registration.note(given.shape):
            self._alerts.tell(t_ns, note, most=1)
        if not self._depth_seen and (median_m := median_depth(depth)):
            self._depth_seen = True
            if not USUAL_DEPTH_M[0] < median_m < USUAL_DEPTH_M[1]:
                self._alerts.tell(t_ns, f"the median depth is {median_m:.3g} m. If it was not, check the depth's unit.")
        return depth
