"""A settings file."""

from operator import attrgetter
from pathlib import Path

from vection.data.errors import VectionError
from vection.data.formats import check_format
from vection.io.text.documents import read_toml, read_yaml
from vection.settings import PATHS, Settings, overruled

FORMAT = 1
READERS = {".toml": read_toml, ".yaml": read_yaml, ".yml": read_yaml}


def read_settings(path: Path) -> Settings:
    if path.suffix.lower() not in READERS:
        raise VectionError(f"{path} is not named as a settings file. Give one that ends in {', '.join(READERS)}.")
    values = READERS[path.suffix.lower()](path)
    check_format(path, values.pop("format", 1), FORMAT)
    try:
        return _with_paths_from(path.absolute().parent, Settings(**values))
    except VectionError as error:
        raise VectionError(f"{path}: {error}") from None


def _with_paths_from(folder: Path, settings: Settings) -> Settings:
    """So that the file means the same from wherever it is used."""
    paths = {name: attrgetter(name)(settings) for name in PATHS}
    return overruled(settings, {name: folder / path for name, path in paths.items() if path})
