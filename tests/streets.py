"""A tiny KITTI tracking folder, and a result of it that is made up and not tracked."""

import cv2
import numpy as np
from recordings import made_result, rigid

from vection.data.estimate import Car
from vection.data.result import Trajectory
from vection.road.shape import ShapePrior

FRAMES, WIDTH, HEIGHT, FOCAL = 30, 640, 240, 400.0
T_NS = 100_000_000 * np.arange(FRAMES)
CAMERA_2_X = -0.06
"""Where the camera is, in the frame of KITTI's camera 0."""


def write_street(folder):
    images = folder / "image_02/0000"
    images.mkdir(parents=True)
    for frame in range(FRAMES):
        cv2.imwrite(str(images / f"{frame:06d}.png"), np.full((HEIGHT, WIDTH), 40 + frame, np.uint8))
    (folder / "calib").mkdir()
    offsets = (0, 0.54, CAMERA_2_X, 0.48)
    lines = (f"P{n}: {FOCAL} 0 320 {-FOCAL * x} 0 {FOCAL} 120 0 0 0 1 0\n" for n, x in enumerate(offsets))
    (folder / "calib/0000.txt").write_text("".join(lines))
    return images


def car(parked):
    shape = ShapePrior.shipped().mean
    return Car(size=np.array([4.0, 1.8, 1.5]), keypoints=shape, parked=parked, score=0.75)


def path(start, velocity, heading=0.0, rows=slice(None)):
    poses = [rigid([0, 0, heading], np.add(start, np.multiply(velocity, t_ns / 1e9))) for t_ns in T_NS[rows]]
    return Trajectory(T_NS[rows], np.array(poses))


def street_result():
    """The camera goes along x at 10 m/s. It follows car 1, passes car 2, and glimpses car 3, which crosses."""
    T_car_camera = np.array([[0, 0, 1, 0], [-1, 0, 0, 0], [0, -1, 0, 0], [0, 0, 0, 1]])
    rig = Trajectory(T_NS, path((0, 0, 1.5), (10, 0, 0)).poses @ T_car_camera)
    bodies = {
        1: path((12, 0, 0), (12.5, 0, 0)),
        2: path((20, -4, 0), (0, 0, 0), np.pi),
        3: path((40, 9, 0), (0, 0, 0), np.pi / 2, slice(12, 13)),
    }
    frames = {
        "t_ns": T_NS,
        "status": np.full(FRAMES, "tracking"),
        "conflict": np.zeros(FRAMES, bool),
        "road_seen": 1.0 * (T_NS < 2.4e9),
    }
    cars = {id: car(parked=id == 2) for id in bodies}
    return made_result(FRAMES, trajectory=rig, trajectory_live=rig, frames=frames, bodies=bodies, cars=cars)
