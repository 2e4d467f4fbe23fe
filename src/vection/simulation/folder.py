"""Replacing an earlier simulation's folder without harm to anything else."""

import json
import shutil
import tempfile
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path

from vection.data.errors import VectionError
from vection.io.files import DRAFT_PREFIX
from vection.io.result_folder import LITTER, PROGRAM, read_manifest, writing

FORMAT = 1
MANIFEST = "truth/simulation.json"


@contextmanager
def replacing_simulation(out: Path, options: Mapping[str, object]) -> Iterator[Path]:
    """A draft folder to fill. Once it is whole, its contents take the place of an earlier simulation in `out`."""
    with writing(out):
        _check_only_ours(out)
        out.resolve().parent.mkdir(parents=True, exist_ok=True)
        with tempfile.TemporaryDirectory(prefix=DRAFT_PREFIX, dir=out.resolve().parent) as name:
            yield (draft := Path(name))
            manifest = {"format": FORMAT, "program": PROGRAM, "options": options, "files": sorted(_files(draft))}
            (draft / MANIFEST).parent.mkdir(exist_ok=True)
            (draft / MANIFEST).write_text(json.dumps(manifest, indent=1, default=lambda number: number.tolist()))
            _check_only_ours(out)  # again: drawing takes a while
            out.mkdir(exist_ok=True)
            # A drive's parts are not a scene's, so the earlier ones go too.
            for old in {out / file.split("/")[0] for file in [*_files(out), *_files(draft)]}:
                if old.is_dir():
                    shutil.rmtree(old)
                old.unlink(missing_ok=True)
            for part in draft.iterdir():
                shutil.move(part, out / part.name)


def _check_only_ours(out: Path) -> None:
    if out.exists() and not out.is_dir():
        raise VectionError(f"{out} is a file. Give a new or empty folder.")
    listed = read_manifest(out, MANIFEST, FORMAT).get("files")
    if others := _files(out) - (set() if listed is None else {MANIFEST, *map(str, listed)}):
        raise VectionError(
            f"{out} holds {min(others)}, which no simulation wrote. Give a new or empty folder, or move that away."
        )


def _files(folder: Path) -> set[str]:
    """But for what file managers leave behind."""
    files = (path for path in folder.rglob("*") if path.is_symlink() or not path.is_dir())
    return {path.relative_to(folder).as_posix() for path in files if not path.name.startswith(LITTER)}
