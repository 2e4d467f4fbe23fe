"""A result's cars as the results of KITTI's tracking benchmark: the 17 fields of its labels, and a score."""

from collections.abc import Iterator
from itertools import combinations, product

import numpy as np

from vection.data.result import Result
from vection.data.rig import Camera
from vection.geometry import Array
from vection.geometry.poses import invert, transform
from vection.io.recording import Recording, frame_numbers, label_frame
from vection.io.stamps import nearest

TRUNCATED_SHARE = 0.5
"""KITTI's own labels have level 1 where this much of the box is outside the image."""
OCCLUSION_UNKNOWN = 3
NEAREST_M = 0.1
_CORNERS = np.array(list(product((-0.5, 0.5), (-0.5, 0.5), (0, 1))))
_EDGES = [np.linspace(a, b, 9) for a, b in combinations(_CORNERS, 2) if np.count_nonzero(a != b) == 1]
_CUBOID = np.unique(np.concatenate(_EDGES), axis=0)  # along the edges, which a lens may bend or the camera pass


def kitti_labels(result: Result, recording: Recording) -> Iterator[str]:
    """Lines in order of frame, for the cars that are in the first camera's image."""
    camera, T_reference_rig, tables = recording.rig.cameras[0], invert(label_frame(recording)), [np.empty((0, 16))]
    for id, car in result.cars.items():
        path = result.bodies[id]
        rig_rows = nearest(result.trajectory.t_ns, path.t_ns, within_ns=0)
        posed = rig_rows >= 0
        t_ns, T_rig_car = path.t_ns[posed], invert(result.trajectory.poses[rig_rows[posed]]) @ path.poses[posed]
        boxes, outside = _boxes(camera, transform(invert(camera.T_rig_camera) @ T_rig_car, _CUBOID * car.size))
        forward, _, _, position = np.moveaxis((T_reference_rig @ T_rig_car)[:, :3], 2, 0)
        rotation_y = np.arctan2(-forward[:, 2], forward[:, 0])
        alpha = (rotation_y - np.arctan2(position[:, 0], position[:, 2]) + np.pi) % (2 * np.pi) - np.pi
        ones = np.ones((len(t_ns), 1))
        kind = np.c_[frame_numbers(recording, t_ns), id * ones, outside >= TRUNCATED_SHARE]
        table = np.c_[kind, alpha, boxes, ones * car.size[::-1], position, rotation_y, car.score * ones]
        tables.append(table[outside < 1])
    table = np.concatenate(tables)
    for row in np.lexsort(table.T[1::-1]):
        frame, id, truncated, *numbers = table[row].tolist()
        yield f"{frame:.0f} {id:.0f} Car {truncated:.0f} {OCCLUSION_UNKNOWN} " + " ".join(f"{n:.4f}" for n in numbers)


def _boxes(camera: Camera, points: Array) -> tuple[Array, Array]:
    """For each set of points: the bounds of its pixels, clipped; and the share of them that lies outside the image."""
    pixels = camera.lens.project(points)
    pixels[points[..., 2] < NEAREST_M] = np.nan
    whole = np.stack([np.fmin.reduce(pixels, axis=1), np.fmax.reduce(pixels, axis=1)], axis=1)
    inside = whole.clip(0, (camera.width - 1, camera.height - 1))
    inner, outer = (np.ptp(box, axis=1).prod(axis=1) for box in (inside, whole))
    return inside.reshape(-1, 4), 1 - inner / np.fmax(outer, 1)
