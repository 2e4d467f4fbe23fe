"""One car, while it is in view: its shape, and a Kalman filter on its position and velocity in the world."""

import numpy as np

from vection.data.estimate import Car
from vection.geometry import Array
from vection.geometry.poses import invert, pose, transform
from vection.road.glimpses import Glimpse
from vection.road.parking import stand
from vection.road.shape import ShapePrior, hull
from vection.road.shape_fit import CarFitter, CarPose

FIRST_SPEED_SIGMAS = np.array([15.0, 3.0, 0.5])  # m/s, along the car's axes
SPEED_WALKS = np.array([1.5, 1.0, 0.3])  # m/s/√s
PLACE_SIGMA_M = 0.15  # what the fit's covariance leaves out
MIN_GLIMPSES, MIN_TOTAL_SCORE = 3, 1.2
CREEP_SPEED = 0.7  # m/s
KNOWN_SPEED_SIGMA = 3.0  # m/s
PARKING_VIEWS = 20
NEAREST_M = 0.5


class FollowedCar:
    def __init__(self, prior: ShapePrior) -> None:
        self.id = 0
        """0 until it has been seen often enough."""
        self.fitter = CarFitter(prior)
        self.glimpses: list[Glimpse] = []
        self.fits: list[Array] = []
        """`T_camera_car` at each glimpse, as it seemed then."""
        self.unseen_s = 0.0
        self.stands = self.has_moved = False
        """Just now; and since it was first seen."""
        self._total_score = 0.0
        self._places: list[tuple[Array, Array, Array]] = []
        self._state, self.covariance, self._R_world_car = np.zeros(6), np.zeros((6, 6)), np.eye(3)

    @property
    def T_world_car(self) -> Array:
        return pose(self._R_world_car, self._state[:3])

    @property
    def velocity(self) -> Array:
        return self._state[3:]

    @property
    def is_credible(self) -> bool:
        return len(self.glimpses) >= MIN_GLIMPSES and self._total_score >= MIN_TOTAL_SCORE

    @property
    def score(self) -> float:
        return self._total_score / len(self.glimpses)

    @property
    def looks(self) -> Car:
        parked = self.stands and not self.has_moved
        return Car(size=self.fitter.size, keypoints=self._keypoints(), parked=parked, score=self.score)

    def heading(self) -> tuple[Array, float] | None:
        """A car points where it goes: that direction and its standard deviation, if it clearly goes anywhere."""
        speed = float(np.linalg.norm(self.velocity))
        if self.stands or not self.has_moved or speed < CREEP_SPEED:
            return None
        sideways = np.cross(self._R_world_car[:, 2], self.velocity / speed)
        return self.velocity / speed, float(
            np.hypot(0.1, np.sqrt(sideways @ self.covariance[3:, 3:] @ sideways) / speed)
        )

    def outline(self, T_world_camera: Array) -> Array:
        """The points of its hull, in the camera's frame. Those beside or behind the camera are pushed ahead of it."""
        points = transform(invert(T_world_camera) @ self.T_world_car, hull(self._keypoints()))
        points[:, 2] = np.maximum(points[:, 2], NEAREST_M)
        return points

    def predict(self, seconds: float) -> None:
        transition = np.kron([[1, seconds], [0, 1]], np.eye(3))
        walk = np.kron([[seconds**3 / 3, seconds**2 / 2], [seconds**2 / 2, seconds]], self._along_axes(SPEED_WALKS))
        self._state, self.covariance = transition @ self._state, transition @ self.covariance @ transition.T + walk
        self.unseen_s += seconds

    def update(self, glimpse: Glimpse, fit: CarPose, T_world_camera: Array) -> None:
        R, T_world_car = T_world_camera[:3, :3], T_world_camera @ fit.T_camera_car
        noise = R @ glimpse.doubted(fit)[:3, :3] @ R.T + np.eye(3) * PLACE_SIGMA_M**2
        self._R_world_car = T_world_car[:3, :3]
        if self.glimpses:
            gain = np.linalg.solve(self.covariance[:3, :3] + noise, self.covariance[:3]).T
            self._state = self._state + gain @ (T_world_car[:3, 3] - self._state[:3])
            self.covariance = self.covariance - gain @ self.covariance[:3]
        else:
            self._state[:3] = T_world_car[:3, 3]
            self.covariance[:3, :3], self.covariance[3:, 3:] = noise, self._along_axes(FIRST_SPEED_SIGMAS)
        self.glimpses.append(glimpse)
        self.fits.append(fit.T_camera_car)
        self.unseen_s, self._total_score = 0.0, self._total_score + glimpse.score

        camera = T_world_camera[:3, 3]
        self._places.append((camera, T_world_car[:3, 3] - camera, noise))
        self.has_moved = not _stands(self._places[:: -(len(self._places) // -PARKING_VIEWS)])
        is_known = self.covariance[3:, 3:].trace() < KNOWN_SPEED_SIGMA**2
        self.stands = bool(is_known) and (not self.has_moved or self._has_stopped())

    def _has_stopped(self) -> bool:
        return bool(np.linalg.norm(self.velocity) < 2 * CREEP_SPEED) and _stands(self._places[-PARKING_VIEWS:])

    def _keypoints(self) -> Array:
        return self.fitter.prior.keypoints(self.fitter.coefficients)

    def _along_axes(self, sigmas: Array) -> Array:
        return self._R_world_car * sigmas**2 @ self._R_world_car.T


def _stands(places: list[tuple[Array, Array, Array]]) -> bool:
    return stand(*map(np.array, zip(*places, strict=True))) is not None
