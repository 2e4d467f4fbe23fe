"""Which car each detection is of, by where the cars' boxes should be."""

import numpy as np
from scipy.optimize import linear_sum_assignment

from vection.geometry import Array
from vection.geometry.poses import invert
from vection.road.followed_car import FollowedCar

BOX_SIGMAS = np.array([0.12, 0.1, 0.2, 0.12])  # of a box's middle, in its sizes, and of their logarithms
CUT_DOUBT = 2.0
GATE, GATE_AFTER_A_GAP = 16.0, 10.0  # χ²
GAP_S = 0.35
TRIAL_COST = 2.0  # a car that has an id comes first


def assign(
    boxes: Array, expected: dict[FollowedCar, Array], T_world_camera: Array, focal: Array
) -> dict[int, FollowedCar]:
    """The car of each of `boxes` that has one, by the box's row."""
    if not (len(boxes) and expected):
        return {}
    cars = list(expected)
    costs = np.array([_costs(car, box, boxes, T_world_camera, focal) for car, box in expected.items()])
    gates = np.array([[GATE if car.unseen_s < GAP_S else GATE_AFTER_A_GAP] for car in cars])
    gains = np.maximum(gates - costs, 0)
    pairs = zip(*linear_sum_assignment(gains, maximize=True), strict=True)
    return {box: cars[car] for car, box in pairs if gains[car, box]}


def _costs(car: FollowedCar, box: Array, boxes: Array, T_world_camera: Array, focal: Array) -> Array:
    """For each of `boxes`, the χ² of its being the car's expected `box`, with the price of a vague expectation."""
    expected, found = _features(box), _features(boxes)
    size, depth = box[2:] - box[:2], max((invert(T_world_camera) @ car.T_world_car)[2, 3], 2.0)
    by_place = np.array([[1, 0, -expected[0]], [0, 1, -expected[1]], [0, 0, -1], [0, 0, -1]]) / depth
    by_place = by_place @ T_world_camera[:3, :3].T
    sigmas = np.hypot(BOX_SIGMAS * np.append(size, (1, 1)), np.append(1 / focal, 1 / focal / size))
    sigmas *= CUT_DOUBT if car.was_cut else 1
    spread = by_place @ car.covariance[:3, :3] @ by_place.T + np.diag(sigmas**2)
    misses = np.sum((found - expected) * np.linalg.solve(spread, (found - expected).T).T, axis=1)
    vagueness = np.linalg.slogdet(spread)[1] - 2 * np.log(sigmas).sum()
    return misses + vagueness + (0 if car.id else TRIAL_COST)


def _features(boxes: Array) -> Array:
    return np.concatenate([(boxes[..., :2] + boxes[..., 2:]) / 2, np.log(boxes[..., 2:] - boxes[..., :2])], axis=-1)
