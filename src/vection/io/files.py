"""Paths, listing a folder, and writing a file without harming what is there until the new one is whole."""

import os
import re
import sys
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import IO, Any

from vection.data.errors import VectionError

PathLike = str | os.PathLike[str]

DRAFT_PREFIX = ".vection-draft-"


def as_path(value: PathLike, what: str) -> Path:
    if not isinstance(value, str | os.PathLike) or not os.fspath(value) or "\0" in os.fspath(value):
        raise VectionError(f"The {what} is {value!r}. Give a path.")
    return Path(os.path.expanduser(value))  # noqa: PTH111 (Path.expanduser raises on a name such as ~old)


@contextmanager
def replacing(path: Path) -> Iterator[Path]:
    """Yields where to write a draft, which takes the place of `path` if nothing goes wrong."""
    if path.is_dir() or not path.absolute().parent.is_dir():
        raise VectionError(f"Cannot write the file {path}. Give a file's name, in a folder that exists.")
    with tempfile.TemporaryDirectory(prefix=DRAFT_PREFIX, dir=path.parent) as folder:
        yield (draft := Path(folder) / f"draft{path.suffix}")
        draft.replace(path)


def lock(file: IO[Any]) -> bool:
    """Takes a lock that ends with the file or the process. False only if another is known to hold it."""
    if sys.platform != "win32":
        import fcntl

        try:
            fcntl.flock(file, fcntl.LOCK_EX | fcntl.LOCK_NB)
        except OSError as error:  # some shared disks have no locks
            return not isinstance(error, BlockingIOError)
    return True


def listing(folder: Path, suffixes: tuple[str, ...] | None = None) -> list[Path]:
    """In natural order, and without what file managers leave behind. With `suffixes`, only such files."""
    try:
        paths = [path for path in folder.iterdir() if not path.name.startswith((".", "__MACOSX"))]
    except OSError as error:
        raise VectionError(f"Cannot list {folder} ({error.strerror}). Give a readable folder.") from None
    wanted = (path for path in paths if suffixes is None or path.name.lower().endswith(suffixes))
    return sorted(wanted, key=lambda path: natural(path.name))


def natural(name: str) -> list[str | int]:
    """A key that sorts frame2 before frame10."""
    parts = re.split("([0-9]{1,30})", name.lower())
    return [int(part) if place % 2 else part for place, part in enumerate(parts)]
