"""EuRoC's sensor.yaml, one for each sensor. `T_BS` maps a sensor's points to a body frame, not always the IMU's."""

from collections.abc import Sequence
from pathlib import Path

import numpy as np

from vection.geometry import Array
from vection.geometry.poses import invert
from vection.io.calibration.calibration import Calibration
from vection.io.calibration.kalibr import NOISE_KEYS, read_camera
from vection.io.calibration.section import Section


def from_sensor_files(cameras: Sequence[Path], imu: Path | None) -> Calibration:
    sensors, imu_sensor = [Section.read(path) for path in cameras], Section.read(imu) if imu else None
    T_rig_body = invert((imu_sensor or sensors[0]).transform("T_BS"))
    return Calibration(
        source=f"{cameras[0]} (EuRoC)",
        cameras=tuple(
            read_camera(sensor, "distortion_coefficients", T_rig_body @ sensor.transform("T_BS")) for sensor in sensors
        ),
        places_imu=imu_sensor is not None,
        noise=imu_sensor.noise(NOISE_KEYS) if imu_sensor else {},
    )


def read_mount(path: Path) -> Array:
    """`T_body_sensor`. A sensor without a file, or without `T_BS`, is at the body's origin."""
    sensor = Section.read(path) if path.exists() else None
    return sensor.transform("T_BS") if sensor and "T_BS" in sensor else np.eye(4)
