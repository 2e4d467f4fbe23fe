"""One car, while it is in view: its shape, and a Kalman filter on its position and velocity in the world."""

from collections import deque
from collections.abc import Iterable
from math import ceil

import numpy as np

from vection.data.estimate import Body
from vection.geometry import Array
from vection.geometry.poses import invert, pose, transform
from vection.road.detections import Detection
from vection.road.history import History
from vection.road.parking import stand
from vection.road.shape import ShapePrior, hull
from vection.road.shape_fit import CarFitter, CarPose, place_covariance

FIRST_SPEED_SIGMAS = np.array([15.0, 3.0, 0.5])  # m/s, along the car's axes
SPEED_WALKS = np.array([1.5, 1.0, 0.3])  # m/s/√s
MIN_DETECTIONS, MIN_TOTAL_SCORE = 3, 1.2
CREEP_SPEED = 0.7  # m/s
KNOWN_SPEED_SIGMA = 3.0  # m/s
PARKING_VIEWS = 20
SPREAD_VIEWS = 400  # at so many, every other one is forgotten
NEAREST_M = 0.5

Place = tuple[Array, Array, Array]
"""In the world: the camera's place, the offset from there to the car, and its covariance."""


class FollowedCar:
    def __init__(self, prior: ShapePrior) -> None:
        self.id = 0
        """0 until it has been seen often enough."""
        self.fitter = CarFitter(prior)
        self.history = History()
        self.unseen_s = 0.0
        self.stands = False
        self.was_cut = False
        """Whether its last box reached the image's edge."""
        self._recent: deque[Place] = deque(maxlen=PARKING_VIEWS)
        self._spread: list[Place] = []
        self._stride = 1
        self._state, self.covariance, self._R_world_car = np.zeros(6), np.zeros((6, 6)), np.eye(3)

    @property
    def T_world_car(self) -> Array:
        return pose(self._R_world_car, self._state[:3])

    @property
    def velocity(self) -> Array:
        return self._state[3:]

    @property
    def is_credible(self) -> bool:
        return len(self.history) >= MIN_DETECTIONS and self.history.total_score >= MIN_TOTAL_SCORE

    def body(self, T_world_rig: Array) -> Body:
        return Body(
            id=self.id,
            T_world_body=self.T_world_car,
            velocity=self.velocity * (not self.stands),
            T_body_rig=invert(self.T_world_car) @ T_world_rig,
            car=self.fitter.car(parked=self.stands and not self.history.has_moved, score=self.history.score),
        )

    def heading(self) -> tuple[Array, float] | None:
        """A car points where it goes: that direction and its standard deviation, if it clearly goes anywhere."""
        speed = float(np.linalg.norm(self.velocity))
        if self.stands or not self.history.has_moved or speed < CREEP_SPEED:
            return None
        sideways = np.cross(self._R_world_car[:, 2], self.velocity / speed)
        sigma = np.hypot(0.1, np.sqrt(sideways @ self.covariance[3:, 3:] @ sideways) / speed)
        return self.velocity / speed, float(sigma)

    def outline(self, T_world_camera: Array) -> Array:
        """The points of its hull, in the camera's frame. Those beside or behind the camera are pushed ahead of it."""
        points = transform(invert(T_world_camera) @ self.T_world_car, hull(self.fitter.keypoints))
        points[:, 2] = np.maximum(points[:, 2], NEAREST_M)
        return points

    def predict(self, seconds: float) -> None:
        transition = np.kron([[1, seconds], [0, 1]], np.eye(3))
        walk = np.kron([[seconds**3 / 3, seconds**2 / 2], [seconds**2 / 2, seconds]], self._along_axes(SPEED_WALKS))
        self._state, self.covariance = transition @ self._state, transition @ self.covariance @ transition.T + walk
        self.unseen_s += seconds

    def update(self, detection: Detection, fit: CarPose, T_world_camera: Array) -> None:
        T_world_car, camera = T_world_camera @ fit.T_camera_car, T_world_camera[:3, 3].copy()
        noise = place_covariance(T_world_camera[:3, :3], detection.doubted(fit))
        self._R_world_car = T_world_car[:3, :3]
        if self.history:
            gain = np.linalg.solve(self.covariance[:3, :3] + noise, self.covariance[:3]).T
            self._state = self._state + gain @ (T_world_car[:3, 3] - self._state[:3])
            self.covariance = self.covariance - gain @ self.covariance[:3]
        else:
            self._state[:3] = T_world_car[:3, 3]
            self.covariance[:3, :3], self.covariance[3:, 3:] = noise, self._along_axes(FIRST_SPEED_SIGMAS)
        self.history.add(detection, fit.T_camera_car)
        self.unseen_s, self.was_cut = 0.0, bool(detection.cut.any())
        self._judge_standing((camera, T_world_car[:3, 3] - camera, noise))

    def _judge_standing(self, place: Place) -> None:
        """It has never moved if views from all its time agree on one place. It has stopped if the recent ones do."""
        self._recent.append(place)
        if (len(self.history) - 1) % self._stride == 0:
            self._spread.append(place)
        if len(self._spread) == SPREAD_VIEWS:
            self._spread, self._stride = self._spread[::2], 2 * self._stride
        self.history.has_moved = not _stands(self._spread[:: ceil(len(self._spread) / PARKING_VIEWS)])
        is_known = self.covariance[3:, 3:].trace() < KNOWN_SPEED_SIGMA**2
        is_slow = np.linalg.norm(self.velocity) < 2 * CREEP_SPEED
        self.stands = bool(is_known and (not self.history.has_moved or (is_slow and _stands(self._recent))))

    def _along_axes(self, sigmas: Array) -> Array:
        return self._R_world_car * sigmas**2 @ self._R_world_car.T


def _stands(places: Iterable[Place]) -> bool:
    return stand(*map(np.array, zip(*places, strict=True))) is not None
