"""The stamps that images' names hold: numbers, or dates and times."""

import re
from collections import Counter
from collections.abc import Sequence
from datetime import UTC, datetime

import numpy as np

from vection.geometry import Array
from vection.io.stamps import guess_digits, nanoseconds
from vection.io.text.sensor_tables import SLOWEST_CAMERA_S

MAX_COUNTING_STEP = 10  # names that rise by no more, such as every fifth frame's, are not stamps
MAX_STREAMS = 6
NUMBER = re.compile(r"(?:.*[^\d.])?(\d{1,20}(?:\.\d{1,20})?)\D*")
DATE = re.compile(
    r"(?<!\d)(?:((?:19|20)\d\d)[-_.]?(\d\d)[-_.]?(\d\d)[-_ T]?|(?=\d\d[-_:]\d\d[-_:]\d\d\.))"
    r"(\d\d)[-_:.h]?(\d\d)[-_:.m]?(\d\d)(?:([-_.,]?)(\d{1,9}))?(Z|(?:\+|-(?=\d\d:))\d\d:?\d\d)?\D*$"
)


def stamps_in_names(names: Sequence[str]) -> Array | None:
    """None if they only count the images."""
    try:
        dates = [match for name in names if (match := DATE.search(name))]
        return _of_dates(dates) if len(dates) == len(names) and _are_dates(dates) else _of_numbers(names)
    except ValueError:
        return None


def streams_in_names(names: Sequence[str]) -> list[str]:
    """The beginnings that several stamped names share. `rs-convert` writes all of a camera's streams to one folder."""
    starts = Counter(found[1] for name in names if (found := re.match(r"(.*?)\d{10}", name)))
    return sorted(start for start, count in starts.items() if count > max(2, len(names) / MAX_STREAMS))


def _are_dates(dates: list[re.Match[str]]) -> bool:
    """Not a stamp whose digits look like one, nor one date with a count after it."""
    if any(date[0].isdecimal() and len(date[0]) != len("YYYYMMDDhhmmssfff") for date in dates):
        return False
    try:
        return len(set(map(_seconds, dates))) > 1 or all(date[7] in (".", ",") for date in dates)
    except ValueError:
        return False


def _of_dates(dates: list[re.Match[str]]) -> Array | None:
    fractions = [date[8] or "" for date in dates]
    t_ns = np.array(
        [_seconds(date) * 10**9 + int(part.ljust(9, "0")) for date, part in zip(dates, fractions, strict=True)]
    )
    steps, digits = np.diff(np.unique(t_ns)), set(map(len, fractions))
    if 2 * (len(steps) + 1) <= len(t_ns) or not len(steps):
        return None
    decimal = all(date[7] in (".", ",", None) for date in dates)  # else `_7` may be 7 ms, 0.7 s, or the seventh image
    return t_ns if decimal or (len(digits) == 1 and np.median(steps) > 10 ** (9 - max(digits))) else None


def _seconds(date: re.Match[str]) -> int:
    """A time without a zone is UTC's, and one without a day is on the first of 1970."""
    day = "".join(date.group(1, 2, 3)) if date[1] else "19700101"
    moment = datetime.fromisoformat(f"{day}T{''.join(date.group(4, 5, 6))}{(date[9] or '').replace(':', '')}")
    return int(moment.replace(tzinfo=moment.tzinfo or UTC).timestamp())


def _of_numbers(names: Sequence[str]) -> Array | None:
    numbers = [match[1] for name in names if (match := NUMBER.fullmatch(name))]
    values = np.unique(np.array(numbers, float))
    if len(numbers) < len(names) or 2 * len(values) <= len(names):
        return None
    counting = len(values) < 2 or (values[0] < 1e8 and np.median(np.diff(values)) < 1e4)
    if not any("." in number for number in numbers) and (counting or np.median(np.diff(values)) <= MAX_COUNTING_STEP):
        return None
    digits = guess_digits(values.tolist(), SLOWEST_CAMERA_S)
    return np.array([nanoseconds(number, digits) for number in numbers], np.int64)
