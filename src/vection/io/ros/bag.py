"""A bag of one or more files, as a stream of decoded messages. Nothing stays open between passes."""

import shutil
import tempfile
import weakref
from collections.abc import Callable, Collection, Generator, Iterable, Iterator, Sequence
from contextlib import ExitStack, suppress
from functools import cache, lru_cache
from itertools import islice
from pathlib import Path
from typing import Any, NamedTuple

from rosbags.typesys import Stores, get_types_from_msg, get_typestore
from rosbags.typesys.store import Typestore

from vection.data.errors import VectionError
from vection.io.ros import mcap, realsense, ros1, sqlite
from vection.io.ros.storage import OPENERS, ZSTD_START, Raw, Read, Storage, Topic, Unpack, tallied, unpack
from vection.io.stamps import MAX_NS
from vection.io.warnings import Warnings

KINDS: dict[bytes, tuple[Callable[[Path, Unpack], Storage], str]] = {
    ros1.START: (ros1.Ros1File, "`rosbag reindex`"),
    mcap.START: (mcap.McapFile, "`mcap recover`"),
    sqlite.START: (sqlite.SqliteFile, "`sqlite3 OLD.db3 .recover | sqlite3 NEW.db3`"),
}
SHARED_CHUNKS = 4
SEEK_NS = 2 * 10**9  # a shorter way is quicker to read
FIRST_LEAP_NS, MAX_LEAPS = 50_000_000, 20
MAX_UNPACKING_RATIO, MIN_FREE_BYTES = 1000, 2**30


class Place(NamedTuple):
    part: int
    arrival_ns: int
    stamp_ns: int


class Bag:
    def __init__(self, path: Path, files: Sequence[Path], warnings: Warnings) -> None:
        """Of several files, one that cannot be read is left out with a warning."""
        self.path = path
        self._parts: list[tuple[Path, Storage]] = []
        faults, shared = [], _shared_unpack()
        for file in files:
            try:
                plain = self._unpacked(file) if _start(file).startswith(ZSTD_START) else file
                self._parts.append((file, _storage(plain, file, shared)))
            except VectionError as error:
                faults.append(error)
        if not self._parts:
            raise faults[0]
        for fault in faults:
            warnings.add(f"A part of the bag is left out. {fault}", "parts left out")
        for file in (file for file, storage in self._parts if storage.cut_off):
            warnings.add(f"{file} was cut off, as by a power loss. What is whole is used.", "parts cut off")
        self.topics = tallied(topic for _, storage in self._parts for topic in storage.topics.items())
        if not self.topics:
            raise VectionError(f"{path} holds no whole messages. Check that the copy is whole.")

    def __len__(self) -> int:
        """The number of its parts."""
        return len(self._parts)

    def messages(
        self, part: int, topics: Collection[str], warnings: Warnings
    ) -> Generator[tuple[str, Place, Any], None, None]:
        """The topic, the place and the content of each. What is damaged is passed over."""
        with self._parts[part][1].opened() as read:
            yield from self._messages(read, part, topics, warnings)

    def firsts(self, topics: Sequence[str], warnings: Warnings) -> dict[str, Any]:
        """The first message of each that has one that can be read."""
        found: dict[str, Any] = {}
        for part, (_, storage) in enumerate(self._parts):
            if wanted := [topic for topic in topics if topic in storage.topics and topic not in found]:
                with storage.opened() as read:
                    for topic in wanted:
                        for *_, message in islice(self._messages(read, part, [topic], warnings), 1):
                            found[topic] = message
        return {topic: found[topic] for topic in topics if topic in found}

    def fetch(self, topic: str, places: Iterable[Place]) -> Generator[Any, None, None]:
        """The message at each place, or None. It reads on while that is quicker than seeking."""
        with ExitStack() as stack:
            last, message, read, stream = None, None, None, iter(list[Raw]())
            for place in places:
                if place == last:  # as with depth that is slower than the camera
                    yield message
                    continue
                message = None
                with suppress(Exception):  # the file has changed since it was listed
                    if last is None or place.part != last.part:
                        stack.close()
                        read = None
                        read = stack.enter_context(self._parts[place.part][1].opened())
                    elif 0 <= place.arrival_ns - last.arrival_ns < SEEK_NS:
                        with suppress(Exception):  # damage on the way
                            message = self._find(stream, place)
                    if message is None and read is not None:
                        message = self._find(stream := read([topic], place.arrival_ns), place)
                last = place
                yield message

    def _messages(
        self, read: Read, part: int, topics: Collection[str], warnings: Warnings
    ) -> Iterator[tuple[str, Place, Any]]:
        """Past damage, it tries ever later times until one can be read."""
        (file, storage), start_ns, last_ns, leaps = self._parts[part], 0, 0, 0
        while leaps < MAX_LEAPS:
            try:
                for topic, arrival_ns, data in read(topics, start_ns):
                    if (message := self._decoded(topic, data)) is None or not start_ns <= arrival_ns < MAX_NS:
                        warnings.add(f"A message of {topic} is damaged, and was skipped.", "damaged messages")
                    else:
                        last_ns, leaps = arrival_ns, 0
                        yield topic, Place(part, arrival_ns, _stamp_ns(message)), message
                return
            except Exception as error:
                last_ns = max(last_ns, storage.first_ns)
                if not leaps:
                    where = f"{file} is damaged after {(last_ns - storage.first_ns) / 1e9:.2f} s ({error})"
                    warnings.add(f"{where}. The messages there were skipped.", "damaged stretches")
            start_ns, leaps = last_ns + FIRST_LEAP_NS * 2**leaps, leaps + 1

    def _find(self, stream: Iterable[Raw], place: Place) -> Any:
        for topic, arrival_ns, data in stream:
            if arrival_ns == place.arrival_ns:
                message = self._decoded(topic, data)
                if message is not None and _stamp_ns(message) == place.stamp_ns:
                    return message
            elif arrival_ns > place.arrival_ns + SEEK_NS:
                break
        return None

    def _decoded(self, topic: str, data: bytes) -> Any:
        """By the standard definitions, which all distributions share, so a bag need not hold any."""
        kind, stream = self.topics[topic], realsense.stream_of(topic)
        message = _deserialized(data, kind)
        if stream and message is None and kind.ros1:
            message = _deserialized(data[: -realsense.DEPTH_UNITS_BYTES], kind)
        if stream and hasattr(message, "header"):
            message.header.frame_id = stream
        return message

    def _unpacked(self, file: Path) -> Path:
        """A file that is compressed as a whole cannot be sought in, so a copy lasts as long as the bag."""
        folder = Path(tempfile.mkdtemp(prefix="vection-"))
        remove = weakref.finalize(self, shutil.rmtree, folder, ignore_errors=True)
        room = min(shutil.disk_usage(folder).free - MIN_FREE_BYTES, MAX_UNPACKING_RATIO * file.stat().st_size + 2**24)
        with file.open("rb") as packed, OPENERS["zstd"](packed) as source, (folder / "bag").open("wb") as copy:
            with suppress(Exception):  # cut off: what is whole may still be read
                while copy.tell() <= room and copy.write(source.read(2**17)):
                    pass
            if copy.tell() > room:
                remove()
                raise VectionError(
                    f"{file} unpacks to over {MAX_UNPACKING_RATIO} times its size, or to more than fits in "
                    f"{folder.parent}. Unpack it with `zstd -d`, or set TMPDIR to a larger disk."
                )
        return folder / "bag"


