"""Calibrations and settings, as names with values. Nothing in them is run, and their cost is bounded."""

import re
import tomllib
from contextlib import suppress
from pathlib import Path
from typing import Any
from xml.etree import ElementTree

import yaml

from vection.data.errors import VectionError
from vection.io.text.lines import open_text

MAX_CHARS = 1_000_000
MAX_DEPTH = 32
MAX_VALUES = 20_000  # an alias counts as all that it stands for
CHARS_PER_VALUE = 100  # and a long text as several
_PARSER = yaml.CBaseLoader if yaml.__with_libyaml__ else yaml.BaseLoader


def read_document(path: Path) -> str:
    with open_text(path) as file:
        text = file.read(MAX_CHARS + 1)
    if len(text) > MAX_CHARS:
        raise _past_limit(path, "is over 1 MB")
    return text.rstrip("\0\x1a").replace("\N{NO-BREAK SPACE}", " ").replace("\N{MINUS SIGN}", "-")  # from a web page


def read_yaml(path: Path) -> dict[str, Any]:
    return parse_yaml(read_document(path), path)


def parse_yaml(text: str, path: Path) -> dict[str, Any]:
    """YAML, OpenCV's form of it, or JSON. Values stay text, so that `1e-3` and `off` mean what the reader wants."""
    text = re.sub(r"(?m)^%YAML.*", "", text)
    text = re.sub(r"(?m)^([ \t]*+[A-Za-z_][\w.]*+):(?=\S)", r"\1: ", text)  # OpenCV needs no space after a name
    try:
        documents = [document for document in _load_with_tabs(text, path) if document]
    except (yaml.YAMLError, ValueError, OverflowError) as error:  # the last two, from an escape such as \UFFFFFFFF
        mark, problem = getattr(error, "problem_mark", None), getattr(error, "problem", None)
        where = f" at line {mark.line + 1} ({problem:.200})" if mark else ""
        form = "JSON" if text.lstrip().startswith("{") else "YAML"
        raise VectionError(f"{path} is not valid {form}{where}. Correct it, or give another file.") from None
    match documents:
        case []:
            return {}
        case [dict() as entries]:
            return entries
        case [_]:
            raise VectionError(f"{path} holds no names with values. Give a file with lines such as `name: value`.")
    raise VectionError(f"{path} holds {len(documents)} documents, parted by `---`. Keep one of them.")


def parse_opencv_xml(text: str, path: Path) -> dict[str, Any]:
    """As `parse_yaml` gives OpenCV's other form. What precedes the root is dropped, so no entity can be declared."""
    if text.count("<") > 2 * MAX_VALUES:
        raise _too_many(path)

    def value(element: ElementTree.Element, depth: int) -> Any:
        if depth > MAX_DEPTH:
            raise _too_deep(path)
        if len(element) or not depth:
            return {child.tag: value(child, depth + 1) for child in element}
        words = [word.strip('"') for word in (element.text or "").split()]
        return words[0] if len(words) == 1 else words

    start = text.index("<opencv_storage>")
    try:
        return value(ElementTree.fromstring("\n" * text.count("\n", 0, start) + text[start:]), 0)
    except ElementTree.ParseError as error:
        raise VectionError(f"{path} is not valid XML ({error}). Correct it, or give another file.") from None


def read_toml(path: Path) -> dict[str, Any]:
    text = read_document(path)
    # tomllib has no limits, and a dotted name costs it the square of its length, so the marks are counted first.
    lines = [line for line in text.split("\n") if not line.lstrip().startswith("#")]
    if any(line.count(".") > MAX_DEPTH for line in lines):
        raise _too_deep(path)
    if sum(line.count(mark) for line in lines for mark in ".,=[") > MAX_VALUES:
        raise _too_many(path)
    try:
        return tomllib.loads(text)
    except RecursionError:
        raise _too_deep(path) from None
    except ValueError as error:
        raise VectionError(f"{path} is not valid TOML: {error}. Correct it, or give another file.") from None


def _load_with_tabs(text: str, path: Path) -> list[Any]:
    """YAML forbids tabs. Among lines indented with spaces, a tab is as wide as it must be to line up with them."""
    for width in (2, 3, 8) if "\t" in text else ():
        with suppress(yaml.YAMLError):
            return _Builder(text.expandtabs(width), path).documents()
    return _Builder(text.expandtabs(4), path).documents()


class _Builder:
    """Makes strings, lists and dictionaries of the parser's events. Tags, such as `!!opencv-matrix`, are ignored."""

    def __init__(self, text: str, path: Path) -> None:
        self._events, self._path = yaml.parse(text, _PARSER), path
        self._anchors: dict[str | None, tuple[Any, int]] = {}
        self._count = 0

    def documents(self) -> list[Any]:
        return [self._value(event, 0) for event in self._events if isinstance(event, yaml.NodeEvent)]

    def _value(self, event: yaml.NodeEvent, depth: int) -> Any:
        if depth > MAX_DEPTH:
            raise _too_deep(self._path)
        if isinstance(event, yaml.AliasEvent):
            if event.anchor not in self._anchors:
                raise _fault(event, f"no &{event.anchor} is complete before *{event.anchor}")
            value, size = self._anchors[event.anchor]
            self._spend(size)
            if depth + _height(value) > MAX_DEPTH:
                raise _too_deep(self._path)
            return value
        before = self._count
        self._spend(1)
        if isinstance(event, yaml.ScalarEvent):
            value = event.value
            self._spend(len(value) // CHARS_PER_VALUE)
        elif isinstance(event, yaml.SequenceStartEvent):
            value = [item for _, item in self._items(depth)]
        else:
            value = _mapping(self._items(depth))
        self._anchors[event.anchor] = value, self._count - before
        return value

    def _items(self, depth: int) -> list[tuple[yaml.Event, Any]]:
        items: list[tuple[yaml.Event, Any]] = []
        while isinstance(event := next(self._events), yaml.NodeEvent):
            items.append((event, self._value(event, depth + 1)))
        return items

    def _spend(self, values: int) -> None:
        self._count += values
        if self._count > MAX_VALUES:
            raise _too_many(self._path)


def _height(value: Any) -> int:
    items = value.values() if isinstance(value, dict) else value if isinstance(value, list) else ()
    return max((1 + _height(item) for item in items), default=0)


def _mapping(items: list[tuple[yaml.Event, Any]]) -> dict[str, Any]:
    """YAML's own loaders let a repeated name win in silence."""
    entries: dict[str, Any] = {}
    for (event, name), (_, value) in zip(items[::2], items[1::2], strict=True):
        if not isinstance(name, str):
            raise _fault(event, "a name is not text")
        if name in entries and not (isinstance(value, str) and value == entries[name]):
            raise _fault(event, f"'{name}' is given twice")
        entries[name] = value
    return entries.pop("<<") | entries if isinstance(entries.get("<<"), dict) else entries


def _fault(event: Any, problem: str) -> yaml.YAMLError:
    return yaml.MarkedYAMLError(problem=problem, problem_mark=event.start_mark)


def _too_deep(path: Path) -> VectionError:
    return _past_limit(path, f"is nested over {MAX_DEPTH} deep")


def _too_many(path: Path) -> VectionError:
    return _past_limit(path, f"comes to over {MAX_VALUES} values")


def _past_limit(path: Path, fault: str) -> VectionError:
    return VectionError(f"{path} {fault}, which no calibration or settings need. Check that it is the right file.")
