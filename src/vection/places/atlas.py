"""The places that the rig has been, to find the world again after a blind stretch or at the end of a loop."""

from dataclasses import dataclass

import numpy as np

from vection.data.result import Trajectory
from vection.geometry import Array
from vection.geometry.poses import invert, local_coordinates, retract
from vection.places.graph import Loop, close_loops
from vection.places.recognition import MIN_INLIERS, DescribedLandmarks, PlaceQuery, Recognition

MAX_PLACES = 400
TRIES = 2  # places compared at each look
SAME_VIEW, OTHER_VIEW = 0.25, 1.1  # how far apart two views are: radians, and travel over the scene's distance
DRIFT_PER_M = np.array([4e-4, 3e-3])  # rad and m: what calibration errors add to a method's own uncertainty
LEAST_DRIFT = np.array([3e-4, 5e-4])
UNKNOWN_DRIFT = np.array([3.0, 1000.0])
MAX_SIGMAS, MAX_TILT = 4.0, 0.04


@dataclass(eq=False)
class Place:
    t_ns: int
    T_world_rig: Array
    landmarks: DescribedLandmarks
    """In the rig's frame there."""
    distance_m: float
    """Of most of them."""
    drift: Array
    """The variances of heading and position, gathered since the start. Their differences count."""
    misses: float = 0


