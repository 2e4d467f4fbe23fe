"""Warnings that stay few, however broken the input."""

from collections import Counter
from collections.abc import Iterator

MAX_PER_KIND = 3


def counted(count: float, noun: str) -> str:
    return f"{count} {noun}{'s' * int(count != 1)}"


class Warnings:
    """Keeps the first few messages of each kind, and counts the rest."""

    def __init__(self) -> None:
        self._messages: dict[str, list[str]] = {}
        self._counts: Counter[str] = Counter()

    def add(self, message: str, kind: str = "") -> None:
        """`kind` is a plural, such as "skipped frames". A message without one is always kept."""
        self._counts[kind] += 1
        if not kind or self._counts[kind] <= MAX_PER_KIND:
            self._messages.setdefault(kind, []).append(message)

    def __iter__(self) -> Iterator[str]:
        for kind, messages in self._messages.items():
            yield from messages
            if self._counts[kind] > len(messages):
                yield f"In all, there were {self._counts[kind]} {kind}."
