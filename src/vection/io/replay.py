"""A result folder, read back beside its recording."""

import csv
from collections.abc import Iterator
from itertools import groupby
from pathlib import Path
from typing import Any

import numpy as np

from vection.data.errors import VectionError
from vection.data.estimate import WORLD, Body, Estimate, Tracks
from vection.data.frame import Frame
from vection.data.result import Trajectory
from vection.geometry import Array
from vection.geometry.poses import invert, transform
from vection.io import sources
from vection.io.cars.table import read_cars
from vection.io.files import PathLike, as_path
from vection.io.result_folder import BODIES, CARS, FORMAT, FRAMES, LANDMARKS, MANIFEST, TRAJECTORY, read_manifest
from vection.io.text.lines import open_text
from vection.io.text.trajectories import read_trajectory

FRESH_NS = 10**9  # older landmarks may no longer be what is in view


class Replay:
    """Iterate over it for each `Frame` with its `Estimate`, as revised with hindsight.

    `recording` says where the recording is, if it has moved since the run.
    """

    def __init__(self, result: PathLike, recording: PathLike | None = None) -> None:
        self.folder = as_path(result, "result folder")
        manifest = read_manifest(self.folder)
        if not isinstance(manifest.get("input"), str):
            raise VectionError(f"{self.folder} has no readable {MANIFEST}. Give a folder that `vection run` wrote.")
        if manifest.get("format") != FORMAT:
            raise VectionError(f"{self.folder} is in format {manifest.get('format')!r}. Upgrade vection to read it.")
        if manifest.get("running"):
            raise VectionError(f"The run in {self.folder} is still going, or was killed. Wait, or run it again.")
        options = manifest.get("options", {}) | {"detections": None, "keypoints": None}  # they may have moved too
        if recording is None and not Path(manifest["input"]).exists():
            raise VectionError(
                f"The recording of {self.folder} is no longer at {manifest.get('input')}. "
                "Say where it is, with --recording (in Python, `recording=`)."
            )
        self._recording = sources.reopen(recording or manifest["input"], options)
        self.rig = self._recording.rig
        posed = manifest.get("posed_frames")
        self.trajectory = read_trajectory(self.folder / TRAJECTORY) if posed else Trajectory.of({})
        names = [Path(name) for name in manifest["files"] if str(name).startswith(f"{BODIES}/")]
        self.bodies = {int(name.stem): read_trajectory(self.folder / BODIES / name.name) for name in names}
        """`T_world_body` by id."""
        self.cars = read_cars(self.folder / CARS, len(self.bodies)) if CARS in manifest["files"] else {}
        """With `road`: what each of the `bodies` is like."""
        self._ids = np.array(list(self.bodies), int)
        self._spans_ns = np.array([body.t_ns[[0, -1]] for body in self.bodies.values()], np.int64).reshape(-1, 2)
        self._length = int(manifest.get("frames", 0))
        first_ns, last_ns = self._recording.span_ns
        if ((self.trajectory.t_ns < first_ns) | (self.trajectory.t_ns > last_ns)).any():
            raise VectionError(
                f"{self._recording.path} is of another time than {self.folder}. Give the recording that was run."
            )

    def __len__(self) -> int:
        return self._length

    def __iter__(self) -> Iterator[tuple[Frame, Estimate]]:
        rows, sightings = self._table(FRAMES), self._landmarks()
        row, upcoming, landmarks = next(rows, None), next(sightings, None), None
        for frame in self._recording:
            while row and row["t_ns"] < frame.t_ns:
                row = next(rows, None)
            while upcoming and upcoming[0] <= frame.t_ns:
                landmarks, upcoming = upcoming, next(sightings, None)
            if not row:
                return
            if row["t_ns"] == frame.t_ns:
                yield frame, self._estimate(row, landmarks)

    def _estimate(self, row: dict[str, Any], landmarks: tuple[int, Array] | None) -> Estimate:
        t_ns, bodies = row["t_ns"], []
        T_world_rig = self.trajectory.at(t_ns)
        for id in self._ids[(self._spans_ns[:, 0] <= t_ns) & (t_ns <= self._spans_ns[:, 1])].tolist():
            trajectory, car = self.bodies[id], self.cars.get(id)
            if T_world_rig is not None and (T_world_body := trajectory.at(t_ns)) is not None:
                velocity, T_body_rig = trajectory.velocity_at(t_ns), invert(T_world_body) @ T_world_rig
                bodies.append(Body(id=id, T_world_body=T_world_body, velocity=velocity, T_body_rig=T_body_rig, car=car))
        fresh = landmarks and t_ns - landmarks[0] < FRESH_NS
        return Estimate(
            t_ns=t_ns,
            T_world_rig=T_world_rig,
            status=row["status"],
            conflict=bool(row["conflict"]),
            bodies=tuple(bodies),
            tracks=self._tracks(*landmarks, t_ns) if landmarks and fresh else Tracks(),
            figures={name: value for name, value in row.items() if name not in ("t_ns", "status", "conflict")},
        )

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
        T_world_rig = self.trajectory.at(t_ns)
        if label == WORLD or T_world_rig is None:
            return T_world_rig
        T_world_body = self.bodies[label].at(t_ns) if label in self.bodies else None
        return None if T_world_body is None else invert(T_world_body) @ T_world_rig

    def _landmarks(self) -> Iterator[tuple[int, Array]]:
        for t_ns, rows in groupby(self._table(LANDMARKS), key=lambda row: row["t_ns"]):
            yield t_ns, np.array([[row[name] for name in ("body", "x", "y", "z")] for row in rows])

    def _table(self, name: str) -> Iterator[dict[str, Any]]:
        kinds = {"t_ns": int, "status": str}
        with open_text(self.folder / name) as file:
            reader = csv.DictReader(file)
            try:
                if not set(_COLUMNS[name]) <= set(reader.fieldnames or ()):
                    raise ValueError
                for row in reader:
                    yield {column: kinds.get(column, float)(cell or "nan") for column, cell in row.items()}
            except (ValueError, TypeError, csv.Error):
                message = f"{self.folder / name} is damaged at line {reader.line_num}. Run the recording again."
                raise VectionError(message) from None


_COLUMNS = {FRAMES: ("t_ns", "status", "conflict"), LANDMARKS: ("t_ns", "body", "x", "y", "z")}
