"""The cars around the camera, kept through misses and occlusion."""

from collections.abc import Callable

import numpy as np

from vection.data.estimate import Body
from vection.geometry import Array
from vection.geometry.poses import invert, transform
from vection.road.association import assign
from vection.road.detections import Detection
from vection.road.followed_car import FollowedCar
from vection.road.ground import Ground
from vection.road.history import History
from vection.road.pinhole import Pinhole
from vection.road.shape import ShapePrior

PATIENCE_S, TRIAL_PATIENCE_S, SHOWN_UNSEEN_S = 3.0, 0.35, 1.0
USUAL_HEIGHT_M = 1.5
MARGIN = 0.06  # of a box, that the car may stick out of it


class Traffic:
    def __init__(self, pinhole: Pinhole, height_m: float, prior: ShapePrior) -> None:
        self._pinhole, self._height_m, self._prior = pinhole, height_m, prior
        self._followed: list[FollowedCar] = []
        self._matches: dict[FollowedCar, Detection] = {}
        self.histories: dict[int, History] = {}
        """Of every car that was credible, by its id. Only hindsight reads them."""

    def associate(self, detections: list[Detection], T_world_camera: Array, seconds: float) -> None:
        """Pairs the detections with the cars. Each that is left over begins a car."""
        expected = {}
        for car in self._followed:
            car.predict(seconds)
            box = self._pinhole.box_around(car.outline(T_world_camera))
            if (box[2:] > box[:2]).all() and car.unseen_s < seconds + (PATIENCE_S if car.id else TRIAL_PATIENCE_S):
                expected[car] = box
        self._followed = list(expected)
        owners = assign(
            np.array([detection.box for detection in detections]), expected, T_world_camera, self._pinhole.focal
        )
        self._matches = {owners.get(i) or FollowedCar(self._prior): detection for i, detection in enumerate(detections)}

    def update(self, T_world_camera: Array, ground: Callable[[Array], Ground]) -> None:
        """Fits the cars to their detections. `ground` takes and gives points in the camera's frame."""
        if not self._matches:
            return
        T_camera_world = invert(T_world_camera)
        places = [
            transform(T_camera_world, car.T_world_car[None, :3, 3])[0] if car.history else _rough_place(detection.box)
            for car, detection in self._matches.items()
        ]
        for (car, detection), origin, up, sigma_m in zip(self._matches.items(), *ground(np.array(places)), strict=True):
            heading = car.heading()
            heading = heading and (T_camera_world[:3, :3] @ heading[0], heading[1])
            view = detection.view(self._pinhole.focal, up, (self._height_m - origin @ up, sigma_m), heading)
            if not car.history:
                self._followed.append(car)
            car.update(detection, car.fitter.add(view), T_world_camera)
            if not car.id and car.is_credible:
                car.id = len(self.histories) + 1
                self.histories[car.id] = car.history

    def paint(self, T_world_camera: Array, *, parked_too: bool) -> Array:
        """An image that is true on and just around the cars that may be moving, seen or not."""
        boxes = [
            self._matches[car].box if car in self._matches else self._pinhole.box_around(car.outline(T_world_camera))
            for car in {*self._matches, *self._shown()}
            if parked_too or not car.stands
        ]
        return self._pinhole.paint(map(_around, boxes))

    def mask(self, T_world_camera: Array) -> Array:
        """255 within the outlines of the cars that move."""
        return self._pinhole.paint(car.outline(T_world_camera) for car in self.moving()) * np.uint8(255)

    def moving(self) -> list[FollowedCar]:
        return [car for car in self._shown() if car.history.has_moved and not car.stands]

    def bodies(self, T_world_rig: Array) -> tuple[Body, ...]:
        return tuple(car.body(T_world_rig) for car in self._shown())

    def _shown(self) -> list[FollowedCar]:
        """One that was last seen at the image's edge has gone."""
        return [car for car in self._followed if car.id and car.unseen_s <= SHOWN_UNSEEN_S * (not car.was_cut)]


def _around(box: Array) -> Array:
    x1, y1, x2, y2 = box + MARGIN * np.concatenate([box[:2] - box[2:], box[2:] - box[:2]])
    return np.array([[x1, y1, 1], [x2, y1, 1], [x2, y2, 1], [x1, y2, 1]])


def _rough_place(box: Array) -> Array:
    return np.array([(box[0] + box[2]) / 2, box[3], 1]) * USUAL_HEIGHT_M / (box[3] - box[1])
