"""The multi-body pose graph (Sec. V): the camera and every car, at every frame.

It is solved in overlapping stretches, so no solve grows with the drive. Every factor is one of GTSAM's own: one that
is written in Python gets a copy of all the values at each call, which makes a solve quadratic.
"""

from collections.abc import Iterator, Mapping
from typing import Any, NamedTuple, Self

import gtsam
import numpy as np

from vection.geometry import Array
from vection.geometry.poses import invert, pose, transform
from vection.road.course import Course, smoothed
from vection.road.route import Route
from vection.road.shape_fit import PLACE_SIGMA_M
from vection.settings import Confidences

STRETCH = 400  # frames
OVERLAP_S = 8.0  # on each side of a stretch; views that are farther off no longer move a car
MAX_STEPS = 10
TURN_SIGMA, STEP_SIGMA_M, STEP_SHARE = 2e-4, 0.002, 0.005  # of the odometry, per frame
TILT_SIGMA = 0.03
ALIKE = 3.0  # so many frames' errors are as one
SHAPE_RANGE_M = 45.0  # Sec. V-C: nearer, the shape is trusted more; farther, the ground
# Per √s: how a car may roll, pitch and turn, and go ahead, sideways and up; and how the rates of these may change.
WANDER = np.array([0.03, 0.03, 0.2, 100.0, 0.25, 0.25])
RATE_WALKS = np.array([0.03, 0.03, 0.2, 1.0, 1.0, 1.0])
CAR_KEYS, RATE_KEYS = 2**32, 2**31  # a camera's key is its frame; those of cars and their rates lie this far on

Factors = Iterator[Any]


class _Car(NamedTuple):
    """A car's nodes: one at each of `frames`, seen or not, or one in all if it is parked."""

    id: int
    course: Course
    frames: Array
    guesses: Array

    def keys(self, frames: Array) -> list[int]:
        return (self.id * CAR_KEYS + frames * (not self.course.car.parked)).tolist()

    def during(self, first: int, end: int) -> Self:
        rows = slice(*np.searchsorted(self.frames, (first, end)))
        return self._replace(
            course=self.course.during(first, end), frames=self.frames[rows], guesses=self.guesses[rows]
        )


def optimise(route: Route, courses: Mapping[int, Course], trust: Confidences) -> tuple[Array, dict[int, Array]]:
    """`T_world_camera` at each frame, and each car's `T_world_car` from its first detection to its last."""
    cars = [_Car(id, course, course.span, _first_guesses(course, route)) for id, course in courses.items()]
    cameras, paths = route.poses.copy(), {car.id: car.guesses.copy() for car in cars}
    for first in range(0, len(cameras), STRETCH):
        frames = np.arange(first, min(first + STRETCH + 1, len(cameras)))
        start, end = np.searchsorted(route.seconds, route.seconds[frames[[0, -1]]] + (-OVERLAP_S, OVERLAP_S)).tolist()
        present = [car.during(start, end) for car in cars if car.frames[0] < end and car.frames[-1] >= start]
        solved = _solve(route, range(start, end), present, trust)
        # A stretch goes on from the last camera of the one before.
        T_world_stretch = cameras[first] @ invert(solved.atPose3(first).matrix())
        cameras[frames] = T_world_stretch @ _poses(solved, frames.tolist())
        for car in present:
            own = np.intersect1d(car.frames, frames)
            paths[car.id][own - courses[car.id].frames[0]] = T_world_stretch @ _poses(solved, car.keys(own))
    for id, course in courses.items():
        if course.car.parked:  # where the stretch that saw it best has it
            paths[id][:] = paths[id][course.frames[course.best_view] - course.frames[0]]
    return cameras, paths


def _solve(route: Route, frames: range, cars: list[_Car], trust: Confidences) -> Any:
    graph, values = gtsam.NonlinearFactorGraph(), gtsam.Values()
    for frame in frames:
        values.insert(frame, gtsam.Pose3(route.poses[frame]))
    graph.add(gtsam.NonlinearEqualityPose3(frames[0], values.atPose3(frames[0])))
    edges = [_camera_camera(route, frames, trust.camera_camera)] if trust.camera_camera else []
    for car in cars:
        for key, guess in dict(zip(car.keys(car.frames), car.guesses, strict=True)).items():
            values.insert(key, gtsam.Pose3(guess))
        if trust.camera_vehicle:
            edges.append(_camera_vehicle(car, trust.camera_vehicle))
        if trust.vehicle_vehicle and not car.course.car.parked:
            edges.append(_vehicle_vehicle(car, route, trust.vehicle_vehicle))
        if trust.motion and not car.course.car.parked:
            for key in car.keys(car.frames):
                values.insert(key + RATE_KEYS, np.zeros(6))
            edges.append(_motion(car, route, trust.motion))
    for factors in edges:
        for factor in factors:
            graph.add(factor)
    parameters = gtsam.LevenbergMarquardtParams()
    parameters.setMaxIterations(MAX_STEPS)
    parameters.setRelativeErrorTol(1e-3)
    return gtsam.LevenbergMarquardtOptimizer(graph, values, parameters).optimize()


