"""A recording, streamed as `Frame`s whatever its layout on disk."""

import math
from collections.abc import Generator, Iterable, Sequence
from contextlib import closing
from copy import copy, deepcopy
from dataclasses import replace
from functools import cached_property
from itertools import compress
from pathlib import Path

import numpy as np

from vection.data.errors import VectionError
from vection.data.frame import Frame, ImuSamples
from vection.data.result import Trajectory
from vection.data.rig import Camera, Imu, Rig
from vection.geometry import Array
from vection.geometry.poses import invert
from vection.intake.depth import Registration, is_resized
from vection.io.cars.detections import Detections
from vection.io.contents import Contents, ImageStream
from vection.io.frames import ahead, camera_rows, depth_rows, for_tracking, images_at, in_metres
from vection.io.ignore import open_masks
from vection.io.images import Decoded, is_mosaic
from vection.io.options import InputOptions
from vection.io.stamps import MAX_RATE_HZ, rate_hz, usual_step_ns
from vection.io.warnings import Warnings

IMU_LEAD_NS = 500_000_000
GAP_STEPS = 2.5  # a longer wait, in usual steps, is worth a warning
MIN_IMU_GAP_NS = 50_000_000


class Recording:
    """Made by `vection.open`. Each pass over it yields `Frame`s, decoded a few ahead in a thread of its own."""

    def __init__(self, contents: Contents, options: InputOptions) -> None:
        self._contents, self._imu, self._depth_scale = contents, contents.imu, options.get("depth_scale")
        self._warnings, self._pass_warnings = deepcopy(contents.warnings), Warnings()
        self.path, self.rig = contents.path, _rig(contents, self._warnings)
        self.rig = replace(self.rig, camera_height_m=options.get("camera_height"))
        if self._depth_scale and not contents.depth:
            raise VectionError(f"The depth scale is {self._depth_scale:g}. Leave it out: {self.path} has no depth.")
        first, ignore = contents.cameras[0], options.get("ignore")
        self._sizes = [(camera.width, camera.height) for camera in self.rig.cameras]
        self._rows = _rows_between(first.t_ns, options.get("start"), options.get("end"))
        self._t_ns = first.t_ns[self._rows]
        self._camera_rows = [camera_rows(camera, first)[self._rows] for camera in contents.cameras]
        self._depth_rows = depth_rows(contents.depth, first)[self._rows] if contents.depth else np.empty(0)
        self._registration = _registration(contents, self.rig.cameras[0], self._warnings)
        self._mask = open_masks(Path(ignore), first, self._sizes[0], self._warnings) if ignore else None
        self._mosaics = [is_mosaic(camera.first) for camera in contents.cameras]
        for camera in compress(contents.cameras, self._mosaics):
            self._warnings.add(f"The images of {camera.name} are a raw Bayer mosaic, and are turned to grey.")
        self.span_ns = int(self._t_ns[0]), int(self._t_ns[-1])
        self._check_overlap()
        self._numbers, count = first.numbering
        self._detections = Detections(options, count, self._sizes[0], self._warnings)

    def __len__(self) -> int:
        """The number of frames listed. One whose first image cannot be read is not yielded."""
        return len(self._rows)

    def __iter__(self) -> Generator[Frame, None, None]:
        warnings = self._pass_warnings = Warnings()
        last_ns = None
        with closing(ahead(self._decode(), len(self))) as decoded:
            for row, t_ns, (images, (depth, fault), mask) in zip(self._rows, self._t_ns.tolist(), decoded, strict=True):
                at = f"{self._seconds(t_ns):.2f} s"
                if isinstance(images[0], str):
                    warnings.add(f"{images[0]}, so the frame at {at} was skipped.", "skipped frames")
                    continue
                for cause in (image for image in images if isinstance(image, str)):
                    warnings.add(f"{cause}, so the frame at {at} lacks it.", "frames that lack an image")
                if fault:
                    warnings.add(f"At {at}: {fault}", "frames with doubtful or no depth")
                if isinstance(mask, str):
                    warnings.add(f"The frame at {at} is tracked whole: {mask}.", "frames without a mask")
                yield Frame(
                    t_ns=t_ns,
                    images=[None if isinstance(image, str) else image for image in images],
                    depth=depth,
                    imu=self._imu_between(last_ns, t_ns),
                    ignore=None if isinstance(mask, str) else mask,
                    **self._detections.at(self._numbers[row]),
                )
                last_ns = t_ns

    @property
    def warnings(self) -> tuple[str, ...]:
        """What was found on opening, then on the latest pass."""
        return (*self._warnings, *self._gaps(), *self._pass_warnings)

    @cached_property
    def truth(self) -> Trajectory | None:
        """The true `T_world_rig`, if the recording has it. It is read on first use, and is in no `Frame`."""
        contents = self._contents
        truth, calibration = contents.read_truth(self._warnings), contents.calibration
        if truth is None or calibration is None or (contents.truth_of_imu and self.rig.imu):
            return truth
        if contents.truth_of_imu and not calibration.places_imu:
            return None
        T_mounts_truth = np.eye(4) if contents.truth_of_imu else calibration.cameras[0].T_rig_camera
        T_mounts_rig = np.eye(4) if self.rig.imu else calibration.cameras[contents.cameras[0].number].T_rig_camera
        return Trajectory(truth.t_ns, truth.poses @ (invert(T_mounts_truth) @ T_mounts_rig))

    def _decode(self) -> Generator[tuple[list[Decoded], tuple[Array | None, str], Decoded | None], None, None]:
        contents = self._contents
        cameras = list(map(images_at, contents.cameras, self._camera_rows, self._sizes))
        size = (contents.depth and contents.depth.size) or self._sizes[0]
        depths = [images_at(contents.depth, self._depth_rows, size)] if contents.depth else []
        names = [camera.name for camera in contents.cameras]
        try:
            for row in self._rows.tolist():
                depth = self._depth(next(depths[0])) if depths else (None, "")
                images = list(map(for_tracking, map(next, cameras), names, self._mosaics))
                yield images, depth, self._mask(row) if self._mask else None
        finally:
            for stream in cameras + depths:
                stream.close()

    def _depth(self, image: Decoded) -> tuple[Array | None, str]:
        depth, fault = in_metres(image, self._depth_scale, self._contents.depth_scale)
        return self._registration.of(depth) if self._registration and depth is not None else depth, fault

    @property
    def _offset_ns(self) -> int:
        return round(self.rig.imu.clock_offset_s * 1e9) if self.rig.imu else 0

    def _imu_between(self, last_ns: int | None, t_ns: int) -> ImuSamples | None:
        if self._imu is None:
            return None
        span_ns = np.array([t_ns - IMU_LEAD_NS if last_ns is None else last_ns, t_ns]) + self._offset_ns
        return self._imu[np.arange(*np.searchsorted(self._imu.t_ns, span_ns, "right"))]  # a copy: it may be changed

    def _seconds(self, t_ns: int) -> float:
        return (int(t_ns) - self.span_ns[0]) / 1e9

    def _check_overlap(self) -> None:
        if self._imu is None or self.rig.imu is None:
            return
        imu_ns, (first_ns, last_ns) = self._imu.t_ns - self._offset_ns, self.span_ns
        if imu_ns[0] > last_ns or imu_ns[-1] < first_ns:
            raise VectionError(
                f"In {self.path} the images are from {first_ns / 1e9:.3f} to {last_ns / 1e9:.3f} s, but the IMU's "
                f"samples from {imu_ns[0] / 1e9:.3f} to {imu_ns[-1] / 1e9:.3f} s. Stamp both by one clock, "
                "or give the offset between theirs in the calibration (Kalibr's timeshift_cam_imu). If they began "
                f"together, it is {(int(self._imu.t_ns[0]) - int(self._contents.cameras[0].t_ns[0])) / 1e9:.3f} s."
            )

    def _gaps(self) -> Warnings:
        """Found when asked for, since the checks may correct the IMU's clock."""
        gaps, streams = Warnings(), {"frames": (self._t_ns, GAP_STEPS * usual_step_ns(self._t_ns))}
        if self._imu is not None and self.rig.imu:
            imu_ns, (first_ns, last_ns) = self._imu.t_ns - self._offset_ns, self.span_ns
            during = np.r_[first_ns, imu_ns[(imu_ns > first_ns) & (imu_ns < last_ns)], last_ns]
            streams["IMU samples"] = during, max(MIN_IMU_GAP_NS, GAP_STEPS * 1e9 / self.rig.imu.rate_hz)
        for what, (t_ns, longest_ns) in streams.items():
            steps = np.diff(t_ns)
            for row in np.flatnonzero(steps > longest_ns):
                message = f"No {what} for {steps[row] / 1e9:.2f} s after {self._seconds(t_ns[row]):.2f} s."
                gaps.add(message, f"gaps between {what}")
        return gaps


