"""A ROS 1 bag, by wiki.ros.org/Bags/Format/2.0.

The reader in `rosbags` is not used even for whole files: it unpacks chunks without a limit, and goes through its whole
index to seek.
"""

import heapq
import os
import re
from array import array
from collections import defaultdict
from collections.abc import Callable, Collection, Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass, field
from functools import lru_cache, partial
from io import BufferedReader, BytesIO, FileIO
from pathlib import Path
from typing import BinaryIO

import numpy as np

from vection.geometry import Array
from vection.io.ros.storage import Raw, Read, Topic, Unpack, check_size, ros2_spelling, tallied

START = b"#ROSBAG V2.0\n"
MESSAGE, INDEX, CHUNK, SUMMARY, CONNECTION = 2, 4, 5, 6, 7
ENTRY_BYTES = 12  # seconds, nanoseconds, and the offset in the chunk

Header = dict[bytes, bytes]


@dataclass
class _Listing:
    """One connection's entries in the indexes that follow the chunks, and the place of each one's chunk."""

    entries: bytearray = field(default_factory=bytearray)
    chunks: "array[int]" = field(default_factory=lambda: array("q"))

    def index(self) -> Array:
        """Three rows, in order of time: the arrival, the chunk's place, and the offset in it."""
        seconds, nanoseconds, offsets = np.frombuffer(self.entries, "<u4").reshape(-1, 3).T.astype(np.int64)
        t_ns = seconds * 10**9 + nanoseconds
        return np.stack([t_ns, self.chunks, offsets]).take(np.argsort(t_ns, kind="stable"), axis=1)


class Ros1File:
    """The file is walked once. If it was cut off, only the chunk that was being written has no index, and is lost."""

    def __init__(self, path: Path, unpack: Unpack) -> None:
        self._path, self._unpack = path, unpack
        self._connections: dict[int, tuple[str, str]] = {}
        """The topic and the type."""
        with _Limited(FileIO(path)) as file:
            listings, self.cut_off = self._walk(file)
            for id, listing in listings.items():
                if id not in self._connections:  # it is described in the chunk that has its first message too
                    with suppress(Exception):
                        self._learn_connections(self._chunk(file, listing.chunks[0]))
        self._indexes = {id: listings[id].index() for id in self._connections}
        self.topics = tallied(
            (topic, Topic(type, self._indexes[id].shape[1], True)) for id, (topic, type) in self._connections.items()
        )
        self.first_ns = min((int(index[0, 0]) for index in self._indexes.values() if index.size), default=0)

    @contextmanager
    def opened(self) -> Iterator[Read]:
        with _Limited(FileIO(self._path)) as file:
            yield partial(self._messages, lru_cache(1)(partial(self._chunk, file)))

    def _messages(self, chunk_at: Callable[[int], BinaryIO], topics: Collection[str], start_ns: int) -> Iterator[Raw]:
        wanted = (id for id, (topic, _) in self._connections.items() if topic in topics)
        for t_ns, place, offset, id in heapq.merge(*(self._entries(id, start_ns) for id in wanted)):
            chunk = chunk_at(place)
            kind, header, size = next(record for record in _records(chunk, offset) if record[0] != CONNECTION)
            if kind != MESSAGE or (_number(header[b"conn"]), _time_ns(header[b"time"])) != (id, t_ns):
                raise ValueError("a message does not match its index")
            yield self._connections[id][0], t_ns, _exactly(chunk, size)

    def _entries(self, id: int, start_ns: int) -> Iterator[tuple[int, ...]]:
        index = self._indexes[id]
        for column in range(np.searchsorted(index[0], start_ns), index.shape[1]):
            yield *index[:, column].tolist(), id

    def _chunk(self, file: BinaryIO, place: int) -> BinaryIO:
        _, header, size = next(_records(file, place))
        return BytesIO(self._unpack(_exactly(file, size), header[b"compression"].decode()))

    def _walk(self, file: BinaryIO) -> tuple[dict[int, _Listing], bool]:
        """Each connection's listing, and whether the file was cut off."""
        _, about, _ = next(_records(file, len(START)))
        if about.get(b"encryptor"):
            raise ValueError("it is encrypted")
        listings: dict[int, _Listing] = defaultdict(_Listing)
        place, chunk, summarised = len(START), 0, 0
        with suppress(Exception):  # the end of what is whole
            for kind, header, size in _records(file, place):
                start, place = place, file.tell() + size
                if kind == CHUNK:
                    chunk = start
                elif kind == INDEX and size == ENTRY_BYTES * (count := _number(header[b"count"])):
                    listing = listings[_number(header[b"conn"])]
                    listing.entries += _exactly(file, size)
                    listing.chunks.extend([chunk] * count)
                elif kind == CONNECTION:
                    self._learn_connection(header, file)
                summarised += kind == SUMMARY
        return listings, not _number(about[b"index_pos"]) or summarised < _number(about[b"chunk_count"])

    def _learn_connections(self, chunk: BinaryIO) -> None:
        for kind, header, _ in _records(chunk, 0):
            if kind == CONNECTION:
                self._learn_connection(header, chunk)

    def _learn_connection(self, header: Header, file: BinaryIO) -> None:
        file.seek(-4, os.SEEK_CUR)  # its content is a header too, which begins with its size
        topic = re.sub("/+", "/", header[b"topic"].decode()).removesuffix("/")
        self._connections[_number(header[b"conn"])] = topic, ros2_spelling(_header(file)[b"type"].decode())


class _Limited(BufferedReader):
    """A damaged length must not ask for gigabytes."""

    def read(self, size: int | None = -1, /) -> bytes:
        return super().read(check_size(size or 0))


def _records(file: BinaryIO, place: int) -> Iterator[tuple[int, Header, int]]:
    """Each one's kind, header and size, with the file at its content. It raises where no whole header follows."""
    while True:
        file.seek(place)
        header, size = _header(file), _number(_exactly(file, 4))
        place = file.tell() + size
        yield _number(header[b"op"]), header, size


def _header(file: BinaryIO) -> Header:
    """Its size, then fields, each of which is its size and `name=value`."""
    size = _number(_exactly(file, 4))
    data, at, header = _exactly(file, size), 0, {}
    while at < size:
        end = at + 4 + _number(data[at : at + 4])
        name, equals, header[name] = data[at + 4 : end].partition(b"=")
        if not equals or (at := end) > size:
            raise ValueError("a record's header is broken")
    return header


def _exactly(file: BinaryIO, size: int) -> bytes:
    if len(data := file.read(size)) < size:
        raise ValueError("it ends within a record")
    return data


def _number(data: bytes) -> int:
    return int.from_bytes(data, "little")


def _time_ns(data: bytes) -> int:
    return _number(data[:4]) * 10**9 + _number(data[4:])
