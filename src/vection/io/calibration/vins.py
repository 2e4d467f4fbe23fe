"""The settings of VINS-Fusion, which name a file for each camera, and of VINS-Mono, which hold their one camera."""

from pathlib import Path

import numpy as np

from vection.data.errors import VectionError
from vection.data.rig import Camera
from vection.geometry import Array
from vection.io.calibration.calibration import Calibration
from vection.io.calibration.section import Section

NOISE_KEYS = {"gyro_noise": "gyr_n", "gyro_walk": "gyr_w", "accel_noise": "acc_n", "accel_walk": "acc_w"}
UNKNOWN_MOUNT = 2  # as `estimate_extrinsic`: the file's matrices are placeholders


def read_fusion(path: Path, settings: Section) -> Calibration:
    count = settings.optional("num_of_cam", 1 + ("cam1_calib" in settings))
    if count not in (1, 2):
        raise VectionError(f"{path}: 'num_of_cam' is {count:g}. Give 1 or 2.")
    indexes = range(int(count))
    mounted = count > 1 or "body_T_cam0" in settings
    mounts = [settings.transform(f"body_T_cam{index}") if mounted else np.eye(4) for index in indexes]
    cameras = [_camera(settings.file(f"cam{index}_calib", path.parent), mounts[index]) for index in indexes]
    topics = [f"image{index}_topic" for index in indexes]
    return _calibration(f"{path} (VINS-Fusion)", settings, cameras, topics, mounted)


def read_mono(path: Path, settings: Section) -> Calibration:
    """Or one of VINS-Fusion's camera files, alone."""
    mounted = "extrinsicRotation" in settings and settings.optional("estimate_extrinsic") != UNKNOWN_MOUNT
    mount = settings.pose("extrinsicRotation", "extrinsicTranslation") if mounted else np.eye(4)
    source = f"{path} ({'VINS-Mono' if 'imu_topic' in settings else 'one camera of VINS'})"
    return _calibration(source, settings, [_camera(settings, mount)], ["image_topic"], mounted)


def _calibration(
    source: str, settings: Section, cameras: list[Camera], topic_keys: list[str], mounted: bool
) -> Calibration:
    places_imu = mounted and bool(settings.optional("imu", 1))
    places_imu &= settings.optional("estimate_extrinsic") != UNKNOWN_MOUNT
    return Calibration(
        source=source,
        cameras=tuple(cameras),
        places_imu=places_imu,
        noise=settings.noise(NOISE_KEYS) if places_imu else {},
        noise_per_sample=True,
        clock_offset_s=settings.optional("td"),
        camera_topics=tuple(map(settings.text, topic_keys)),
        imu_topic=settings.text("imu_topic") if places_imu else None,
    )


def _camera(file: Section, T_rig_camera: Array) -> Camera:
    model = file.choice("model_type", ("pinhole", "mei", "kannala_brandt"))
    size, projection = file.named("image_width image_height"), file.section("projection_parameters")
    if model == "kannala_brandt":  # its coefficients are counted from 2
        intrinsics, distortion = projection.named("mu mv u0 v0"), projection.named("k2 k3 k4 k5")
        return file.camera(size, intrinsics, "equidistant", distortion, T_rig_camera)
    polynomial = file.section("distortion_parameters")
    distortion = polynomial.named("k1 k2 p1 p2")
    if model == "pinhole":
        distortion += polynomial.named("k3") if "k3" in polynomial else []
        return file.camera(size, projection.named("fx fy cx cy"), "radial-tangential", distortion, T_rig_camera)
    xi = file.section("mirror_parameters").number("xi")
    return file.camera(size, projection.named("gamma1 gamma2 u0 v0"), "unified", [xi, *distortion], T_rig_camera)
