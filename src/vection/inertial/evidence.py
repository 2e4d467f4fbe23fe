"""Whether the IMU prefers a group to the trusted landmarks. The test is linear, around the window's estimate."""

import numpy as np

from vection.bodies.group import Group
from vection.geometry import Array
from vection.geometry.quadratic import Quadratic
from vection.inertial.window import Window

JITTER = np.repeat([2e-3, 3e-3], 3)  # rad and m by which a body's motion may stray from a smooth one
DEPARTURE = (0.002, 0.2)  # rad/s² and m/s²
WANDERINGS = [(0.003, 0.2), (0.05, 0.1), (0.3, 0.5)]  # rad/s²/√Hz and m/s²/√Hz


def felt_motion(window: Window) -> Quadratic:
    """What the IMU would make of the trusted landmarks having moved: a cost on how far, at each recent state."""
    inertial = window.inertial_cost()
    recent = slice(6 * window.keyframes, 6 * len(window.poses))
    pull = inertial.H[:, recent]
    # State by state: one whole product would wake BLAS's threads, which then spin for a tenth of a second.
    absorbed = window.solve(pull).T.reshape(-1, 6, len(pull)) @ pull
    return Quadratic(pull[recent] - absorbed.reshape(-1, pull.shape[1]), inertial.g[recent])


def advantage(group: Group, window: Window, felt: Quadratic) -> float:
    """Twice the log odds that the group stands still, and the trusted landmarks are what moves.

    The images give only the motion of the one against the other. If it is the trusted ones that move,
    the rig has that motion too, and the IMU must have `felt` it. Size is no evidence.
    """
    steps, information = group.against(window.recent_poses)
    slack = np.resize(JITTER, len(steps)) ** 2
    information = np.linalg.solve(np.eye(len(steps)) + information * slack, information)
    seen = Quadratic.zero(len(felt.g))
    seen.include(Quadratic(information, np.zeros(len(steps))).shifted(-steps), slice(-len(steps), None))
    kinds = _kinds_of_motion((window.recent_times - window.recent_times[0]) / 1e9)
    return _surprise(seen, kinds) - _surprise(seen + felt, kinds)


def _surprise(cost: Quadratic, kinds: list[Array]) -> float:
    """-2 log of the likelihood of a cost on a motion, over all kinds of motion."""
    each = []
    for basis in kinds:
        H, g = basis.mT @ cost.H @ basis + np.eye(basis.shape[2]), cost.g @ basis
        gain = np.sum(g * np.linalg.solve(H, g[..., None])[..., 0], axis=1)
        each.append(cost.value - gain + np.linalg.slogdet(H)[1])
    return -2 * float(np.logaddexp.reduce(np.concatenate(each) / -2))


def _kinds_of_motion(seconds: Array) -> list[Array]:
    """Stacks of bases (kinds, 6 x states, N): a body's motion is one of them times a standard normal vector."""
    since = np.maximum(seconds[:, None] - seconds[:-1], 0)
    # It stands, and then pulls away.
    departing = np.stack([since.T**2 / 2, since.T**3 / 12], axis=-1)
    # Its acceleration is white noise.
    wandering = since * np.sqrt(np.append(4, np.diff(seconds)[1:]))
    return [
        np.kron(departing, np.diag(np.repeat(DEPARTURE, 3))[None]),
        np.array([np.kron(wandering, np.diag(np.repeat(scales, 3))) for scales in WANDERINGS]),
    ]
