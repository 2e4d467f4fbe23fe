"""The calibration of a bag's depth, where that is not registered to the first camera."""

from dataclasses import replace

import numpy as np

from vection.data.errors import VectionError
from vection.data.rig import Camera
from vection.io.calibration import from_camera_infos
from vection.io.ros.infos import Infos
from vection.io.ros.mounts import Mounts

SAME_VIEW = 0.03  # of the image's size: a camera's rectified view may differ so much from its raw one


def depth_camera(mounts: Mounts, depth: str, camera: str) -> Camera | None:
    """With `T_rig_camera` in the first camera's frame. None if the bag lacks its camera_info or its place."""
    T_camera_depth, own = mounts.between(camera, depth), _lens(mounts.infos, depth)
    return replace(own, T_rig_camera=T_camera_depth) if own and T_camera_depth is not None else None


def sees_otherwise(infos: Infos, depth: str, camera: str) -> bool:
    """Whether their camera_infos show that the depth is not registered to the camera."""
    lenses = [lens for topic in (depth, camera) if (lens := _lens(infos, topic))]
    views = [np.divide(lens.intrinsics, 2 * (lens.width, lens.height)) for lens in lenses]
    return len(views) == 2 and bool(np.abs(views[0] - views[1]).max() > SAME_VIEW)


def _lens(infos: Infos, images: str) -> Camera | None:
    try:
        return from_camera_infos([infos.of(images)]).cameras[0]
    except VectionError:
        return None
