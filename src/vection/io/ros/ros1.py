"""A ROS 1 bag, through `rosbags`. One that was cut off has its index rebuilt in memory."""

import os
from collections import Counter, defaultdict
from collections.abc import Collection, Iterator
from contextlib import closing, contextmanager, suppress
from functools import partial
from io import BufferedReader, BytesIO, FileIO
from pathlib import Path
from typing import BinaryIO, cast

from rosbags.rosbag1.reader import Chunk, Header, IndexData, Reader, ReaderError, RecordType, read_uint32

from vection.io.ros.storage import Read, Topic, Unpack, check_size, counted, read_with

START = b"#ROSBAG V2.0\n"


class Ros1File:
    def __init__(self, path: Path, unpack: Unpack) -> None:
        self._path, self._unpack, self.cut_off = path, unpack, False
        try:
            reader = self._reader(())
        except Exception:
            self.cut_off = True
            reader = self._reader(())
        with closing(reader):
            self.topics = counted([(c.topic, Topic(c.msgtype, reader.counts[c.id], True)) for c in reader.connections])
            self.first_ns = reader.first_ns

    @contextmanager
    def opened(self, topics: Collection[str]) -> Iterator[Read]:
        with closing(self._reader(topics)) as reader:
            yield partial(read_with, reader)

    def _reader(self, topics: Collection[str]) -> "_Reader":
        reader = _Reader(self._path, topics, self._unpack)
        (reader.reindex if self.cut_off else reader.open)()
        return reader


class _Limited(BufferedReader):
    """A damaged length must not ask for gigabytes."""

    def read(self, size: int | None = -1, /) -> bytes:
        return super().read(check_size(size or 0))


class _LimitedPath(type(Path())):  # type: ignore[misc]
    def open(self, mode: str) -> BinaryIO:
        return _Limited(FileIO(self))


class _Reader(Reader):
    """Keeps the index of the wanted topics only, and unpacks within a limit."""

    def __init__(self, path: Path, wanted: Collection[str], unpack: Unpack) -> None:
        super().__init__(_LimitedPath(path))
        self._wanted, self._unpack = wanted, unpack
        self.counts: Counter[int] = Counter()
        self.first_ns = 0

    def read_chunk(self) -> Chunk:
        file = cast(BinaryIO, self.bio)
        compression, size = Header.read(file, RecordType.CHUNK).get_string("compression"), read_uint32(file)
        return Chunk(size, file.seek(size, os.SEEK_CUR) - size, lambda data: self._unpack(data, compression))

    def read_index_data(self, pos: int, indexes: dict[int, list[IndexData]]) -> None:
        read: dict[int, list[IndexData]] = defaultdict(list)
        super().read_index_data(pos, read)
        for id, entries in read.items():
            self.counts[id] += len(entries)
            self.first_ns = self.first_ns or min((entry.time for entry in entries), default=0)
            if any(connection.id == id and connection.topic in self._wanted for connection in self.connections):
                indexes[id] += entries

    def reindex(self) -> None:
        """Each chunk is followed by its own index, but for the one that was being written, which is lost."""
        self.bio = file = self.path.open("rb")
        try:
            file.seek(len(START))
            if Header.read(file, RecordType.BAGHEADER).get("encryptor"):
                raise ReaderError("it is encrypted")
            file.seek(read_uint32(file), os.SEEK_CUR)
        except BaseException:
            self.close()
            raise
        indexes: dict[int, list[IndexData]] = defaultdict(list)
        with suppress(Exception):  # the end of what is whole
            while True:
                place, header, size = file.tell(), Header.read(file), read_uint32(file)
                kind, end = header.get_uint8("op"), file.tell() + size
                if kind == RecordType.CHUNK:
                    file.seek(place)
                    self.chunks[chunk_place := place] = self.read_chunk()
                elif kind == RecordType.IDXDATA:
                    if header.get_uint32("conn") not in self.counts:
                        self._read_connections(file, self.chunks[chunk_place])
                    file.seek(place)
                    self.read_index_data(chunk_place, indexes)
                file.seek(end)
        self.indexes = {connection.id: sorted(indexes[connection.id]) for connection in self.connections}

    def _read_connections(self, file: BinaryIO, chunk: Chunk) -> None:
        """Each is described in the chunk that has its first message."""
        file.seek(chunk.datapos)
        data, known = chunk.decompressor(file.read(chunk.datasize)), {known.id for known in self.connections}
        self.bio = records = BytesIO(data)
        try:
            while (place := records.tell()) < len(data):
                header = Header.read(records)
                if header.get_uint8("op") == RecordType.CONNECTION and header.get_uint32("conn") not in known:
                    records.seek(place)
                    self.connections.append(self.read_connection())
                else:
                    records.seek(read_uint32(records), os.SEEK_CUR)
        finally:
            self.bio = file
