"""Which recordings of a batch are still to be tracked, and into which folders."""

# ruff: noqa: PTH100, PTH110, PTH113 (unlike Path's, these never raise on an input's name, and keep a link's own)

import os
import unicodedata
from collections import Counter
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from itertools import chain, count
from operator import attrgetter
from os.path import abspath, exists, isfile, realpath
from pathlib import Path
from typing import Any

from vection.batch.attempt import Job
from vection.batch.row import Row
from vection.batch.summary import FILES, check_batch_folder, read_unfinished
from vection.data.errors import VectionError
from vection.io.files import PathLike, as_path
from vection.io.result_folder import LITTER, MANIFEST, read_manifest, writing
from vection.runs.options import IN_SETTINGS, resolve
from vection.settings import PATHS, Settings

FILE_INPUTS = ("calib", "stamps", "ignore", "detections", "keypoints")
MAX_NAME_BYTES = 200


@dataclass(frozen=True)
class Plan:
    out: Path
    rows: dict[str, Row]
    """By name: the inputs, and the other recordings of earlier commands."""
    inputs: list[str]
    """The names of this command's recordings."""
    jobs: list[Job]
    finished: int
    """How many inputs are skipped."""
    outdated: Counter[str]
    """Why finished results are among the `jobs`."""


def plan(inputs: Iterable[PathLike], out: PathLike, *, strict: bool = False, **given: Any) -> Plan:
    """Takes `run`'s options. It writes nothing. With `strict`, a result without a verdict is not finished."""
    settings, options = resolve(**given)
    values = settings.model_dump(mode="json")
    named = {name: options[name] for name in FILE_INPUTS}
    named |= {name.rpartition(".")[2]: attrgetter(name)(settings) for name in PATHS}
    files = {name: Path(file) for name, file in named.items() if file}
    for name, file in files.items():
        if not file.exists():
            raise VectionError(f"{file} does not exist. Check the path of {_flag(name)}.")
    out = Path(realpath(as_path(out, "folder of results")))
    paths = {realpath(path): Path(abspath(path)) for path in (as_path(input, "recording") for input in inputs)}
    paths.pop(str(out), None)  # the second time, `*` matches the results too
    if not paths:
        raise VectionError(f"{out} is both the only input and --out. Give the recordings, and another folder.")

    with writing(out):
        check_batch_folder(out)
        entries = sorted(entry for entry in (out.iterdir() if out.exists() else ()) if not _is_empty_folder(entry))
        rows, names, outdated = dict[str, Row](), dict[str, str](), Counter[str]()
        for entry in entries:
            if isinstance(input := (manifest := read_manifest(entry)).get("input"), str):
                rows[entry.name] = row = Row.of(entry.name, manifest)
                if input in paths and input not in names:
                    names[input] = entry.name
                    unjudged = "without a verdict" if strict and not row.verdict else None
                    if row.status == "done" and (why := _outdated(entry, manifest, values, options, files) or unjudged):
                        outdated[why] += 1
                        del rows[entry.name]
    for row in read_unfinished(out):
        superseded = row.input in paths or (row.name in rows and rows[row.name].status == "done")
        if not superseded and exists(row.input):
            rows[row.name] = row
    taken = {_folded(name) for name in (*FILES, *rows, *(entry.name for entry in entries))}
    names |= _name({input: path for input, path in paths.items() if input not in names}, taken)

    jobs = []
    for input, path in paths.items():
        if (name := names[input]) not in rows or rows[name].status != "done":
            rows[name] = Row(name, "waiting", input)
            jobs.append(Job(str(path), str(out / name), values, options))
    return Plan(out, rows, list(names.values()), jobs, len(paths) - len(jobs), outdated)


def _is_empty_folder(path: Path) -> bool:
    return path.is_dir() and os.access(path, os.R_OK) and all(one.name.startswith(LITTER) for one in path.iterdir())


def _outdated(
    folder: Path,
    manifest: Mapping[str, Any],
    settings: Mapping[str, Any],
    options: Mapping[str, Any],
    files: Mapping[str, Path],
) -> str | None:
    """Why a complete result is not the one that is asked for now."""
    earlier = manifest["options"] if isinstance(manifest.get("options"), dict) else {}
    if other := [_flag(name) for name in options if name not in IN_SETTINGS and earlier.get(name) != options[name]]:
        return f"made with another {', '.join(other)}"
    if _filled_in(manifest.get("settings")) != settings:
        return "made with other settings"
    made = (folder / MANIFEST).stat().st_mtime
    sources = {f"the file of {_flag(name)}": file for name, file in files.items()}
    for what, file in (sources | {"the recording": Path(manifest["input"])}).items():
        if isfile(file) and file.stat().st_mtime > made:
            return f"older than {what}"
    if not all((folder / str(file)).exists() for file in manifest["files"] if "/" not in str(file)):
        return "missing a file"
    return None


def _filled_in(settings: Any) -> dict[str, Any] | None:
    """With the defaults of the settings that a later release has added."""
    try:
        return Settings(**settings).model_dump(mode="json")
    except (VectionError, TypeError):
        return None


def _name(paths: Mapping[str, Path], taken: set[str]) -> dict[str, str]:
    """Each recording's own name, after as many of its parents' as tell it from the others."""
    endings = {input: _endings(path) for input, path in paths.items()}
    shared = Counter(_folded(name) for names in endings.values() for name in set(names))
    chosen = {}
    for input, names in endings.items():
        wishes = chain((name for name in names if shared[_folded(name)] == 1), _numbered(names[0]))
        chosen[input] = next(name for name in wishes if _folded(name) not in taken)
        taken.add(_folded(chosen[input]))
    return chosen


def _endings(path: Path) -> Sequence[str]:
    parts = [*path.parent.parts[1:], (path.stem if isfile(path) else path.name) or "recording"]
    names = ("-".join(parts[first:]) for first in reversed(range(len(parts))))
    return [name.encode(errors="replace")[-MAX_NAME_BYTES:].decode(errors="ignore") for name in names]


def _numbered(name: str) -> Iterator[str]:
    return (f"{name}-{number}" for number in count(1))


def _folded(name: str) -> str:
    """As the disks of macOS and Windows compare names."""
    return unicodedata.normalize("NFC", name).casefold()


def _flag(option: str) -> str:
    return "--no-check" if option == "check" else f"--{option.replace('_', '-')}"
