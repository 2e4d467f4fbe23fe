"""Calibration files: EuRoC's sensor.yaml, Kalibr's camera chain and IMU file, and ROS camera-info."""

import reprlib
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import Any, Self

import numpy as np

from vection.data.errors import VectionError
from vection.data.rig import Camera, Imu
from vection.geometry import Array
from vection.geometry.lens import LensModel
from vection.geometry.poses import invert
from vection.io.text import read_yaml

LENSES: dict[str, LensModel] = {
    "radial-tangential": "radial-tangential",
    "radtan": "radial-tangential",
    "plumb_bob": "radial-tangential",
    "none": "radial-tangential",
    "equidistant": "equidistant",
    "equi": "equidistant",
}
NOISE_KEYS = {
    "gyro_noise": "gyroscope_noise_density",
    "gyro_walk": "gyroscope_random_walk",
    "accel_noise": "accelerometer_noise_density",
    "accel_walk": "accelerometer_random_walk",
}
MAX_TIME_SHIFT_S = 1e9


@dataclass(frozen=True)
class Section:
    """Part of a YAML file. Its errors name the file and the key."""

    where: str
    entries: Mapping[str, Any]

    @classmethod
    def read(cls, path: Path) -> Self:
        return cls(str(path), read_yaml(path))

    def __contains__(self, key: str) -> bool:
        return key in self.entries

    def section(self, key: str) -> Self:
        if not isinstance(self._entry(key), dict):
            raise VectionError(f"{self.where}: '{key}' is not a section. Indent its keys below it.")
        return type(self)(f"{self.where}, {key}", self.entries[key])

    def choice(self, key: str, choices: tuple[str, ...]) -> str:
        value = self._entry(key)
        if not isinstance(value, str) or value.strip().lower() not in choices:
            raise VectionError(
                f"{self.where}: '{key}' is {reprlib.repr(value)}, which is not supported. "
                f"Use one of: {', '.join(choices)}."
            )
        return value.strip().lower()

    def numbers(self, key: str, count: int | None = None) -> Array:
        """A number, a list, a list of rows, or a matrix with `data`: flattened."""
        value = self._entry(key)
        value = value.get("data") if isinstance(value, dict) else value
        try:
            numbers = np.array([float(item) for row in _listed(value) for item in _listed(row)])
        except (TypeError, ValueError):
            numbers = np.array([np.nan])
        if not np.isfinite(numbers).all() or count not in (None, len(numbers)):
            wanted = "a number" if count == 1 else f"a list of {count or 'finite'} numbers"
            raise VectionError(f"{self.where}: '{key}' is {reprlib.repr(value)}. Give {wanted}, with decimal points.")
        return numbers

    def number(self, key: str) -> float:
        return float(self.numbers(key, 1)[0])

    def transform(self, key: str) -> Array:
        T = self.numbers(key, 16).reshape(4, 4)
        orthonormal = np.allclose(T[:3, :3] @ T[:3, :3].T, np.eye(3), atol=0.02)
        if not (orthonormal and np.linalg.det(T) > 0 and np.allclose(T[3], (0, 0, 0, 1))):
            raise VectionError(
                f"{self.where}: '{key}' is not a rigid transform. "
                "Give it row by row, with a rotation at the top left and 0, 0, 0, 1 as its last row."
            )
        return T

    @contextmanager
    def blamed(self) -> Iterator[None]:
        try:
            yield
        except VectionError as error:
            raise VectionError(f"{self.where}: {error}") from None

    def _entry(self, key: str) -> Any:
        if key not in self.entries:
            raise VectionError(f"{self.where} has no '{key}'. Add it, or use a complete calibration.")
        return self.entries[key]


def euroc_cameras(sensors: list[Section], imu: Section | None) -> list[Camera]:
    """`T_BS` maps a sensor's points to a body frame, which need not be the IMU's."""
    T_rig_body = invert((imu or sensors[0]).transform("T_BS"))
    return [_camera(sensor, "distortion_coefficients", T_rig_body @ sensor.transform("T_BS")) for sensor in sensors]


