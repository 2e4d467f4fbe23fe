"""The result folder, and replacing an earlier result without harm to anything else."""

import csv
import json
import math
import re
import tempfile
from collections.abc import Mapping
from contextlib import suppress
from itertools import chain, count
from pathlib import Path
from typing import Any

from vection.data.errors import VectionError
from vection.data.result import Result
from vection.geometry import Array
from vection.io.text import open_text
from vection.io.trajectories import write_tum

FORMAT = 1
PROGRAM = "vection"
TRAJECTORY, LIVE, FRAMES = "trajectory.tum", "trajectory_live.tum", "frames.csv"
MANIFEST, REPORT, BODIES = "run.json", "report.html", "bodies"
DRAFT_PREFIX = ".vection-draft-"
LITTER = (DRAFT_PREFIX, ".DS_Store", "._", "Thumbs.db", "desktop.ini")  # a folder with only these counts as empty


def check_folder(out: Path) -> None:
    """Raises unless a result can be written to `out`. It changes nothing."""
    try:
        _earlier_files(out)
        nearest = next(folder for folder in (out, *out.absolute().parents) if folder.exists() or folder.is_symlink())
        tempfile.TemporaryDirectory(prefix=DRAFT_PREFIX, dir=nearest).cleanup()
    except OSError as error:
        raise _unwritable(out, error) from None


def folder_for_partial(out: Path) -> Path:
    """Where a run that stopped early goes: it must not replace one that ran to its end."""
    names = chain(["", "partial"], (f"partial-{number}" for number in count(2)))
    return next(out / name for name in names if _takes_partial(out / name))


def write_folder(out: Path, result: Result, summary: Mapping[str, Any], report: str) -> None:
    """Writes a draft, and only then moves its files over those that the earlier run.json lists."""
    try:
        out.mkdir(parents=True, exist_ok=True)
        with tempfile.TemporaryDirectory(prefix=DRAFT_PREFIX, dir=out) as name:
            draft = Path(name)
            files = _write_draft(draft, result, summary, report)
            earlier = _earlier_files(out)  # checked again: tracking takes a while
            for file in files:
                (out / file).parent.mkdir(exist_ok=True)
                (draft / file).replace(out / file)
            for file in earlier.difference(files):
                (out / file).unlink()
        with suppress(OSError):
            (out / BODIES).rmdir()
    except OSError as error:
        raise _unwritable(out, error) from None


def _write_draft(draft: Path, result: Result, summary: Mapping[str, Any], report: str) -> list[str]:
    trajectories = {TRAJECTORY: result.trajectory, LIVE: result.trajectory_live}
    trajectories |= {f"{BODIES}/{body}.tum": trajectory for body, trajectory in result.bodies.items()}
    for file, trajectory in trajectories.items():
        (draft / file).parent.mkdir(exist_ok=True)
        write_tum(draft / file, trajectory)
    _write_frames(draft / FRAMES, result.frames)
    (draft / REPORT).write_text(report, "utf-8", errors="replace")
    files = [*trajectories, FRAMES, REPORT, MANIFEST]
    manifest = {"format": FORMAT, "program": PROGRAM, **summary, "files": files}
    (draft / MANIFEST).write_text(json.dumps(manifest, indent=2, allow_nan=False) + "\n", "ascii")
    return files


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
    names, listed = sorted(path.name for path in out.iterdir()), _manifest(out).get("files")
    if not listed and (others := [name for name in names if not name.startswith(LITTER)]):
        raise VectionError(f"{out} holds {others[0]} and is not an earlier result. Give --out a new or empty folder.")
    ours = [name for name in names if name.lower() in (TRAJECTORY, LIVE, FRAMES, MANIFEST, REPORT)]
    if (out / BODIES).is_dir() and not (out / BODIES).is_symlink():
        bodies = (path.name for path in (out / BODIES).iterdir())
        ours += [f"{BODIES}/{name}" for name in bodies if re.fullmatch(r"\d+\.tum", name.lower())]
    elif BODIES in names:
        ours.append(BODIES)
    for name in ours:
        if name not in (listed or ()) or (out / name).is_symlink() or not (out / name).is_file():
            raise VectionError(
                f"{out / name} is not part of the earlier result, and is in the way of the new one. "
                "Move it, or give --out another folder."
            )
    return set(ours)


def _manifest(out: Path) -> dict[str, Any]:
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
    return not _manifest(folder).get("complete")


def _unwritable(out: Path, error: OSError) -> VectionError:
    return VectionError(f"Cannot write to {out} ({error.strerror}). Give --out a writable folder with room.")
