"""A recording, streamed as `Frame`s whatever its layout on disk."""

import math
from collections import deque
from collections.abc import Callable, Generator, Iterable
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import closing
from dataclasses import dataclass
from functools import cached_property
from numbers import Real
from pathlib import Path
from typing import TypeVar

import numpy as np

from vection.data.errors import VectionError
from vection.data.frame import Frame, ImuSamples
from vection.data.result import Trajectory
from vection.data.rig import Rig
from vection.geometry import Array
from vection.io.images import read_image
from vection.io.warnings import Warnings

FRAMES_AHEAD = 4
USUAL_DEPTH_M = (0.3, 20)
IMU_LEAD_NS = 500_000_000
GAP_STEPS = 2.5  # a longer wait for a frame, in usual steps, is worth a warning

Item = TypeVar("Item")
Loaded = TypeVar("Loaded")


@dataclass(frozen=True, eq=False, kw_only=True)
class Contents:
    """What the reader of a layout finds, before any image is decoded."""

    rig: Rig
    t_ns: Array
    image_paths: Callable[[int], list[Path | None]]
    """Each camera's file for a row of `t_ns`. None where it took no image."""
    imu: ImuSamples | None = None
    """On the first camera's clock."""
    depth_path: Callable[[int], Path | None] = lambda row: None
    depth_scale: float = 1.0
    """The value of one metre, in a depth image of integers."""
    read_truth: Callable[[Warnings], Trajectory | None]


class Recording:
    """Made by `vection.open`. Each pass over it yields `Frame`s, decoded a few ahead in a thread of its own."""

    def __init__(
        self,
        path: Path,
        contents: Contents,
        warnings: Warnings,
        start: float | None,
        end: float | None,
        depth_scale: float | None,
    ) -> None:
        if depth_scale is not None and not (
            contents.rig.depth and isinstance(depth_scale, Real) and 0 < float(depth_scale) < math.inf
        ):
            fix = (
                "Give the value of one metre, such as 1000"
                if contents.rig.depth
                else f"Leave it out: {path} has no depth"
            )
            raise VectionError(f"The depth scale is {depth_scale!r}. {fix}.")
        self._depth_scale = depth_scale
        self.path, self.rig = path, contents.rig
        self._contents, self._warnings, self._pass_warnings = contents, warnings, Warnings()
        self._rows = _rows_between(contents.t_ns, start, end)
        self.span_ns = int(contents.t_ns[self._rows[0]]), int(contents.t_ns[self._rows[-1]])
        self._check_stamps(contents.t_ns[self._rows.start : self._rows.stop])

    def __len__(self) -> int:
        """The number of frames listed. One whose first image cannot be read is not yielded."""
        return len(self._rows)

    def __iter__(self) -> Generator[Frame, None, None]:
        warnings = self._pass_warnings = Warnings()
        last_ns = None
        with closing(_ahead(self._decode, self._rows)) as decoded:
            for t_ns, paths, images, (depth, fault) in decoded:
                if images[0] is None:
                    warnings.add(f"Cannot read {paths[0]}, so its frame was skipped.", "skipped frames")
                    continue
                for index, path in enumerate(paths):
                    if images[index] is None:
                        cause = f"Cannot read {path}" if path else f"Camera {index} took no image"
                        message = f"{cause}, so the frame at {self._seconds(t_ns):.2f} s lacks it."
                        warnings.add(message, "frames that lack an image")
                if fault:
                    warnings.add(f"At {self._seconds(t_ns):.2f} s, {fault}", "frames with doubtful or no depth")
                yield Frame(t_ns=t_ns, images=images, depth=depth, imu=self._imu_between(last_ns, t_ns))
                last_ns = t_ns

    @property
    def warnings(self) -> tuple[str, ...]:
        """What was found on opening, then on the latest pass."""
        return (*self._warnings, *self._pass_warnings)

    @cached_property
    def truth(self) -> Trajectory | None:
        """The true `T_world_rig`, if the recording has it. It is read on first use, and is in no `Frame`."""
        return self._contents.read_truth(self._warnings)

    def _decode(self, row: int) -> tuple[int, list[Path | None], list[Array | None], tuple[Array | None, str]]:
        paths = self._contents.image_paths(row)
        images = [read_image(path) if path else None for path in paths]
        return int(self._contents.t_ns[row]), paths, images, self._depth(row) if self.rig.depth else (None, "")

    def _depth(self, row: int) -> tuple[Array | None, str]:
        """In metres, and what is wrong with it."""
        path, camera = self._contents.depth_path(row), self.rig.cameras[0]
        image = read_image(path) if path else None
        if image is None:
            return None, f"{path} cannot be read, so there is no depth." if path else "no depth image is near in time."
        if image.shape != (camera.height, camera.width):
            sizes = (
                f"{' x '.join(map(str, image.shape[1::-1] + image.shape[2:]))}, not {camera.width} x {camera.height}"
            )
            return None, f"{path} is {sizes}, and is left out. Register the depth to the colour camera."
        scale = self._depth_scale or (1 if image.dtype.kind == "f" else self._contents.depth_scale)
        depth = image.astype(np.float32) / np.float32(scale)
        samples = depth[::8, ::8][depth[::8, ::8] > 0]
        if not len(samples):
            return None, f"{path} is all zero, and is left out."
        plausible = USUAL_DEPTH_M[0] < np.median(samples) < USUAL_DEPTH_M[1]
        return depth, "" if plausible else f"the median depth is {np.median(samples):.3g} m. Check --depth-scale."

    def _imu_between(self, last_ns: int | None, t_ns: int) -> ImuSamples | None:
        if (imu := self._contents.imu) is None:
            return None
        first, after = np.searchsorted(imu.t_ns, [t_ns - IMU_LEAD_NS if last_ns is None else last_ns, t_ns], "right")
        return imu[np.arange(first, after)]  # a copy: the caller may change it

    def _seconds(self, t_ns: int) -> float:
        return float(t_ns - self._contents.t_ns[self._rows.start]) / 1e9

    def _check_stamps(self, t_ns: Array) -> None:
        imu, steps = self._contents.imu, np.diff(t_ns)
        if imu is not None and (imu.t_ns[0] > t_ns[-1] or imu.t_ns[-1] < t_ns[0]):
            raise VectionError(
                f"In {self.path} the images are from {t_ns[0] / 1e9:.3f} to {t_ns[-1] / 1e9:.3f} s, but the IMU's "
                f"samples from {imu.t_ns[0] / 1e9:.3f} to {imu.t_ns[-1] / 1e9:.3f} s. Stamp both by one clock."
            )
        for row in np.flatnonzero(steps > GAP_STEPS * np.median(steps)) if len(steps) else ():
            message = f"No frames for {steps[row] / 1e9:.2f} s after {self._seconds(t_ns[row]):.2f} s."
            self._warnings.add(message, "gaps between frames")


