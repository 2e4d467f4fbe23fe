"""Basalt's calibration.json."""

from pathlib import Path

import numpy as np

from vection.data.errors import VectionError
from vection.data.rig import Camera
from vection.geometry import Array
from vection.geometry.lens import LensModel
from vection.geometry.poses import pose
from vection.io.calibration.calibration import Calibration
from vection.io.calibration.section import Section
from vection.io.text.trajectories import rotations

LENSES: dict[str, tuple[LensModel, str]] = {
    "pinhole": ("radial-tangential", ""),
    "pinhole-radtan8": ("radial-tangential", "k1 k2 p1 p2 k3 k4 k5 k6"),
    "kb4": ("equidistant", "k1 k2 k3 k4"),
    "ucm": ("extended-unified", "alpha"),  # the unified model, written with alpha: beta is 1
    "eucm": ("extended-unified", "alpha beta"),
    "ds": ("double-sphere", "xi alpha"),
}
NOISE_KEYS = {
    "gyro_noise": "gyro_noise_std",
    "gyro_walk": "gyro_bias_std",
    "accel_noise": "accel_noise_std",
    "accel_walk": "accel_bias_std",
}


def read(path: Path, document: Section) -> Calibration:
    entries = document.section("value0")
    lenses, sizes, mounts = lists = [entries.sections(key) for key in ("intrinsics", "resolution", "T_imu_cam")]
    if not len(lenses) == len(sizes) == len(mounts):
        raise VectionError(f"{path}: 'intrinsics', 'resolution' and 'T_imu_cam' differ in length. List each camera.")
    return Calibration(
        source=f"{path} (Basalt)",
        cameras=tuple(map(_camera, *lists)),
        places_imu=True,
        noise=entries.noise(NOISE_KEYS),
        clock_offset_s=entries.optional("cam_time_offset_ns") / 1e9,
    )


def _camera(lens: Section, size: Section, mount: Section) -> Camera:
    kind, values = lens.choice("camera_type", tuple(LENSES)), lens.section("intrinsics")
    model, names = LENSES[kind]
    distortion = values.named(names) + [1.0] * (kind == "ucm")
    return lens.camera(size.numbers("resolution", 2), values.named("fx fy cx cy"), model, distortion, _pose(mount))


def _pose(mount: Section) -> Array:
    xyzw = np.array(mount.named("qx qy qz qw"))
    if abs(np.linalg.norm(xyzw) - 1) > 0.01:
        raise VectionError(f"{mount.where}: qx, qy, qz, qw are {xyzw.tolist()}. Give a quaternion of length 1.")
    return pose(rotations(xyzw[None])[0], np.array(mount.named("px py pz")))
