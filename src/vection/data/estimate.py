"""What the tracker says of one frame, at the time."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Literal

import numpy as np

from vection.geometry import Array

Status = Literal["starting", "tracking", "inertial_only", "lost"]

WORLD = 0
"""The label of a track that is trusted to stand still. Each moving body has a label above it."""
UNSURE = -1
"""The label of a track that is on probation, or fits no motion."""


@dataclass(frozen=True, eq=False, kw_only=True)
class Tracks:
    """The points being followed in the first camera."""

    pixels: Array = field(default_factory=lambda: np.empty((0, 2)))
    labels: Array = field(default_factory=lambda: np.empty(0, int))
    """0 for the world, a body's id, or -1 for neither: on probation, or rejected."""
    points: Array = field(default_factory=lambda: np.empty((0, 3)))
    """In the rig's frame; NaN where the distance is unknown."""


def unsure_tracks(pixels: Array) -> Tracks:
    return Tracks(pixels=pixels.copy(), labels=np.full(len(pixels), UNSURE), points=np.full((len(pixels), 3), np.nan))


@dataclass(frozen=True, eq=False, kw_only=True)
class Car:
    """What `road` knows of a body. Its frame has x forward, y left and z up, from the centre of its footprint."""

    size: Array
    """Length, width and height."""
    keypoints: Array
    """36 x 3, in its own frame."""
    parked: bool
    """Whether it has stood still for as long as it was seen."""
    score: float
    """The mean of its detections'."""


@dataclass(frozen=True, eq=False, kw_only=True)
class Body:
    """A rigid body that moves, or has moved, and is in view. With `road`, any car in view."""

    id: int
    T_world_body: Array
    velocity: Array
    """Of its origin, in the world, over the last few frames; NaN in the first frame that shows it."""
    T_body_rig: Array
    car: Car | None = None


@dataclass(frozen=True, eq=False, kw_only=True)
class Estimate:
    t_ns: int
    T_world_rig: Array | None
    """None while `status` is `starting` or `lost`."""
    status: Status
    conflict: bool = False
    """Whether part of the view moves against the world."""
    bodies: tuple[Body, ...] = ()
    tracks: Tracks = field(default_factory=Tracks)
    mask: Array | None = None
    """With the setting `masks`: the probability that each pixel of the first camera moves, from 0 to 255."""
    figures: Mapping[str, float] = field(default_factory=dict)
    """The method's own columns of frames.csv: the same names in every frame, NaN where there is no value."""
