"""Which of a bag's topics are the rig's: those asked for, those that the calibration names, or by type."""

import re
from collections.abc import Sequence
from dataclasses import dataclass
from itertools import islice
from typing import Any

from vection.data.errors import VectionError
from vection.io.files import natural
from vection.io.layouts.request import Request
from vection.io.options import MAX_CAMERAS, NONE
from vection.io.ros.bag import Bag
from vection.io.ros.pictures import is_depth
from vection.io.warnings import Warnings

IMAGES = ("sensor_msgs/msg/Image", "sensor_msgs/msg/CompressedImage")
IMU, CAMERA_INFO, TRANSFORMS = "sensor_msgs/msg/Imu", "sensor_msgs/msg/CameraInfo", "tf2_msgs/msg/TFMessage"
MAX_IMAGE_TOPICS = 200


@dataclass(frozen=True)
class Choice:
    cameras: dict[str, int]
    """Each one's number in the calibration."""
    depth: str | None
    imus: list[str]
    """None, one, or the gyro's and the accelerometer's."""


def of_type(bag: Bag, *types: str) -> list[str]:
    return sorted((name for name, topic in bag.topics.items() if topic.type in types), key=natural)


def frame_of(message: Any) -> str:
    return str(message.header.frame_id).strip("/")


def uncompressed(topic: str) -> str:
    """The topic whose images it carries."""
    return re.sub("/compressed(Depth)?$", "", topic)


def choose(bag: Bag, request: Request) -> Choice:
    images = of_type(bag, *IMAGES)
    if len(images) > MAX_IMAGE_TOPICS:
        raise VectionError(f"{bag.path} has over {MAX_IMAGE_TOPICS} topics of images, the limit. Filter the bag.")
    firsts = bag.firsts(images, faults := Warnings())
    if images and not firsts:
        raise VectionError(" ".join([f"No image in {bag.path} can be read.", *islice(faults, 1), "Check the copy."]))
    for topic in (topic for topic in images if topic not in firsts):
        request.warnings.add(f"No message of {topic} can be read, so it is left out.", "topics left out")
    depths = [topic for topic, message in firsts.items() if is_depth(topic, message)]
    cameras = _cameras([topic for topic in firsts if topic not in depths], request)
    return Choice(cameras, _depth(depths, firsts, list(cameras), request), _imus(of_type(bag, IMU), request))


def _cameras(topics: list[str], request: Request) -> dict[str, int]:
    named = [name or "" for name in request.calibration.camera_topics] if request.calibration else []
    asked = [_match(wanted, topics) or "" for wanted in request.wanted_cameras if isinstance(wanted, str)]
    found = [_match(name, asked) or _match(name, topics) or "" for name in named]
    rest = [topic for topic in topics if topic not in found and (topic in asked or not _is_copy(topic, topics))]
    usual = [place for place, name in enumerate(found) if name]
    names = [*found, *rest] if usual else rest
    absent = [name for name, match in zip(named[:MAX_CAMERAS], found, strict=False) if name and not match]
    try:
        chosen = request.cameras(names, usual or None, lambda wanted: _match(wanted, names))
    except VectionError as error:
        if absent and not request.wanted_cameras:
            raise VectionError(f"The bag lacks the calibration's {' and '.join(absent)}. {error}") from None
        raise
    if absent and chosen and not request.wanted_cameras:
        used = " and ".join(names[place] for place in chosen)
        request.warnings.add(f"The bag lacks the calibration's {' and '.join(absent)}. The images are {used}.")
    return {names[place]: number for place, number in chosen.items()}


def _depth(topics: list[str], firsts: dict[str, Any], cameras: list[str], request: Request) -> str | None:
    if (wanted := request.options.get("depth")) == NONE:
        return None
    if wanted:
        return _required(str(wanted), topics, list(firsts), "--depth", request)
    topics = [topic for topic in topics if not _is_copy(topic, topics)]
    if topics and len(cameras) > 1:
        request.leave_out_depth(topics[0])
    if len(cameras) != 1:
        return None
    frame = frame_of(firsts[cameras[0]])
    registered = [topic for topic in topics if not frame or frame_of(firsts[topic]) in (frame, "")]
    if len(registered) > 1:
        raise VectionError(f"{request.path} has several depth topics: {', '.join(registered)}. Choose with --depth.")
    return next(iter(registered or topics), None)


def _imus(topics: list[str], request: Request) -> list[str]:
    if not request.wants_imu or request.has_imu_table:
        return []
    if request.wanted_imus:
        return [_required(wanted, topics, topics, "--imu", request) for wanted in request.wanted_imus]
    named = request.calibration and request.calibration.imu_topic
    if named and (match := _match(named, topics)):
        return [match]
    if len(topics) == 2 and "accel" in topics[0].lower() and "gyro" in topics[1].lower():  # as RealSense has them
        return topics[::-1]
    if len(topics) > 1:
        raise VectionError(f"{request.path} has several IMUs: {', '.join(topics)}. Choose one with --imu.")
    if named and topics:
        request.warnings.add(f"The bag lacks the calibration's {named}. The IMU is {topics[0]}.")
    return topics


def _required(wanted: str, usual: Sequence[str], allowed: Sequence[str], flag: str, request: Request) -> str:
    if match := _match(wanted, allowed):
        return match
    fix = f"Give {flag} one of: {', '.join(usual)}" if usual else f"It has none of that type, so leave out {flag}"
    raise VectionError(f"{request.path} has no such topic as {wanted}. {fix}.")


def _match(wanted: str, topics: Sequence[str]) -> str | None:
    """The topic itself, or else its compressed copy. The leading slash does not count."""
    spellings = (spell(topic) for spell in (str, uncompressed) for topic in topics)
    pairs = zip(spellings, [*topics, *topics], strict=True)
    return next((topic for name, topic in pairs if topic and name.strip("/") == wanted.strip("/")), None)


def _is_copy(topic: str, topics: Sequence[str]) -> bool:
    return uncompressed(topic) != topic and uncompressed(topic) in topics
