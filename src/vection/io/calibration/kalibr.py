"""Kalibr's camera chain and IMU file."""

from itertools import count, takewhile
from pathlib import Path

import numpy as np

from vection.data.rig import Camera
from vection.geometry import Array
from vection.geometry.lens import LensModel
from vection.geometry.poses import invert
from vection.io.calibration.calibration import Calibration
from vection.io.calibration.section import Section
from vection.io.warnings import Warnings

DISTORTIONS: dict[str, LensModel] = {
    "radial-tangential": "radial-tangential",
    "radtan": "radial-tangential",
    "plumb_bob": "radial-tangential",
    "none": "radial-tangential",
    "equidistant": "equidistant",
    "equi": "equidistant",
}
NOISE_KEYS = {
    "gyro_noise": "gyroscope_noise_density",
    "gyro_walk": "gyroscope_random_walk",
    "accel_noise": "accelerometer_noise_density",
    "accel_walk": "accelerometer_random_walk",
}


def read(path: Path, chain: Section, warnings: Warnings) -> Calibration:
    sections = [chain.section(name) for name in takewhile(chain.__contains__, (f"cam{n}" for n in count()))]
    places_imu = "T_cam_imu" in sections[0]
    cameras: list[Camera] = []
    for section in sections:
        if places_imu and "T_cam_imu" in section:
            T_rig_camera = invert(section.transform("T_cam_imu"))
        else:
            T_rig_camera = cameras[-1].T_rig_camera @ invert(section.transform("T_cn_cnm1")) if cameras else np.eye(4)
        cameras.append(read_camera(section, "distortion_coeffs", T_rig_camera))
    beside = path.with_name("imu_config.yaml")
    imu = chain.section("imu0") if "imu0" in chain else Section.read(beside) if beside.exists() else Section("", {})
    return Calibration(
        source=f"{path} (Kalibr)",
        cameras=tuple(cameras),
        places_imu=places_imu,
        noise=imu.noise(NOISE_KEYS),
        clock_offset_s=sections[0].optional("timeshift_cam_imu"),
        camera_topics=tuple(section.text("rostopic") for section in sections),
        imu_topic=imu.text("rostopic"),
    )


def read_camera(section: Section, distortion_key: str, T_rig_camera: Array) -> Camera:
    section.choice("camera_model", ("pinhole",))
    size, intrinsics = section.numbers("resolution", 2), section.numbers("intrinsics", 4)
    lens = section.choice("distortion_model", tuple(DISTORTIONS))
    distortion = () if lens == "none" else section.numbers(distortion_key)
    return section.camera(size, intrinsics, DISTORTIONS[lens], distortion, T_rig_camera)
