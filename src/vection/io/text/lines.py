"""The one place where bytes become text."""

import codecs
import io
import os
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import TextIO

from vection.data.errors import VectionError

MAX_TABLE_BYTES = 4 * 10**9
MAX_LINE_CHARS = 100_000
_MARKS = {  # UTF-32's mark begins with UTF-16's, so it comes first
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}


@contextmanager
def open_text(path: Path) -> Iterator[TextIO]:
    """Any Unicode encoding and line ending. Other bytes become U+FFFD: harmless in a comment, refused in a number."""
    try:
        with path.open("rb") as file:
            yield io.TextIOWrapper(file, _encoding(file.peek(4)[:4]), errors="replace")
    except FileNotFoundError:
        raise VectionError(f"{path} does not exist. Check the path, and that the copy is whole.") from None
    except OSError as error:
        raise VectionError(f"Cannot read {path} ({error.strerror}). Give a readable file.") from None


def numbered_lines(path: Path, file: TextIO) -> Iterator[tuple[int, str]]:
    """Within the limits on a table's size, so that a wrong file is refused before it fills the memory."""
    if os.fstat(file.fileno()).st_size > MAX_TABLE_BYTES:
        raise VectionError(f"{path} is over {MAX_TABLE_BYTES // 10**9} GB, the limit for a table. Split the recording.")
    for number, line in enumerate(iter(lambda: file.readline(MAX_LINE_CHARS), ""), 1):
        if len(line) == MAX_LINE_CHARS and "\0" * 100 not in line:  # a power loss can leave a run of zeros
            raise VectionError(f"{path} has over {MAX_LINE_CHARS} characters in line {number}. Give a table of text.")
        yield number, line


def read_lines(path: Path) -> Iterator[tuple[int, str]]:
    """Those that are neither blank nor comments, trimmed, with their numbers."""
    with open_text(path) as file:
        lines = ((number, line.strip(" \t\n\0\x1a\xa0")) for number, line in numbered_lines(path, file))
        yield from ((number, line) for number, line in lines if line and not line.startswith("#"))


def first_line(path: Path) -> str:
    """Of `read_lines`; empty if there is none."""
    return next((line for _, line in read_lines(path)), "")


def _encoding(start: bytes) -> str:
    for mark, encoding in _MARKS.items():
        if start.startswith(mark):
            return encoding
    zeros = [byte == 0 for byte in start[:2]]
    return "utf-16-le" if zeros == [False, True] else "utf-16-be" if zeros == [True, False] else "utf-8-sig"
