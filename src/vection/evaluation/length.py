"""How far a rig went."""

from math import dist

import numpy as np

from vection.data.result import Trajectory

STEP_SIGMAS = 20
"""Of the jitter from frame to frame. White noise would need fewer, but a tracker's errors last for several frames."""


def path_length_m(path: Trajectory) -> float:
    """Measured in steps that are well above the jitter, which a sum over all frames would count as travel."""
    positions = path.poses[:, :3, 3]
    if not len(positions):
        return 0.0
    # Third differences hold little of a real motion, and 20 times the variance of white noise.
    rough = np.linalg.norm(np.diff(positions, 3, axis=0), axis=1)
    step_m = STEP_SIGMAS * float(np.median(rough)) / 20**0.5 if len(rough) else 0
    length_m, (last, *others) = 0.0, positions.tolist()
    for position in others:
        if (gone_m := dist(last, position)) > step_m:
            length_m, last = length_m + gone_m, position
    return length_m + dist(last, positions[-1])
