"""The `CameraInfo` of each topic of images."""

import re
from collections.abc import Sequence
from functools import cached_property
from typing import Any

import numpy as np

from vection.data.errors import VectionError
from vection.io.calibration import CameraInfo
from vection.io.ros import realsense
from vection.io.ros.bag import Bag
from vection.io.ros.topics import CAMERA_INFO, IMAGES, frame_of, of_type, uncompressed
from vection.io.warnings import Warnings

MAX_NUMBER = 1e9


class Infos:
    def __init__(self, bag: Bag, cameras: Sequence[str]) -> None:
        self._bag, self._cameras, self._topics = bag, cameras, of_type(bag, CAMERA_INFO)

    def topic(self, images: str) -> str | None:
        """By ROS's convention it is beside the images' topic, and by some drivers' beneath it."""
        if self._bag.topics[images].type not in IMAGES:
            return None
        if realsense.stream_of(images):
            return realsense.info_topic(images, self._bag.topics)
        return self._beside(images) or (self._topics[0] if self._is_the_only_ones(images) else None)

    def of(self, images: str) -> CameraInfo:
        topic = self.topic(images)
        if not (topic and (message := self._first(topic))):
            others = f"; {self._topics[0]} is another camera's" if len(self._topics) == 1 and not topic else ""
            raise VectionError(f"there is no camera_info beside {images}{others}. Give a calibration with --calib.")
        rectified = bool(re.search("(?<![a-z])rect", uncompressed(images).rpartition("/")[2].lower()))
        info = (
            realsense.camera_info(topic, message) if realsense.stream_of(images) else _info(topic, message, rectified)
        )
        if not all(np.abs(matrix).max(initial=0) < MAX_NUMBER for matrix in (info.K, info.D, info.R, info.P)):
            raise VectionError(f"{topic} holds numbers that no camera has. Give a calibration with --calib.")
        return info

    def left_in(self, frame: str) -> CameraInfo | None:
        """The one of this frame that has no baseline."""
        infos = (_info(topic, first, False) for topic, first in self._firsts.items() if frame_of(first) == frame)
        return next((info for info in infos if not info.P[[3, 7]].any()), None)

    @cached_property
    def _firsts(self) -> dict[str, Any]:
        return self._bag.firsts(self._topics, Warnings())

    def _first(self, topic: str) -> Any:
        return self._bag.firsts([topic], Warnings()).get(topic)

    def _beside(self, images: str) -> str | None:
        base = uncompressed(images).strip("/")
        wanted = (f"{base}/camera_info", f"{base.rpartition('/')[0]}/camera_info".strip("/"))
        return next((info for name in wanted for info in self._topics if info.strip("/") == name), None)

    def _is_the_only_ones(self, images: str) -> bool:
        """Whether the bag's one CameraInfo is of its one camera: by their frames, or else as no other's."""
        if len(self._topics) != 1 or list(self._cameras) != [images] or not self._firsts:
            return False
        frames = [frame_of(message) for message in (*self._firsts.values(), self._first(images))]
        return frames[0] == frames[1] if all(frames) else not any(map(self._beside, of_type(self._bag, *IMAGES)))


def _info(topic: str, message: Any, rectified: bool) -> CameraInfo:
    K, D, R, P = (np.array(getattr(message, name, getattr(message, name.lower(), None)), float) for name in "KDRP")
    return CameraInfo(
        where=topic,
        size=(message.width, message.height),
        model=message.distortion_model,
        K=K,
        D=D,
        R=R,
        P=P,
        roi=(message.roi.x_offset, message.roi.y_offset, message.roi.width, message.roi.height),
        rectified=rectified,
    )
