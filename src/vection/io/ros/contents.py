"""From a bag's files to its streams and their calibration."""

from collections.abc import Sequence
from pathlib import Path

from vection.data.errors import VectionError
from vection.data.rig import Camera
from vection.io.contents import Contents
from vection.io.layouts.request import Request
from vection.io.ros import realsense
from vection.io.ros.bag import Bag
from vection.io.ros.depth import depth_camera, sees_otherwise
from vection.io.ros.infos import Infos
from vection.io.ros.mounts import Mounts, with_imu
from vection.io.ros.streams import Streams
from vection.io.ros.topics import IMAGES, IMU, Choice, choose
from vection.io.views import views
from vection.io.warnings import Warnings


def read(request: Request, files: Sequence[Path]) -> Contents:
    warnings = request.warnings
    bag = Bag(request.path, files, warnings)
    choice = choose(bag, request)
    end_s = None if request.options.get("ignore") else request.options.get("end")  # masks may be paired by their count
    streams = Streams(bag, choice, end_s, warnings)
    cameras = tuple(streams.images(topic, number) for topic, number in choice.cameras.items())
    mounts = Mounts(streams, Infos(bag, list(choice.cameras)))
    depth, own = _depth(mounts, choice, request)
    calibration, uncalibrated, imus = request.calibration, "", choice.imus
    if lacking := streams.lacking(imus):
        warnings.add(f"{lacking}, by a covariance of -1 in every message, so the IMU is left out.")
        imus = []
    if calibration is None and cameras:
        try:
            calibration = mounts.calibration(list(choice.cameras))
        except VectionError as error:
            uncalibrated = f"has no calibration that can be used: {str(error).rsplit('. ', 1)[0]}"
    if calibration and cameras and imus and not calibration.places_imu:
        T_imu_camera = mounts.between(imus[0], cameras[0].name)
        if T_imu_camera is not None and cameras[0].number < len(calibration.cameras):
            calibration = with_imu(calibration, cameras[0].number, T_imu_camera)
        elif not (request.calibration or request.wanted_imus) and (len(cameras) > 1 or depth):
            warnings.add(f"/tf_static does not place {imus[0]}, so it is left out. To use it, give --calib.")
            imus = []
    imu, imu_name = request.imu(None) if request.has_imu_table else (None, "")
    used = {*streams.topics, *map(mounts.infos.topic, choice.cameras)} - {*choice.imus, choice.depth} | {*imus, depth}
    if len(cameras) == 1 and not depth and (halves := views(cameras[0], request.calibration)):
        cameras = tuple(halves)
    return Contents(
        path=request.path,
        layout=f"ROS {1 if all(topic.ros1 for topic in bag.topics.values()) else 2} bag",
        cameras=cameras,
        depth=streams.images(depth) if depth else None,
        depth_camera=own,
        depth_scale=(calibration and calibration.depth_scale) or _depth_scale(bag, depth),
        imu=streams.imu(imus) if imus else imu,
        imu_name=" and ".join(imus) or imu_name,
        calibration=calibration,
        uncalibrated=uncalibrated or Contents.uncalibrated,
        others=tuple(
            f"{name} ({topic.type.replace('/msg/', '/')}, {topic.count})"
            for name, topic in sorted(
                bag.topics.items(), key=lambda item: (item[1].type not in (*IMAGES, IMU), item[0])
            )
            if name not in used
        ),
        warnings=warnings,
    )


def _depth(mounts: Mounts, choice: Choice, request: Request) -> tuple[str | None, Camera | None]:
    """The topic if it can be used, and its own calibration if it has to be registered."""
    depth, camera, streams = choice.depth, next(iter(choice.cameras), None), mounts.streams
    if not (depth and camera):
        return depth, None
    if own := depth_camera(mounts, depth, camera):
        return depth, own
    fix = "Record depth that is registered to that camera, or its camera_info and /tf_static"
    if not request.options.get("depth") and len({streams.frame(depth), streams.frame(camera)} - {""}) > 1:
        request.warnings.add(
            f"{depth} is not in the frame of {camera}, so it is left out. {fix}; if it is, name it with --depth."
        )
        return None, None
    if sees_otherwise(mounts.infos, depth, camera):
        raise VectionError(f"By their camera_infos, {depth} is not registered to {camera}. {fix}; or use --depth none.")
    return depth, None


def _depth_scale(bag: Bag, depth: str | None) -> float:
    topic = realsense.units_topic(depth, bag.topics) if depth else None
    return (topic and realsense.depth_scale(bag.firsts([topic], Warnings()).get(topic))) or Contents.depth_scale
