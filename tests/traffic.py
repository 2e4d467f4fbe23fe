"""Simulated cars in front of a level dashboard camera."""

import numpy as np
from scipy.spatial.transform import Rotation

from vection.road.car_view import View
from vection.simulation.cars.painting import bounding_box

INTRINSICS = np.array([500.0, 700, 400, 190])  # squashed
SIZE = (800, 380)
UP = np.array([0.0, -1, 0])
HEIGHT_M = 1.6


def placed(right, ahead, heading):
    T_camera_car = np.eye(4)
    T_camera_car[:3, :3] = [[0, -1, 0], [0, 0, -1], [1, 0, 0]] @ Rotation.from_euler("z", heading).as_matrix()
    T_camera_car[:3, 3] = right, HEIGHT_M, ahead
    return T_camera_car


def pixels(points, T_camera_car):
    x, y, z = T_camera_car[:3, :3] @ points.T + T_camera_car[:3, 3:]
    fx, fy, cx, cy = INTRINSICS
    return np.column_stack([fx * x / z + cx, fy * y / z + cy])


def exact_view(car, T_camera_car, confidence=0.9, **known):
    whole = bounding_box(car, INTRINSICS, T_camera_car)
    box = whole.clip(0, np.tile(SIZE, 2))
    keypoints = np.column_stack([pixels(car.keypoints, T_camera_car), np.full(36, confidence)])
    return View(INTRINSICS, box, UP, box != whole, keypoints, **known)


def errors(found, T_camera_car):
    """In position, and in heading."""
    turn = T_camera_car[:3, :3].T @ found.T_camera_car[:3, :3]
    return np.append(found.T_camera_car[:3, 3] - T_camera_car[:3, 3], np.arctan2(turn[1, 0], turn[0, 0]))
