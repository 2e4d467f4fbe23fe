"""Tables with a stamp in each row, as loggers and spreadsheets write them."""

import csv
import math
import re
from array import array
from collections.abc import Iterable, Iterator, Mapping
from contextlib import suppress
from dataclasses import dataclass
from decimal import Decimal
from itertools import chain, islice, pairwise
from pathlib import Path
from statistics import median

import numpy as np

from vection.data.errors import VectionError
from vection.geometry import Array
from vection.io.text import open_text
from vection.io.warnings import Warnings

HEAD_LINES = 100
DELIMITERS = (";", "\t", ",", "|", " ")  # in order of trust: a comma may be a decimal mark, and a space padding
STAMP = r"(t|ts|time|stamp|timestamps?)(ns|s|sec)?|seconds"
UNIT_DIGITS = {"s": 9, "ms": 6, "us": 3, "µs": 3, "μs": 3, "ns": 0}
MAX_NS = 2**62
MIN_STEP_NS = 100_000  # no sensor is faster than 10 kHz, or slower than once a day


@dataclass(frozen=True, eq=False)
class Table:
    """Rows in order of time, each stamp once."""

    t_ns: Array
    values: Array
    layout: "Layout"


@dataclass(frozen=True)
class Layout:
    delimiter: str
    header_line: int
    """0 without a header."""
    width: int | None
    """How many columns the header has."""
    places: list[int]
    """The field of the stamp, then of each column."""
    named: bool
    """Whether the header gave the places."""
    digits: int
    """Stamps are in units of 10 ** digits nanoseconds."""


def read_table(path: Path, columns: Mapping[str, str], warnings: Warnings, *, text: bool = False) -> Table:
    """Reads a stamp and `columns`, which map each name to a pattern for its heading, in their usual order.

    The values are finite numbers, or with `text` strings. Rows that are neither are skipped with a warning.
    """
    names = ["timestamp", *columns]
    stamps, numbers, words = array("q"), array("d"), list[str]()
    skipped, first_skipped = 0, ""
    with open_text(path) as file:
        lines = ((number, line) for number, line in enumerate(file, 1) if line.strip(' \t\n\0\x1a,;|"\xa0'))
        head = list(islice(lines, HEAD_LINES))
        layout = _layout(path, head, names, [STAMP, *columns.values()])
        for number, line in chain(head, lines):
            if number <= layout.header_line or line.lstrip(' \t"').startswith("#"):
                continue
            try:
                stamp, *values = _pick(_split(line, layout.delimiter), layout)
                t_ns = _nanoseconds(stamp, layout.digits)
                if text:
                    words += [value.strip() for value in values]
                else:
                    numbers.extend(_numbers(values))
                stamps.append(t_ns)
            except (ValueError, ArithmeticError, IndexError):
                if stamps or layout.header_line or line.lstrip(' \t"')[:1].isdigit():  # else a title
                    skipped, first_skipped = skipped + 1, first_skipped or f"line {number}, {line.strip()[:80]!r}"
    if skipped >= len(stamps):
        cause = f"cannot be read at {first_skipped}" if skipped else "has no rows of numbers"
        raise VectionError(
            f"{path} {cause}. Give rows of: {', '.join(names)}; with stamps in nanoseconds or in seconds."
        )
    if skipped:
        warnings.add(f"{path}: skipped {skipped} row(s) that are cut off or not numbers, from {first_skipped}.")
    ordered, rows = _in_order(path, np.array(stamps, np.int64), warnings)
    return Table(ordered, np.asarray(words if text else numbers).reshape(-1, len(columns))[rows], layout)


