"""A settings file."""

from pathlib import Path

from vection.data.errors import VectionError
from vection.io.text.documents import read_toml, read_yaml
from vection.settings import Settings

READERS = {".toml": read_toml, ".yaml": read_yaml, ".yml": read_yaml}


def read_settings(path: Path) -> Settings:
    if path.suffix.lower() not in READERS:
        raise VectionError(f"{path} is not named as a settings file. Give one that ends in {', '.join(READERS)}.")
    values = READERS[path.suffix.lower()](path)
    try:
        return Settings(**values)
    except VectionError as error:
        raise VectionError(f"{path}: {error}") from None
