"""ORB-SLAM3's settings: of version 1.0, and the older form that it shares with ORB-SLAM2."""

from pathlib import Path

import numpy as np

from vection.data.errors import VectionError
from vection.data.rig import Camera
from vection.geometry import Array
from vection.geometry.poses import pose
from vection.io.calibration.calibration import Calibration, guessed_size
from vection.io.calibration.section import Section

NOISE_KEYS = {
    "gyro_noise": "IMU.NoiseGyro",
    "gyro_walk": "IMU.GyroWalk",
    "accel_noise": "IMU.NoiseAcc",
    "accel_walk": "IMU.AccWalk",
}
OLDER_KEYS = {"Tbc": "IMU.T_b_c1", "Tlr": "Stereo.T_c1_c2", "DepthMapFactor": "RGBD.DepthMapFactor"}


def read(path: Path, settings: Section) -> Calibration:
    if "LEFT.K" in settings:
        raise VectionError(
            f"{path} describes both raw and rectified images, in ORB-SLAM's older form. For raw images, give a file "
            "with Camera1, Camera2 and Stereo.T_c1_c2. For rectified ones, delete its LEFT and RIGHT entries."
        )
    mount, stereo, depth = (older if older in settings else key for older, key in OLDER_KEYS.items())
    prefix = "Camera1." if "Camera1.fx" in settings else "Camera."
    T_rig_first = settings.transform(mount) if mount in settings else np.eye(4)
    cameras = [_camera(settings, prefix, T_rig_first)]
    if stereo in settings or "Camera2.fx" in settings:
        cameras.append(_camera(settings, "Camera2.", T_rig_first @ settings.transform(stereo)))
    elif depth not in settings:  # with depth, the baseline is of a virtual camera
        baseline = settings.optional("Stereo.b", settings.optional("Camera.bf") / cameras[0].intrinsics[0])
        if baseline:
            cameras.append(_camera(settings, prefix, T_rig_first @ pose(np.eye(3), np.array([baseline, 0, 0]))))
    return Calibration(
        source=f"{path} (ORB-SLAM3)",
        cameras=tuple(cameras),
        places_imu=mount in settings,
        gives_size=_gives_size(settings),
        noise=settings.noise(NOISE_KEYS),
        depth_scale=factor if (factor := settings.optional(depth)) > 1 else None,  # 1 is for images in metres
    )


def _gives_size(settings: Section) -> bool:
    """ORB-SLAM2's files for one camera do not."""
    return "Camera.width" in settings or "Camera.height" in settings


def _camera(settings: Section, prefix: str, T_rig_camera: Array) -> Camera:
    choices = ("pinhole", "rectified", "kannalabrandt8")
    kind = settings.choice("Camera.type", choices) if "Camera.type" in settings else "pinhole"
    intrinsics = settings.named("fx fy cx cy", prefix)
    size = settings.named("width height", "Camera.") if _gives_size(settings) else guessed_size(intrinsics[2:])
    if kind == "kannalabrandt8":
        return settings.camera(size, intrinsics, "equidistant", settings.named("k1 k2 k3 k4", prefix), T_rig_camera)
    distorted = kind == "pinhole" and f"{prefix}k1" in settings
    names = "k1 k2 p1 p2 k3" if f"{prefix}k3" in settings else "k1 k2 p1 p2"
    distortion = settings.named(names, prefix) if distorted else []
    return settings.camera(size, intrinsics, "radial-tangential", distortion, T_rig_camera)
