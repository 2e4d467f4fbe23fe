"""Tells the dialects apart by their content."""

import re
from pathlib import Path

from vection.data.errors import VectionError
from vection.io.calibration import basalt, camera_info, euroc, kalibr, kitti, orb_slam, vins
from vection.io.calibration.calibration import Calibration
from vection.io.calibration.section import Section
from vection.io.text.documents import parse_yaml, read_document

READERS = {
    "cam0": kalibr.read,
    "relative_config_imucam": kalibr.read_openvins,
    "cam0_calib": vins.read_fusion,
    "model_type": vins.read_mono,
    "Camera1.fx": orb_slam.read,
    "Camera.fx": orb_slam.read,
    "value0": basalt.read,
    "camera_matrix": camera_info.read,
    "K": camera_info.read,
    "k": camera_info.read,
    "T_BS": euroc.read,
    "P0": kitti.read,
    "P_rect_00": kitti.read,
}
"""By a key that only that dialect has."""
IN_FOLDERS = ("mav0/cam0/sensor.yaml", "cam0/sensor.yaml", "calib_cam_to_cam.txt")
"""The dialects that are spread over a folder."""


def read_calibration(path: Path) -> Calibration:
    path = _file_in(path) if path.is_dir() else path
    text = read_document(path)
    is_kitti = re.search(r"(?m)^[ \t]*+P(_rect_0)?0\b", text)
    document = kitti.parse_entries(text, path) if is_kitti else Section(str(path), parse_yaml(text, path))
    for key, read in READERS.items():
        if key in document:
            return read(path, document)
    if "imu0" in document or any(key in document for key in kalibr.NOISE_KEYS.values()):
        raise VectionError(
            f"{path} describes an IMU, but no camera. Give the camera chain, such as camchain-imucam.yaml "
            "or kalibr_imucam_chain.yaml, and keep this file beside it."
        )
    raise VectionError(
        f"{path} describes no camera in a form that is known. Give a calibration as Kalibr, OpenVINS, VINS-Fusion, "
        "ORB-SLAM3, Basalt, EuRoC or KITTI writes it, or a ROS camera-info file."
    )


def _file_in(folder: Path) -> Path:
    for name in IN_FOLDERS:
        if (folder / name).is_file():
            return folder / name
    raise VectionError(f"{folder} is a folder. Give the file in it that describes the cameras.")
