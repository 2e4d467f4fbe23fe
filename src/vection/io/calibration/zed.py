"""The factory file of a ZED, SN<serial>.conf. It describes the raw pair at each of the camera's resolutions."""

import re
from dataclasses import replace
from pathlib import Path

import numpy as np

from vection.data.errors import VectionError
from vection.data.rig import Camera
from vection.geometry import Array
from vection.geometry.poses import invert, pose, so3_exp
from vection.io.calibration.calibration import Calibration
from vection.io.calibration.section import Section

SIZES = {
    "HD": (1280, 720),
    "2K": (2208, 1242),
    "FHD": (1920, 1080),
    "FHD1200": (1920, 1200),
    "SVGA": (960, 600),
    "VGA": (672, 376),
}


def parse(text: str, path: Path) -> Section:
    """`name=value` lines under `[SECTION]` lines. As in any INI file, letter case does not count."""
    sections: dict[str, dict[str, str]] = {}
    entries: dict[str, str] = {}
    for line in map(str.strip, text.splitlines()):
        if heading := re.match(r"\[(\w+)\]", line):
            entries = sections.setdefault(heading[1].upper(), {})
        elif (entry := re.match(r"(\w++)\s*+=\s*+([^#;\s]*)", line)) and entries.setdefault(
            entry[1], entry[2]
        ) != entry[2]:
            raise VectionError(f"{path}: '{entry[1][:80]}' is given twice in one section. Keep one of them.")
    return Section(str(path), sections)


def read(path: Path, file: Section) -> Calibration:
    modes = [_mode(path, file, name) for name in SIZES if f"LEFT_CAM_{name}" in file]
    if not modes:
        raise VectionError(
            f"{path} has no section such as [LEFT_CAM_HD] that is known. Use one of: {', '.join(SIZES)}."
        )
    return replace(modes[0], modes=tuple(modes[1:]))


def _mode(path: Path, file: Section, name: str) -> Calibration:
    stereo = file.section("STEREO")
    turn, shift = (
        [stereo.optional(stereo.spelling(f"{key}_{name}", key)) for key in keys]
        for keys in (("RX", "CV", "RZ"), ("TY", "TZ"))
    )
    millimetres = np.array([-stereo.number(stereo.spelling("Baseline")), *shift])
    T_right_left = pose(so3_exp(np.array(turn)), millimetres / 1000)
    cameras = (_camera(file, "LEFT", name, np.eye(4)), _camera(file, "RIGHT", name, invert(T_right_left)))
    return Calibration(source=f"{path} (ZED)", cameras=cameras)


def _camera(file: Section, side: str, name: str, T_rig_camera: Array) -> Camera:
    lens = file.section(f"{side}_CAM_{name}")
    for key in filter(lens.optional, map(lens.spelling, ("k4", "k5", "k6"))):
        raise VectionError(
            f"{lens.where}: '{key}' is of a lens that is not supported. Give the camera_info of the driver."
        )
    intrinsics = [lens.number(lens.spelling(key)) for key in ("fx", "fy", "cx", "cy")]
    distortion = [lens.optional(lens.spelling(key)) for key in ("k1", "k2", "p1", "p2", "k3")]
    return lens.camera(SIZES[name], intrinsics, "radial-tangential", distortion, T_rig_camera)
