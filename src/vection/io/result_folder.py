"""The result folder, and replacing an earlier result without harm to anything else."""

import json
import math
import re
import tempfile
from collections.abc import Iterable, Iterator, Mapping
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import ExitStack, contextmanager, suppress
from itertools import chain, count
from pathlib import Path
from typing import Any, Self, TextIO

import cv2
import numpy as np

from vection.data.errors import VectionError
from vection.data.estimate import UNSURE, Estimate
from vection.data.formats import check_format
from vection.data.result import Result, Trajectory
from vection.geometry import Array
from vection.io.cars.table import write_cars
from vection.io.files import DRAFT_PREFIX, lock, replacing
from vection.io.text.lines import open_text
from vection.io.text.trajectories import tum_lines, write_tum

FORMAT = 1
PROGRAM = "vection"
TRAJECTORY, LIVE, FRAMES = "trajectory.tum", "trajectory_live.tum", "frames.csv"
MANIFEST, REPORT, BODIES = "run.json", "report.html", "bodies"
MAX_MANIFEST_CHARS = 64_000_000  # it lists the masks, at 40 characters each
LANDMARKS, MASKS = "landmarks.csv", "masks"
CARS, KITTI_LABELS = "cars.csv", "kitti_labels.txt"
NAMED = (TRAJECTORY, LIVE, FRAMES, LANDMARKS, CARS, KITTI_LABELS, MANIFEST, REPORT)
STREAMED = (LIVE, FRAMES, LANDMARKS)
NUMBERED = {BODIES: r"\d+\.tum", MASKS: r"-?\d+\.png"}
LANDMARKS_GAP_NS = 450_000_000
LITTER = (DRAFT_PREFIX, ".DS_Store", "._", "Thumbs.db", "desktop.ini")  # a folder with only these counts as empty


def check_folder(out: Path) -> None:
    """Raises unless a result can be written to `out`. It changes nothing."""
    with writing(out):
        _earlier_files(out)
        _check_idle(folder_for_partial(out))
        nearest = next(folder for folder in (out, *out.absolute().parents) if folder.exists() or folder.is_symlink())
        tempfile.TemporaryDirectory(prefix=DRAFT_PREFIX, dir=nearest).cleanup()


def folder_for_partial(out: Path) -> Path:
    """Where a run writes until it has reached its end: it must not replace one that did."""
    names = chain(["", "partial"], (f"partial-{number}" for number in count(2)))
    return next(out / name for name in names if _takes_partial(out / name))


class Draft:
    """A result that reaches the disk frame by frame, so that even a killed process leaves what was tracked.

    It grows in `folder`, which is `out` unless that holds a complete result. `about` is what run.json says meanwhile.
    """

    def __init__(self, out: Path, about: Mapping[str, Any]) -> None:
        self._out, self._about, self._noted_ns = out, about, -(2**63)
        self._files, self._streams, self._open = list(STREAMED), dict[str, TextIO](), ExitStack()
        self._figures: list[str] = []
        self._mask_writer = self._open.enter_context(ThreadPoolExecutor(1, "vection-masks"))
        self._last_mask: Future[None] | None = None
        with writing(out):
            _earlier_files(out)
            self.folder = folder_for_partial(out)

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        with suppress(OSError):
            self._open.close()

    def add(self, estimate: Estimate) -> None:
        """Writes the frame's pose and row, and now and then the landmarks. Its mask follows, from a thread."""
        t_ns = estimate.t_ns
        with writing(self.folder):
            if not self._streams:
                self._begin(list(estimate.figures))
            if estimate.T_world_rig is not None:
                self._streams[LIVE].writelines(tum_lines(Trajectory.of({t_ns: estimate.T_world_rig})))
            if estimate.mask is not None:
                self._await_mask()
                path = self._file(f"{MASKS}/{t_ns}.png")
                self._last_mask = self._mask_writer.submit(_write_png, path, estimate.mask)
            if t_ns - self._noted_ns > LANDMARKS_GAP_NS and (lines := _landmark_lines(estimate)):
                self._streams[LANDMARKS].write(lines)
                self._noted_ns = t_ns
            figures = (estimate.figures[name] for name in self._figures)
            cells = ("" if math.isnan(figure) else f"{figure:.6g}" for figure in figures)
            self._add_row(str(t_ns), estimate.status, str(int(estimate.conflict)), *cells)

    def add_cars(self, result: Result, kitti_labels: Iterable[str]) -> None:
        with writing(self.folder):
            write_cars(self._file(CARS), result)
            with self._file(KITTI_LABELS).open("w", encoding="ascii", newline="\n") as file:
                file.writelines(f"{line}\n" for line in kitti_labels)

    def add_hindsight(self, result: Result, summary: Mapping[str, Any]) -> None:
        """From here on the result opens, whatever becomes of the report, which is often most of its size."""
        with writing(self.folder):
            self._await_mask()
            _earlier_files(self.folder)  # checked again: tracking takes a while
            write_tum(self._file(TRAJECTORY), result.trajectory)
            for body, trajectory in result.bodies.items():
                write_tum(self._file(f"{BODIES}/{body}.tum"), trajectory)
            _write_manifest(self.folder, {**summary, "complete": False}, self._files)

    def publish(self, summary: Mapping[str, Any], report: str) -> None:
        """After `add_hindsight`. Only a complete result then takes the place of an earlier complete one."""
        with writing(self.folder):
            with replacing(self._file(REPORT)) as draft:
                draft.write_text(report, "utf-8", errors="replace")
            _write_manifest(self.folder, summary, self._files)
            if summary["complete"] and self.folder != self._out:
                self._open.close()  # Windows moves no open file
                self._move_out()

    def _begin(self, figures: list[str]) -> None:
        """Not before the first frame is tracked, so that bad input leaves nothing and costs nothing."""
        _check_idle(self.folder)
        self._take_over(self.folder)
        for name in STREAMED:
            file = (self.folder / name).open("w", buffering=1, encoding="ascii", newline="\n")
            self._streams[name] = self._open.enter_context(file)
        lock(self._streams[FRAMES])
        self._streams[LANDMARKS].write("t_ns,body,x,y,z\n")
        self._figures = figures
        self._add_row("t_ns", "status", "conflict", *figures)

    def _take_over(self, folder: Path) -> None:
        """Clears the earlier result. run.json comes first, so that the next run copes wherever this one is killed."""
        earlier = _earlier_files(folder)
        folder.mkdir(parents=True, exist_ok=True)
        _write_manifest(folder, {**self._about, "complete": False, "running": True}, STREAMED)
        for file in earlier - {MANIFEST}:
            (folder / file).unlink()
        _remove_empty(folder / name for name in NUMBERED)

    def _move_out(self) -> None:
        self._take_over(self._out)
        for file in (*self._files, MANIFEST):
            (self._out / file).parent.mkdir(exist_ok=True)
            (self.folder / file).replace(self._out / file)
        _remove_empty([*(self.folder / name for name in NUMBERED), self.folder])
        self.folder = self._out

    def _await_mask(self) -> None:
        """Raises what writing it raised, once."""
        mask, self._last_mask = self._last_mask, None
        if mask:
            mask.result()

    def _add_row(self, *cells: str) -> None:
        self._streams[FRAMES].write(",".join(cells) + "\n")

    def _file(self, name: str) -> Path:
        self._files.append(name)
        (self.folder / name).parent.mkdir(exist_ok=True)
        return self.folder / name


