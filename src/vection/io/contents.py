"""What a recording holds: named streams, which need no calibration."""

from collections.abc import Callable, Generator, Sequence
from contextlib import closing
from dataclasses import dataclass, field
from functools import cached_property
from pathlib import Path
from typing import Self

import numpy as np

from vection.data.frame import ImuSamples
from vection.data.result import Trajectory
from vection.data.rig import Camera
from vection.geometry import Array
from vection.io.calibration import Calibration
from vection.io.images import Decoded, read_image
from vection.io.warnings import Warnings


@dataclass(frozen=True, eq=False, kw_only=True)
class ImageStream:
    """The images of one camera, or of depth."""

    name: str
    t_ns: Array
    """Rising, and never empty."""
    read: Callable[[Sequence[int]], Generator[Decoded, None, None]]
    """Yields the image of each of these rows, or a string that says why there is none. Rising rows are fastest."""
    number: int = 0
    """Which camera of the calibration it is."""
    stored_as: str = ""
    """The encoding, where the decoded images do not show it."""
    late: bool = False
    """Whether the stamps are only the times at which the images arrived."""
    stem: Callable[[int], str] = str
    """The name of a row's file, without its suffix."""
    places: tuple[Array, int] | None = None
    """Where each row is among the frames of a video or a folder, and how many those are: bad stamps lose some."""

    @classmethod
    def of_files(cls, name: str, t_ns: Array, file: Callable[[int], Path], number: int = 0) -> Self:
        return cls(
            name=name,
            t_ns=t_ns,
            read=lambda rows: (read_image(file(row)) for row in rows),
            number=number,
            stem=lambda row: file(row).stem,
        )

    @cached_property
    def numbering(self) -> tuple[Array, int]:
        """Each row's frame and the number of frames, as detections and masks count them."""
        return self.places or (np.arange(len(self.t_ns)), len(self.t_ns))

    @cached_property
    def first(self) -> Decoded:
        """The first image that can be read, or else the first one's fault."""
        fault = ""
        with closing(self.read(range(len(self.t_ns)))) as images:
            for image in images:
                if not isinstance(image, str):
                    return image
                fault = fault or image
        return fault

    @property
    def size(self) -> tuple[int, int] | None:
        """Width and height. None if no image can be read."""
        return None if isinstance(self.first, str) else (self.first.shape[1], self.first.shape[0])

    @property
    def encoding(self) -> str:
        if self.stored_as or isinstance(self.first, str):
            return self.stored_as or "unreadable"
        kind = "float" if self.first.dtype.kind == "f" else "grey" if self.first.ndim == 2 else "colour"
        return f"{8 * self.first.itemsize}-bit {kind}"


@dataclass(frozen=True, eq=False, kw_only=True)
class Contents:
    """The streams that the options chose. Any may be lacking: only a `Recording` needs enough to track."""

    path: Path
    layout: str
    cameras: tuple[ImageStream, ...]
    depth: ImageStream | None = None
    depth_camera: Camera | None = None
    """If the depth is not registered: its own calibration, with `T_rig_camera` in the first camera's frame."""
    depth_scale: float = 1000.0
    """The value of one metre, in a depth image of integers."""
    imu: ImuSamples | None = None
    """With the stamps as recorded."""
    imu_name: str = ""
    calibration: Calibration | None
    """The one that was given, or else the recording's own."""
    uncalibrated: str = "has no calibration"
    """What to say of the path, if there is none."""
    others: tuple[str, ...] = ()
    """The streams that are not used, described."""
    read_truth: Callable[[Warnings], Trajectory | None] = lambda warnings: None
    """Poses of the IMU if `truth_of_imu`, else of the calibration's first camera."""
    truth_of_imu: bool = False
    warnings: Warnings = field(default_factory=Warnings)
