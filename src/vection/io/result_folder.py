"""The result folder, and replacing an earlier result without harm to anything else."""

import csv
import json
import math
import re
import tempfile
from collections.abc import Iterable, Iterator, Mapping
from contextlib import contextmanager, suppress
from itertools import chain, count
from pathlib import Path
from typing import Any, Self

import cv2
import numpy as np

from vection.data.errors import VectionError
from vection.data.estimate import UNSURE, Estimate
from vection.data.result import Result
from vection.geometry import Array
from vection.io.cars import write_cars
from vection.io.files import DRAFT_PREFIX
from vection.io.text import open_text
from vection.io.trajectories import write_tum

FORMAT = 1
PROGRAM = "vection"
TRAJECTORY, LIVE, FRAMES = "trajectory.tum", "trajectory_live.tum", "frames.csv"
MANIFEST, REPORT, BODIES = "run.json", "report.html", "bodies"
LANDMARKS, MASKS = "landmarks.csv", "masks"
CARS, KITTI_LABELS = "cars.csv", "kitti_labels.txt"
NAMED = (TRAJECTORY, LIVE, FRAMES, LANDMARKS, CARS, KITTI_LABELS, MANIFEST, REPORT)
NUMBERED = {BODIES: r"\d+\.tum", MASKS: r"-?\d+\.png"}
LANDMARKS_GAP_NS = 450_000_000
LITTER = (DRAFT_PREFIX, ".DS_Store", "._", "Thumbs.db", "desktop.ini")  # a folder with only these counts as empty


def check_folder(out: Path) -> None:
    """Raises unless a result can be written to `out`. It changes nothing."""
    with _writing(out):
        _earlier_files(out)
        _draft_folder(out).cleanup()


def folder_for_partial(out: Path) -> Path:
    """Where a run that stopped early goes: it must not replace one that ran to its end."""
    names = chain(["", "partial"], (f"partial-{number}" for number in count(2)))
    return next(out / name for name in names if _takes_partial(out / name))


class Draft:
    """A result that is written aside as the run goes. Only `publish` touches what is in the result folder."""

    def __init__(self, out: Path) -> None:
        self._out, self._files, self._noted_ns = out, [LANDMARKS], -(2**63)
        with _writing(out):
            self._folder = _draft_folder(out)
            self._path = Path(self._folder.name)
            self._landmarks = (self._path / LANDMARKS).open("w", encoding="ascii", newline="\n")
            self._landmarks.write("t_ns,body,x,y,z\n")

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        with suppress(OSError):
            self._landmarks.close()
        self._folder.cleanup()

    def add(self, estimate: Estimate) -> None:
        """Writes what a `Result` does not keep: the mask, and now and then the landmarks."""
        tracks, t_ns = estimate.tracks, estimate.t_ns
        with _writing(self._out):
            if estimate.mask is not None:
                self._file(f"{MASKS}/{t_ns}.png").write_bytes(cv2.imencode(".png", estimate.mask)[1].tobytes())
            if t_ns - self._noted_ns > LANDMARKS_GAP_NS and len(tracks.points):
                known = (tracks.labels != UNSURE) & np.isfinite(tracks.points[:, 0])
                rows = zip(tracks.labels[known].tolist(), tracks.points[known].tolist(), strict=True)
                self._landmarks.writelines(f"{t_ns},{label},{x:.4f},{y:.4f},{z:.4f}\n" for label, (x, y, z) in rows)
                self._noted_ns = t_ns if known.any() else self._noted_ns

    def add_cars(self, result: Result, kitti_labels: Iterable[str]) -> None:
        with _writing(self._out):
            write_cars(self._file(CARS), result)
            with self._file(KITTI_LABELS).open("w", encoding="ascii", newline="\n") as file:
                file.writelines(f"{line}\n" for line in kitti_labels)

    def publish(self, out: Path, result: Result, summary: Mapping[str, Any], report: str) -> None:
        """Completes the draft, and only then moves its files over those that the earlier run.json lists."""
        with _writing(out):
            self._complete(result, summary, report)
            earlier = _earlier_files(out)  # checked again: tracking takes a while
            for file in self._files:
                (out / file).parent.mkdir(parents=True, exist_ok=True)
                (self._path / file).replace(out / file)
            for file in earlier.difference(self._files):
                (out / file).unlink()
        for folder in NUMBERED:
            with suppress(OSError):
                (out / folder).rmdir()

    def _complete(self, result: Result, summary: Mapping[str, Any], report: str) -> None:
        self._landmarks.close()
        trajectories = {TRAJECTORY: result.trajectory, LIVE: result.trajectory_live}
        trajectories |= {f"{BODIES}/{body}.tum": trajectory for body, trajectory in result.bodies.items()}
        for file, trajectory in trajectories.items():
            write_tum(self._file(file), trajectory)
        _write_frames(self._file(FRAMES), result.frames)
        self._file(REPORT).write_text(report, "utf-8", errors="replace")
        path = self._file(MANIFEST)
        manifest = {"format": FORMAT, "program": PROGRAM, **summary, "files": self._files}
        path.write_text(json.dumps(manifest, indent=2, allow_nan=False) + "\n", "ascii")

    def _file(self, name: str) -> Path:
        self._files.append(name)
        (self._path / name).parent.mkdir(exist_ok=True)
        return self._path / name


