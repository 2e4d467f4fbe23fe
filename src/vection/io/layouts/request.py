"""What a layout is asked to read, and the choices that all layouts make alike."""

import os
import re
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import cast

from vection.data.errors import VectionError
from vection.data.frame import ImuSamples
from vection.io.calibration import Calibration
from vection.io.options import MAX_CAMERAS, NONE, InputOptions
from vection.io.text.sensor_tables import read_imu
from vection.io.warnings import Warnings


@dataclass(frozen=True)
class Request:
    path: Path
    options: InputOptions
    calibration: Calibration | None
    """The one that was given."""
    warnings: Warnings

    @property
    def wanted_cameras(self) -> list[int | str]:
        return cast(list[int | str], self.options.get("cameras") or [])

    @property
    def wants_imu(self) -> bool:
        return self.options.get("imu") != NONE

    @property
    def wanted_imus(self) -> list[str]:
        """Files or topics: one, or the gyro's and the accelerometer's."""
        return cast(list[str], self.options.get("imu") or []) if self.wants_imu else []

    @property
    def has_imu_table(self) -> bool:
        return bool(self.wanted_imus) and all(map(os.path.isfile, self.wanted_imus))

    def imu(self, usual: Path | None) -> tuple[ImuSamples | None, str]:
        """The samples and the name of the table that was given, or else of the usual one."""
        paths = [Path(name) for name in self.wanted_imus] or ([usual] if usual and self.wants_imu else [])
        return read_imu(paths, self.warnings) if paths else None, " and ".join(map(str, paths))

    def cameras(
        self, names: Sequence[str], usual: Sequence[int] | None = None, spelling: Callable[[str], str | None] = str
    ) -> dict[int, int]:
        """For each camera that is chosen, its place in `names` and its number in the calibration.

        Without --cameras they are the first two of `usual`, or else the only camera or the only pair. An empty name is
        a vacant number. `spelling` gives the one of `names` that a user's word stands for.
        """
        listed = ", ".join(f"{place} ({name})" for place, name in enumerate(names) if name) or "none"
        asked = [(isinstance(wanted, str) and spelling(wanted)) or wanted for wanted in self.wanted_cameras]
        places = [self._place(wanted, names, listed) for wanted in asked]
        if len(set(places)) < len(places):
            raise VectionError(f"--cameras names {names[places[0]]} twice. Give each camera once.")
        if not places:
            if usual is None and len(names) > 1 and not (len(names) == MAX_CAMERAS and is_pair(*names)):
                raise VectionError(f"{self.path} has several cameras: {listed}. Choose one or two with --cameras.")
            places = list(range(len(names)) if usual is None else usual[:MAX_CAMERAS])
            if self.calibration and len(self.calibration.cameras) < len(places):
                self.warnings.add(f"The calibration is of one camera, so only {names[places[0]]} is used.")
                places = places[:1]
            elif usual and (more := [names[place] for place in usual[MAX_CAMERAS:]]):
                self.warnings.add(f"Only two cameras are used, so not {' or '.join(more)}. Choose with --cameras.")
        return dict(zip(places, self._numbers(places, len(names), usual is not None), strict=True))

    def leave_out_depth(self, name: str) -> None:
        """Beside a stereo pair. Whoever chose the cameras has chosen that."""
        if not self.wanted_cameras:
            self.warnings.add(f"{name} is not used beside two cameras. To use it, choose its camera with --cameras.")

    def _numbers(self, places: list[int], count: int, numbered: bool) -> Sequence[int]:
        """Where the recording does not number its cameras, a calibration of as many as are chosen is of those."""
        calibrated = len(self.calibration.cameras) if self.calibration else count if numbered else 0
        by_place = max(places, default=0) < calibrated if numbered else len(places) < count <= calibrated
        return places if by_place else range(len(places))

    def _place(self, wanted: int | str, names: Sequence[str], listed: str) -> int:
        for place, name in enumerate(names):
            if name and wanted in (place, name):
                return place
        raise VectionError(f"{self.path} has no camera {wanted}. Give --cameras one or two of: {listed}.")


def is_pair(first: str, second: str) -> bool:
    """Whether two names differ only in a number, or as left and right."""
    left, right = (re.sub(r"left|right|\d+|(?<![a-z])[lr](?![a-z])", "*", name.lower()) for name in (first, second))
    return left == right
