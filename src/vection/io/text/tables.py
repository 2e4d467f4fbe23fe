"""Tables with a stamp in each row, as loggers and spreadsheets write them."""

import re
from array import array
from collections.abc import Iterator
from dataclasses import dataclass
from itertools import chain, islice
from pathlib import Path
from typing import Literal

import numpy as np

from vection.data.errors import VectionError
from vection.geometry import Array
from vection.io.clocks import frames_in_order, samples_in_order
from vection.io.stamps import in_order, nanoseconds
from vection.io.text.fields import HEAD_LINES, plain, split, to_numbers
from vection.io.text.layout import STAMP, Columns, Layout, find_layout
from vection.io.text.lines import numbered_lines, open_text
from vection.io.warnings import Warnings, counted

MAX_BAD_START = 10_000  # lines without one good row: it is another kind of file


@dataclass(frozen=True, eq=False)
class Table:
    """Rows in order of time, each stamp once."""

    t_ns: Array
    values: Array
    layout: Layout
    rows: Array
    """Where each was among the file's rows."""
    length: int
    """How many rows the file has, with those that were skipped."""


def read_table(
    path: Path,
    columns: Columns,
    warnings: Warnings,
    *,
    stamp: tuple[str, ...] = STAMP,
    text: bool = False,
    slowest_s: float | None = None,
    digits: int | None = None,
    sensor: Literal["camera", "imu"] | None = None,
) -> Table:
    """Reads a stamp, whose heading is one of the patterns `stamp`, and `columns`.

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
        layout = find_layout(path, head, {names[0]: stamp, **columns}, slowest_s, digits)
        for number, line in chain(head, lines):
            if number <= layout.header_line or line.lstrip(' \t"').startswith("#"):
                continue
            try:
                time, *values = _pick(split(line, layout.delimiter), layout)
                t_ns = nanoseconds(plain(time), layout.digits)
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


def _pick(fields: list[str], layout: Layout) -> Iterator[str]:
    if layout.header and "".join(fields[len(layout.header) :]).strip():
        raise ValueError("more fields than headings, as when decimal commas split the numbers")
    return map(fields.__getitem__, layout.places)
