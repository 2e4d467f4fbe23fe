"""A ROS bag: a file, or a folder with its parts. metadata.yaml is not needed, since a power loss leaves none."""

import re
from pathlib import Path

from vection.data.errors import VectionError
from vection.io.contents import Contents
from vection.io.files import listing
from vection.io.layouts.request import Request

OPTIONS = ("imu", "depth")
SUFFIXES = (".bag", ".bag.active", ".db3", ".db3.zstd", ".mcap", ".mcap.zstd")
METADATA = "metadata.yaml"
# NAME_3; NAME_DATE_3, by `rosbag record -o`; and 3_NAME_DATE, by newer releases of rosbag2.
PART = r"(_\d{4}(-\d\d){5})?_\d+$"
DATED_PART = r"\d+(_.*)?_\d{4}_\d\d_\d\d-\d\d_\d\d_\d\d"


def holds(path: Path) -> bool:
    return bool(_files(path))


def read(request: Request) -> Contents:
    from vection.io.ros import contents  # `rosbags` is slow to import

    files = _files(request.path)
    if len({_recording(_stem(file)) for file in files}) > 1:
        raise VectionError(
            f"{request.path} holds {len(files)} bags that are not named as the parts of one. Give one of them, such "
            f"as {files[0]}; or name the parts NAME_0, NAME_1 and so on."
        )
    return contents.read(request, files)


def _files(path: Path) -> list[Path]:
    if path.name == METADATA:
        path = path.parent
    if not path.is_dir():
        return [path] if path.name.lower().endswith(SUFFIXES) else []
    files = [file for file in listing(path, SUFFIXES) if not file.is_dir()]
    return [file for file in files if not (file.suffix == ".zstd" and file.with_suffix("") in files)]


def _recording(stem: str) -> str:
    """What the names of its parts have in common."""
    return (dated[1] or "") if (dated := re.fullmatch(DATED_PART, stem)) else re.sub(PART, "", f"_{stem}")


def _stem(file: Path) -> str:
    return next(file.name[: -len(suffix)] for suffix in SUFFIXES if file.name.lower().endswith(suffix))
