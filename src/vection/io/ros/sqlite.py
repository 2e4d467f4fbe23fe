"""A file of a ROS 2 bag in SQLite. The reader in `rosbags` counts all the messages each time that it opens one."""

import sqlite3
from collections.abc import Collection, Iterator
from contextlib import closing, contextmanager
from functools import partial
from pathlib import Path

from vection.io.ros.storage import Raw, Read, Topic, Unpack, tallied

START = b"SQLite format 3\0"


class SqliteFile:
    def __init__(self, path: Path, unpack: Unpack) -> None:
        self._uri, journal = f"{path.absolute().as_uri()}?immutable=1", path.with_name(f"{path.name}-wal")
        self.cut_off = journal.is_file() and journal.stat().st_size > 0
        with self._connected() as database:
            listed = database.execute("SELECT id, name, type FROM topics ORDER BY id").fetchall()
            counts = dict(database.execute("SELECT topic_id, count(*) FROM messages GROUP BY topic_id"))
            self.first_ns = int(database.execute("SELECT min(timestamp) FROM messages").fetchone()[0] or 0)
        self._names = {id: str(name) for id, name, _ in listed}
        self.topics = tallied((str(name), Topic(str(type), counts.get(id, 0), False)) for id, name, type in listed)

    @contextmanager
    def opened(self) -> Iterator[Read]:
        with self._connected() as database:
            yield partial(self._messages, database)

    def _messages(self, database: sqlite3.Connection, topics: Collection[str], start_ns: int) -> Iterator[Raw]:
        ids = [id for id, name in self._names.items() if name in topics]
        query = (
            f"SELECT topic_id, timestamp, data FROM messages WHERE topic_id IN ({','.join('?' * len(ids))}) "
            "AND timestamp >= ? ORDER BY timestamp"
        )
        for id, t_ns, data in database.execute(query, [*ids, start_ns]):
            yield self._names[id], int(t_ns), data

    def _connected(self) -> closing[sqlite3.Connection]:
        """A pass is read by one thread, and may be closed by another."""
        return closing(sqlite3.connect(self._uri, uri=True, check_same_thread=False))
