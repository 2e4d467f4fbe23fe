"""Draws shaded, convex solids through a real lens, which bends their edges."""

from itertools import product

import cv2
import numpy as np

from vection.data.rig import Camera
from vection.geometry import Array
from vection.geometry.poses import so3_exp, transform

_SQUARE = np.array([(1, 1), (-1, 1), (-1, -1), (1, -1)])
# Faces by their corners, about the origin.
CUBE = np.array([np.roll(np.c_[_SQUARE, np.full(4, side)], axis, axis=1) for axis in range(3) for side in (-1, 1)]) / 2
CUBE = CUBE @ so3_exp(np.array([0, 0, 0.6]))  # so that two sides show
GEM = np.array([np.diag(signs) for signs in product((-1, 1), repeat=3)]) * (0.65, 0.65, 0.9)
LIGHT = np.array([-0.45, -0.7, -0.55])  # towards it, in the camera's frame
EDGE_STEPS = 8
SUBPIXEL_BITS = 4


def draw_solid(image: Array, camera: Camera, faces: Array, T_camera_solid: Array, colour: tuple[int, int, int]) -> None:
    """Onto a BGR image. `colour` is RGB. A solid that the lens cannot see whole is left out."""
    corners = transform(T_camera_solid, faces)
    shares = np.linspace(0, 1, EDGE_STEPS, endpoint=False)[:, None]
    outlines = corners[:, :, None] + shares * (np.roll(corners, -1, axis=1) - corners)[:, :, None]
    pixels = camera.lens.project(outlines.reshape(len(faces), -1, 3))
    if not (np.abs(pixels) < 8 * camera.width).all():
        return
    for face, outline in zip(corners, np.rint(pixels * 2**SUBPIXEL_BITS).astype(np.int32), strict=True):
        normal = np.cross(face[1] - face[0], face[2] - face[0])
        normal *= np.sign(normal @ (face[0] - T_camera_solid[:3, 3])) / np.linalg.norm(normal)
        if normal @ face[0] < 0:
            shade = np.array(colour[::-1]) * (0.62 + 0.42 * (normal @ LIGHT))
            cv2.fillPoly(image, [outline], shade.tolist(), cv2.LINE_AA, SUBPIXEL_BITS)
            cv2.polylines(image, [outline], True, (0.45 * shade).tolist(), 1, cv2.LINE_AA, SUBPIXEL_BITS)
