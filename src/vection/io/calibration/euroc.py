"""EuRoC's sensor.yaml, one for each sensor. `T_BS` maps a sensor's points to a body frame, not always the IMU's."""

from collections.abc import Sequence
from itertools import takewhile
from pathlib import Path

import numpy as np

from vection.geometry import Array
from vection.geometry.poses import invert
from vection.io.calibration.calibration import Calibration
from vection.io.calibration.kalibr import NOISE_KEYS, read_camera
from vection.io.calibration.section import MAX_CAMERAS, Section


def read(path: Path, sensor: Section) -> Calibration:
    """A file in its place, `mav0/<sensor>/sensor.yaml`, brings the other sensors' with it."""
    root = path.absolute().parent.parent
    cameras = list(takewhile(Path.is_file, (root / f"cam{index}" / path.name for index in range(MAX_CAMERAS))))
    imu = root / "imu0" / path.name
    if cameras and path.absolute() in (*cameras, imu):
        return from_sensor_files(cameras, imu if imu.is_file() else None)
    return _calibration([sensor], None)


def from_sensor_files(cameras: Sequence[Path], imu: Path | None) -> Calibration:
    return _calibration([Section.read(path) for path in cameras], Section.read(imu) if imu else None)


def _calibration(sensors: Sequence[Section], imu_sensor: Section | None) -> Calibration:
    T_rig_body = invert((imu_sensor or sensors[0]).transform("T_BS"))
    return Calibration(
        source=f"{sensors[0].where} (EuRoC)",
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
