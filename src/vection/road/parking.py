"""Whether a car stands still. One whose size is misjudged seems to move with the camera, or against it."""

from typing import NamedTuple

import numpy as np

from vection.geometry import Array

SIZE_SIGMA = 0.07  # of the range that a car's size and the ground give
FACTORS = (0.83, 1.33)  # vehicles are more often far larger than was thought than far smaller
MAX_MISFITS = {0.5: 3.0, 0.85: 16.0}  # the χ² that these shares of a standing car's views stay below


class Stand(NamedTuple):
    factor: float
    """On the ranges, at which the car stands still."""
    sigma: float


def stand(cameras: Array, offsets: Array, covariances: Array) -> Stand | None:
    """`offsets` run from the camera's places to the car, in the world. None if no plausible size makes it stand."""
    whitening = np.linalg.inv(np.linalg.cholesky(covariances))
    # The unknowns are its place, and the factor less one.
    jacobians = whitening @ np.dstack([np.broadcast_to(np.eye(3), whitening.shape), -offsets])
    targets, weights = (whitening @ (cameras + offsets)[..., None])[..., 0], np.ones(len(cameras))
    for _ in range(3):
        weighted = (jacobians * weights[:, None, None]).reshape(-1, 4).T
        H = weighted @ jacobians.reshape(-1, 4) + np.diag([0, 0, 0, SIZE_SIGMA**-2])
        solution = np.linalg.solve(H, weighted @ targets.ravel())
        misfits = np.sum((jacobians @ solution - targets) ** 2, axis=1)
        weights = 1 / (1 + misfits / 9)
    strays = any(np.mean(misfits < most) < share for share, most in MAX_MISFITS.items())
    if strays or not FACTORS[0] < 1 + solution[3] < FACTORS[1]:
        return None
    return Stand(1 + float(solution[3]), float(np.sqrt(np.linalg.inv(H)[3, 3])))
