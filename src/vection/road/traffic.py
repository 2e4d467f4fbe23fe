"""Gives each detection to a car, through misses and occlusion, and keeps the cars up to date."""

from collections.abc import Callable

import cv2
import numpy as np
from scipy.optimize import linear_sum_assignment

from vection.data.estimate import Body
from vection.data.rig import Camera
from vection.geometry import Array
from vection.geometry.poses import invert, transform
from vection.road.followed_car import FollowedCar
from vection.road.glimpses import Glimpse, flattened
from vection.road.shape import ShapePrior
from vection.road.surface import Ground

BOX_SIGMAS = np.array([0.12, 0.1, 0.2, 0.12])  # of a box's middle, in its sizes, and of their logarithms
CUT_DOUBT = 2.0
GATE, GATE_AFTER_A_GAP = 16.0, 10.0  # χ²
PATIENCE_S, TRIAL_PATIENCE_S, SHOWN_UNSEEN_S = 3.0, 0.35, 1.0
USUAL_HEIGHT_M = 1.5
MARGIN = 0.06  # of a box, that the car may stick out of it


class Traffic:
    def __init__(self, camera: Camera, height_m: float, prior: ShapePrior) -> None:
        self._camera, self._height_m, self._prior = camera, height_m, prior
        self.focal = np.array(camera.intrinsics[:2]) * camera.focal_px / camera.intrinsics[0]
        right, bottom = camera.width - 1, camera.height - 1
        edges = flattened(np.array([[0, bottom / 2], [right / 2, 0], [right, bottom / 2], [right / 2, bottom]]), camera)
        self._bounds = np.nan_to_num(edges[range(4), [0, 1, 0, 1]]).reshape(2, 2)
        self._followed: list[FollowedCar] = []
        self._matches: list[tuple[FollowedCar, Glimpse]] = []
        self.cars: list[FollowedCar] = []
        """All that were credible, in the order of their ids."""

    def associate(self, glimpses: list[Glimpse], T_world_camera: Array, seconds: float) -> None:
        """Pairs the detections with the cars, by where those should be. Each that is left over begins a car."""
        for car in self._followed:
            car.predict(seconds)
        expected = {car: self._expected_box(car, T_world_camera) for car in self._followed}
        self._followed = [
            car
            for car, box in expected.items()
            if (box[2:] > box[:2]).all() and car.unseen_s < seconds + (PATIENCE_S if car.id else TRIAL_PATIENCE_S)
        ]
        owners: dict[int, FollowedCar] = {}
        if glimpses and self._followed:
            costs = np.array([self._costs(car, expected[car], glimpses, T_world_camera) for car in self._followed])
            gates = np.array(
                [[GATE if car.unseen_s < TRIAL_PATIENCE_S else GATE_AFTER_A_GAP] for car in self._followed]
            )
            gains = np.maximum(gates - costs, 0)
            pairs = zip(*linear_sum_assignment(gains, maximize=True), strict=True)
            owners = {column: self._followed[row] for row, column in pairs if gains[row, column]}
        self._matches = [(owners.get(i) or FollowedCar(self._prior), glimpse) for i, glimpse in enumerate(glimpses)]

    def update(self, T_world_camera: Array, ground: Callable[[Array], Ground]) -> None:
        """Fits the cars to their detections. `ground` takes and gives points in the camera's frame."""
        if not self._matches:
            return
        T_camera_world = invert(T_world_camera)
        places = [
            transform(T_camera_world, car.T_world_car[None, :3, 3])[0] if car.glimpses else _rough_place(glimpse.box)
            for car, glimpse in self._matches
        ]
        for (car, glimpse), origin, up, sigma_m in zip(self._matches, *ground(np.array(places)), strict=True):
            heading = car.heading()
            heading = heading and (T_camera_world[:3, :3] @ heading[0], heading[1])
            view = glimpse.view(self.focal, up, (self._height_m - origin @ up, sigma_m), heading)
            if not car.glimpses:
                self._followed.append(car)
            car.update(glimpse, car.fitter.add(view), T_world_camera)
            if not car.id and car.is_credible:
                self.cars.append(car)
                car.id = len(self.cars)

    def paint(self, T_world_camera: Array, *, parked_too: bool) -> Array:
        """An image that is true on and just around the cars that may be moving, seen or not."""
        seen = dict(self._matches)
        boxes = [
            seen[car].box if car in seen else self._expected_box(car, T_world_camera)
            for car in {*seen, *self._shown()}
            if parked_too or not car.stands
        ]
        image = np.zeros((self._camera.height, self._camera.width), np.uint8)
        for box in boxes:
            x1, y1, x2, y2 = box + MARGIN * np.concatenate([box[:2] - box[2:], box[2:] - box[:2]])
            self._fill(image, np.array([[x1, y1, 1], [x2, y1, 1], [x2, y2, 1], [x1, y2, 1]]))
        return image.view(bool)

    def mask(self, T_world_camera: Array) -> Array:
        """255 within the outlines of the cars that move."""
        image = np.zeros((self._camera.height, self._camera.width), np.uint8)
        for car in self.moving():
            self._fill(image, car.outline(T_world_camera))
        return image * np.uint8(255)

    def moving(self) -> list[FollowedCar]:
        return [car for car in self._shown() if car.has_moved and not car.stands]

    def bodies(self, T_world_rig: Array) -> tuple[Body, ...]:
        return tuple(
            Body(
                id=car.id,
                T_world_body=car.T_world_car,
                velocity=car.velocity * (not car.stands),
                T_body_rig=invert(car.T_world_car) @ T_world_rig,
                car=car.looks,
            )
            for car in self._shown()
        )

    def _shown(self) -> list[FollowedCar]:
        """One that was last seen at the image's edge has gone."""
        return [
            car
            for car in self._followed
            if car.id and car.unseen_s <= SHOWN_UNSEEN_S * (not car.glimpses[-1].cut.any())
        ]

    def _fill(self, image: Array, points: Array) -> None:
        pixels = self._camera.lens.project(points)
        if len(pixels := pixels[np.isfinite(pixels[:, 0])]):
            cv2.fillConvexPoly(image, cv2.convexHull(pixels.clip(-(2**14), 2**15).round().astype(np.int32)), (1,))

    def _expected_box(self, car: FollowedCar, T_world_camera: Array) -> Array:
        points = car.outline(T_world_camera)
        flat = (points[:, :2] / points[:, 2:]).clip(*self._bounds)
        return np.concatenate([flat.min(axis=0), flat.max(axis=0)]) * (np.ptp(points[:, 2]) > 0)

    def _costs(self, car: FollowedCar, box: Array, glimpses: list[Glimpse], T_world_camera: Array) -> Array:
        """For each detection, the χ² of its being this car, with the price of a vague expectation."""
        expected, found = _features(box), _features(np.array([glimpse.box for glimpse in glimpses]))
        size, depth = box[2:] - box[:2], max((invert(T_world_camera) @ car.T_world_car)[2, 3], 2.0)
        by_place = np.array([[1, 0, -expected[0]], [0, 1, -expected[1]], [0, 0, -1], [0, 0, -1]]) / depth
        by_place = by_place @ T_world_camera[:3, :3].T
        sigmas = np.hypot(BOX_SIGMAS * np.append(size, (1, 1)), np.append(1 / self.focal, 1 / self.focal / size))
        sigmas *= CUT_DOUBT if car.glimpses[-1].cut.any() else 1
        spread = by_place @ car.covariance[:3, :3] @ by_place.T + np.diag(sigmas**2)
        misses = np.sum((found - expected) * np.linalg.solve(spread, (found - expected).T).T, axis=1)
        vagueness = np.linalg.slogdet(spread)[1] - 2 * np.log(sigmas).sum()
        return misses + vagueness + (0 if car.id else 2)


def _features(boxes: Array) -> Array:
    return np.concatenate([(boxes[..., :2] + boxes[..., 2:]) / 2, np.log(boxes[..., 2:] - boxes[..., :2])], axis=-1)


def _rough_place(box: Array) -> Array:
    return np.array([(box[0] + box[2]) / 2, box[3], 1]) * USUAL_HEIGHT_M / (box[3] - box[1])
