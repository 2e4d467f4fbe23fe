"""Tells the dialects apart by their content."""

import re
from pathlib import Path

from vection.data.errors import VectionError
from vection.io.calibration import (
    basalt,
    camera_file,
    dso,
    euroc,
    kalibr,
    kimera,
    kitti,
    okvis,
    orb_slam,
    spectacular,
    vins,
    zed,
)
from vection.io.calibration.calibration import Calibration
from vection.io.calibration.section import Section
from vection.io.text.documents import parse_opencv_xml, parse_yaml, read_document

READERS = {
    "cam0": kalibr.read,
    "relative_config_imucam": kalibr.read_openvins,
    "cam0_calib": vins.read_fusion,
    "model_type": vins.read_mono,
    "Camera1.fx": orb_slam.read,
    "Camera.fx": orb_slam.read,
    "value0": basalt.read,
    "P0": kitti.read,
    "P_rect_00": kitti.read,
}
"""By a key that only that dialect has."""
LISTS = {"T_SC": okvis.read, "focalLengthX": spectacular.read}
"""By a key of the first of `cameras`."""
IN_FOLDERS = ("mav0/cam0/sensor.yaml", "cam0/sensor.yaml", "calib_cam_to_cam.txt", "LeftCameraParams.yaml")
"""The dialects that are spread over a folder."""
KNOWN = (
    "Give a calibration as Kalibr, OpenVINS, VINS, ORB-SLAM, Basalt, OKVIS, Kimera, DSO, Spectacular AI, RTAB-Map, "
    "OpenCV, a ZED, EuRoC or KITTI writes it, or a ROS camera-info file."
)


def read_calibration(path: Path) -> Calibration:
    path = _file_in(path) if path.is_dir() else path
    text = read_document(path)
    if re.search(r"(?mi)^[ \t]*+\[LEFT_CAM_", text):
        return zed.read(path, zed.parse(text, path))
    if dso.holds(text):
        return dso.read(path, text)
    document = _document(text, path)
    for key, read in READERS.items():
        if key in document:
            return read(path, document)
    if document.spelling(*camera_file.MATRIX) in document:
        return camera_file.read(path, document)
    if "T_BS" in document and "imu_integration_sigma" not in document:  # else it is Kimera's IMU
        is_kimera = "camera_id" in document and path.name != "sensor.yaml"
        return (kimera.read if is_kimera else euroc.read)(path, document)
    for key, read in LISTS.items():
        if "cameras" in document and key in document.sections("cameras")[0]:
            return read(path, document)
    if "imu0" in document or any(key in document for key in kalibr.NOISE_KEYS.values()):
        raise VectionError(
            f"{path} describes an IMU, but no camera. Give the cameras' file, such as camchain-imucam.yaml "
            "or kalibr_imucam_chain.yaml, and keep this file beside it."
        )
    raise VectionError(f"{path} describes no camera in a form that is known. {KNOWN}")


def _document(text: str, path: Path) -> Section:
    if re.search(r"(?m)^[ \t]*+P(_rect_0)?0\b", text):
        return kitti.parse_entries(text, path)
    if "<opencv_storage>" in text:
        return Section(str(path), parse_opencv_xml(text, path))
    try:
        return Section(str(path), parse_yaml(text, path))
    except VectionError:
        if path.suffix.lower() in (".yaml", ".yml", ".json") or text.lstrip().startswith(("%YAML", "{")):
            raise
        raise VectionError(f"{path} is in a format that is not read. {KNOWN}") from None


def _file_in(folder: Path) -> Path:
    for name in IN_FOLDERS:
        if (folder / name).is_file():
            return folder / name
    raise VectionError(f"{folder} is a folder. Give the file in it that describes the cameras.")
