"""Writing one file without harming what is there until the new one is whole."""

import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from vection.data.errors import VectionError

DRAFT_PREFIX = ".vection-draft-"


@contextmanager
def replacing(path: Path) -> Iterator[Path]:
    """Yields where to write a draft, which takes the place of `path` if nothing goes wrong."""
    if path.is_dir() or not path.absolute().parent.is_dir():
        raise VectionError(f"Cannot write the file {path}. Give a file's name, in a folder that exists.")
    with tempfile.TemporaryDirectory(prefix=DRAFT_PREFIX, dir=path.parent) as folder:
        yield (draft := Path(folder) / f"draft{path.suffix}")
        draft.replace(path)