def _storage(plain: Path, file: Path, unpack: Unpack) -> Storage:
    start = _start(plain)
    for magic, (kind, repair) in KINDS.items():
        if start.startswith(magic):
            try:
                return kind(plain, unpack)
            except Exception as error:
                raise VectionError(f"{file} is damaged or cut off ({error}). Repair it with {repair}.") from None
    raise VectionError(f"{file} is {'no bag' if start else 'empty'}. Give a ROS 1 bag, or ROS 2's db3 or MCAP.")


def _shared_unpack() -> Unpack:
    """So that the second camera finds unpacked what the first one has just read."""
    cached = lru_cache(SHARED_CHUNKS)(unpack)
    return lambda data, compression: (cached if compression in OPENERS else unpack)(data, compression)


def _start(file: Path) -> bytes:
    try:
        if not file.is_file():
            return b""
        with file.open("rb") as stream:
            return stream.read(16)
    except OSError as error:
        raise VectionError(f"Cannot read {file} ({error.strerror}). Give a readable file.") from None


def _deserialized(data: bytes, kind: Topic) -> Any:
    try:
        if kind.ros1:
            return _types(ros1=True).deserialize_ros1(data, kind.type)
        data = unpack(data, "zstd") if data.startswith(ZSTD_START) else data
        return _types(ros1=False).deserialize_cdr(data, kind.type)
    except Exception:
        return None


def _stamp_ns(message: Any) -> int:
    return message.header.stamp.sec * 10**9 + message.header.stamp.nanosec if hasattr(message, "header") else 0


@cache
def _types(*, ros1: bool) -> Typestore:
    types = get_typestore(Stores.ROS1_NOETIC if ros1 else Stores.ROS2_HUMBLE)
    if ros1:
        types.register(get_types_from_msg("geometry_msgs/TransformStamped[] transforms", "tf2_msgs/msg/TFMessage"))
    return types