def _write_png(path: Path, image: Array) -> None:
    path.write_bytes(cv2.imencode(".png", image)[1].tobytes())


def _landmark_lines(estimate: Estimate) -> str:
    tracks = estimate.tracks
    if not len(tracks.points):
        return ""
    known = (tracks.labels != UNSURE) & np.isfinite(tracks.points[:, 0])
    rows = zip(tracks.labels[known].tolist(), tracks.points[known].tolist(), strict=True)
    return "".join(f"{estimate.t_ns},{label},{x:.4f},{y:.4f},{z:.4f}\n" for label, (x, y, z) in rows)


def _write_manifest(folder: Path, summary: Mapping[str, Any], files: Iterable[str]) -> None:
    manifest = {"format": FORMAT, "program": PROGRAM, **summary, "files": [*files, MANIFEST]}
    with replacing(folder / MANIFEST) as draft:
        draft.write_text(json.dumps(manifest, indent=2, allow_nan=False) + "\n", "ascii")


def _remove_empty(folders: Iterable[Path]) -> None:
    for folder in folders:
        with suppress(OSError):
            folder.rmdir()


def _check_idle(folder: Path) -> None:
    with suppress(FileNotFoundError), (folder / FRAMES).open("r+b") as file:
        if not lock(file):
            raise VectionError(f"Another run is writing to {folder}. Wait for it, or give --out another folder.")


def _earlier_files(out: Path) -> set[str]:
    """The files of the result that is in `out`. Raises if writing another would mix with or harm anything else."""
    if not out.is_dir():
        if out.exists() or out.is_symlink():
            raise VectionError(f"{out} exists and is not a folder. Give --out a new or empty folder.")
        return set()
    names, manifest = sorted(path.name for path in out.iterdir()), read_manifest(out)
    listed = set(map(str, manifest.get("files", ())))
    if not listed and (others := [name for name in names if not name.startswith(LITTER)]):
        raise VectionError(f"{out} holds {others[0]} and is not an earlier result. Give --out a new or empty folder.")
    ours = [name for name in names if name.lower() in NAMED]
    for folder, pattern in NUMBERED.items():
        if (out / folder).is_dir() and not (out / folder).is_symlink():
            inside = (path.name for path in (out / folder).iterdir())
            ours += [f"{folder}/{name}" for name in inside if re.fullmatch(pattern, name.lower())]
        elif folder in names:
            ours.append(folder)
    if manifest.get("running"):  # a run that was killed could not list what it wrote
        listed.update(ours)
    elif manifest.get("complete") is False:  # nor one that ended just after its report
        listed.add(REPORT)
    for name in ours:
        if name not in listed or (out / name).is_symlink() or not (out / name).is_file():
            raise VectionError(
                f"{out / name} is not part of the earlier result, and is in the way of the new one. "
                "Move it, or give --out another folder."
            )
    return set(ours)


def read_manifest(out: Path, name: str = MANIFEST, newest: int = FORMAT) -> dict[str, Any]:
    """The run.json, or the like, in `out` if this program wrote it, else nothing. A newer format is refused."""
    manifest = None
    with suppress(VectionError, ValueError, RecursionError):
        if (out / name).is_file():
            with open_text(out / name) as file:
                manifest = json.loads(file.read(MAX_MANIFEST_CHARS))
    if not isinstance(manifest, dict) or manifest.get("program") != PROGRAM:
        return {}
    check_format(out / name, manifest.get("format", 1), newest)
    return manifest if isinstance(manifest.get("files"), list) else {}


def _takes_partial(folder: Path) -> bool:
    try:
        _earlier_files(folder)
    except VectionError:
        return False
    return not read_manifest(folder).get("complete")


@contextmanager
def writing(out: Path) -> Iterator[None]:
    try:
        yield
    except OSError as error:
        raise VectionError(
            f"Cannot write to {out} ({error.strerror}). Give --out a writable folder with room."
        ) from None
