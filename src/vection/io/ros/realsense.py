"""How the files of RealSense's own recorder differ from ROS's. The source is librealsense's src/media/."""

import re
from collections.abc import Collection
from typing import Any

import numpy as np

from vection.data.errors import VectionError
from vection.geometry import Array
from vection.io.calibration import CameraInfo
from vection.io.calibration.section import Section
from vection.io.stamps import nanoseconds

STREAM = re.compile(r"(/device_\d+/sensor_\d+)/[A-Za-z ]+_\d+(?=/)")
TEXT = "std_msgs/msg/String"  # in a .db3, what ROS has no message for is `name=value;...`
DEPTH_UNITS_BYTES = 4  # follow each image of a .bag, since 2.49
LENSES = {
    **dict.fromkeys(("none", "brown conrady", "modified brown conrady", "inverse brown conrady"), "plumb_bob"),
    "kannala brandt4": "equidistant",
}
"""As RealSense's ROS driver names them."""


def stream_of(topic: str) -> str | None:
    """Such as /device_0/sensor_0/Depth_0. It serves as the frame, since a .bag has one `frame_id` for all."""
    return found[0] if (found := STREAM.match(topic)) else None


def info_topic(images: str, topics: Collection[str]) -> str | None:
    names = (f"{stream_of(images)}/{name}" for name in ("info/camera_info", "camera_info"))
    return next((name for name in names if name in topics), None)


def metadata_topic(topic: str) -> str:
    return re.sub("/data(/compressed(Depth)?)?$", "/metadata", topic)


def units_topic(depth: str, topics: Collection[str]) -> str | None:
    sensor = STREAM.match(depth)
    names = (f"{sensor[1]}/option/Depth{space}Units/value" for space in "_ ") if sensor else ()
    return next((name for name in names if name in topics), None)


def is_link(topic: str) -> bool:
    return bool(re.fullmatch(rf"{STREAM.pattern}/tf/(ref_)?\d+", topic))


def reference_of(link: str) -> str:
    """The frame that streams of one group are placed from."""
    return f"{link.split('/')[1]}/{link.rpartition('/')[2]}"


def rotation_and_position(link: str, message: Any) -> tuple[Array, Array]:
    """Of `T_stream_reference`, from a text."""
    entries = _entries(link, message)
    return entries.numbers("rotation", 9).reshape(3, 3).T, entries.numbers("translation", 3)


def stamp_ns(metadata: Any) -> int:
    """The sensor's time, or 0. The headers of a .db3 hold only when the recorder got the frame."""
    found = re.search(r"(?:^|;)timestamp=(\d{1,13}(\.\d{1,9})?)(;|$)", metadata.data)
    try:
        return nanoseconds(found[1], 6) if found else 0
    except ValueError:
        return 0


def depth_scale(units: Any) -> float | None:
    try:
        metres = float(units.data)
    except (AttributeError, TypeError, ValueError):
        return None
    return float(f"{1 / metres:.6g}") if 1e-7 < metres <= 1 else None


def camera_info(topic: str, message: Any) -> CameraInfo:
    if hasattr(message, "K"):
        (fx, _, cx, _, fy, cy), size, D = message.K[:6], (message.width, message.height), message.D
        entries = Section(topic, {"model": message.distortion_model})
    else:
        entries = _entries(topic, message)
        (fx, fy, cx, cy), D = entries.named("fx fy ppx ppy"), entries.numbers("coeffs")
        size = entries.number("width"), entries.number("height")
    model, K = LENSES[entries.choice("model", tuple(LENSES))], np.array([fx, 0, cx, 0, fy, cy, 0, 0, 1])
    P = np.insert(K, [3, 6, 9], 0)
    return CameraInfo(where=topic, size=size, model=model, K=K, D=np.array(D, float), R=np.eye(3), P=P)


def _entries(topic: str, message: Any) -> Section:
    if not isinstance(text := getattr(message, "data", None), str):
        raise VectionError(f"{topic} is not as RealSense's recorder writes it. Give a calibration with --calib.")
    pairs = (item.partition("=")[::2] for item in text.split(";"))
    return Section(topic, {name: value.split(",") if "," in value else value for name, value in pairs})