def _camera_camera(route: Route, frames: range, confidence: float) -> Factors:
    for frame in frames[1:]:
        step = invert(route.poses[frame - 1]) @ route.poses[frame]
        sigmas = np.repeat([TURN_SIGMA, STEP_SIGMA_M + STEP_SHARE * np.linalg.norm(step[:3, 3])], 3)
        yield _between(frame - 1, frame, step, np.diag(sigmas**2) / confidence)


def _camera_vehicle(car: _Car, confidence: float) -> Factors:
    course = car.course
    R, covariances = course.fits[:, :3, :3], np.zeros((len(course.frames), 6, 6))
    covariances[:, :3, :3] = np.eye(3) * TILT_SIGMA**2
    covariances[:, 2, 2] = course.covariances[:, 3, 3]
    covariances[:, 3:, 3:] = R.mT @ course.covariances[:, :3, :3] @ R + np.eye(3) * (PLACE_SIGMA_M / 3) ** 2
    covariances *= (ALIKE / confidence / _trust_in_shape(course))[:, None, None]
    for edge in zip(course.frames.tolist(), car.keys(course.frames), course.fits, covariances, strict=True):
        yield _between(*edge, robust=True)


def _vehicle_vehicle(car: _Car, route: Route, confidence: float) -> Factors:
    """How far the foot of its box has gone over the ground, between neighbouring detections."""
    course, keys = car.course, car.keys(car.course.frames)
    cameras, turns = route.poses[course.frames], car.guesses[course.frames - car.frames[0], :3, :3]
    feet = transform(cameras, course.feet[:, None])[:, 0]
    sight = feet - cameras[:, :3, 3]
    sight /= np.linalg.norm(sight, axis=1, keepdims=True)
    trust = confidence * (1 - _trust_in_shape(course))
    for i in np.flatnonzero(np.isfinite(feet[:-1, 0] + feet[1:, 0])):
        R_before, R_after = turns[i : i + 2]
        along = R_after.T @ sight[i] * course.feet_sigmas_m[i]
        covariance = np.eye(6) * PLACE_SIGMA_M**2
        covariance[3:, 3:] += np.outer(along, along)
        step = pose(R_before.T @ R_after, R_before.T @ (feet[i + 1] - feet[i]))
        yield _between(keys[i], keys[i + 1], step, 2 * covariance / trust[i], robust=True)


def _motion(car: _Car, route: Route, confidence: float) -> Factors:
    """Past the paper: a car goes along its heading, and its speed and its rate of turn change smoothly."""
    keys, seconds = car.keys(car.frames), route.seconds[car.frames]
    states = [gtsam.StateData(key, key + RATE_KEYS, time) for key, time in zip(keys, seconds, strict=True)]
    for i, gap in enumerate(np.diff(seconds)):
        yield _between(keys[i], keys[i + 1], np.eye(4), np.diag(WANDER**2) * gap / confidence)
        yield gtsam.WnoaMotionFactorPose3(states[i], states[i + 1], RATE_WALKS**2 / confidence)


def _between(first: int, second: int, T_first_second: Array, covariance: Array, robust: bool = False) -> Any:
    """Eq. 10, with the information of Eq. 16."""
    noise: Any = gtsam.noiseModel.Gaussian.Covariance(covariance)
    if robust:
        noise = gtsam.noiseModel.Robust.Create(gtsam.noiseModel.mEstimator.Cauchy.Create(2.0), noise)
    return gtsam.BetweenFactorPose3(first, second, gtsam.Pose3(T_first_second), noise)


def _trust_in_shape(course: Course) -> Array:
    return 1 / (1 + (np.linalg.norm(course.fits[:, :3, 3], axis=1) / SHAPE_RANGE_M) ** 4)


def _first_guesses(course: Course, route: Route) -> Array:
    found = route.poses[course.frames] @ course.fits
    if course.car.parked:
        return np.tile(found[course.best_view], (len(course.span), 1, 1))
    turns = found[np.searchsorted(course.frames, course.span), :3, :3]
    return pose(turns, smoothed(route.seconds, course.frames, found[:, :3, 3])[0])


def _poses(values: Any, keys: list[int]) -> Array:
    return np.array([values.atPose3(key).matrix() for key in keys]).reshape(-1, 4, 4)
