"""The first state: velocity, gravity and biases from half a second of images and IMU, at rest or in motion.

The start may already be in conflict, so each large group of tracks is tried as the world.
"""

from itertools import pairwise
from typing import Literal

import numpy as np

from vection.bodies.group import Group
from vection.bodies.monocular import rescaled
from vection.bodies.sorter import Sorter
from vection.data.estimate import UNSURE, WORLD
from vection.geometry import Array
from vection.geometry.poses import pose, so3_exp, so3_log
from vection.imu import BIASES, GRAVITY, MOTION, ImuLog, State
from vection.inertial import parallax
from vection.inertial.window import RECENT_STATES, Window

MIN_SPAN_NS = 550_000_000
MIN_STATES = 3
MIN_TRACKS = 12
MAX_STRAIN = 25.0  # χ² per link
CONTESTED_STRAIN = 3.0  # where one camera sees several motions: some scale makes almost any of them fit a little
CLEARLY_BETTER = 9.0  # the χ² by which a smaller group must beat a larger one
SCALES = np.geomspace(0.05, 100, 60)  # by which one camera's usual distance may be off
KNOWN_M, KNOWN_SHARE = 0.03, 0.15  # how well one camera must know its travel: to the one or the other
SLOWLY_KNOWN_SHARE = 0.4

Obstacle = Literal["points", "imu", "scale"]


class Starter:
    """Collects states until a window can be built. It begins at `T_world_rig`, set upright."""

    def __init__(self, sorter: Sorter, imu: ImuLog, T_world_rig: Array, picky: bool) -> None:
        self._sorter, self._imu, self._T_world_rig, self._picky = sorter, imu, T_world_rig, picky
        self._states: list[State] = []
        self.obstacle: Obstacle = "points"
        """What last stood in the way of a start."""
        self._attempts, self._contested = 0, False

    @property
    def is_slow(self) -> bool:
        """Whether the states so far did not show the scale, so that they should span more time."""
        return (self._contested or self.obstacle == "scale") and len(self._states) == RECENT_STATES

    @property
    def times(self) -> list[int]:
        return [state.t_ns for state in self._states]

    def latest(self, t_ns: int) -> State:
        """The last state, turned by the gyro alone; or a first one, at `t_ns`."""
        return self._states[-1] if self._states else State(t_ns, np.eye(4), np.zeros(MOTION))

    def add_state(self, state: State) -> tuple[Window, Group] | None:
        """A window on the group that the IMU fits best, or if not `picky` on the largest."""
        self._keep(RECENT_STATES - 1)
        self._states.append(state)
        landmarks, groups, times = self._sorter.landmarks, self._sorter.groups, self.times
        guesses = np.array([state.T_world_rig for state in self._states])
        for group in list(groups) if self._sorter.one_camera else ():
            self._sorter.dissolve(group, UNSURE)  # what was made of less parallax may be a false minimum
        self._sorter.sort(np.array(times), guesses, np.full(len(landmarks.rows), np.inf))
        large = sum(self._sorter.in_view(group.label) >= 2 * MIN_TRACKS for group in groups)
        self._contested |= self._sorter.one_camera and large > 1
        most = CONTESTED_STRAIN if self._contested else MAX_STRAIN
        best, least = None, np.inf
        for group in sorted(groups, key=lambda group: -self._sorter.in_view(group.label)):
            own = times[-len(group.poses) :]
            if (
                len(own) < MIN_STATES
                or own[-1] - own[0] < MIN_SPAN_NS
                or self._sorter.in_view(group.label) < MIN_TRACKS
            ):
                continue
            window = _try(own, group, self._sorter, self._imu, self._T_world_rig)
            strain = window.inertial_cost().value if self._picky else 0.0
            if strain < min(most * len(window.links), least - CLEARLY_BETTER):
                best, least = (window, group), strain
            elif not best:
                self.obstacle = "imu"
        if best and self._sorter.one_camera and not self._knows_scale(best[0]):
            self.obstacle, best = "scale", None
        if best:
            self._keep(len(best[0].times))
        return best

    def _knows_scale(self, window: Window) -> bool:
        self._attempts += 1
        sigma_m = np.sqrt(abs(window.covariance(1)[3:, 3:].trace()))
        travel_m = np.linalg.norm(window.poses[:, :3, 3] - window.poses[0, :3, 3], axis=1).max()
        share = SLOWLY_KNOWN_SHARE if self._attempts > RECENT_STATES else KNOWN_SHARE
        return bool(sigma_m < max(KNOWN_M, share * travel_m))

    def _keep(self, count: int) -> None:
        while len(self._states) > count:
            del self._states[0]
            self._sorter.landmarks.drop_state(0)
        self._sorter.keep_states(count)


