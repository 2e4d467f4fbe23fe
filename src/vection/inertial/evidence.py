"""How well a group's motion agrees with the IMU. Both tests are linear, around the window's estimate."""

import numpy as np

from vection.bodies.group import Group
from vection.geometry import Array
from vection.geometry.quadratic import Quadratic, solve
from vection.inertial.window import Window

CALIBRATION_SLACK = np.repeat([5e-4, 1e-3], 3)  # rad and m by which two parts of a still scene may differ on a pose
MOVER_ACCELERATION = 0.3  # m/s²/√Hz and rad/s²/√Hz


def disagreement(group: Group, window: Window, covariance: Array) -> float:
    """The χ², per degree of freedom, of taking the group for part of the world.

    `covariance` is of the window's recent poses: tight beside trusted landmarks, and the IMU's own without.
    """
    steps, information = group.against(window.recent_poses)
    size = len(steps)
    spread = covariance[-size:, -size:] + np.diag(np.resize(CALIBRATION_SLACK, size) ** 2)
    return float(steps @ information @ np.linalg.solve(np.eye(size) + spread @ information, steps)) / (size - 6)


def advantage(group: Group, window: Window, inertial: Quadratic) -> float:
    """The χ² gained if the group stands still and the trusted landmarks are what moves.

    The images give only the motion of the one against the other. Adding it to the rig's poses changes
    nothing that they see, but the IMU feels it. A group's size or sharpness plays no part.
    """
    steps, information = group.against(window.recent_poses)
    relative = Quadratic(
        np.kron(_roughness(window.times[window.keyframes :]), np.eye(6)), np.zeros(window.recent_poses.size * 6 // 16)
    )
    relative.include(Quadratic(information, -information @ steps), slice(-len(steps), None))
    shift = np.zeros(len(inertial.g))
    shift[6 * window.keyframes : 6 * len(window.poses)] = relative.best_step()
    pull = inertial.H @ shift
    return float(pull @ solve(window.cost.H, pull) - shift @ pull - 2 * inertial.g @ shift)


def _roughness(times: Array) -> Array:
    """The information in a smooth motion that starts from zero, on one axis."""
    gaps = np.diff(times) / 1e9
    speeds = np.diff(np.eye(len(times)), axis=0) / gaps[:, None]
    jolts = np.diff(speeds, axis=0) / (MOVER_ACCELERATION * np.sqrt((gaps[1:] + gaps[:-1]) / 2))[:, None]
    information = jolts.T @ jolts + 1e-2 * np.eye(len(times))
    information[0, 0] += 1e10
    return information