def _draft_folder(out: Path) -> "tempfile.TemporaryDirectory[str]":
    """On the same disk as `out`, which need not exist yet."""
    nearest = next(folder for folder in (out, *out.absolute().parents) if folder.exists() or folder.is_symlink())
    return tempfile.TemporaryDirectory(prefix=DRAFT_PREFIX, dir=nearest)


def _write_frames(path: Path, columns: Mapping[str, Array]) -> None:
    def cell(value: object) -> object:
        if isinstance(value, float):
            return "" if math.isnan(value) else f"{value:.6g}"
        return int(value) if isinstance(value, bool) else value

    with path.open("w", encoding="utf-8", newline="") as file:
        writer = csv.writer(file, lineterminator="\n")
        writer.writerow(columns)
        writer.writerows([cell(value.item()) for value in row] for row in zip(*columns.values(), strict=True))


def _earlier_files(out: Path) -> set[str]:
    """The files of the result that is in `out`. Raises if writing another would mix with or harm anything else."""
    if not out.is_dir():
        if out.exists() or out.is_symlink():
            raise VectionError(f"{out} exists and is not a folder. Give --out a new or empty folder.")
        return set()
    names, listed = sorted(path.name for path in out.iterdir()), set(map(str, read_manifest(out).get("files", ())))
    if not listed and (others := [name for name in names if not name.startswith(LITTER)]):
        raise VectionError(f"{out} holds {others[0]} and is not an earlier result. Give --out a new or empty folder.")
    ours = [name for name in names if name.lower() in NAMED]
    for folder, pattern in NUMBERED.items():
        if (out / folder).is_dir() and not (out / folder).is_symlink():
            inside = (path.name for path in (out / folder).iterdir())
            ours += [f"{folder}/{name}" for name in inside if re.fullmatch(pattern, name.lower())]
        elif folder in names:
            ours.append(folder)
    for name in ours:
        if name not in listed or (out / name).is_symlink() or not (out / name).is_file():
            raise VectionError(
                f"{out / name} is not part of the earlier result, and is in the way of the new one. "
                "Move it, or give --out another folder."
            )
    return set(ours)


def read_manifest(out: Path) -> dict[str, Any]:
    """The run.json in `out` if this program wrote it, else nothing."""
    with suppress(VectionError, ValueError, RecursionError):
        if (out / MANIFEST).is_file():
            with open_text(out / MANIFEST) as file:
                match json.load(file):
                    case {"program": program, "files": list()} as manifest if program == PROGRAM:
                        return dict(manifest)
    return {}


def _takes_partial(folder: Path) -> bool:
    try:
        _earlier_files(folder)
    except VectionError:
        return False
    return not read_manifest(folder).get("complete")


@contextmanager
def _writing(out: Path) -> Iterator[None]:
    try:
        yield
    except OSError as error:
        raise VectionError(
            f"Cannot write to {out} ({error.strerror}). Give --out a writable folder with room."
        ) from None