def _try(times: list[int], group: Group, sorter: Sorter, imu: ImuLog, T_world_rig: Array) -> Window:
    spans, R = list(pairwise(times)), group.poses[:, :3, :3]
    landmarks, members = sorter.landmarks, sorter.members(group.label)

    links = [imu.integrate(*span, np.zeros(BIASES)) for span in spans]
    unexplained = so3_log(R[:-1].mT @ R[1:] @ np.array([link.delta[:3].T for link in links]))
    d_bias = np.vstack([link.d_bias[:3, :3] for link in links])
    bias = np.concatenate([np.linalg.lstsq(d_bias, unexplained.ravel())[0], np.zeros(BIASES - 3)])
    links = [imu.integrate(*span, bias) for span in spans]

    # What the accelerometer does not account for is the first velocity, and gravity: a parabola in time.
    seconds = (np.array(times) - times[0]) / 1e9
    moved, gained = np.zeros((2, len(times), 3))
    for i, link in enumerate(links):
        moved[i + 1] = moved[i] + gained[i] * link.seconds + R[i] @ link.delta[3]
        gained[i + 1] = gained[i] + R[i] @ link.delta[4]
    hovering = sorter.one_camera and parallax.is_hovering(landmarks, members, len(times))
    if sorter.one_camera:
        landmarks.weights[members, :, 1] = 0
        if hovering:
            parallax.hold_distances(landmarks, members, len(times))
        else:
            group.poses = _to_scale(group.poses, landmarks.extrinsics[0], seconds, moved)
    positions = group.poses[:, :3, 3]
    half_gravity, velocity, _ = np.polyfit(seconds, positions - moved, 2)
    velocities = velocity + gained + 2 * half_gravity * seconds[:, None]

    R_guess = T_world_rig[:3, :3] @ R[0].T
    R_world_group = _shortest_turn(R_guess @ half_gravity, GRAVITY) @ R_guess
    poses = pose(R_world_group, T_world_rig[:3, 3] - R_world_group @ positions[0]) @ group.poses
    motions = np.hstack([velocities @ R_world_group.T, np.tile(bias, (len(times), 1))])
    window = Window([State(*values) for values in zip(times, poses, motions, strict=True)], links, landmarks)

    landmarks.labels[members] = WORLD
    window.optimise(8)
    landmarks.labels[members] = group.label
    return window


def _to_scale(poses: Array, T_rig_camera: Array, seconds: Array, moved: Array) -> Array:
    """One camera's poses, at the scale at which they differ from what the IMU has felt by gravity's parabola."""
    options = np.array([rescaled(poses, T_rig_camera, scale) for scale in SCALES])
    falls = (options[:, :, :3, 3] - moved).swapaxes(0, 1).reshape(len(seconds), -1)
    parabolas = np.polyfit(seconds, falls, 2)
    misses = np.sum((np.vander(seconds, 3) @ parabolas - falls).reshape(len(seconds), -1, 3) ** 2, axis=(0, 2))
    excess = 2 * np.linalg.norm(parabolas[0].reshape(-1, 3), axis=1) - np.linalg.norm(GRAVITY)
    variances = 0.003**2 + (0.003 * SCALES) ** 2  # the IMU's, and the camera's, which grows with the scale
    return options[np.argmin(misses / variances + (excess / 0.15) ** 2 + np.log(SCALES) ** 2)]


def _shortest_turn(source: Array, target: Array) -> Array:
    axis = np.cross(source, target)
    sine = float(np.linalg.norm(axis))
    return so3_exp((axis / sine if sine > 1e-12 else np.array([1.0, 0, 0])) * np.arctan2(sine, source @ target))
