"""Tells the dialects apart by their content."""

import re
from pathlib import Path

from vection.data.errors import VectionError
from vection.io.calibration import camera_info, kalibr, kitti
from vection.io.calibration.calibration import Calibration
from vection.io.calibration.section import Section
from vection.io.text import read_document
from vection.io.warnings import Warnings

READERS = {"cam0": kalibr.read, "camera_matrix": camera_info.read, "P0": kitti.read, "P_rect_00": kitti.read}


def read_calibration(path: Path, warnings: Warnings) -> Calibration:
    is_kitti = re.search(r"(?m)^P(_rect_0)?0\b", read_document(path))
    document = kitti.read_entries(path) if is_kitti else Section.read(path)
    for key, read in READERS.items():
        if key in document:
            return read(path, document, warnings)
    raise VectionError(f"{path} is no calibration. Give a Kalibr camera chain, or a ROS camera-info or KITTI file.")
