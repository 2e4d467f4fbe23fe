"""Spectacular AI's calibration.json. `imuToCamera` is `T_camera_imu`."""

from pathlib import Path

import numpy as np

from vection.data.rig import Camera
from vection.geometry.poses import invert
from vection.io.calibration.calibration import Calibration
from vection.io.calibration.section import Section

MOUNT = "imuToCamera"


def read(path: Path, document: Section) -> Calibration:
    cameras = document.sections("cameras")
    mounted = len(cameras) > 1 or MOUNT in cameras[0]
    return Calibration(
        source=f"{path} (Spectacular AI)",
        cameras=tuple(_camera(camera, mounted) for camera in cameras),
        places_imu=mounted,
    )


def _camera(camera: Section, mounted: bool) -> Camera:
    kind = camera.choice("model", ("pinhole", "brown-conrady", "kannala-brandt4"))
    key = camera.spelling("distortionCoefficients", "distortionCoefficient")
    distortion = camera.numbers(key) if key in camera or kind != "pinhole" else np.empty(0)
    if kind == "pinhole" and len(distortion):  # radial only
        distortion = np.insert(camera.numbers(key, 3), 2, [0, 0])
    return camera.camera(
        camera.named("imageWidth imageHeight"),
        camera.named("focalLengthX focalLengthY principalPointX principalPointY"),
        "equidistant" if kind == "kannala-brandt4" else "radial-tangential",
        distortion,
        invert(camera.transform(MOUNT)) if mounted else np.eye(4),
    )