def kalibr_cameras(chain: Section, count: int, *, has_imu: bool) -> list[Camera]:
    """`T_cam_imu` maps the IMU's points to a camera, and `T_cn_cnm1` the previous camera's."""
    if "cam0" not in chain:
        raise VectionError(f"{chain.where} has no 'cam0'. Give a Kalibr camera chain, such as camchain-imucam.yaml.")
    cameras: list[Camera] = []
    for section in (chain.section(f"cam{index}") for index in range(count)):
        if has_imu and "T_cam_imu" in section:
            T_rig_camera = invert(section.transform("T_cam_imu"))
        elif cameras:
            T_rig_camera = cameras[-1].T_rig_camera @ invert(section.transform("T_cn_cnm1"))
        elif has_imu:
            raise VectionError(
                f"{section.where} has no 'T_cam_imu', so the IMU's place is unknown. "
                "Give the camchain-imucam.yaml that kalibr_calibrate_imu_camera writes."
            )
        else:
            T_rig_camera = np.eye(4)
        cameras.append(_camera(section, "distortion_coeffs", T_rig_camera))
    return cameras


def kalibr_time_shift_ns(chain: Section) -> int:
    """How far the IMU's clock is ahead of the first camera's: t_imu = t_cam + shift."""
    first = chain.section("cam0")
    shift_s = first.number("timeshift_cam_imu") if "timeshift_cam_imu" in first else 0.0
    if abs(shift_s) > MAX_TIME_SHIFT_S:
        raise VectionError(f"{first.where}: 'timeshift_cam_imu' is {shift_s:g}. Give it in seconds.")
    return round(shift_s * 1e9)


def read_imu(section: Section, measured_rate_hz: float) -> Imu:
    """EuRoC and Kalibr name the noise figures alike."""
    section = section.section("imu0") if "imu0" in section else section
    rates = (section.number(key) for key in ("rate_hz", "update_rate") if key in section)
    figures = {name: section.number(key) for name, key in NOISE_KEYS.items()}
    rate_hz = next(rates, measured_rate_hz)
    with section.blamed():
        return Imu(rate_hz=rate_hz, **figures)


def camera_info(section: Section) -> Camera:
    """The file that ROS's camera_calibration writes. Its images are taken as they came, not rectified."""
    if "camera_matrix" not in section:
        raise VectionError(f"{section.where} has no 'camera_matrix'. Give a calibration in ROS camera-info form.")
    K, size = (
        section.numbers("camera_matrix", 9),
        np.array([section.number(f"image_{side}") for side in ("width", "height")]),
    )
    return _lens_camera(section, size, K[[0, 4, 2, 5]], "distortion_coefficients", np.eye(4))


def _camera(section: Section, distortion_key: str, T_rig_camera: Array) -> Camera:
    section.choice("camera_model", ("pinhole",))
    size, intrinsics = section.numbers("resolution", 2), section.numbers("intrinsics", 4)
    return _lens_camera(section, size, intrinsics, distortion_key, T_rig_camera)


def _lens_camera(section: Section, size: Array, intrinsics: Array, distortion_key: str, T_rig_camera: Array) -> Camera:
    lens = section.choice("distortion_model", tuple(LENSES))
    distortion = () if lens == "none" else tuple(section.numbers(distortion_key).tolist())
    width, height = (int(side) if side.is_integer() else side for side in size.tolist())
    with section.blamed():
        return Camera(
            width=width,
            height=height,
            intrinsics=tuple(intrinsics.tolist()),
            model=LENSES[lens],
            distortion=distortion,
            T_rig_camera=T_rig_camera,
        )


def _listed(value: Any) -> list[Any]:
    return value if isinstance(value, list) else [value]
