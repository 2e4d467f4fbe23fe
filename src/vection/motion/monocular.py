"""Rigid groups among the tracks of a single camera. Such a group has no scale of its own."""

import numpy as np

from vection.estimator.landmarks import Landmarks
from vection.geometry import Array
from vection.geometry.poses import invert, pose
from vection.geometry.two_views import motion_between, rotation_between
from vection.motion.clustering import misfit
from vection.motion.group import LOOSE, Group

MIN_FOUNDERS = 15  # any five tracks fit some motion, and a few more do by chance
MIN_STATES = 3
LASTING_SHARE = 0.35  # of the tracks, that the group's first state must have seen
USUAL_INVERSE_DISTANCE = 1 / 3  # per metre: the scale to use until something says otherwise


def find_group(landmarks: Landmarks, rows: Array, guesses: Array) -> tuple[Group, Array] | None:
    """The largest group among `rows`, and its members. `guesses` are the rig's recent poses, in any frame."""
    seen = landmarks.weights[rows, -len(guesses) :, 0] > 0
    states = int(np.sum(seen.sum(axis=0) >= max(MIN_FOUNDERS, LASTING_SHARE * len(rows))))
    if states < MIN_STATES:
        return None
    poses, members = _first_poses(landmarks, rows[seen[:, -states]], states)
    group = Group(poses)
    for tolerance in (2, 1):
        if len(members) < MIN_FOUNDERS:
            return None
        group.adjust(landmarks, members, iterations=3)
        members = rows[misfit(landmarks, group.poses, rows) < tolerance * landmarks.noise.gate_px]
    if np.count_nonzero(landmarks.states_seen(members, states) >= MIN_STATES) < MIN_FOUNDERS:
        return None
    group.adjust(landmarks, members)
    return group, members


def rescaled(poses: Array, T_rig_camera: Array, factor: float) -> Array:
    """The rig's poses, if its camera has gone so many times as far."""
    cameras = poses @ T_rig_camera
    cameras[:, :3, 3] *= factor
    return cameras @ invert(T_rig_camera)


def _first_poses(landmarks: Landmarks, rows: Array, states: int) -> tuple[Array, Array]:
    """The rig's poses by the motion from the first state to the last, and the rows that fit that."""
    T_rig_camera, observations = landmarks.extrinsics[0], landmarks.observations[rows, -states:, 0].astype(float)
    first, last = observations[:, 0, 2], observations[:, -1, 2]
    pixel_rad = 1 / float(np.median(np.linalg.norm(observations[:, -1, 0], axis=1)))
    R, parallax = rotation_between(first, last)
    rotated_only = parallax < landmarks.noise.gate_px * pixel_rad
    if rotated_only.mean() > 0.5:  # which leaves the five-point solver nothing to go by
        rows, rays = rows[rotated_only], observations[rotated_only, :, 2]
        rotations = np.array([rotation_between(rays[:, 0], rays[:, state])[0] for state in range(states)])
        return pose(rotations, np.zeros((states, 3))) @ invert(T_rig_camera), rows

    T_first_last, fits = motion_between(first, last, landmarks.noise.gate_px * pixel_rad)
    rows, observations = rows[fits], observations[fits]
    poses = np.array([np.eye(4)] * (states - 1) + [T_first_last]) @ invert(T_rig_camera)
    if len(rows) < MIN_FOUNDERS:
        return poses, rows
    ends = np.zeros((len(rows), states, len(landmarks.extrinsics)), np.float32)
    ends[:, [0, -1], 0] = 1
    inverse_distance = float(landmarks.triangulate(poses, rows, ends)[0][:, 3].mean())
    poses = rescaled(poses, T_rig_camera, max(inverse_distance, 1e-3) / USUAL_INVERSE_DISTANCE)
    points = landmarks.triangulate(poses, rows, ends)[0]
    for state in range(1, states - 1):
        R = rotation_between(observations[:, state - 1, 2], observations[:, state, 2])[0]
        guess = poses[state - 1] @ T_rig_camera @ pose(R, np.zeros(3)) @ invert(T_rig_camera)
        poses[state] = landmarks.locate(guess, LOOSE, points, observations[:, state])[0]
    return poses, rows
