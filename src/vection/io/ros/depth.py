"""The calibration of a bag's depth, where that is not registered to the first camera."""

from dataclasses import replace

import numpy as np

from vection.data.errors import VectionError
from vection.data.rig import Camera
from vection.io.calibration import from_camera_infos
from vection.io.ros.bag import Bag
from vection.io.ros.mounts import camera_info, info_topic
from vection.io.ros.streams import Streams
from vection.io.ros.topics import CAMERA_INFO, of_type
from vection.io.warnings import Warnings

SAME_VIEW = 0.03  # of the image's size: a camera's rectified view may differ so much from its raw one


def depth_camera(bag: Bag, streams: Streams, depth: str, camera: str) -> Camera | None:
    """With `T_rig_camera` in the first camera's frame. None if the bag lacks its camera_info or its place."""
    T_camera_depth = streams.tree.between(streams.frame(camera), streams.frame(depth))
    own = _lens(bag, depth)
    return replace(own, T_rig_camera=T_camera_depth) if own and T_camera_depth is not None else None


def sees_otherwise(bag: Bag, depth: str, camera: str) -> bool:
    """Whether their camera_infos show that the depth is not registered to the camera."""
    lenses = [lens for topic in (depth, camera) if (lens := _lens(bag, topic))]
    views = [np.divide(lens.intrinsics, 2 * (lens.width, lens.height)) for lens in lenses]
    return len(views) == 2 and bool(np.abs(views[0] - views[1]).max() > SAME_VIEW)


def _lens(bag: Bag, images: str) -> Camera | None:
    topic = info_topic(images, of_type(bag, CAMERA_INFO))
    if not (topic and (message := bag.firsts([topic], Warnings()).get(topic))):
        return None
    try:
        return from_camera_infos([camera_info(topic, message, images)]).cameras[0]
    except VectionError:
        return None
