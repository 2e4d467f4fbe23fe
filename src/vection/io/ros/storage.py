"""What the three kinds of file that hold a bag's messages have in common."""

import bz2
import sys
from collections.abc import Callable, Collection, Iterable, Iterator
from contextlib import AbstractContextManager
from dataclasses import dataclass
from io import BytesIO
from typing import IO, Protocol

import lz4.frame

if sys.version_info >= (3, 14):
    from compression import zstd
else:
    from backports import zstd

MAX_CHUNK_BYTES = 256 * 2**20
ZSTD_START = b"\x28\xb5\x2f\xfd"
OPENERS: dict[str, Callable[[IO[bytes]], IO[bytes]]] = {"bz2": bz2.open, "lz4": lz4.frame.open, "zstd": zstd.open}  # type: ignore[dict-item]

Unpack = Callable[[bytes, str], bytes]
Raw = tuple[str, int, bytes]
"""A message's topic, when it arrived, and its bytes."""
Read = Callable[[Collection[str], int], Iterator[Raw]]
"""Yields the messages of these topics that arrived from this time on. Damage may raise any exception."""


@dataclass(frozen=True)
class Topic:
    type: str
    """As ROS 2 spells it."""
    count: int
    ros1: bool


class Storage(Protocol):
    """One file, made from its path and an `Unpack`."""

    topics: dict[str, Topic]
    first_ns: int
    """When the first message arrived."""
    cut_off: bool
    """If so, it has no index, and what is whole is read."""

    def opened(self) -> AbstractContextManager[Read]:
        """Opening and seeking cost the same, however long the file."""


def tallied(listed: Iterable[tuple[str, Topic]]) -> dict[str, Topic]:
    """A topic may be listed for each of its publishers and files. Those without messages are left out."""
    topics: dict[str, Topic] = {}
    for name, topic in listed:
        first = topics.get(name, Topic(topic.type, 0, topic.ros1))
        if topic.count and first.type == topic.type:
            topics[name] = Topic(first.type, first.count + topic.count, first.ros1)
    return topics


def ros2_spelling(type: str) -> str:
    return type if "/msg/" in type else type.replace("/", "/msg/", 1)


def unpack(data: bytes, compression: str) -> bytes:
    """Within the limit, since a small chunk can unpack to gigabytes."""
    if compression in ("", "none"):
        return data
    if compression not in OPENERS:
        raise ValueError(f"its compression, {compression[:20]!r}, is unknown")
    pieces, size = [], 0
    with OPENERS[compression](BytesIO(data)) as stream:
        while piece := stream.read(2**21):
            pieces.append(piece)
            check_size(size := size + len(piece))
    return b"".join(pieces)


def check_size(size: int) -> int:
    if size > MAX_CHUNK_BYTES:
        raise ValueError(f"a chunk or a message is over the limit of {MAX_CHUNK_BYTES >> 20} MB")
    return size
