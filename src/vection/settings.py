"""Every setting, with its unit and default. One set of defaults serves all recordings."""

import os
import reprlib
from collections.abc import Mapping
from functools import reduce
from operator import getitem
from typing import Annotated, Any, Literal

from pydantic import BaseModel, BeforeValidator, ConfigDict, Field, ValidationError

from vection.data.errors import VectionError

Method = Literal["auto", "inertial", "rigid", "road", "learned"]
ConflictMode = Literal["off", "imu", "selective"]
Detector = Literal["geometric", "network"]
PathText = Annotated[str, BeforeValidator(lambda value: os.fspath(value) if isinstance(value, os.PathLike) else value)]
PATHS = ("model", "road.car_shape", "road.keypoint_model")
"""The settings that name a file or a folder."""


class _Section(BaseModel):
    model_config = ConfigDict(frozen=True, extra="forbid", allow_inf_nan=False, use_attribute_docstrings=True)


class ConflictSettings(_Section):
    """Motion conflict (MC-VIO, Sec. V and VI). The paper gives no thresholds; these are ours."""

    mode: ConflictMode = "selective"
    """During a conflict, `selective` keeps what agrees with the IMU (Mode 2) and `imu` uses no image (Mode 1).
    `off` trusts the majority of the image. With `rigid`, `selective` segments the motions."""
    detector: Detector = "geometric"
    """With `inertial`: what finds the conflict. `network` judges every pixel (Multi-motion MC-VIO, Sec. 5)."""
    max_landmark_error_px: float = Field(default=2.0, gt=0)
    """δ*_l, Eq. 11, in pixels per observation: a landmark with a larger error conflicts."""
    min_match_ratio: float = Field(default=0.6, gt=0, le=1)
    """M*_r, Eq. 12: a frame is suspect if a smaller share of its landmarks agrees with the IMU."""
    max_position_gap_sigma: float = Field(default=4.0, gt=0)
    """δ*_MC, Eq. 13, in standard deviations: a larger camera-IMU gap confirms a suspect frame."""
    max_moving_share: float = Field(default=0.06, gt=0, le=1)
    """A frame is in conflict, too, if a larger share of its tracks is in groups that move.
    With `rigid` or the network: if a larger share of the image moves."""


class ImuSettings(_Section):
    """For every method that uses the IMU."""

    noise_factor: float = Field(default=7.0, ge=0.1, le=1000)
    """Multiplies the calibration's noise densities, which are those of an IMU at rest.
    `inertial` begins with these, and takes smaller ones as far as it measures them."""
    walk_factor: float = Field(default=2.5, ge=0.1, le=1000)
    """Multiplies the calibration's random walks of the biases, which are also those of an IMU at rest."""
    max_coast_s: float = Field(default=20.0, gt=0)
    """After this many seconds on the IMU alone the rig is `lost`, and tracking starts afresh."""


class InertialSettings(_Section):
    tracks: int = Field(default=250, ge=50, le=2000)
    """About how many points are followed. Time per frame grows in proportion."""


class RigidSettings(_Section):
    tracks: int = Field(default=300, ge=50, le=2000)
    """About how many points are followed, beside the grid."""


class Confidences(_Section):
    """λ, Eq. 16: factors on the information of each kind of edge in the pose graph. 0 leaves the kind out."""

    camera_camera: float = Field(default=1.0, ge=0, le=1e6)
    camera_vehicle: float = Field(default=1.0, ge=0, le=1e6)
    vehicle_vehicle: float = Field(default=1.0, ge=0, le=1e6)
    motion: float = Field(default=1.0, ge=0, le=1e6)
    """Cars move smoothly, and along their heading. The paper has no such edges."""


class RoadSettings(_Section):
    tracks: int = Field(default=400, ge=50, le=2000)
    """About how many points are followed."""
    range_m: float = Field(default=12.0, ge=4, le=60)
    """T, Sec. IV-B: the road within this distance gives the scale."""
    keypoints: bool = True
    """Whether the network finds each car's keypoints. Without, a car is fitted to its box."""
    keypoint_model: PathText | None = None
    """An ONNX file from `vection train keypoints`, in place of the shipped one."""
    car_shape: PathText | None = None
    """A folder with a shape prior, in place of the shipped one: see docs/cars.md."""
    confidences: Confidences = Confidences()


class LearnedSettings(_Section):
    status_update: bool = True
    """Sec. III-C2: whether the fused motion corrects the IMU's biases, clock and mount while running."""


class Settings(_Section):
    """Sections are given as dictionaries, `Settings(conflict={"mode": "imu"})`, and read as attributes."""

    method: Method = "auto"
    """`auto` picks from the rig."""
    masks: bool = False
    """Whether each estimate has a `mask` of what moves. `vection run` then writes them."""
    model: PathText | None = None
    """An ONNX file. With the detector `network`, one from `vection train conflict`, in place of the shipped one.
    With `road`, a YOLO-style car detector, for frames that come without `detections`.
    With `learned`, one from `vection train odometry`."""
    conflict: ConflictSettings = ConflictSettings()
    imu: ImuSettings = ImuSettings()
    inertial: InertialSettings = InertialSettings()
    rigid: RigidSettings = RigidSettings()
    road: RoadSettings = RoadSettings()
    learned: LearnedSettings = LearnedSettings()

    def __init__(self, /, **values: Any) -> None:
        try:
            super().__init__(**values)
        except ValidationError as error:
            raise VectionError(" ".join(map(_explain, error.errors()[:5]))) from None


def overruled(settings: Settings, changes: Mapping[str, object]) -> Settings:
    """A copy with other values for names such as `conflict.mode`."""
    values = settings.model_dump()
    for name, value in changes.items():
        *sections, key = name.split(".")
        reduce(getitem, sections, values)[key] = value
    return Settings(**values)


def _explain(fault: Any) -> str:
    name, value = ".".join(map(str, fault["loc"]))[:80], reprlib.repr(fault["input"])
    if fault["type"] == "model_type":
        return f"The setting '{name}' is {value}, but it is a section. Give it names with values."
    if fault["type"] != "extra_forbidden":
        return f"The setting '{name}' is {value}. {fault['msg'].replace('Input', 'It')}."
    section: Any = Settings
    for part in fault["loc"][:-1]:
        section = section.model_fields[part].annotation
    return f"There is no setting '{name}'. Use one of: {', '.join(section.model_fields)}."
