"""A depth image as a second camera, so that all that follows treats RGB-D and stereo alike.

The error of a disparity is the same at every distance. So is, near enough, that of a depth camera's inverse depth.
"""

import numpy as np

from vection import _native
from vection.data.rig import Camera
from vection.geometry import Array
from vection.geometry.poses import pose

BASELINE = np.array([0.14, 0, 0])  # m: half a pixel of disparity is then about what such cameras err by
# Depth is refined as in Sec. 2.2 of the rigid-segmentation paper: holes are filled from around, and steps left out.
MIN_READINGS = 4  # of nine
MAX_STEP = 0.08  # between neighbouring depths, as a share


class DepthRanger:
    """A `Ranger` whose `other` is the depth image."""

    is_dense = True

    def __init__(self, camera: Camera) -> None:
        self.T_rig_second = camera.T_rig_camera @ pose(np.eye(3), BASELINE)

    def match(
        self, levels: list[Array], pixels: Array, observations: Array, guesses: Array, other: Array | None
    ) -> tuple[Array, Array, Array]:
        nowhere = np.full_like(pixels, np.nan)
        if other is None:
            return np.full_like(observations, np.nan), nowhere[:, 0].copy(), nowhere
        inverse_distance = observations[:, 2, 2] / _native.sample_depth(other, pixels, MIN_READINGS, MAX_STEP)
        return seen_from_beside(observations, inverse_distance), inverse_distance, nowhere


def seen_from_beside(observations: Array, inverse_distance: Array) -> Array:
    """The observations that a camera `BASELINE` away would have, of points at these inverse distances."""
    return _native.see_from(BASELINE, observations, inverse_distance)
