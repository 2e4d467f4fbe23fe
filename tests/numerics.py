"""Independent truth for the solvers' tests."""

import numpy as np
from scipy.spatial.transform import Rotation


def numerical_jacobian(function, size, step=1e-6):
    """Central differences of a function of a step vector, at zero."""
    return np.stack([(function(step * axis) - function(-step * axis)) / (2 * step) for axis in np.eye(size)], axis=-1)


def random_poses(rng, count, turn=1.0, shift=1.0):
    poses = np.tile(np.eye(4), (count, 1, 1))
    poses[:, :3, :3] = Rotation.from_rotvec(turn * rng.normal(size=(count, 3))).as_matrix()
    poses[:, :3, 3] = shift * rng.normal(size=(count, 3))
    return poses
