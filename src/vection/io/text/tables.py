"""Tables with a stamp in each row, as loggers and spreadsheets write them."""

import re
from array import array
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from itertools import chain, islice
from pathlib import Path
from typing import Literal

import numpy as np

from vection.data.errors import VectionError
from vection.geometry import Array
from vection.io.clocks import frames_in_order, samples_in_order
from vection.io.stamps import guess_digits, in_order, nanoseconds
from vection.io.text.fields import (
    HEAD_LINES,
    begin_with_a_count,
    find_delimiter,
    is_number,
    place_of,
    plain,
    split,
    to_numbers,
)
from vection.io.text.lines import numbered_lines, open_text
from vection.io.warnings import Warnings, counted

MAX_BAD_START = 10_000  # lines without one good row: it is another kind of file
UNITS = {
    9: "s|secs?|seconds",
    6: "ms|msec|milli(s|sec|seconds)",
    3: "[uµμ]s|usec|micro(s|sec|seconds)",
    0: "ns|nsec|nano(s|sec|seconds)",
}
TIME = "t|c?ts|(frame|sensor)?(time|stamp|timestamps?)"
ROS_STAMP = "fieldheaderstamp"  # `rostopic echo -p` puts the time of arrival first
STAMP = f"({TIME})({'|'.join(UNITS.values())})?|(milli|micro|nano)?seconds"


@dataclass(frozen=True, eq=False)
class Table:
    """Rows in order of time, each stamp once."""

    t_ns: Array
    values: Array
    layout: "Layout"
    rows: Array
    """Where each was among the file's rows."""
    length: int
    """How many rows the file has, with those that were skipped."""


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


def read_table(
    path: Path,
    columns: Mapping[str, str],
    warnings: Warnings,
    *,
    text: bool = False,
    slowest_s: float | None = None,
    digits: int | None = None,
    sensor: Literal["camera", "imu"] | None = None,
) -> Table:
    """Reads a stamp and `columns`, which map each name to a pattern for its heading, in their usual order.

    The values are finite numbers, or with `text` strings. Rows that are neither are skipped with a warning.
    The stamps' unit is `digits`, or what the header says, or else what `guess_digits` makes of `slowest_s`.
    With a `sensor`, the faults of its clock are looked for.
    """
    names = ["timestamp", *columns]
    stamps, places, numbers, words = array("q"), array("q"), array("d"), list[str]()
    length, skipped, first_skipped = 0, 0, ""
    with open_text(path) as file:
        lines = ((number, line) for number, line in numbered_lines(path, file) if line.strip(' \t\n\0\x1a,;|"\xa0'))
        head = list(islice(lines, HEAD_LINES))
        layout = _layout(path, head, names, [STAMP, *columns.values()], slowest_s, digits)
        for number, line in chain(head, lines):
            if number <= layout.header_line or line.lstrip(' \t"').startswith("#"):
                continue
            try:
                stamp, *values = _pick(split(line, layout.delimiter), layout)
                t_ns = nanoseconds(plain(stamp), layout.digits)
                if text:
                    words += [value.strip() for value in values]
                else:
                    numbers.extend(to_numbers(values))
                places.append(length)
                stamps.append(t_ns)
                length += 1
            except (ValueError, ArithmeticError, IndexError):
                is_row = bool(stamps or re.match(r'[ \t"]*(-?\d|nan\b)', line, re.I))  # else a title, or units
                length += is_row
                if is_row or layout.header_line:
                    skipped, first_skipped = skipped + 1, first_skipped or f"line {number}, {line.strip()[:80]!r}"
                if number - layout.header_line > MAX_BAD_START and not stamps:
                    break
    if skipped >= len(stamps):
        cause = f"cannot be read at {first_skipped}" if skipped else "has no rows of numbers"
        raise VectionError(f"{path} {cause}. Give rows of: {', '.join(names)}; with stamps in s, ms, µs or ns.")
    if skipped:
        warnings.add(f"{path}: skipped {counted(skipped, 'row')} (cut off, or not numbers), from {first_skipped}.")
    given = np.array(stamps, np.int64)
    cells = (np.array(words, object) if text else np.asarray(numbers)).reshape(len(stamps), -1)
    if sensor == "imu":
        ordered, rows = samples_in_order(path, given, cells, warnings)
    elif sensor == "camera":
        ordered, rows = frames_in_order(path, given, warnings, names=cells[:, 0] if text else None)
    else:
        ordered, rows = in_order(path, given, warnings)
    return Table(ordered, cells[rows], layout, np.asarray(places)[rows], length)


def _layout(
    path: Path,
    head: list[tuple[int, str]],
    names: list[str],
    patterns: list[str],
    slowest_s: float | None,
    digits: int | None,
) -> Layout:
    delimiter = find_delimiter([line for _, line in head], len(names))
    header_line, header, found = 0, list[str](), list[int | None]()
    for number, line in head:
        if not line.lstrip().startswith("#") and sum(map(is_number, split(line, delimiter))) >= max(1, len(names) - 1):
            break
        fields = split(re.sub(r"(?<! ) +(?=[\[(])", "", line.lstrip("# ")), delimiter)
        places = [place_of(pattern, fields) for pattern in patterns]
        places[0] = place_of(ROS_STAMP, fields) or places[0]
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
    rows = [split(line, delimiter) for number, line in head if number > header_line]
    if len(names) == 1 and not named and begin_with_a_count(rows):
        order = [1]
    if digits is None and header:
        digits = _declared_digits(header[order[0]])
    if digits is None:
        cells = (row[order[0]] for row in rows if len(row) > order[0])
        digits = guess_digits((float(plain(cell)) for cell in cells if is_number(cell)), slowest_s)
    return Layout(delimiter, header_line, len(header) or None, order, named, digits)


def _declared_digits(heading: str) -> int | None:
    words = re.findall(r"[^\W_]+", re.sub("(?<=[a-z])(?=[A-Z])", " ", heading).lower())
    return next((digits for digits, unit in UNITS.items() for word in words if re.fullmatch(unit, word)), None)


def _count(places: list[int | None]) -> int:
    return len(places) - places.count(None)


def _pick(fields: list[str], layout: Layout) -> Iterator[str]:
    if layout.width and "".join(fields[layout.width :]).strip():
        raise ValueError("more fields than headings, as when decimal commas split the numbers")
    return map(fields.__getitem__, layout.places)
