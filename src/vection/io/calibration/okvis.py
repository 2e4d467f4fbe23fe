"""The settings of OKVIS and OKVIS2. `T_SC` is `T_imu_camera`."""

from pathlib import Path

from vection.data.rig import Camera
from vection.geometry.lens import LensModel
from vection.io.calibration.calibration import Calibration
from vection.io.calibration.section import Section

DISTORTIONS: dict[str, LensModel] = {
    **dict.fromkeys(("radialtangential", "radialtangential8", "plumb_bob", "plumb_bob8"), "radial-tangential"),
    "equidistant": "equidistant",
}
NOISE_KEYS = {
    "gyro_noise": "sigma_g_c",
    "gyro_walk": "sigma_gw_c",
    "accel_noise": "sigma_a_c",
    "accel_walk": "sigma_aw_c",
}


def read(path: Path, settings: Section) -> Calibration:
    imu = settings.optional_section(settings.spelling("imu_parameters", "imu_params"))
    timing = settings.optional_section(settings.spelling("camera_parameters", "camera_params"))
    delay = timing.optional(timing.spelling("image_delay"), settings.optional("imageDelay"))
    return Calibration(
        source=f"{path} (OKVIS)",
        cameras=tuple(map(_camera, settings.sections("cameras"))),
        places_imu=imu.flag("use", default=True),
        noise=imu.noise(NOISE_KEYS),
        clock_offset_s=0 - delay,  # it is taken off the images' stamps
    )


def _camera(camera: Section) -> Camera:
    return camera.camera(
        camera.numbers("image_dimension", 2),
        [*camera.numbers("focal_length", 2), *camera.numbers("principal_point", 2)],
        DISTORTIONS[camera.choice("distortion_type", tuple(DISTORTIONS))],
        camera.numbers("distortion_coefficients"),
        camera.transform("T_SC"),
    )
