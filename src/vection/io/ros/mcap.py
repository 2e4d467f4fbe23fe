"""An MCAP file. The reader in `rosbags` refuses one that was cut off or is of ROS 1, and unpacks without a limit."""

import struct
import zlib
from bisect import bisect_left
from collections import Counter
from collections.abc import Collection, Iterator
from contextlib import contextmanager, suppress
from functools import partial
from io import BytesIO
from pathlib import Path
from typing import BinaryIO

from vection.io.ros.storage import Raw, Read, Topic, Unpack, check_size, ros2_spelling, tallied

START = b"\x89MCAP0\r\n"
FOOTER, SCHEMA, CHANNEL, MESSAGE, CHUNK, STATISTICS, DATA_END = 2, 3, 4, 5, 6, 11, 15
RECORD, MESSAGE_HEAD, CHUNK_HEAD = struct.Struct("<BQ"), struct.Struct("<HIQQ"), struct.Struct("<QQQI")
FOOTER_BYTES, COUNTS_AT = 37, 42
BOOKMARK_NS = 100_000_000


class McapFile:
    def __init__(self, path: Path, unpack: Unpack) -> None:
        self._path, self._size, self._unpack = path, path.stat().st_size, unpack
        self._types: dict[int, str] = {}
        self._channels: dict[int, tuple[str, int, str]] = {}
        """The topic, the schema and the encoding."""
        self._counts: Counter[int] = Counter()
        self._bookmarks = [(-1, len(START))]
        """Times and places, noted while reading: no message before the place is later than the time."""
        self.first_ns = 0
        with path.open("rb") as file:
            file.seek(max(self._size - FOOTER_BYTES, 0))
            footer = file.read()
            self.cut_off = len(footer) < FOOTER_BYTES or not footer.endswith(START)
            if not self.cut_off and (summary := int.from_bytes(footer[RECORD.size :][:8], "little")):
                self._learn(file, summary)
            if not (self._counts and self._types and self._channels):
                self._counts.clear()
                self._learn(file, len(START))
        self.topics = tallied(
            (topic, Topic(ros2_spelling(self._types.get(schema, "")), self._counts[id], encoding == "ros1"))
            for id, (topic, schema, encoding) in self._channels.items()
            if encoding in ("cdr", "ros1")
        )

    @contextmanager
    def opened(self) -> Iterator[Read]:
        with self._path.open("rb") as file:
            yield partial(self._messages, file)

    def _messages(self, file: BinaryIO, topics: Collection[str], start_ns: int) -> Iterator[Raw]:
        wanted = {id: topic for id, (topic, *_) in self._channels.items() if topic in topics}
        latest_ns, (_, begin) = start_ns, self._bookmarks[bisect_left(self._bookmarks, (start_ns,)) - 1]
        for place, kind, data in self._records(file, begin, start_ns) if wanted else ():
            if kind == MESSAGE:
                channel, _, t_ns, _ = MESSAGE_HEAD.unpack_from(data)
                if latest_ns > self._bookmarks[-1][0] + BOOKMARK_NS:
                    self._bookmarks.append((latest_ns, place))
                latest_ns = max(latest_ns, t_ns)
                if channel in wanted and t_ns >= start_ns:
                    yield wanted[channel], t_ns, data[MESSAGE_HEAD.size :]

    def _learn(self, file: BinaryIO, place: int) -> None:
        """The topics, from the summary or from the messages themselves."""
        with suppress(Exception):  # the end of what is whole
            for _, kind, data in self._records(file, place, 0):
                record = BytesIO(data)
                if kind == SCHEMA:
                    id = _number(record, 2)
                    self._types[id] = _text(record)
                elif kind == CHANNEL:
                    id, schema = _number(record, 2), _number(record, 2)
                    self._channels[id] = (_text(record), schema, _text(record))
                elif kind == MESSAGE:
                    self._counts[_number(record, 2)] += 1
                elif kind == STATISTICS:
                    record.seek(COUNTS_AT)
                    self._counts = Counter(dict(struct.iter_unpack("<HQ", record.read(_number(record, 4)))))

    def _records(self, file: BinaryIO, begin: int, start_ns: int) -> Iterator[tuple[int, int, bytes]]:
        """Places, kinds and contents. A chunk's records stand in its place, unless it ends before `start_ns`."""
        for kind, size in _heads(file, begin, self._size):
            place = file.tell() - RECORD.size
            if kind == CHUNK:
                first_ns, last_ns, _, checksum = CHUNK_HEAD.unpack(file.read(CHUNK_HEAD.size))
                self.first_ns = self.first_ns or first_ns
                if last_ns >= start_ns:
                    compression = _text(file)
                    data = self._unpack(file.read(check_size(_number(file, 8))), compression)
                    if checksum and checksum != zlib.crc32(data):
                        raise ValueError("a chunk does not match its checksum")
                    chunk = BytesIO(data)
                    yield from ((place, kind, chunk.read(size)) for kind, size in _heads(chunk, 0, len(data)))
            elif kind in (SCHEMA, CHANNEL, MESSAGE, STATISTICS):
                yield place, kind, file.read(check_size(size))


def _heads(file: BinaryIO, place: int, end: int) -> Iterator[tuple[int, int]]:
    """Each whole record's kind and size, with the file at its content."""
    while place + RECORD.size <= end:
        file.seek(place)
        kind, size = RECORD.unpack(file.read(RECORD.size))
        if (place := place + RECORD.size + size) > end or kind in (0, FOOTER, DATA_END):
            return
        yield kind, size


def _number(file: BinaryIO, size: int) -> int:
    return int.from_bytes(file.read(size), "little")


def _text(file: BinaryIO) -> str:
    return file.read(check_size(_number(file, 4))).decode(errors="replace")
