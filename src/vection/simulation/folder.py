"""A simulation's folder: its truth images, and replacing it without harm to anything else."""

import json
import shutil
import tempfile
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path

import cv2
import numpy as np

from vection.data.errors import VectionError
from vection.data.formats import check_format
from vection.simulation.scenes.truth import Truth

FORMAT = 1
MANIFEST = "truth/simulation.json"


@contextmanager
def replacing(out: Path, options: Mapping[str, object]) -> Iterator[Path]:
    """A draft folder to fill. Once it is whole, its contents take the place of an earlier simulation in `out`."""
    try:
        _check_only_ours(out)
        out.resolve().parent.mkdir(parents=True, exist_ok=True)
        with tempfile.TemporaryDirectory(prefix=".simulating-", dir=out.resolve().parent) as name:
            draft = Path(name)
            yield draft
            manifest = {"format": FORMAT, "options": options, "files": sorted(_files(draft))}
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
    except OSError as error:
        raise VectionError(f"Cannot write to {out} ({error}). Give a folder that is writable and has room.") from None


def write_truth_images(folder: Path, t_ns: int, truth: Truth) -> None:
    images = {"labels": truth.labels, "masks": truth.moving * np.uint8(255)}
    if truth.depth is not None:
        millimetres = np.rint(1000 * truth.depth)
        images["depth"] = np.where((millimetres > 0) & (millimetres < 2**16), millimetres, 0).astype(np.uint16)
    for kind, image in images.items():
        path = folder / "truth" / kind / f"{t_ns}.png"
        path.parent.mkdir(parents=True, exist_ok=True)
        path.write_bytes(cv2.imencode(".png", image)[1].tobytes())


def _check_only_ours(out: Path) -> None:
    if out.exists() and not out.is_dir():
        raise VectionError(f"{out} is a file. Give a new or empty folder.")
    try:
        manifest = json.loads((out / MANIFEST).read_text())
        check_format(out / MANIFEST, manifest["format"], FORMAT)
        ours = {MANIFEST, *manifest["files"]}
    except (OSError, ValueError, KeyError, TypeError):
        ours = set()
    if others := _files(out) - ours:
        raise VectionError(
            f"{out} holds {min(others)}, which no simulation wrote. Give a new or empty folder, or move that away."
        )


def _files(folder: Path) -> set[str]:
    return {path.relative_to(folder).as_posix() for path in folder.rglob("*") if path.is_symlink() or not path.is_dir()}
