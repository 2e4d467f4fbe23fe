"""All that vection stores has a format number. A release reads every format up to its own, and refuses the others."""

import re
import reprlib
from pathlib import Path

from vection.data.errors import VectionError


def check_format(path: Path, found: object, newest: int) -> None:
    """`found` is a number, or its text."""
    if not re.fullmatch("[1-9][0-9]{0,8}", str(found)):
        raise VectionError(f"{path} gives {reprlib.repr(found)} as its format. Give a number, such as {newest}.")
    if int(str(found)) > newest:
        raise VectionError(f"{path} is in format {found}, but this release knows up to {newest}. Upgrade vection.")
