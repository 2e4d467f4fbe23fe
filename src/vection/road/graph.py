"""The multi-body pose graph (Sec. V): the camera and every car, at every frame."""

from collections.abc import Iterator, Mapping
from typing import Any

import gtsam
import numpy as np

from vection.geometry import Array
from vection.geometry.poses import invert, pose
from vection.road.followed_car import PLACE_SIGMA_M
from vection.road.hindsight import Course, Drive, feet_in_world, smoothed
from vection.settings import Confidences

TURN_SIGMA, STEP_SIGMA_M, STEP_SHARE = 2e-4, 0.002, 0.005  # of the odometry, per frame
TILT_SIGMA = 0.03
ALIKE = 3.0  # so many frames' errors are as one
SHAPE_RANGE_M = 45.0  # Sec. V-C: nearer, the shape is trusted more; farther, the ground
# Per √s: how a car may roll, pitch and turn, and go ahead, sideways and up.
WANDER = np.array([0.03, 0.03, 0.2, 100.0, 0.25, 0.25])
SPEED_WALK = 1.0  # m/s/√s

Factors = Iterator[Any]


def optimise(drive: Drive, courses: Mapping[int, Course], trust: Confidences) -> tuple[Array, dict[int, Array]]:
    """`T_world_camera` at each frame, and each car's `T_world_car` from its first detection to its last."""
    graph, values = gtsam.NonlinearFactorGraph(), gtsam.Values()
    for frame, T_world_camera in enumerate(drive.poses):
        values.insert(frame, gtsam.Pose3(T_world_camera))
    graph.add(gtsam.NonlinearEqualityPose3(0, values.atPose3(0)))
    edges = [_camera_camera(drive, trust.camera_camera)] if trust.camera_camera else []
    nodes = {}
    for id, course in courses.items():
        guesses = _first_guesses(course, drive)
        # A parked car is one node.
        nodes[id] = keys = values.size() + np.arange(len(guesses)) * (not course.car.parked)
        for key in range(keys[0], keys[-1] + 1):
            values.insert(key, gtsam.Pose3(guesses[key - keys[0]]))
        detected = keys[course.frames - course.frames[0]]
        if trust.camera_vehicle:
            edges.append(_camera_vehicle(course, detected, trust.camera_vehicle))
        if trust.vehicle_vehicle and not course.car.parked:
            edges.append(_vehicle_vehicle(course, drive, detected, guesses, trust.vehicle_vehicle))
        if trust.motion and not course.car.parked:
            edges.append(_motion(keys, drive.seconds[course.frames[0] : course.frames[-1] + 1], trust.motion))
    for factors in edges:
        for factor in factors:
            graph.add(factor)
    parameters = gtsam.LevenbergMarquardtParams()
    parameters.setMaxIterations(7)  # a drive of 30 s has settled after six
    parameters.setRelativeErrorTol(1e-3)
    solved = gtsam.LevenbergMarquardtOptimizer(graph, values, parameters).optimize()
    poses = np.array([solved.atPose3(key).matrix() for key in range(solved.size())])
    return poses[: len(drive.poses)], {id: poses[keys] for id, keys in nodes.items()}


def _camera_camera(drive: Drive, confidence: float) -> Factors:
    for frame, step in enumerate(invert(drive.poses[:-1]) @ drive.poses[1:]):
        sigmas = np.repeat([TURN_SIGMA, STEP_SIGMA_M + STEP_SHARE * np.linalg.norm(step[:3, 3])], 3)
        yield _between(frame, frame + 1, step, np.diag(sigmas**2) / confidence)


