"""What never moves in the image while the rig turns is part of the rig: a bonnet, a mount, a burnt-in clock."""

import numpy as np

from vection.estimator.landmarks import Landmarks
from vection.geometry import Array
from vection.geometry.poses import skew, so3_log

FIXED_TO_CAMERA = "something is fixed to the camera, such as a bonnet, a mount or a clock. It is ignored."
FIXED_SHARE = 0.25  # of how far the rotation would have moved it


def fixed_to_camera(landmarks: Landmarks, rows: Array, rotations: Array, was_fixed: Array) -> Array:
    """Which of the `rows` are, by the last three states. `rotations` are the rig's there, in any frame.

    Only a change of the rate counts, since a steady one may be a gyro's bias, or be offset by travel.
    """
    if len(rotations) < 3 or not len(rows):
        return was_fixed
    seconds, R = np.diff(landmarks.t_ns[-3:]) / 1e9, rotations[-3:] @ landmarks.extrinsics[0, :3, :3]
    before, after = so3_log(R[:-1].mT @ R[1:]) / seconds[:, None]
    observations, pixels = landmarks.observations[rows, -1, 0], landmarks.pixels[rows, -3:, 0]
    shake = observations[:, 2] @ skew((after - before) * seconds.min())
    expected_px = np.hypot(*(observations[:, :2] @ shake[..., None])[..., 0].T)
    moved_px, gate_px = np.maximum(*np.hypot(*(pixels[:, 1:] - pixels[:, :-1]).T)), landmarks.noise.gate_px
    is_shaken = (expected_px > gate_px) & (moved_px < FIXED_SHARE * expected_px)
    return is_shaken | (was_fixed & (moved_px < gate_px))
