"""Kimera-VIO's LeftCameraParams.yaml and the files beside it. They are EuRoC's, with the IMU's frame as the body's."""

from pathlib import Path

import numpy as np

from vection.geometry.poses import invert
from vection.io.calibration.calibration import Calibration
from vection.io.calibration.kalibr import NOISE_KEYS, read_camera
from vection.io.calibration.section import Section

IMU = "ImuParams.yaml"


def read(path: Path, first: Section) -> Calibration:
    second = path.with_name(path.name.replace("Left", "Right"))
    sensors = [first, Section.read(second)] if second != path and second.is_file() else [first]
    imu = Section.read(path.with_name(IMU)) if path.with_name(IMU).is_file() else Section("", {})
    T_imu_body = invert(imu.transform("T_BS")) if "T_BS" in imu else np.eye(4)
    return Calibration(
        source=f"{path} (Kimera)",
        cameras=tuple(
            read_camera(sensor, "distortion_coefficients", T_imu_body @ sensor.transform("T_BS")) for sensor in sensors
        ),
        places_imu=True,
        noise=imu.noise(NOISE_KEYS),
        clock_offset_s=imu.optional("imu_time_shift"),
    )
