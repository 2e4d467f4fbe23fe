"""The sensors that a rig has and its method does not use."""

from collections.abc import Iterator

from vection.data.rig import Rig
from vection.settings import Settings

IMU_METHODS = ("inertial", "learned")


def unused_sensors(rig: Rig, settings: Settings, method: str) -> Iterator[str]:
    """A warning for each. Whoever asks for a method without an IMU knows that it has none."""
    uses_depth = rig.depth and (method == "rigid" or (method == "inertial" and len(rig.cameras) == 1))
    used = 2 if method in ("inertial", "rigid") and not uses_depth else 1
    if len(rig.cameras) > used:
        takes = "the first two" if used == 2 else "the first" + " and its depth" * uses_depth
        fix = "For stereo, leave the depth out" if uses_depth else "Put the best first"
        yield f"Of the rig's {len(rig.cameras)} cameras, `{method}` uses only {takes}. {fix}."
    if rig.depth and not uses_depth:
        fix = "give only its camera" if method == "inertial" else "use `rigid`"
        takes = "the stereo pair" if used == 2 else "the images alone"
        yield f"The depth is not used, since `{method}` takes {takes}. To use it, {fix}."
    if rig.imu and method not in IMU_METHODS and settings.method == "auto":
        yield (
            f"The {rig.imu.rate_hz:g} Hz IMU is not used, since `{method}` takes none. "
            "Record it at a higher rate, for `inertial`."
        )
