"""The options that say how a recording is read. A new one is a line in `InputOptions`, and a flag in cli/flags.py."""

import math
import os
from collections.abc import Mapping, Sequence
from numbers import Integral, Real
from typing import Annotated, Any, TypedDict, cast, get_type_hints

from vection.data.errors import VectionError
from vection.io.files import PathLike, as_path

NONE = "none"  # for a stream that is to be left out
MAX_CAMERAS = 2


def _file(value: Any, name: str) -> str:
    return str(as_path(value, name).resolve())


def _exists(value: PathLike) -> bool:
    return os.path.exists(as_path(value, "imu"))  # noqa: PTH110 (Path's raises on a long name)


def _files_or_topics(value: Any, name: str) -> list[str] | str:
    if isinstance(value, str) and value == NONE:
        return NONE
    items = value if isinstance(value, list | tuple) else [value] if _exists(value) else os.fspath(value).split(",")
    if not 1 <= len(items) <= 2:
        raise VectionError(f"The {name} is {value!r}. Give a table or a topic, or the gyro's and the accelerometer's.")
    return [_file(item, name) if _exists(item) else os.fspath(item) for item in items]


def _topic_or_folder(value: Any, name: str) -> str:
    if not isinstance(value, str | os.PathLike) or not value:
        raise VectionError(f"The {name} is {value!r}. Give a topic, a folder, or `{NONE}`.")
    return str(value)


def _seconds(value: Any, name: str) -> float | None:
    if not (isinstance(value, Real) and float(value) >= 0):
        raise VectionError(f"The {name} is {value!r}. Give seconds from the first frame, 0 or more.")
    return None if name == "end" and value == math.inf else float(value)


def _positive(value: Any, name: str) -> float:
    if not (isinstance(value, Real) and 0 < float(value) < math.inf):
        raise VectionError(f"The {name} is {value!r}. Give a number above 0.")
    return float(value)


def _cameras(value: Any, name: str) -> list[int | str]:
    items = value.split(",") if isinstance(value, str) else value if isinstance(value, list | tuple) else [value]
    words = [str(item).strip() if isinstance(item, Integral | str | os.PathLike) else "" for item in items]
    if not all(words) or not 1 <= len(words) <= MAX_CAMERAS:
        raise VectionError(f"The {name} are {value!r}. Give one or two numbers or names, such as 0 or 0,1.")
    return [int(word) if word.isdecimal() and len(word) <= 2 else word for word in words]


class InputOptions(TypedDict, total=False):
    """None is the same as leaving one out. Each has the function that checks it."""

    calib: Annotated[PathLike | None, _file]
    cameras: Annotated[Sequence[int | str] | int | str | None, _cameras]
    """Numbers, topics or file names, in the order that the rig is to have them."""
    imu: Annotated[Sequence[PathLike] | PathLike | None, _files_or_topics]
    depth: Annotated[PathLike | None, _topic_or_folder]
    depth_scale: Annotated[float | None, _positive]
    """The value of one metre in the depth images."""
    stamps: Annotated[PathLike | None, _file]
    fps: Annotated[float | None, _positive]
    ignore: Annotated[PathLike | None, _file]
    camera_height: Annotated[float | None, _positive]
    """Of the first camera above the road, in metres."""
    detections: Annotated[PathLike | None, _file]
    keypoints: Annotated[PathLike | None, _file]
    start: Annotated[float | None, _seconds]
    end: Annotated[float | None, _seconds]


_CHECKS = {name: hint.__metadata__[0] for name, hint in get_type_hints(InputOptions, include_extras=True).items()}


def checked(options: Mapping[str, Any]) -> InputOptions:
    """All of them, fit for JSON and for reopening from another folder."""
    if unknown := options.keys() - _CHECKS.keys():
        raise TypeError(f"got an unexpected keyword argument {min(unknown)!r}")
    values = {
        name: None if options.get(name) is None else check(options[name], name.replace("_", " "))
        for name, check in _CHECKS.items()
    }
    return cast(InputOptions, values)


def among(options: Mapping[str, Any]) -> InputOptions:
    """The input options among others."""
    return checked({name: options.get(name) for name in _CHECKS})
