"""The sensors and their calibration."""

from dataclasses import dataclass, field, fields
from functools import cached_property

import numpy as np

from vection.data.errors import VectionError
from vection.geometry import Array
from vection.geometry.lens import COEFFICIENTS, Lens, LensModel, named_coefficients
from vection.geometry.poses import pose

IMAGE_SIDES = range(64, 16385)
CAMERA_HEIGHTS_M = (0.3, 5.0)
MAX_CLOCK_OFFSET_S = 4e9  # one clock may count from 1970, and the other from switching on


@dataclass(frozen=True, eq=False, kw_only=True)
class Camera:
    """One calibrated camera. Its images need not be rectified."""

    width: int
    height: int
    intrinsics: tuple[float, ...]
    """fx, fy, cx, cy, in pixels."""
    model: LensModel = "radial-tangential"
    distortion: tuple[float, ...] = ()
    """`radial-tangential`: k1, k2, p1, p2, then perhaps k3, or k3 to k6. `equidistant`: k1 to k4. `unified`: xi, then
    perhaps k1, k2, p1, p2. `extended-unified`: alpha, beta. `double-sphere`: xi, alpha."""
    T_rig_camera: Array = field(default_factory=lambda: np.eye(4))

    def __post_init__(self) -> None:
        if self.width not in IMAGE_SIDES or self.height not in IMAGE_SIDES:
            raise VectionError(
                f"The image size is {self.width!r} x {self.height!r}. "
                f"Give whole numbers of pixels from {IMAGE_SIDES[0]} to {IMAGE_SIDES[-1]}."
            )
        if self.model not in tuple(COEFFICIENTS):
            raise VectionError(f"The lens model {self.model!r} is unknown. Use one of: {', '.join(COEFFICIENTS)}.")
        intrinsics, distortion = (
            finite_numbers("intrinsics", self.intrinsics),
            finite_numbers("distortion", self.distortion),
        )
        if intrinsics.shape != (4,) or intrinsics[:2].min() <= 0:
            raise VectionError(f"The intrinsics are {self.intrinsics!r}. Give fx, fy, cx, cy, with fx and fy above 0.")
        forms = COEFFICIENTS[self.model]
        if distortion.ndim != 1 or len(distortion) not in (len(form.split()) for form in forms):
            lists = " or ".join(f"({form})" for form in forms if form)
            raise VectionError(
                f"The distortion is {self.distortion!r}. Give the coefficients {lists} for {self.model}."
            )
        tidy = {
            "width": int(self.width),
            "height": int(self.height),
            "intrinsics": tuple(intrinsics.tolist()),
            "distortion": tuple(distortion.tolist()),
            "T_rig_camera": rigid_pose("camera's pose on the rig", self.T_rig_camera),
        }
        for name, value in tidy.items():
            object.__setattr__(self, name, value)
        named = named_coefficients(self.model, self.distortion)
        if not (named["xi"] > -1 and 0 <= named["alpha"] <= 1 and named["beta"] > 0):
            raise VectionError(
                f"The distortion is {self.distortion!r}, which no {self.model} lens has. "
                f"Give ({forms[0]}), where xi is above -1, alpha from 0 to 1, and beta above 0."
            )

    @cached_property
    def focal_px(self) -> float:
        """Pixels per radian at the centre, along x. It is fx unless the model has a xi."""
        return self.intrinsics[0] / (1 + named_coefficients(self.model, self.distortion)["xi"])

    @cached_property
    def lens(self) -> Lens:
        return Lens(self.model, self.intrinsics, self.distortion)


@dataclass(frozen=True, kw_only=True)
class Imu:
    """An IMU's rate and its noise at rest, as a calibration gives them. Its frame is the rig's.

    A noise figure of 0 is one that is not known.
    """

    rate_hz: float
    gyro_noise: float = 2e-4
    """rad/s/√Hz"""
    gyro_walk: float = 2e-5
    """rad/s²/√Hz"""
    accel_noise: float = 2e-3
    """m/s²/√Hz"""
    accel_walk: float = 3e-3
    """m/s³/√Hz"""
    clock_offset_s: float = 0.0
    """How far its clock is ahead of the first camera's: t_imu = t_camera + offset. Tracking refines it."""

    def __post_init__(self) -> None:
        for name in (entry.name for entry in fields(self)):
            value = finite_numbers(f"IMU's {name}", getattr(self, name))
            if name == "clock_offset_s":
                if value.ndim or abs(value) > MAX_CLOCK_OFFSET_S:
                    raise VectionError(f"The IMU's {name} is {self.clock_offset_s!r}. Give a number of seconds.")
            elif value.ndim or value < 0 or (name == "rate_hz" and not value):
                raise VectionError(f"The IMU's {name} is {getattr(self, name)!r}. Give a number above 0.")
            object.__setattr__(self, name, float(value))


@dataclass(frozen=True, eq=False, kw_only=True)
class Rig:
    """Cameras and an IMU that move as one. The rig frame is the IMU's, or without one the first camera's."""

    cameras: tuple[Camera, ...]
    imu: Imu | None = None
    depth: bool = False
    """Whether frames come with depth, registered to the first camera unless there is a `depth_camera`."""
    depth_camera: Camera | None = None
    """The depth's own calibration, by which it is then registered."""
    camera_height_m: float | None = None
    """Of the first camera above the road, on a car."""

    def __post_init__(self) -> None:
        cameras = tuple(self.cameras) if isinstance(self.cameras, tuple | list) else ()
        if not cameras or not all(isinstance(camera, Camera) for camera in cameras):
            raise VectionError("The rig has no cameras. Give `cameras` a list of one or more vection.Camera.")
        if not isinstance(self.imu, Imu | None):
            raise VectionError(f"The rig's imu is a {type(self.imu).__name__}. Give a vection.Imu, or None.")
        if self.depth_camera is not None and not (self.depth and isinstance(self.depth_camera, Camera)):
            raise VectionError("The rig has a depth_camera. Give it as a vection.Camera, and with `depth=True`.")
        object.__setattr__(self, "cameras", cameras)
        if self.camera_height_m is not None:
            height = finite_numbers("camera's height", self.camera_height_m)
            if height.ndim or not CAMERA_HEIGHTS_M[0] <= height <= CAMERA_HEIGHTS_M[1]:
                raise VectionError(
                    f"The camera's height is {self.camera_height_m!r}. Give metres above the road, "
                    f"from {CAMERA_HEIGHTS_M[0]:g} to {CAMERA_HEIGHTS_M[1]:g}: about 1.3 behind a car's windscreen."
                )
            object.__setattr__(self, "camera_height_m", float(height))


def finite_numbers(name: str, value: object) -> Array:
    try:
        numbers = np.array(value, dtype=float)
    except (TypeError, ValueError):
        numbers = np.array(np.nan)
    if not np.isfinite(numbers).all():
        raise VectionError(f"The {name} is {value!r}. Give finite numbers.")
    return numbers


def rigid_pose(name: str, value: object) -> Array:
    """A user's 4x4 matrix, with its rounding errors taken out."""
    T = finite_numbers(name, value)
    if T.shape == (4, 4) and np.allclose(T[3], (0, 0, 0, 1)):
        u, scales, vt = np.linalg.svd(T[:3, :3])
        if np.allclose(scales, 1, atol=0.01) and np.linalg.det(u @ vt) > 0:
            return pose(u @ vt, T[:3, 3])
    raise VectionError(
        f"The {name} is not a rigid transform: {T.tolist()}. "
        "Give a 4x4 matrix with a rotation at the top left and 0, 0, 0, 1 as its last row."
    )
