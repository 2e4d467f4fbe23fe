"""Rigid groups among the tracks of a single camera. Such a group has no scale of its own."""

import numpy as np

from vection.bodies.group import LOOSE, Group
from vection.bodies.grouping import MAX_ERROR_PX, misfit
from vection.bodies.landmarks import Landmarks
from vection.geometry import Array
from vection.geometry.poses import invert, pose
from vection.geometry.two_views import motion_between, turn_between

MIN_FOUNDERS = 15  # any five tracks fit some motion, and a few more do by chance
MIN_STATES = 3
LASTING_SHARE = 0.35  # of the tracks, that the group's first state must have seen
USUAL_NEARNESS = 1 / 3  # per metre: the scale to use until something says otherwise


def find_group(landmarks: Landmarks, rows: Array, guesses: Array, label: int) -> tuple[Group, Array] | None:
    """The largest group among `rows`, and its members. `guesses` are the rig's recent poses, in any frame."""
    seen = landmarks.weights[rows, -len(guesses) :, 0] > 0
    states = int(np.sum(seen.sum(axis=0) >= max(MIN_FOUNDERS, LASTING_SHARE * len(rows))))
    if states < MIN_STATES:
        return None
    poses, members = _first_poses(landmarks, rows[seen[:, -states]], states)
    group = Group(label, poses)
    for tolerance in (2, 1):
        if len(members) < MIN_FOUNDERS:
            return None
        group.adjust(landmarks, members, iterations=3)
        members = rows[misfit(landmarks, group.poses, rows) < tolerance * MAX_ERROR_PX]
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
    mount, sightings = landmarks.mounts[0], landmarks.sightings[rows, -states:, 0].astype(float)
    first, last = sightings[:, 0, 2], sightings[:, -1, 2]
    pixel_rad = 1 / float(np.median(np.linalg.norm(sightings[:, -1, 0], axis=1)))
    R, parallax = turn_between(first, last)
    turned_only = parallax < MAX_ERROR_PX * pixel_rad
    if turned_only.mean() > 0.5:  # which leaves the five-point solver nothing to go by
        rows, rays = rows[turned_only], sightings[turned_only, :, 2]
        turns = np.array([turn_between(rays[:, 0], rays[:, state])[0] for state in range(states)])
        return pose(turns, np.zeros((states, 3))) @ invert(mount), rows

    T_first_last, fits = motion_between(first, last, MAX_ERROR_PX * pixel_rad)
    rows, sightings = rows[fits], sightings[fits]
    poses = np.array([np.eye(4)] * (states - 1) + [T_first_last]) @ invert(mount)
    if len(rows) < MIN_FOUNDERS:
        return poses, rows
    ends = np.zeros((len(rows), states, len(landmarks.mounts)), np.float32)
    ends[:, [0, -1], 0] = 1
    nearness = float(landmarks.triangulate(poses, rows, ends)[0][:, 3].mean())
    poses = rescaled(poses, mount, max(nearness, 1e-3) / USUAL_NEARNESS)
    points = landmarks.triangulate(poses, rows, ends)[0]
    for state in range(1, states - 1):
        R = turn_between(sightings[:, state - 1, 2], sightings[:, state, 2])[0]
        guess = poses[state - 1] @ mount @ pose(R, np.zeros(3)) @ invert(mount)
        poses[state] = landmarks.locate(guess, LOOSE, points, sightings[:, state])[0]
    return poses, rows