def _layout(path: Path, head: list[tuple[int, str]], names: list[str], patterns: list[str]) -> Layout:
    def full_rows(delimiter: str) -> int:
        rows = (_split(line, delimiter) for _, line in head)
        return sum(len(row) >= len(names) and any(map(_is_number, row)) for row in rows)

    delimiter = max(DELIMITERS, key=full_rows)
    header_line, header, found = 0, list[str](), list[int | None]()
    for number, line in head:
        if not line.lstrip().startswith("#") and sum(map(_is_number, _split(line, delimiter))) >= len(names) - 1:
            break
        fields = _split(re.sub(r"\s+(?=[\[(])", "", line.lstrip("# ")), delimiter)
        places = [_place(pattern, fields) for pattern in patterns]
        if len(fields) >= len(names) and _count(places) > _count(found):
            header_line, header, found = number, fields, places
    named = _count(found) == len(names)
    widths = {len(line.split()) for number, line in head if number > header_line}
    if delimiter == " " and not (named and len(header) in widths):
        header, found, named = [], [], False  # a comment in prose: its words do not stand above the columns
    if not named and any(place not in (None, usual) for usual, place in enumerate(found)):
        raise VectionError(
            f"{path} has its columns in an unknown order, at line {header_line}. Head them: {', '.join(names)}."
        )
    order = [usual if place is None else place for usual, place in enumerate(found)] or list(range(len(names)))
    unit = re.search(r"[\[(](\w+)[\])]", header[order[0]].lower()) if header else None
    digits = UNIT_DIGITS.get(unit[1]) if unit else None
    if digits is None:
        digits = _guess_digits((_split(line, delimiter) for number, line in head if number > header_line), order[0])
    return Layout(delimiter, header_line, len(header) or None, order, named, digits)


def _place(pattern: str, headings: list[str]) -> int | None:
    """Letter case, punctuation and a unit in brackets do not count."""
    bare = (re.sub(r"[\[(].*|[\W_]", "", heading.lower()) for heading in headings)
    return next((place for place, heading in enumerate(bare) if re.fullmatch(pattern, heading)), None)


def _count(places: list[int | None]) -> int:
    return len(places) - places.count(None)


def _guess_digits(rows: Iterable[list[str]], place: int) -> int:
    """Nanoseconds or seconds, by the stamps' size and steps."""
    stamps = sorted({float(_plain(row[place])) for row in rows if len(row) > place and _is_number(row[place])})
    steps = [later - earlier for earlier, later in pairwise(stamps)]
    in_ns = median(steps) >= MIN_STEP_NS if steps else any(abs(stamp) >= MAX_NS / 1e9 for stamp in stamps)
    return UNIT_DIGITS["ns" if in_ns else "s"]


def _split(line: str, delimiter: str) -> list[str]:
    if delimiter == " ":
        return line.split()
    if '"' in line:
        with suppress(csv.Error):
            return next(csv.reader([line], delimiter=delimiter, skipinitialspace=True))
    return line.split(delimiter)


def _pick(fields: list[str], layout: Layout) -> Iterator[str]:
    if layout.width and "".join(fields[layout.width :]).strip():
        raise ValueError("more fields than headings, as when decimal commas split the numbers")
    return map(fields.__getitem__, layout.places)


def _plain(field: str) -> str:
    return field.strip().lstrip("'").replace(",", ".").replace("\N{MINUS SIGN}", "-")


def _is_number(field: str) -> bool:
    try:
        return math.isfinite(float(_plain(field)))
    except ValueError:
        return False


def _numbers(fields: list[str]) -> list[float]:
    try:
        numbers = list(map(float, fields))
    except ValueError:
        numbers = [float(_plain(field)) for field in fields]
    if not math.isfinite(sum(numbers)):
        raise ValueError("not finite")
    return numbers


def _nanoseconds(field: str, digits: int) -> int:
    """Exact: a float would lose the last three digits of a date in nanoseconds."""
    t_ns = int(field) * 10**digits if field.isdecimal() else Decimal(_plain(field)).scaleb(digits)
    if not abs(t_ns) < MAX_NS:
        raise ValueError("out of range")
    return round(t_ns)


def _in_order(path: Path, stamps: Array, warnings: Warnings) -> tuple[Array, Array]:
    t_ns, rows = np.unique(stamps, return_index=True)
    repeated, early = len(stamps) - len(t_ns), np.count_nonzero(np.diff(stamps) < 0)
    if repeated > 2 * len(t_ns):
        raise VectionError(
            f"{path} has {len(stamps)} rows but only {len(t_ns)} different stamps. They have lost digits, "
            "as when a spreadsheet saves them. Use the original file."
        )
    if repeated or early:
        warnings.add(f"{path}: sorted {early} row(s) that were out of order, and dropped {repeated} repeated stamp(s).")
    return t_ns, rows