def _rows_between(t_ns: Array, start: float | None, end: float | None) -> range:
    for name, value in {"start": start, "end": end}.items():
        if value is not None and not (isinstance(value, Real) and float(value) >= 0):
            raise VectionError(f"The {name} is {value!r}. Give seconds from the first frame, 0 or more.")
    start, end = start or 0, math.inf if end is None else end
    if end < start:
        raise VectionError(f"The end, {end:g} s, is before the start, {start:g} s. Both count from the first frame.")
    seconds = ((t_ns - t_ns[0]) / 1e9).round(6)  # so that a frame a few ns off a round time is on it
    rows = range(np.searchsorted(seconds, start), np.searchsorted(seconds, end, "right"))
    if not rows:
        raise VectionError(
            f"No frame lies between the start, {start:g} s, and the end. The recording lasts {seconds[-1]:.2f} s."
        )
    return rows


def _ahead(load: Callable[[Item], Loaded], items: Iterable[Item]) -> Generator[Loaded, None, None]:
    """`map`, with one thread working a few items ahead. Closing the generator ends the thread."""
    worker = ThreadPoolExecutor(1, "vection-decode")
    pending: deque[Future[Loaded]] = deque()
    try:
        for item in items:
            pending.append(worker.submit(load, item))
            if len(pending) > FRAMES_AHEAD:
                yield pending.popleft().result()
        while pending:
            yield pending.popleft().result()
    finally:
        worker.shutdown(cancel_futures=True)