def amended(
    recording: Recording, *, imu: Imu | None = None, samples: ImuSamples | None = None, warnings: Iterable[str] = ()
) -> Recording:
    """A copy with another `Imu`, other samples or more warnings. Nothing is read again."""
    other = copy(recording)
    other.rig = replace(recording.rig, imu=imu or recording.rig.imu)
    other._imu = recording._imu if samples is None else samples
    other._warnings, other._pass_warnings = deepcopy(recording._warnings), Warnings()
    for warning in warnings:
        other._warnings.add(warning)
    return other


def camera_stream(recording: Recording, index: int = 0) -> ImageStream:
    """One camera's image of each frame, as the tracker gets it, to be read in any order."""
    camera, size, mosaic = recording._contents.cameras[index], recording._sizes[index], recording._mosaics[index]

    def read(frames: Sequence[int]) -> Generator[Decoded, None, None]:
        with closing(images_at(camera, recording._camera_rows[index][list(frames)], size)) as images:
            yield from (for_tracking(image, camera.name, mosaic) for image in images)

    return ImageStream(name=camera.name, t_ns=recording._t_ns, read=read, number=camera.number)


def ignored(recording: Recording, frame: int) -> Array | None:
    """The frame's mask of what is not to be tracked, if it has one."""
    mask = recording._mask(int(recording._rows[frame])) if recording._mask else None
    return None if isinstance(mask, str) else mask


