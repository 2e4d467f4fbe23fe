"""Kalibr's camera chain and IMU file, and OpenVINS's settings, which name one of each."""

import re
from contextlib import suppress
from dataclasses import replace
from pathlib import Path

import numpy as np

from vection.data.errors import VectionError
from vection.data.rig import Camera
from vection.geometry import Array
from vection.geometry.lens import LensModel
from vection.geometry.poses import invert
from vection.io.calibration.calibration import Calibration
from vection.io.calibration.section import Section

DISTORTIONS: dict[str, LensModel] = {
    "radial-tangential": "radial-tangential",
    "radtan": "radial-tangential",
    "plumb_bob": "radial-tangential",
    "rational_polynomial": "radial-tangential",
    "none": "radial-tangential",
    "equidistant": "equidistant",
    "equi": "equidistant",
    "fisheye": "equidistant",
}
NOISE_KEYS = {
    "gyro_noise": "gyroscope_noise_density",
    "gyro_walk": "gyroscope_random_walk",
    "accel_noise": "accelerometer_noise_density",
    "accel_walk": "accelerometer_random_walk",
}
SPHERES: dict[str, tuple[LensModel, int]] = {
    "omni": ("unified", 1),
    "ds": ("double-sphere", 2),
    "eucm": ("extended-unified", 2),
}
"""Each one's lens, and how many of its coefficients come before fx in `intrinsics`."""
MAX_FILES_BESIDE = 20
NO_IMU = Section("", {})


def read(path: Path, chain: Section) -> Calibration:
    places_imu = _T_imu_camera(chain.section("cam0")) is not None
    imu = _imu(chain) if "imu0" in chain else _imu_beside(path) if places_imu else NO_IMU
    return replace(_calibration(f"{path} (Kalibr)", chain, imu or NO_IMU), noise_disputed=imu is None)


def read_openvins(path: Path, settings: Section) -> Calibration:
    chain, imu = (settings.file(f"relative_config_{name}", path.parent) for name in ("imucam", "imu"))
    return _calibration(f"{path} (OpenVINS)", chain, _imu(imu))


def read_camera(section: Section, distortion_key: str, T_rig_camera: Array) -> Camera:
    sphere, leading = SPHERES.get(section.choice("camera_model", ("pinhole", *SPHERES)), (None, 0))
    size, intrinsics = section.numbers("resolution", 2), section.numbers("intrinsics", leading + 4)
    choices = {None: tuple(DISTORTIONS), "unified": ("radtan", "radial-tangential", "none")}.get(sphere, ("none",))
    lens = section.choice("distortion_model", choices)
    distortion = [*intrinsics[:leading], *(() if lens == "none" else section.numbers(distortion_key))]
    return section.camera(size, intrinsics[leading:], sphere or DISTORTIONS[lens], distortion, T_rig_camera)


def _calibration(source: str, chain: Section, imu: Section) -> Calibration:
    sections = [chain.section(name) for name in chain.numbered("cam{}") or ["cam0"]]
    places_imu = _T_imu_camera(sections[0]) is not None
    cameras: list[Camera] = []
    for section in sections:
        T_rig_camera = _T_imu_camera(section) if places_imu else None
        if T_rig_camera is None:
            T_rig_camera = cameras[-1].T_rig_camera @ invert(section.transform("T_cn_cnm1")) if cameras else np.eye(4)
        cameras.append(read_camera(section, "distortion_coeffs", T_rig_camera))
    return Calibration(
        source=source,
        cameras=tuple(cameras),
        places_imu=places_imu,
        noise=imu.noise(NOISE_KEYS),
        clock_offset_s=sections[0].optional("timeshift_cam_imu"),
        camera_topics=tuple(section.text("rostopic") for section in sections),
        imu_topic=imu.text("rostopic"),
    )


def _T_imu_camera(camera: Section) -> Array | None:
    """Kalibr writes one direction, and OpenVINS takes either."""
    if "T_imu_cam" in camera:
        return camera.transform("T_imu_cam")
    return invert(camera.transform("T_cam_imu")) if "T_cam_imu" in camera else None


def _imu(file: Section) -> Section:
    """Kalibr is given a flat file, and writes it back under `imu0`."""
    return file.section("imu0") if "imu0" in file else file


def _imu_beside(chain: Path) -> Section | None:
    """The file that is named after the chain, or else the folder's other IMU files. None if those disagree."""
    twin = chain.with_name(re.sub("(camchain-)?imucam", "imu", chain.name))
    if twin != chain and twin.is_file():
        return _imu(Section.read(twin))
    imus = []
    for path in sorted(chain.parent.glob("*[Ii][Mm][Uu]*.y*ml"))[:MAX_FILES_BESIDE]:
        with suppress(VectionError):  # it may be anything
            if path.is_file() and (imu := _imu(Section.read(path))).noise(NOISE_KEYS):
                imus.append(imu)
    if any(imu.noise(NOISE_KEYS) != imus[0].noise(NOISE_KEYS) for imu in imus):
        return None
    return imus[0] if imus else NO_IMU