def _camera_vehicle(course: Course, keys: Array, confidence: float) -> Factors:
    R, covariances = course.fits[:, :3, :3], np.zeros((len(keys), 6, 6))
    covariances[:, :3, :3] = np.eye(3) * TILT_SIGMA**2
    covariances[:, 2, 2] = course.covariances[:, 3, 3]
    covariances[:, 3:, 3:] = R.mT @ course.covariances[:, :3, :3] @ R + np.eye(3) * (PLACE_SIGMA_M / 3) ** 2
    covariances *= (ALIKE / confidence / _trust_in_shape(course))[:, None, None]
    for frame, key, fit, covariance in zip(course.frames, keys, course.fits, covariances, strict=True):
        yield _between(frame, key, fit, covariance, robust=True)


def _vehicle_vehicle(course: Course, drive: Drive, keys: Array, guesses: Array, confidence: float) -> Factors:
    """How far the foot of its box has gone over the ground, between neighbouring detections."""
    feet, own = feet_in_world(course, drive), guesses[course.frames - course.frames[0]]
    sight = feet - drive.poses[course.frames, :3, 3]
    sight /= np.linalg.norm(sight, axis=1, keepdims=True)
    trust = confidence * (1 - _trust_in_shape(course))
    for i in np.flatnonzero(np.isfinite(feet[:-1, 0] + feet[1:, 0])):
        R_before, R_after = own[i : i + 2, :3, :3]
        along = R_after.T @ sight[i] * course.feet_sigmas_m[i]
        covariance = np.eye(6) * PLACE_SIGMA_M**2
        covariance[3:, 3:] += np.outer(along, along)
        step = pose(R_before.T @ R_after, R_before.T @ (feet[i + 1] - feet[i]))
        yield _between(keys[i], keys[i + 1], step, 2 * covariance / trust[i], robust=True)


def _motion(keys: Array, seconds: Array, confidence: float) -> Factors:
    """Past the paper: a car goes along its heading, and its velocity changes smoothly."""
    gaps = np.diff(seconds)
    for i, gap in enumerate(gaps):
        yield _between(keys[i], keys[i + 1], np.eye(4), np.diag(WANDER**2) * gap / confidence)
        if i:
            shares = np.array([1 / gaps[i - 1], -1 / gaps[i - 1] - 1 / gap, 1 / gap])
            noise = gtsam.noiseModel.Isotropic.Sigma(3, SPEED_WALK * np.sqrt(gap / confidence))
            yield gtsam.CustomFactor(noise, keys[i - 1 : i + 2].tolist(), _change_of_velocity(shares))


def _change_of_velocity(shares: Array) -> Any:
    def error(factor: Any, values: Any, jacobians: list[Array] | None) -> Array:
        poses = np.array([values.atPose3(key).matrix() for key in factor.keys()])  # noqa: SIM118 (not a dictionary)
        if jacobians is not None:
            for i, share in enumerate(shares):
                jacobians[i] = np.hstack([np.zeros((3, 3)), share * poses[i, :3, :3]])
        return shares @ poses[:, :3, 3]

    return error


def _between(first: int, second: int, T_first_second: Array, covariance: Array, robust: bool = False) -> Any:
    """Eq. 10, with the information of Eq. 16."""
    noise: Any = gtsam.noiseModel.Gaussian.Covariance(covariance)
    if robust:
        noise = gtsam.noiseModel.Robust.Create(gtsam.noiseModel.mEstimator.Cauchy.Create(2.0), noise)
    return gtsam.BetweenFactorPose3(int(first), int(second), gtsam.Pose3(T_first_second), noise)


def _trust_in_shape(course: Course) -> Array:
    return 1 / (1 + (np.linalg.norm(course.fits[:, :3, 3], axis=1) / SHAPE_RANGE_M) ** 4)


def _first_guesses(course: Course, drive: Drive) -> Array:
    found, frames = drive.poses[course.frames] @ course.fits, np.arange(course.frames[0], course.frames[-1] + 1)
    if course.car.parked:
        return np.tile(found[np.argmin(np.trace(course.covariances, axis1=1, axis2=2))], (len(frames), 1, 1))
    turns = found[np.searchsorted(course.frames, frames), :3, :3]
    return pose(turns, smoothed(drive.seconds, course.frames, found[:, :3, 3])[0])
