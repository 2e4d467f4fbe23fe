"""What is exactly known of a simulated frame."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass

import numpy as np

from vection.geometry import Array

BLIND = 255
"""The label of the noise image. It moves with the camera, and has neither a pose nor a depth."""


@dataclass(frozen=True, eq=False, kw_only=True)
class Truth:
    """Images are of the first camera. None stands for what is not known of a real recording."""

    T_world_rig: Array | None
    labels: Array
    """uint8: 0 for the world, else the id of the body at that pixel, whether it moves or stands."""
    moving: Array
    """bool: the pixels whose body moves against the world just now."""
    bodies: Mapping[int, Array]
    """`T_world_body` by id, in view or not."""
    depth: Array | None = None
    """float32: metres along the optical axis, and 0 where there is none."""
    velocity: Array | None = None
    """Of the rig, in the world."""
    bias: Array | None = None
    """Of the gyro, then of the accelerometer."""


def moving_mask(labels: Array, movers: Iterable[int]) -> Array:
    return np.logical_or.reduce([labels == label for label in (*movers, BLIND)])
