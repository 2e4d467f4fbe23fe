"""The fields of a table's lines, whatever parts them and however their numbers are spelt."""

import csv
import math
import re
from array import array
from collections.abc import Iterator
from contextlib import suppress
from itertools import chain, islice, pairwise
from pathlib import Path

import numpy as np

from vection.data.errors import VectionError
from vection.geometry import Array
from vection.io.text.lines import numbered_lines, open_text, read_lines

# In thousands, perhaps with decimals. One mark alone may be decimal.
GROUPED = re.compile(r"(-?\d{1,3}([.,' \xa0\u202f])\d{3}(?=.)(?:\2\d{3})*+)(?:(?!\2)[.,](\d+))?")
HEAD_LINES = 100
MAX_NUMBER = 1e15
DELIMITERS = (";", "\t", ",", "|", " ")  # in order of trust: a comma may be a decimal mark, and a space padding


def read_numbers(path: Path, names: list[str], row: str) -> Array:
    """A table without stamps, in which every row counts. A header may order `names`, and `row` describes them."""
    lines = ((number, line) for number, line in read_lines(path) if line.strip(',;|" \t'))
    head = list(islice(lines, HEAD_LINES))
    delimiter = find_delimiter([line for _, line in head], min(len(names), 3))
    numbers, places, width = array("d"), list(range(len(names))), len(names)
    for number, line in chain(head, lines):
        fields = split(line, delimiter)
        try:
            if numbers or any(map(is_number, fields[:2])):
                if "".join(fields[width:]).strip():
                    raise ValueError("too many fields")
                numbers.extend(to_numbers([fields[place] for place in places]))
            elif sum(map(bool, fields)) >= len(names) > 3:  # else a title
                headings = [re.sub(r"[\[(].*|[\W_]", "", field.lower()) for field in fields]
                places, width = [headings.index(name) for name in names], len(fields)
        except (ValueError, IndexError):
            raise VectionError(f"{path} cannot be read at line {number}, {line[:60]!r}. Give rows of {row}.") from None
    if not numbers:
        raise VectionError(f"{path} has no rows of numbers. Give rows of {row}.")
    return np.asarray(numbers).reshape(-1, len(names))


def split_lines(path: Path, width: int) -> Iterator[tuple[int, str, list[str]]]:
    """The number, the text and the fields of each line that is not empty, in a table of at least `width` columns."""
    with open_text(path) as file:
        trimmed = ((number, line.strip(" \n\0\x1a\xa0")) for number, line in numbered_lines(path, file))
        lines = ((number, line) for number, line in trimmed if line.strip(' \t,;|"'))
        head = list(islice(lines, HEAD_LINES))
        delimiter = find_delimiter([line for _, line in head], width)
        if len(head) == 1:  # perhaps a header, which has no numbers to go by
            delimiter = max((delimiter, *DELIMITERS), key=lambda other: len(split(head[0][1], other)) >= width)
        for number, line in chain(head, lines):
            yield number, line, split(line, delimiter)


def find_delimiter(lines: list[str], width: int) -> str:
    def evidence(delimiter: str) -> tuple[int, bool]:
        rows = [split(line, delimiter) for line in lines]
        full = [row for row in rows if len(row) >= width and any(map(is_number, row))]
        # In a lone column of stamps, a comma is a decimal mark unless a header or a count shows two columns.
        headed = bool(full) and len(full[0]) > 1 and any(len(row) == len(full[0]) and row not in full for row in rows)
        return len(full), width == 1 and (headed or begin_with_a_count(full))

    return max(DELIMITERS, key=evidence)


def begin_with_a_count(rows: list[list[str]]) -> bool:
    counts = [int(row[0]) for row in rows if len(row) > 1 and re.fullmatch("[0-9]{1,9}", row[0].strip())]
    return len(counts) > len(rows) / 2 and all(later == earlier + 1 for earlier, later in pairwise(counts))


def split(line: str, delimiter: str) -> list[str]:
    if delimiter == " ":
        return line.split()
    if '"' in line:
        with suppress(csv.Error):
            return next(csv.reader([line], delimiter=delimiter, skipinitialspace=True))
    return line.split(delimiter)


def place_of(pattern: str, headings: list[str]) -> int | None:
    return next((place for place, heading in enumerate(headings) if re.fullmatch(pattern, bare(heading))), None)


def bare(heading: str) -> str:
    """Letter case, punctuation and a unit in brackets do not count, though an axis in brackets does."""
    return re.sub(r"[\[(](?![xyz]\)).*|[\W_]", "", heading.lower())


def plain(field: str) -> str:
    """A number as Python spells it."""
    if field.isdecimal():
        return field
    field = field.strip().lstrip("'")
    if grouped := GROUPED.fullmatch(field):
        return grouped[1].replace(grouped[2], "") + (f".{grouped[3]}" if grouped[3] else "")
    return field.replace(",", ".").replace("\N{MINUS SIGN}", "-")


def is_number(field: str) -> bool:
    try:
        return math.isfinite(float(plain(field)))
    except ValueError:
        return False


def to_numbers(fields: list[str]) -> list[float]:
    try:
        numbers = list(map(float, fields))
    except ValueError:
        numbers = [float(plain(field)) for field in fields]
    if not sum(map(abs, numbers)) < MAX_NUMBER:
        raise ValueError("NaN, or absurd")
    return numbers
