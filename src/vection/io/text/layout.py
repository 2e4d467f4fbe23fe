"""Which of a table's columns is which: by its header, or else by the usual order."""

import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from itertools import pairwise
from pathlib import Path

from vection.data.errors import VectionError
from vection.io.stamps import guess_digits
from vection.io.text.fields import bare, begin_with_a_count, find_delimiter, is_number, plain, split

UNITS = {
    9: "s|secs?|seconds",
    6: "ms|msec|milli(s|sec|seconds)",
    3: "[uµμ]s|usec|micro(s|sec|seconds)",
    0: "ns|nsec|nano(s|sec|seconds)",
}
UNIT = "|".join(UNITS.values())
TIME = "t|c?ts|(frame|sensor)?(time|stamp|timestamps?)"
# `rostopic echo -p` puts the time of arrival before the header's.
STAMP = ("fieldheaderstamp", f"({TIME})({UNIT})?|(milli|micro|nano)?seconds")

Columns = Mapping[str, tuple[str, ...]]
"""In their usual order: each one's name, and patterns for its heading, the surest first."""


@dataclass(frozen=True)
class Layout:
    delimiter: str
    header_line: int
    """0 without a header."""
    header: list[str]
    places: list[int]
    """The field of the stamp, then of each column."""
    known: list[bool]
    """Whether a heading gave each place."""
    digits: int
    """Stamps are in units of 10 ** digits nanoseconds."""

    @property
    def headings(self) -> list[str]:
        """Above each place, or empty."""
        return [self.header[place].strip() if self.header else "" for place in self.places]


def find_layout(
    path: Path, head: list[tuple[int, str]], columns: Columns, slowest_s: float | None, digits: int | None
) -> Layout:
    """From the first lines, with their numbers. The first of `columns` is the stamp."""
    count = len(columns)
    delimiter = find_delimiter([line for _, line in head], count)
    header_line, header, found = _header(head, delimiter, columns)
    rows = [split(line, delimiter) for number, line in head if number > header_line]
    mostly_known = found.count(None) < count / 2
    if delimiter == " " and not (len(header) in map(len, rows) and (mostly_known or _are_axes(header[-3:]))):
        header, found = [], [None] * count  # a comment in prose: its words do not stand above the columns
    shift = int(found[0] != 0 and len(header) != count and _begin_with_an_id(rows, count))
    if None in found and any(place not in (None, usual + shift) for usual, place in enumerate(found)):
        lacking = ", ".join(name for name, place in zip(columns, found, strict=True) if place is None)
        raise VectionError(
            f"{path} has its columns in an unknown order: none of {listed(header)}, at line {header_line}, is known "
            f"as {lacking}. Head them: {', '.join(columns)}."
        )
    places = [usual + shift if place is None else place for usual, place in enumerate(found)]
    if digits is None and header:
        digits = _declared_digits(header[places[0]])
    if digits is None:
        cells = (row[places[0]] for row in rows if len(row) > places[0])
        digits = guess_digits((float(plain(cell)) for cell in cells if is_number(cell)), slowest_s)
    return Layout(delimiter, header_line, header, places, [place is not None for place in found], digits)


def doubt_of_order(path: Path, layout: Layout, names: Sequence[str]) -> str | None:
    """A warning, if axes are read by position under headings that are not known. One of another axis is an error."""
    columns = zip(layout.headings[1:], names, layout.known[1:], strict=True)
    unknown = [(heading, name) for heading, name, known in columns if heading and not known]
    for heading, name in unknown:
        if _are_axes([heading]) and bare(heading)[-1] != name[-1]:
            raise VectionError(
                f"{path} has the heading {listed([heading])} where {name} is usual, and it is not known. "
                f"Head the columns: timestamp, {', '.join(names)}."
            )
    if not unknown:
        return None
    headings, taken = zip(*unknown, strict=True)
    return f"{path}: the headings {listed(headings)} are not known, and are taken as {', '.join(taken)}. Head them so."


def listed(headings: Sequence[str]) -> str:
    return ", ".join(repr(heading.strip()[:40]) for heading in headings[:12]) + ", ..." * (len(headings) > 12)


def _header(head: list[tuple[int, str]], delimiter: str, columns: Columns) -> tuple[int, list[str], list[int | None]]:
    """The line above the rows that names most columns: its number, its fields, and the place of each column."""
    count, titles, width = len(columns), [], 0
    for number, line in head:
        fields = split(line, delimiter)
        if not line.lstrip().startswith("#") and sum(map(is_number, fields)) >= max(1, count - 1):
            width = len(fields)
            break
        titles.append((number, split(re.sub(r"(?<! ) +(?=[\[(])", "", line.lstrip("# ")), delimiter)))
    best: tuple[int, list[str], list[int | None]] = (0, [], [None] * count)
    for number, fields in (title for title in titles if len(title[1]) >= count):
        places = _places(columns, fields)
        unknown_header = not best[0] and count > 2 and len(fields) == width and all(map(str.strip, fields))
        if places.count(None) < best[2].count(None) or unknown_header:
            best = number, fields, places
    return best


def _places(columns: Columns, headings: list[str]) -> list[int | None]:
    """A heading that is surely one column's is not taken for another's."""
    free, places = dict(enumerate(map(bare, headings))), dict[str, int]()
    for rank in range(max(map(len, columns.values()))):
        for name, patterns in columns.items():
            if name not in places and rank < len(patterns):
                for place in [place for place, word in free.items() if re.fullmatch(patterns[rank], word)][:1]:
                    places[name] = place
                    del free[place]
    return [places.get(name) for name in columns]


def _are_axes(headings: list[str]) -> bool:
    return all(re.search(r"(^|[\W_])[a-z]?[xyzw]$|[a-z][XYZW]$", re.sub(r"[\[(].*", "", h).strip()) for h in headings)


def _begin_with_an_id(rows: list[list[str]], count: int) -> bool:
    """Whether a count of the rows comes before the stamp."""
    if count == 1 or not begin_with_a_count(rows):
        return begin_with_a_count(rows)
    stamps = [float(plain(row[1])) for row in rows if len(row) > count and row[count].strip() and is_number(row[1])]
    return len(stamps) > max(2, len(rows) / 2) and all(earlier < later for earlier, later in pairwise(stamps))


def _declared_digits(heading: str) -> int | None:
    words = re.findall(r"[^\W_]+", re.sub("(?<=[a-z])(?=[A-Z])", " ", heading).lower())
    return next((digits for digits, unit in UNITS.items() for word in words if re.fullmatch(unit, word)), None)
