"""A result folder, read back."""

import csv
from array import array
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path
from typing import Any, get_args

import numpy as np

from vection.data.errors import VectionError
from vection.data.estimate import Status
from vection.data.result import Result, Timing, Trajectory
from vection.data.verdict import Doubt, Verdict
from vection.geometry import Array
from vection.io.cars.table import read_cars
from vection.io.files import PathLike, as_path
from vection.io.result_folder import BODIES, CARS, FRAMES, LIVE, MANIFEST, TRAJECTORY, read_manifest
from vection.io.text.lines import open_text
from vection.io.text.trajectories import read_trajectory


def read_result(folder: PathLike) -> Result:
    """The `Result` in a folder that this release or an earlier one wrote. It needs no recording."""
    folder = as_path(folder, "result folder")
    manifest = ended_manifest(folder)
    with _damage(folder / MANIFEST):
        timing = Timing(**{name: manifest["timing"][name] for name in ("mean_ms", "p95_ms", "stages_ms")})
        ids = [int(Path(name).stem) for name in manifest["files"] if name.startswith(f"{BODIES}/")]
        counts = {TRAJECTORY: manifest["posed_frames"], FRAMES: manifest["frames"]}
        clock_offset_s, warnings = manifest["clock_offset_s"], tuple(manifest["warnings"])
        verdict, doubts = stored_verdict(manifest)
    trajectory, frames = _trajectory(folder / TRAJECTORY), _frames(folder / FRAMES)
    for name, rows in {TRAJECTORY: len(trajectory), FRAMES: len(frames["t_ns"])}.items():
        if manifest.get("complete") and rows != counts[name]:
            raise VectionError(f"{folder / name} has {rows} rows of {counts[name]}. Copy it again, or run again.")
    return Result(
        trajectory=trajectory,
        trajectory_live=_trajectory(folder / LIVE),
        frames=frames,
        bodies={id: read_trajectory(folder / BODIES / f"{id}.tum") for id in ids},
        cars=read_cars(folder / CARS, len(ids)) if CARS in manifest["files"] else {},
        clock_offset_s=clock_offset_s,
        verdict=verdict,
        doubts=doubts,
        warnings=warnings,
        timing=timing,
    )


def ended_manifest(folder: Path) -> dict[str, Any]:
    """What run.json holds, unless the run has not come to an end."""
    manifest = read_manifest(folder)
    if not isinstance(manifest.get("input"), str):
        raise VectionError(f"{folder} has no readable {MANIFEST}. Give a folder that `vection run` wrote.")
    if manifest.get("running"):
        raise VectionError(f"The run in {folder} is still going, or was killed. Wait, or run it again.")
    return manifest


def stored_verdict(manifest: Mapping[str, Any]) -> tuple[Verdict | None, tuple[Doubt, ...]]:
    """None and no doubts, if run.json is from before there were verdicts. Damage is a `ValueError` or `TypeError`."""
    if (verdict := manifest.get("verdict")) not in (*get_args(Verdict), None):
        raise ValueError
    return verdict, tuple(map(_doubt, manifest.get("doubts", ())))


def _doubt(stored: object) -> Doubt:
    match stored:
        case {
            "first_ns": int(first),
            "last_ns": int(last),
            "verdict": "doubtful" | "bad" as verdict,
            "reason": str(why),
        }:
            return Doubt(first, last, verdict, why)
    raise ValueError


def table_rows(path: Path, *needed: str) -> Iterator[dict[str, Any]]:
    """Of frames.csv or landmarks.csv, whatever other columns it has."""
    kinds: dict[str, Callable[[str], Any]] = {"t_ns": np.int64, "status": _status}
    with open_text(path) as file:
        reader = csv.DictReader(file)
        try:
            if not set(needed) <= set(reader.fieldnames or ()):
                raise ValueError
            for row in reader:
                yield {column: kinds.get(column, float)(cell or "nan") for column, cell in row.items()}
        except (ValueError, TypeError, OverflowError, csv.Error):
            raise VectionError(
                f"{path} is damaged at line {reader.line_num}, or another program has saved it. "
                "Restore it, or run the recording again."
            ) from None


def _status(cell: str) -> str:
    if cell not in get_args(Status):
        raise ValueError
    return cell


def _trajectory(path: Path) -> Trajectory:
    return Trajectory.of({}) if path.is_file() and not path.stat().st_size else read_trajectory(path)


def _frames(path: Path) -> Mapping[str, Array]:
    columns: dict[str, Any] = {"t_ns": array("q"), "status": [], "conflict": array("d")}
    for row in table_rows(path, *columns):
        for name, value in row.items():
            columns.setdefault(name, array("d")).append(value)
    return {name: np.array(values, bool if name == "conflict" else None) for name, values in columns.items()}


@contextmanager
def _damage(path: Path) -> Iterator[None]:
    try:
        yield
    except (KeyError, TypeError, ValueError, AttributeError):
        raise VectionError(f"{path} is damaged. Run the recording again.") from None