class Atlas:
    """The odometry keeps a frame of its own, which never hears of loops. `T_world_odometry` corrects it."""

    def __init__(self, upright: bool = True) -> None:
        """`upright` is whether gravity keeps the odometry from tilting, so that only its heading drifts."""
        self._drifting_axes = np.array([not upright, not upright, True])
        self.T_world_odometry = np.eye(4)
        self._places: list[Place] = []
        self._drifts: dict[int, Array] = {}
        self._loops: list[Loop] = []
        self._drift, self._pending = np.zeros(2), np.zeros(2)
        self._position, self._variance = np.zeros(3), 0.0

    def drift(self, position_variance: float) -> None:
        """Notes that the odometry has grown less sure, by so much along each axis."""
        self._pending[1] += position_variance

    def lose_track(self) -> None:
        self._pending += UNKNOWN_DRIFT**2

    def forget(self, ids: Array) -> None:
        """These tracks have turned out to be on a body."""
        for place in self._places:
            if len(ids) and len(place.landmarks) and place.landmarks.ids.max() >= ids.min():
                place.landmarks = place.landmarks[~np.isin(place.landmarks.ids, ids)]

    def retract(self, since_ns: int) -> None:
        """What was taken for the world from then on was moving, so what was seen then is wrongly placed."""
        self._places = [place for place in self._places if place.t_ns < since_ns]
        self._loops = [loop for loop in self._loops if loop.new_ns < since_ns]

    def visit(self, t_ns: int, T_odometry_rig: Array, variance: float, query: PlaceQuery) -> None:
        """Takes a look at trusted tracks alone. It may close a loop, and become a place.

        `variance` is that of the odometry's position, along each axis.
        """
        if len(query.landmarks) < MIN_INLIERS:
            return
        self.drift(max(variance - self._variance, 0))
        self._variance = variance
        travel_m = np.linalg.norm(T_odometry_rig[:3, 3] - self._position)
        self._drifts[t_ns] = self._pending + (DRIFT_PER_M * travel_m) ** 2 + LEAST_DRIFT**2
        self._drift = self._drift + self._drifts[t_ns]
        self._pending, self._position = np.zeros(2), T_odometry_rig[:3, 3].copy()
        distance_m = float(np.median(np.linalg.norm(query.landmarks.points, axis=1)))
        here = Place(t_ns, self.T_world_odometry @ T_odometry_rig, query.landmarks, distance_m, self._drift)

        for place in self._candidates(here):
            found = query.recognise(place.landmarks)
            if found and self._close_loop(place, here, found):
                self.T_world_odometry = here.T_world_rig @ invert(T_odometry_rig)
                self._drift = here.drift
                break
            place.misses += min(
                len(here.landmarks) / max(len(place.landmarks), 1), 1
            )  # a few landmarks say little against it
        self._remember(here)

    def bridges(self, t_ns: int) -> bool:
        """Whether a place from before that time has been found again since."""
        return any(loop.old_ns < t_ns <= loop.new_ns for loop in self._loops)

    def revise(self, trajectory: Trajectory) -> Trajectory:
        """The odometry's own best trajectory, with all loops closed."""
        return close_loops(trajectory, self._drifts, self._loops, self._drifting_axes)

    def _separations(self, here: Place) -> tuple[Array, Array]:
        """How unlike each place's view may at least be to this one, and the drift since it, in metres."""
        poses = np.array([place.T_world_rig for place in self._places])
        spreads = np.sqrt(np.maximum(here.drift - [place.drift for place in self._places], 0))
        steps = np.linalg.norm(local_coordinates(poses, here.T_world_rig).reshape(-1, 2, 3), axis=2)
        return np.maximum(steps - spreads, 0) @ [1, 1.5 / here.distance_m], spreads[:, 1]

    def _candidates(self, here: Place) -> list[Place]:
        if not self._places:
            return []
        separations, drifts_m = self._separations(here)
        for place in self._places:
            place.misses *= 0.9
        rows = np.flatnonzero((separations < OTHER_VIEW) & (drifts_m > _worthwhile_m(here)))
        # A like view with many landmarks is easily matched, and a long loop is worth more.
        misses = np.array([self._places[row].misses for row in rows])
        landmarks = np.array([len(self._places[row].landmarks) for row in rows])
        costs = separations[rows] + 0.2 * (misses - np.log(drifts_m[rows]) - np.log1p(landmarks))
        return [self._places[row] for row in rows[np.argsort(costs, kind="stable")[:TRIES]]]

    def _close_loop(self, place: Place, here: Place, found: Recognition) -> bool:
        """Corrects the places since `place`, unless the odometry cannot have drifted so: then the place has moved."""
        drift = here.drift - place.drift
        noise = np.diag(found.covariance).reshape(2, 3).mean(axis=1)
        step = local_coordinates(place.T_world_rig @ found.T_known_rig, here.T_world_rig)
        turn = step[:3] * self._drifting_axes
        errors = np.array([turn @ turn / self._drifting_axes.sum(), step[3:] @ step[3:] / 3])
        if (
            np.linalg.norm(step[:3] - turn) > MAX_TILT
            or (errors > MAX_SIGMAS**2 * (drift + noise + 25 * LEAST_DRIFT**2)).any()
        ):
            return False
        if noise[1] > drift[1]:
            return False
        self._loops.append(Loop(place.t_ns, here.t_ns, found.T_known_rig, found.covariance))
        gains, pivot = drift / (drift + noise), here.T_world_rig[:3, 3].copy()
        for later in [*self._places[self._places.index(place) + 1 :], here]:
            heading, position = gains * (later.drift - place.drift) / drift
            T = later.T_world_rig.copy()
            T[:3, 3] -= pivot
            T = retract(np.eye(4), np.append(heading * turn, pivot + position * step[3:])) @ T
            later.T_world_rig, later.drift = T, place.drift + (1 - gains) * (later.drift - place.drift)
        return True

    def _remember(self, here: Place) -> None:
        if self._places:
            separations, drifts_m = self._separations(here)
            if ((separations < SAME_VIEW) & (drifts_m < 2 * _worthwhile_m(here))).any():
                return
        self._places.append(here)
        if len(self._places) > MAX_PLACES:  # the one that is nearest to the one before it goes
            poses = np.array([place.T_world_rig for place in self._places])
            del self._places[1 + int(np.linalg.norm(local_coordinates(poses[1:-1], poses[:-2]), axis=1).argmin())]


def _worthwhile_m(place: Place) -> float:
    """With less drift since an earlier place, finding that again adds nothing."""
    return max(0.015, 0.004 * place.distance_m)
