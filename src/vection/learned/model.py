"""A trained model: one ONNX file, with a card that says what it was trained for."""

from pathlib import Path
from typing import Annotated, Literal, Self

import numpy as np
from pydantic import BaseModel, ConfigDict, Field, ValidationError

from vection.data.errors import VectionError
from vection.data.rig import Rig
from vection.geometry import Array
from vection.geometry.lens import LensModel
from vection.geometry.poses import local_coordinates
from vection.learned.readings import KNOTS
from vection.learned.view import View
from vection.vision.network import Network

JOB = "odometry"
CARD_KEY = "vection_card"
Preset = Literal["small", "paper"]
MOTION = (None, 6)
INPUTS = [(None, None, None, None), (None, KNOTS, 12), MOTION, (None, 6, 6), MOTION]
"""The pair; then the `readings`, `motion`, `covariance` and `noise` of a `Prediction`."""
OUTPUTS = [(None, 2, None, None), MOTION, MOTION, (None, 6, 6)]
"""The flow, IMU-se3, VIO-se3, and the covariance of what the images added."""


class _Record(BaseModel):
    model_config = ConfigDict(frozen=True, allow_inf_nan=False)


class Sensors(_Record):
    """The part of a rig that the method uses."""

    size: tuple[int, int]
    lens: LensModel
    intrinsics: tuple[float, float, float, float]
    distortion: tuple[float, ...]
    T_rig_camera: Annotated[list[float], Field(min_length=16, max_length=16)]
    imu_rate_hz: float

    @classmethod
    def of(cls, rig: Rig) -> Self:
        camera = rig.cameras[0]
        fx, fy, cx, cy = camera.intrinsics
        return cls(
            size=(camera.width, camera.height),
            lens=camera.model,
            intrinsics=(fx, fy, cx, cy),
            distortion=camera.distortion,
            T_rig_camera=camera.T_rig_camera.ravel().tolist(),
            imu_rate_hz=rig.imu.rate_hz if rig.imu else 0,
        )

    def differences(self, other: "Sensors") -> list[str]:
        """How these differ from the `other`, by more than calibrating again would."""
        step = local_coordinates(np.reshape(self.T_rig_camera, (4, 4)), np.reshape(other.T_rig_camera, (4, 4)))
        degrees, centimetres = np.degrees(np.linalg.norm(step[:3])), 100 * np.linalg.norm(step[3:])
        slack = {"size": 0, "intrinsics": 0.02 * other.intrinsics[0], "distortion": 0.05}
        found = [f"the lens is {self.lens}, not {other.lens}"] if self.lens != other.lens else []
        for name, most in slack.items():
            own, others = getattr(self, name), getattr(other, name)
            if np.abs(np.polysub(own[::-1] or [0], others[::-1] or [0])).max() > most:  # missing coefficients are 0
                found.append(f"the camera has the {name} {_spell(own)}, not {_spell(others)}")
        if degrees > 1 or centimetres > 2:
            found.append(f"the camera sits {degrees:.1f} degrees and {centimetres:.1f} cm from where it did")
        if abs(self.imu_rate_hz - other.imu_rate_hz) > 0.1 * other.imu_rate_hz:
            found.append(f"the IMU runs at {self.imu_rate_hz:.0f} Hz, not {other.imu_rate_hz:.0f}")
        return found


class Card(_Record):
    preset: Preset
    sensors: Sensors
    view_size: tuple[Annotated[int, Field(ge=48, le=4096)], Annotated[int, Field(ge=48, le=4096)]]
    view_focal_px: float = Field(gt=1)
    nearness: float = Field(gt=0)
    """The median inverse depth of the recordings, in 1/m."""
    speed: float = Field(gt=0)
    """Their RMS speed, in m/s."""
    calibration: Annotated[list[Annotated[float, Field(gt=-10, lt=10)]], Field(min_length=10, max_length=10)]
    """The biases, clock and mount with which the status begins, as the stereo motions showed them."""

    @property
    def view(self) -> View:
        return View(*self.view_size, self.view_focal_px)


class Model:
    def __init__(self, path: Path) -> None:
        self._network = Network(path, JOB, inputs=INPUTS, outputs=OUTPUTS)
        try:
            self.card = Card.model_validate_json(self._network.metadata.get(CARD_KEY, ""))
        except ValidationError:
            raise VectionError(
                f"{path} does not say what rig it was trained for. Give a model from `vection train odometry`."
            ) from None

    def __call__(self, *inputs: Array) -> list[Array]:
        """The `OUTPUTS` for one pair's `INPUTS`."""
        return [output[0].astype(float) for output in self._network(*(one[None] for one in inputs))]


def _spell(numbers: tuple[float, ...]) -> str:
    return f"({', '.join(f'{number:.4g}' for number in numbers)})"
