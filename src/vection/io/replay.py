"""A result folder, read back beside its recording."""

import os
from collections.abc import Iterator
from contextlib import suppress
from itertools import groupby
from pathlib import Path
from typing import Any

import numpy as np

from vection.data.errors import VectionError
from vection.data.estimate import WORLD, Body, Estimate, Tracks
from vection.data.frame import Frame
from vection.geometry import Array
from vection.geometry.poses import invert, transform
from vection.io import sources
from vection.io.files import PathLike, as_path
from vection.io.images import read_image
from vection.io.options import NONE
from vection.io.result_folder import LANDMARKS, MASKS
from vection.io.result_reader import ended_manifest, read_result, table_rows

FRESH_NS = 10**9  # older landmarks may no longer be what is in view


class Replay:
    """Iterate over it for each `Frame` with its `Estimate`, as revised with hindsight.

    `recording` says where the recording is, if it has moved since the run.
    """

    def __init__(self, folder: PathLike, *, recording: PathLike | None = None) -> None:
        self.folder = as_path(folder, "result folder")
        self.result, manifest = read_result(self.folder), ended_manifest(self.folder)
        was = Path(manifest["input"])
        if recording is None and not was.exists():
            raise VectionError(
                f"The recording of {self.folder} is no longer at {was}. "
                "Say where it is, with --recording (in Python, `recording=`)."
            )
        now = was if recording is None else as_path(recording, "recording")
        options = dict(manifest.get("options", {}))
        # A result without that key most often lies in the folder that it was made from.
        began_in = Path(str(manifest.get("working_folder") or self.folder.absolute().parent))
        options["depth"] = _depth_folder(options.get("depth"), was, now, began_in)
        options = {name: _moved(value, was, now) for name, value in options.items()}
        self._recording = sources.reopen(now, options | {"detections": None, "keypoints": None})  # not needed
        self.rig = self._recording.rig
        self._ids = np.array(list(self.result.bodies), int)
        spans_ns = [body.t_ns[[0, -1]] for body in self.result.bodies.values()]
        self._spans_ns = np.array(spans_ns, np.int64).reshape(-1, 2)
        t_ns, (first_ns, last_ns) = self.result.trajectory.t_ns, self._recording.span_ns
        if ((t_ns < first_ns) | (t_ns > last_ns)).any():
            raise VectionError(
                f"{self._recording.path} is of another time than {self.folder}. Give the recording that was run."
            )

    def __len__(self) -> int:
        return len(self.result.frames["t_ns"])

    def __iter__(self) -> Iterator[tuple[Frame, Estimate]]:
        observations, t_ns = self._landmarks(), self.result.frames["t_ns"]
        upcoming, landmarks = next(observations, None), None
        for frame in self._recording:
            while upcoming and upcoming[0] <= frame.t_ns:
                landmarks, upcoming = upcoming, next(observations, None)
            if (row := int(np.searchsorted(t_ns, frame.t_ns))) == len(t_ns):
                return
            if t_ns[row] == frame.t_ns:
                yield frame, self._estimate(row, landmarks)

    def _estimate(self, row: int, landmarks: tuple[int, Array] | None) -> Estimate:
        figures = {name: column[row].item() for name, column in self.result.frames.items()}
        t_ns, status, conflict = (figures.pop(name) for name in ("t_ns", "status", "conflict"))
        T_world_rig = self.result.trajectory.at(t_ns)
        fresh = landmarks and t_ns - landmarks[0] < FRESH_NS
        return Estimate(
            t_ns=t_ns,
            T_world_rig=T_world_rig,
            status=status,
            conflict=conflict,
            bodies=() if T_world_rig is None else tuple(self._bodies(t_ns, T_world_rig)),
            tracks=self._tracks(*landmarks, t_ns) if landmarks and fresh else Tracks(),
            mask=self._mask(t_ns),
            figures=figures,
        )

    def _bodies(self, t_ns: int, T_world_rig: Array) -> Iterator[Body]:
        for id in self._ids[(self._spans_ns[:, 0] <= t_ns) & (t_ns <= self._spans_ns[:, 1])].tolist():
            trajectory, car = self.result.bodies[id], self.result.cars.get(id)
            if (T_world_body := trajectory.at(t_ns)) is not None:
                velocity, T_body_rig = trajectory.velocity_at(t_ns), invert(T_world_body) @ T_world_rig
                yield Body(id=id, T_world_body=T_world_body, velocity=velocity, T_body_rig=T_body_rig, car=car)

    def _mask(self, t_ns: int) -> Array | None:
        if not (path := self.folder / MASKS / f"{t_ns}.png").exists():
            return None
        if isinstance(mask := read_image(path), str):
            raise VectionError(f"{mask}. Delete that mask, or run the recording again.")
        return mask

    def _tracks(self, then_ns: int, landmarks: Array, t_ns: int) -> Tracks:
        """Carries landmarks from when they were noted to now, each with what it is on."""
        labels, points = landmarks[:, 0].astype(int), np.full((len(landmarks), 3), np.nan)
        for label in np.unique(labels).tolist():
            then, now = self._rig_on(label, then_ns), self._rig_on(label, t_ns)
            if then is not None and now is not None:
                points[labels == label] = transform(invert(now) @ then, landmarks[labels == label, 1:])
        camera = self.rig.cameras[0]
        pixels = camera.lens.project(transform(invert(camera.T_rig_camera), points))
        seen = ((pixels >= 0) & (pixels < (camera.width, camera.height))).all(axis=1)
        return Tracks(pixels=pixels[seen], labels=labels[seen], points=points[seen])

    def _rig_on(self, label: int, t_ns: int) -> Array | None:
        T_world_rig = self.result.trajectory.at(t_ns)
        if label == WORLD or T_world_rig is None:
            return T_world_rig
        T_world_body = self.result.bodies[label].at(t_ns) if label in self.result.bodies else None
        return None if T_world_body is None else invert(T_world_body) @ T_world_rig

    def _landmarks(self) -> Iterator[tuple[int, Array]]:
        columns = "body", "x", "y", "z"
        for t_ns, rows in groupby(table_rows(self.folder / LANDMARKS, "t_ns", *columns), key=lambda row: row["t_ns"]):
            yield int(t_ns), np.array([[row[name] for name in columns] for row in rows])


def _depth_folder(option: Any, was: Path, now: Path, began_in: Path) -> Any:
    """Other paths are stored absolute. This one may be a topic, or count from the recording or the working folder."""
    if not isinstance(option, str) or option == NONE or os.path.isdir(now / option):  # noqa: PTH112 (Path's can raise)
        return option
    folder = _moved(os.path.normpath(began_in / option), was, now)
    return folder if os.path.isdir(folder) else option  # noqa: PTH112


def _moved(option: Any, was: Path, now: Path) -> Any:
    """A calibration, a table or the like that is gone is looked for as if it had moved along with the recording."""
    if isinstance(option, list):
        return [_moved(item, was, now) for item in option]
    if isinstance(option, str) and Path(option).is_absolute() and not os.path.lexists(option):
        with suppress(ValueError):  # on another drive
            if os.path.lexists(moved := os.path.normpath(now.resolve() / os.path.relpath(option, was))):
                return moved
    return option