def frame_numbers(recording: Recording, t_ns: Array) -> Array:
    """The places of frames in the whole recording, as its detections count them."""
    return recording._numbers[recording._rows[np.searchsorted(recording._t_ns, t_ns)]]


def label_frame(recording: Recording) -> Array:
    """`T_rig_camera` of the camera in which labels place things: KITTI's camera 0, or elsewhere the first."""
    contents, T_rig_first = recording._contents, recording.rig.cameras[0].T_rig_camera
    if not (contents.layout.startswith("KITTI") and contents.calibration):
        return T_rig_first
    zeroth, first = (contents.calibration.cameras[number].T_rig_camera for number in (0, contents.cameras[0].number))
    return T_rig_first @ invert(first) @ zeroth


def _rig(contents: Contents, warnings: Warnings) -> Rig:
    if not contents.cameras:
        raise VectionError(f"{contents.path} holds no images, so there is nothing to track. Record a camera too.")
    if contents.calibration is None:
        raise VectionError(f"{contents.path} {contents.uncalibrated}. Give one with --calib.")
    sizes = []
    for camera in contents.cameras:
        if camera.size is None:
            raise VectionError(
                f"None of the {len(camera.t_ns)} images of {camera.name} can be read. {camera.first}. "
                "Check that the copy is whole."
            )
        sizes.append(camera.size)
    imu_hz = None if contents.imu is None else rate_hz(contents.imu.t_ns)
    for name, hz in {contents.imu_name: imu_hz, contents.cameras[0].name: rate_hz(contents.cameras[0].t_ns)}.items():
        if hz and hz > MAX_RATE_HZ:
            raise VectionError(f"{name} runs at {hz:g} Hz, over the limit of {MAX_RATE_HZ}. Check its stamps' unit.")
    numbers = [camera.number for camera in contents.cameras]
    return contents.calibration.rig(numbers, sizes, imu_hz, contents.depth is not None, warnings)


def _registration(contents: Contents, camera: Camera, warnings: Warnings) -> Registration | None:
    """None if the depth is at the camera's pixels as it is."""
    depth, own = contents.depth, contents.depth_camera
    if not (depth and depth.size) or (not own and depth.size == (camera.width, camera.height)):
        return None
    shape, name = depth.size[::-1], contents.cameras[0].name
    if not is_resized(shape, own or camera):
        raise VectionError(
            f"The images of {depth.name} are {shape[1]} x {shape[0]}, another shape than "
            f"{'its camera_info has' if own else f'those of {name}'}, so they cannot be registered to {name}. "
            "Record depth that is aligned to that camera, or use --depth none."
        )
    registration = Registration(camera, own and replace(own, T_rig_camera=camera.T_rig_camera @ own.T_rig_camera))
    note = registration.note(shape) or f"the depth is registered to {name} by its own calibration."
    warnings.add(f"{depth.name}: {note}")
    return registration


def _rows_between(t_ns: Array, start: float | None, end: float | None) -> Array:
    start, end = start or 0, math.inf if end is None else end
    if end < start:
        raise VectionError(f"The end, {end:g} s, is before the start, {start:g} s. Both count from the first frame.")
    seconds = ((t_ns - t_ns[0]) / 1e9).round(6)  # so that a frame a few ns off a round time is on it
    rows = np.arange(np.searchsorted(seconds, start), np.searchsorted(seconds, end, "right"))
    if not len(rows):
        raise VectionError(
            f"No frame lies between the start, {start:g} s, and the end. The recording lasts {seconds[-1]:.2f} s."
        )
    return rows
