"""What a layout is asked to read, and the choices that all layouts make alike."""

import re
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import cast

from vection.data.errors import VectionError
from vection.data.frame import ImuSamples
from vection.io.calibration import Calibration
from vection.io.options import MAX_CAMERAS, NONE, InputOptions
from vection.io.sensor_tables import read_imu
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

    def imu(self, usual: Path | None) -> tuple[ImuSamples | None, str]:
        """The samples and the name of the table that was given, or else of the usual one."""
        paths = [Path(name) for name in self.wanted_imus] or ([usual] if usual and self.wants_imu else [])
        return read_imu(paths, self.warnings) if paths else None, " and ".join(map(str, paths))

    def cameras(self, names: Sequence[str], usual: Sequence[int] | None = None) -> dict[int, int]:
        """For each camera that is chosen, its place in `names` and its number in the calibration.

        Without --cameras they are `usual`, or else the only camera or the only pair. An empty name is a vacant number.
        """
        listed = ", ".join(f"{place} ({name})" for place, name in enumerate(names) if name) or "none"
        places = [self._place(wanted, names, listed) for wanted in self.wanted_cameras]
        if len(set(places)) < len(places):
            raise VectionError(f"--cameras names {names[places[0]]} twice. Give each camera once.")
        calibrated = len(self.calibration.cameras) if self.calibration else len(names)
        if not places:
            if usual is None and len(names) > 1 and not (len(names) == MAX_CAMERAS and is_pair(*names)):
                raise VectionError(f"{self.path} has several cameras: {listed}. Choose one or two with --cameras.")
            places = list(range(len(names)) if usual is None else usual)
            if calibrated < len(places):
                self.warnings.add(f"The calibration is of one camera, so only {names[places[0]]} is used.")
                places = places[:calibrated]
        # A calibration of fewer cameras than the recording has is taken to be of the chosen ones.
        by_place = calibrated >= len(names) or (usual is not None and max(places, default=0) < calibrated)
        return {place: place if by_place else order for order, place in enumerate(places)}

    def _place(self, wanted: int | str, names: Sequence[str], listed: str) -> int:
        for place, name in enumerate(names):
            if name and (wanted == place or str(wanted).strip("/") == name.strip("/")):
                return place
        raise VectionError(f"{self.path} has no camera {wanted}. Give --cameras one or two of: {listed}.")


def is_pair(first: str, second: str) -> bool:
    """Whether two names differ only in a number, or as left and right."""
    left, right = (re.sub(r"left|right|\d+|(?<![a-z])[lr](?![a-z])", "*", name.lower()) for name in (first, second))
    return left == right
