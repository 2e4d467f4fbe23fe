"""Calibrations as other programs write them. Each dialect has a file here, and `dialects` tells them apart."""

from vection.io.calibration.calibration import Calibration
from vection.io.calibration.camera_info import CameraInfo, from_camera_infos
from vection.io.calibration.dialects import read_calibration
from vection.io.calibration.euroc import from_sensor_files, read_mount

__all__ = ["Calibration", "CameraInfo", "from_camera_infos", "from_sensor_files", "read_calibration", "read_mount"]
