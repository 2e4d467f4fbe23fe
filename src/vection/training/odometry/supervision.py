"""What stereo teaches of a recording (DeepVIO, Sec. III-A), worked out once and kept on disk."""

import hashlib
from collections.abc import Callable, Iterator, Sequence
from contextlib import closing, suppress
from dataclasses import replace
from pathlib import Path

import numpy as np

from vection.data.errors import VectionError
from vection.data.frame import ImuSamples
from vection.geometry import Array
from vection.geometry.poses import invert
from vection.io.files import replacing
from vection.io.recording import Recording
from vection.learned.model import Sensors
from vection.learned.view import View, Viewfinder
from vection.settings import Settings
from vection.simulation.options import check_choice
from vection.tracker import Tracker
from vection.training.odometry.clouds import icp, moving, seed
from vection.training.odometry.disparity import STRIDE, StereoDepth, semi_global, stereo_network

TEACHERS = ("auto", "inertial", "rigid", "icp")
FORMAT = 1
MIN_FRAMES = 30


def supervisions(
    recordings: Sequence[Recording], teacher: str = "auto", stereo: Path | None = None
) -> "list[Supervision]":
    """One for each recording, all of which must be of one rig."""
    first = recordings[0]
    taught = [Supervision(one, View.of(first.rig.cameras[0]), teacher, stereo) for one in recordings]
    for other in recordings[1:]:
        if differences := Sensors.of(other.rig).differences(Sensors.of(first.rig)):
            raise VectionError(
                f"{other.path} is of another rig than {first.path}: {'; '.join(differences)}. Train a model for each."
            )
    return taught


class Supervision:
    """After `prepare`: each frame's `t_ns`, `images`, `clouds` and `moving` regions, and the `steps` between them."""

    def __init__(self, recording: Recording, view: View, teacher: str = "auto", stereo: Path | None = None) -> None:
        """All that can be refused without reading the images is refused here."""
        rig, path = recording.rig, recording.path
        check_choice("teacher", teacher, TEACHERS)
        if len(rig.cameras) < 2:
            raise VectionError(f"{path} has one camera, but training learns from stereo. Give a recording with two.")
        if rig.imu is None:
            raise VectionError(f"{path} has no IMU. Train on a recording with stereo and an IMU, or give --imu.")
        if len(recording) < MIN_FRAMES:
            raise VectionError(f"{path} has {len(recording)} frames to train on. Give {MIN_FRAMES} or more.")
        self.recording, self.view, self.imu = recording, view, rig.imu
        self._depth = StereoDepth(
            rig.cameras[0], rig.cameras[1], view, stereo_network(stereo) if stereo else semi_global()
        )
        self._tracker = None if teacher == "icp" else Tracker(rig, Settings(method=teacher))
        self._recipe = self._tracker.method if self._tracker else teacher, stereo.read_bytes() if stereo else b""
        cloud = view.height // STRIDE, view.width // STRIDE
        self._row = np.dtype([("image", "u1", (view.height, view.width)), ("cloud", "f2", cloud)])

    def prepare(self, cache: Path, on_frame: Callable[[], None] = lambda: None) -> None:
        stem = cache / self._fingerprint()
        frames, notes = stem.with_suffix(".frames"), stem.with_suffix(".npz")
        with suppress(Exception):  # what is missing or damaged is made again
            self._load(frames, notes)
            return
        cache.mkdir(exist_ok=True)
        with replacing(notes) as notes_draft, replacing(frames) as frames_draft:
            self._make(frames_draft, notes_draft, on_frame)
        self._load(frames, notes)

    def _load(self, frames: Path, notes: Path) -> None:
        with np.load(notes) as arrays:
            self.t_ns, self.moving = arrays["t_ns"], arrays["moving"]
            self.steps: Array = arrays["steps"]
            """Stereo-se3: the next camera's pose in each one's frame. NaN where the teacher was lost."""
            self.samples = ImuSamples(t_ns=arrays["imu_ns"], gyro=arrays["gyro"], accel=arrays["accel"])
        rows = np.memmap(frames, self._row, "r", shape=len(self.t_ns))
        self.images, self.clouds = rows["image"], rows["cloud"]

    def _make(self, frames: Path, notes: Path, on_frame: Callable[[], None]) -> None:
        viewfinder, stamps, samples = Viewfinder(self.recording.rig.cameras[0], self.view), [], []
        with frames.open("wb") as file:
            for frame in self.recording:
                first, second = frame.images[:2]
                assert first is not None
                row = np.array((viewfinder(first, frame.ignore), np.nan), self._row)
                if second is not None:
                    row["cloud"] = self._depth(first, second, frame.ignore)
                if self._tracker:
                    self._tracker.track(frame)
                file.write(row.tobytes())
                stamps.append(frame.t_ns)
                samples.append(frame.imu)
                on_frame()
        if len(stamps) < MIN_FRAMES:
            raise VectionError(f"Only {len(stamps)} images of {self.recording.path} can be read. Check the copy.")
        rows, per_px = np.memmap(frames, self._row, "r"), self._depth.nearness_per_px
        steps = self._tracked(self._tracker, stamps) if self._tracker else np.array(list(self._aligned(rows)))
        pairs = ((rows[index : index + 2], step) for index, step in enumerate(steps))
        masks = [moving(self.view, two["cloud"].astype(float), two["image"], step, per_px) for two, step in pairs]
        t_ns, gyro, accel = (
            np.concatenate([getattr(one, name) for one in samples]) for name in ("t_ns", "gyro", "accel")
        )
        imu_ns = t_ns - round(self.imu.clock_offset_s * 1e9)
        np.savez_compressed(
            notes, t_ns=stamps, steps=steps, moving=[*masks, masks[-1]], imu_ns=imu_ns, gyro=gyro, accel=accel
        )

    def _tracked(self, tracker: Tracker, stamps: list[int]) -> Array:
        result = tracker.finish()
        poses = np.full((len(stamps), 4, 4), np.nan)
        poses[np.searchsorted(stamps, result.trajectory.t_ns)] = result.trajectory.poses
        poses[np.isin(result.frames["status"], ("lost", "inertial_only"))] = np.nan
        cameras = poses @ self.recording.rig.cameras[0].T_rig_camera
        return invert(cameras[:-1]) @ cameras[1:]

    def _aligned(self, rows: Array) -> Iterator[Array]:
        for index in range(len(rows) - 1):
            two = rows[index : index + 2]
            clouds = two["cloud"].astype(float)
            step = seed(self.view, clouds[0], two["image"])
            yield np.full((4, 4), np.nan) if step is None else icp(self.view, clouds, step, self._depth.nearness_per_px)

    def _fingerprint(self) -> str:
        recording, (teacher, stereo) = self.recording, self._recipe
        sensors = [Sensors.of(replace(recording.rig, cameras=(camera,))) for camera in recording.rig.cameras]
        facts = (
            FORMAT,
            recording.path.resolve(),
            recording.span_ns,
            len(recording),
            sensors,
            self.imu,
            self.view,
            teacher,
        )
        digest = hashlib.sha256(repr(facts).encode() + stereo)
        with closing(iter(recording)) as frames:
            for _, frame in zip(range(2), frames, strict=False):
                assert frame.imu is not None
                for array in (*frame.images, frame.ignore, frame.imu.gyro, frame.imu.accel):
                    digest.update(b"" if array is None else array.tobytes())
        return digest.hexdigest()[:16]
