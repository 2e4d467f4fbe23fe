"""The camera's whole path, with hindsight."""

from typing import NamedTuple

import numpy as np

from vection.geometry import Array
from vection.road.ground import Ground, ground_beside

PATH_BEFORE_M, PATH_AFTER_M = 10.0, 150.0


class Route(NamedTuple):
    """The camera at each frame that has a fix."""

    seconds: Array
    poses: Array
    """`T_world_camera`, in metres."""
    travelled_m: Array
    up: Array
    """The road's normal in the camera's frame."""
    height_m: float

    def ground(self, points: Array, frames: Array) -> Ground:
        """Beside points that were seen in these frames."""
        span = self.travelled_m[frames[[0, -1]]] + (-PATH_BEFORE_M, PATH_AFTER_M)
        return ground_beside(points, self.poses[slice(*np.searchsorted(self.travelled_m, span))], self.up)
