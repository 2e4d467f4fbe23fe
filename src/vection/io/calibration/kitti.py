"""KITTI's text files. They describe rectified images, by projections of points in rectified camera 0."""

from pathlib import Path

import numpy as np

from vection.data.errors import VectionError
from vection.data.rig import Imu
from vection.geometry import Array
from vection.geometry.poses import invert, pose
from vection.io.calibration.calibration import NOISE_NAMES, Calibration, guessed_size
from vection.io.calibration.section import MIN_FOCAL_PX, Section
from vection.io.text.documents import read_document

NOISE = {name: getattr(Imu, name) for name in NOISE_NAMES}  # KITTI publishes none, so their absence is no news
RAW_TO_IMU = ("calib_velo_to_cam.txt", "calib_imu_to_velo.txt")
NAMES_TO_IMU = (("R_rect", "Tr_velo_cam", "Tr_imu_velo"), ("R0_rect", "Tr_velo_to_cam", "Tr_imu_to_velo"))


def parse_entries(text: str, path: Path) -> Section:
    """Each line is a name, perhaps a colon, and numbers."""
    lines = (line.replace(":", " ", 1).split() for line in text.splitlines())
    return Section(str(path), {words[0]: words[1:] for words in lines if words})


def read(path: Path, entries: Section) -> Calibration:
    keys = entries.numbered("P_rect_0{}" if "P_rect_00" in entries else "P{}")
    projections = [entries.numbers(key, 12).reshape(3, 4) for key in keys]
    if min(min(P[0, 0], P[1, 1]) for P in projections) < MIN_FOCAL_PX:
        raise VectionError(f"{path}: a projection has no focal length. Use the file that came with the images.")
    mounts = [pose(np.eye(3), _position(P)) for P in projections]
    T_reference_imu = _T_reference_imu(path, entries)
    T_rig_reference = invert(mounts[0] if T_reference_imu is None else T_reference_imu)
    gives_size = "S_rect_00" in entries
    cameras = (
        entries.camera(
            entries.numbers(f"S_rect_0{index}", 2) if gives_size else guessed_size(P[:2, 2]),
            P[[0, 1, 0, 1], [0, 1, 2, 2]],
            "radial-tangential",
            (),
            T_rig_reference @ mount,
        )
        for index, (P, mount) in enumerate(zip(projections, mounts, strict=True))
    )
    return Calibration(
        source=f"{path} (KITTI)",
        cameras=tuple(cameras),
        places_imu=T_reference_imu is not None,
        gives_size=gives_size,
        noise=NOISE,
    )


def _position(P: Array) -> Array:
    K = np.triu(P[:, :3])
    K[2, 2] = 1
    return -np.linalg.solve(K, P[:, 3])


def _T_reference_imu(path: Path, entries: Section) -> Array | None:
    """From the IMU, by way of the laser scanner, to rectified camera 0."""
    if "R_rect_00" in entries and all(path.with_name(name).is_file() for name in RAW_TO_IMU):
        files = [parse_entries(read_document(file), file) for file in map(path.with_name, RAW_TO_IMU)]
        rectification, steps = "R_rect_00", [file.pose("R", "T") for file in files]
    elif names := next((names for names in NAMES_TO_IMU if all(name in entries for name in names)), None):
        rectification, steps = names[0], [entries.transform(name) for name in names[1:]]
    else:
        return None
    return entries.pose(rectification) @ steps[0] @ steps[1]
