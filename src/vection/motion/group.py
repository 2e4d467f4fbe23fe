"""Tracks that move as one: the forked visual state of MC-VIO (Sec. IV, Eq. 10)."""

from collections import deque
from dataclasses import dataclass, field

import numpy as np

from vection.estimator.factors.reprojection import MIN_TRACKS
from vection.estimator.landmarks import Landmarks
from vection.geometry import Array
from vection.geometry.poses import invert, local_coordinates, orthonormalise, retract
from vection.geometry.quadratic import Quadratic, solve
from vection.geometry.resection import resect

FEW_TRACKS = 40  # of the world, below which the poses are in doubt
MIN_RIVAL_TRACKS, CLEAR_DISAGREEMENT = 12, 10.0  # less may be no more than poor tracks
FOLLOW_PX = 2.0
HISTORY_FRAMES = 100
MAX_DISAGREEMENT = 2.5  # of a group that stands still
CALIBRATION_SLACK = np.repeat([5e-4, 1e-3], 3)  # rad and m by which two parts of a still scene may differ on a pose
LOOSE = np.eye(6) / 0.05**2  # the information in a guessed pose: it holds only what the tracks leave free


@dataclass(eq=False)
class Group:
    poses: Array
    """`T_group_rig` at the window's last so many states, from the images alone."""
    label: int = 0
    born_ns: int = 0
    """The time of the first state at which it was followed."""
    disagreement: float = 0.0
    """The χ², per degree of freedom, of taking it for part of the world."""
    velocity_chi2: float = 0.0
    """The part of that χ² that a steady velocity would explain, which the other degrees of freedom would hide."""
    was_trusted: bool = False
    """Whether its tracks have stood with the world's, so that it is known when they parted."""
    moving_since_ns: int | None = None
    """If it was taken for the world: since when that was wrong."""
    information: Array = field(default_factory=lambda: np.empty((0, 0)))
    """Of `poses`."""
    T_group_rig: Array = field(init=False)
    """At the latest frame."""
    in_sight: bool = True
    history: deque[tuple[int, Array]] = field(default_factory=lambda: deque(maxlen=HISTORY_FRAMES))
    """Its latest `T_group_rig` by time, for when it turns out to be a body."""
    _T_before_now: Array = field(default_factory=lambda: np.eye(4))

    def __post_init__(self) -> None:
        self.T_group_rig = self.poses[-1]

    @property
    def just_demoted(self) -> bool:
        """Whether it was the world until this state. Such a group is made with an infinite disagreement."""
        return self.disagreement == np.inf

    def has_moved(self, landmarks: Landmarks) -> bool:
        """Whether it has clearly moved against the world during the recent states."""
        return self.disagreement > CLEAR_DISAGREEMENT and landmarks.in_view(self.label) >= MIN_RIVAL_TRACKS

    def is_rival(self, landmarks: Landmarks) -> bool:
        """Before it has clearly moved, since the IMU feels most at the onset. It takes three states to show that."""
        has_parted = self.disagreement > 2 * MAX_DISAGREEMENT and landmarks.in_view(self.label) >= MIN_RIVAL_TRACKS
        return has_parted and len(self.poses) > 2

    def follow(self, t_ns: int, landmarks: Landmarks, rows: Array, observations: Array) -> None:
        """Finds the pose at a new frame, from the first camera's `observations` of its members' `rows`."""
        before, points = self.T_group_rig, landmarks.points(rows)
        T, errors = locate_freely(landmarks, orthonormalise(before @ self._T_before_now), points, observations)
        self.T_group_rig, self._T_before_now = T, invert(before) @ T
        self.in_sight = bool(np.count_nonzero(errors < FOLLOW_PX) >= MIN_TRACKS)
        if self.in_sight:
            self.history.append((t_ns, T))

    def add_state(self) -> None:
        self.poses = np.concatenate([self.poses, [self.T_group_rig]])

    def adjust(self, landmarks: Landmarks, rows: Array, iterations: int = 1) -> None:
        """Bundle adjustment of its poses. The oldest holds the group's frame."""
        damping = np.diag(np.repeat([1e8, 1], [6, 6 * len(self.poses) - 6]) * LOOSE[0, 0])
        for _ in range(iterations):
            cost = landmarks.reduce(self.poses, rows)
            self.poses = retract(self.poses, Quadratic(cost.H + damping, cost.g).best_step().reshape(-1, 6))
            self.information = cost.H
        self.T_group_rig = self.poses[-1]

    def refit(self, landmarks: Landmarks, T_world_rig: Array) -> None:
        """Takes the poses that it has with these rotations, if they fit as well.

        Few far tracks can trade a rotation for a translation, and their adjustment may have settled anywhere.
        """
        rows, poses = landmarks.members(self.label), T_world_rig[-len(self.poses) :]
        holding = np.diag(np.resize(np.repeat([1e9, 1.0], 3), 6 * len(poses)))
        for _ in range(3):
            cost = landmarks.reduce(poses, rows)
            poses = retract(poses, Quadratic(cost.H + holding, cost.g).best_step().reshape(-1, 6))
        if landmarks.reduce(poses, rows).value < landmarks.reduce(self.poses, rows).value + 6 * len(poses):
            self.poses = self.poses[-1] @ invert(poses[-1]) @ poses
            self.information = landmarks.reduce(self.poses, rows).H

    def compare(self, landmarks: Landmarks, T_world_rig: Array, covariance: Array | None = None) -> None:
        """Renews its `disagreement` with the world in which the rig had these recent poses.

        Their `covariance` is tight beside trusted landmarks, and loose after a blind stretch.
        """
        steps, information = self.against(T_world_rig)
        size = len(steps)
        spread = np.diag(np.tile(CALIBRATION_SLACK**2, len(self.poses)))
        spread += 0 if covariance is None else covariance[-size:, -size:]
        t_ns, modes = landmarks.t_ns[-len(self.poses) :], np.zeros((len(self.poses), 6, 3))
        modes[:, 3:] = np.multiply.outer((t_ns - t_ns[-1]) / 1e9, np.eye(3))
        sides = np.column_stack([steps, modes.reshape(size, 3)])
        products = sides.T @ information @ np.linalg.solve(np.eye(size) + spread @ information, sides)
        self.disagreement = float(products[0, 0]) / (size - 6)
        self.velocity_chi2 = float(products[0, 1:] @ solve(products[1:, 1:] + 1e-9 * np.eye(3), products[1:, 0]))

    def against(self, T_world_rig: Array) -> tuple[Array, Array]:
        """The steps that would turn the last of `T_world_rig` into its own poses, and their information.

        The steps are zero if the group stands still in that world.
        """
        T_world_group = T_world_rig[-1] @ invert(self.poses[-1])
        steps = local_coordinates(T_world_group @ self.poses, T_world_rig[-len(self.poses) :])
        back, size = T_world_group[:3, :3].T, steps.size
        half_rotated = (self.information.reshape(-1, 3) @ back).reshape(size, size)
        return steps.ravel(), (half_rotated.T.reshape(-1, 3) @ back).reshape(size, size)


def locate_freely(landmarks: Landmarks, guess: Array, points: Array, observations: Array) -> tuple[Array, Array]:
    """The rig's pose by the first camera's `observations` of `points` alone, and their errors in pixels."""
    T, _, errors = landmarks.locate(guess, LOOSE, points, observations)
    if np.count_nonzero(errors < FOLLOW_PX) < len(points) / 2:  # it has jerked, or frames were dropped
        near = points[:, 3] > 0
        anew = resect(
            landmarks.extrinsics[:1], points[near, :3] / points[near, 3:], observations[near, None], FOLLOW_PX
        )
        T, _, errors = landmarks.locate(T if anew is None else anew, LOOSE, points, observations)
    return T, errors
