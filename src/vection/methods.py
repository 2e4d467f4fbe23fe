"""What a method is, which one a rig gets, and why it cannot have another."""

from pathlib import Path
from typing import Protocol

import numpy as np

from vection.data.errors import VectionError
from vection.data.estimate import Estimate
from vection.data.frame import PreparedFrame
from vection.data.result import Hindsight
from vection.data.rig import Rig
from vection.data.stopwatch import Stopwatch
from vection.settings import Settings

MIN_IMU_RATE_HZ = 50
MIN_BASELINE_M = 0.005


class Odometry(Protocol):
    """All that the tracker knows of a method."""

    @property
    def warnings(self) -> list[str]: ...

    def track(self, frame: PreparedFrame) -> Estimate: ...

    def finish(self) -> Hindsight: ...


def start_method(method: str, rig: Rig, settings: Settings, stopwatch: Stopwatch) -> Odometry:
    """Starts what `pick_method` picked. Only that one is imported, since each has libraries that load slowly."""
    if method == "inertial" and rig.imu:
        from vection.inertial.odometry import InertialOdometry

        return InertialOdometry(rig, rig.imu, settings, stopwatch)
    if method == "road" and rig.camera_height_m:
        from vection.io.cars.prior import read_prior
        from vection.road.odometry import RoadOdometry

        prior = read_prior(Path(settings.road.car_shape)) if settings.road.car_shape else None
        return RoadOdometry(rig, rig.camera_height_m, settings, prior, stopwatch)
    if method == "learned" and rig.imu and settings.model:
        from vection.learned.odometry import LearnedOdometry

        return LearnedOdometry(rig, rig.imu, Path(settings.model), settings, stopwatch)
    from vection.rigid.odometry import RigidOdometry

    return RigidOdometry(rig, settings, stopwatch)


def pick_method(rig: Rig, settings: Settings) -> tuple[str, str]:
    """The method, and what the rig has for it."""
    method, reason = _suited(rig, settings)
    _check_networks(method, settings)
    return method, reason


def _suited(rig: Rig, settings: Settings) -> tuple[str, str]:
    stereo, rate_hz = len(rig.cameras) > 1, rig.imu.rate_hz if rig.imu else 0
    imu = (
        f"a {rate_hz:g} Hz IMU"
        if rate_hz >= MIN_IMU_RATE_HZ
        else f"an IMU of only {rate_hz:g} Hz"
        if rate_hz
        else "no IMU"
    )
    method = settings.method
    if method == "auto":
        method = "inertial" if rate_hz >= MIN_IMU_RATE_HZ else "rigid"
        method = "road" if method == "rigid" and not (stereo or rig.depth) and rig.camera_height_m else method
    if method == "learned":
        if not rig.imu:
            raise VectionError("The rig has no IMU, which `learned` needs. Give one with --imu, or use another method.")
        if not settings.model:
            raise VectionError(
                "The method `learned` needs a model of this rig. Make one with `vection train odometry`, "
                "and give it with --model."
            )
        if settings.masks or settings.conflict.mode != "selective":
            raise VectionError("The method `learned` does not tell what moves. Leave out --masks and --conflict.")
        return method, f"the rig has a camera, {imu} and a model"
    if method == "road":
        if not rig.camera_height_m:
            raise VectionError(
                "The method `road` takes its scale from the camera's height above the road. "
                "Give it in metres with --camera-height, or as the Rig's `camera_height_m`."
            )
        if settings.conflict.mode != "selective":
            raise VectionError("The method `road` knows movers by their detections. Leave the conflict mode as it is.")
        return method, f"the rig has a camera {rig.camera_height_m:g} m above the road"
    if method == "inertial" and rate_hz < MIN_IMU_RATE_HZ:
        raise VectionError(f"The rig has {imu}, and `inertial` needs {MIN_IMU_RATE_HZ} Hz or more. Use `rigid`.")
    if method == "rigid" and settings.conflict.mode == "imu":
        raise VectionError(
            "The method `rigid` uses no IMU, so the conflict mode cannot be `imu`. Use `selective` or `off`."
        )
    if rig.depth and (method == "rigid" or not stereo):
        return method, f"the rig has depth and {imu}"
    if not stereo and method == "inertial":
        return method, f"the rig has one camera and {imu}"
    if not stereo:
        asked = "any method" if settings.method == "auto" else "`rigid`"
        raise VectionError(
            f"The rig has one camera and {imu}, which is too little for {asked}. "
            f"Give a stereo pair or depth for `rigid`; an IMU of {MIN_IMU_RATE_HZ} Hz or more for `inertial`; "
            "or, on a car, --camera-height for `road`."
        )
    first, second = (camera.T_rig_camera[:3, 3] for camera in rig.cameras[:2])
    if np.linalg.norm(first - second) < MIN_BASELINE_M:
        raise VectionError("The two cameras are calibrated at the same place. Give each its own pose, in metres.")
    return method, f"the rig has stereo and {imu}"


def _check_networks(method: str, settings: Settings) -> None:
    """A detector or a model that would go unused is refused."""
    if settings.conflict.detector != "network":
        if settings.model and method not in ("road", "learned"):
            raise VectionError(
                f"--model is for the method `road` or `learned`, or the detector `network`, but the method is "
                f"`{method}`. Give one of them with --method or --detector, or leave it out."
            )
    elif method != "inertial":
        raise VectionError(
            f"The detector `network` is told the IMU's motion, so it needs the method `inertial`, not `{method}`. "
            f"Use --detector geometric, or --method inertial with an IMU of {MIN_IMU_RATE_HZ} Hz or more."
        )
    elif settings.conflict.mode == "off":
        raise VectionError("The conflict mode `off` detects nothing. Use `selective`, or --detector geometric.")
