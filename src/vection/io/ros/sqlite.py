"""A file of a ROS 2 bag in SQLite, through `rosbags`."""

from collections.abc import Collection, Iterator
from contextlib import closing, contextmanager
from functools import partial
from pathlib import Path
from urllib.parse import quote

from rosbags.rosbag2.storage_sqlite3 import Sqlite3Reader

from vection.io.ros.storage import Read, Topic, Unpack, counted, read_with

START = b"SQLite format 3\0"


class SqliteFile:
    def __init__(self, path: Path, unpack: Unpack) -> None:
        self._path, journal = path, path.with_name(f"{path.name}-wal")
        self.cut_off = journal.is_file() and journal.stat().st_size > 0
        with closing(self._reader()) as reader:
            self.topics = counted(
                [(str(c.topic), Topic(str(c.msgtype), c.msgcount, False)) for c in reader.connections]
            )
            self.first_ns = int(reader.metadata.start_time)

    @contextmanager
    def opened(self, topics: Collection[str]) -> Iterator[Read]:
        with closing(self._reader()) as reader:
            yield partial(read_with, reader)

    def _reader(self) -> Sqlite3Reader:
        reader = Sqlite3Reader(Path(quote(bytes(self._path))))  # it becomes part of a URI
        reader.open()
        return reader
