"""A long drive costs no more for each frame than a short one."""

import pickle

import gtsam
import numpy as np
from numpy.testing import assert_allclose
from traffic import HEIGHT_M, INTRINSICS, SIZE, UP, exact_view, placed

import vection
from vection.data.estimate import Car
from vection.geometry.poses import LEVEL_CAMERA, invert, pose, so3_exp
from vection.road import graph
from vection.road.course import Course
from vection.road.detections import detections_of
from vection.road.ground import ground_beside
from vection.road.pinhole import Pinhole
from vection.road.route import Route
from vection.road.shape import ShapePrior
from vection.road.traffic import Traffic
from vection.settings import Confidences
from vection.simulation.cars.model import Car as MadeCar

SPEED, RADIUS_M, FPS, NOISE_M = 10.0, 200.0, 10, 0.5


def on_the_ring(along_m, left_m):
    turn = so3_exp(np.outer(along_m / RADIUS_M, [0, 0, 1]))
    return pose(turn, turn @ [0, left_m - RADIUS_M, 0])


def ring_road(count):
    """The camera follows car 1 throughout, and passes a parked or an oncoming car every two seconds."""
    rng, seconds = np.random.default_rng(0), np.arange(count) / FPS
    cameras = on_the_ring(SPEED * seconds, 0) @ pose(LEVEL_CAMERA, np.array([0, 0, HEIGHT_M]))
    truth = {1: (np.arange(count), on_the_ring(SPEED * seconds + 20 + 3 * np.sin(seconds / 3), 0), False)}
    for id, first in enumerate(range(0, count - 25, 20), start=2):
        frames, parked = np.arange(first, first + 25), id % 2 == 0
        along_m = SPEED * seconds[first] + (35 if parked else 55 - SPEED * seconds[:25])
        facing = pose(so3_exp(np.array([0, 0, np.pi])), np.zeros(3))
        truth[id] = frames, on_the_ring(along_m + np.zeros(25), 4) @ facing, parked
    courses = {}
    for id, (frames, T_world_car, parked) in truth.items():
        seen = (frames % 50 < 45) | (frames == frames[0]) | (frames == frames[-1])
        fits = (invert(cameras[frames]) @ T_world_car)[seen]
        fits[:, :3, 3] += rng.normal(0, NOISE_M, (len(fits), 3))
        car = Car(size=np.array([4, 1.8, 1.5]), keypoints=np.zeros((36, 3)), parked=parked, score=1)
        covariances = np.tile(np.diag([NOISE_M**2] * 3 + [0.05**2]), (len(fits), 1, 1))
        courses[id] = Course(car, frames[seen], fits, covariances, fits[:, :3, 3], np.ones(len(fits)))
    return Route(seconds, cameras, SPEED * seconds, UP, HEIGHT_M), courses, truth


def test_no_solve_grows_with_the_drive_or_calls_back_into_python(monkeypatch):
    sizes, optimiser = [], gtsam.LevenbergMarquardtOptimizer

    def counting(factors, values, parameters):
        assert not any(isinstance(factors.at(i), gtsam.CustomFactor) for i in range(factors.size()))
        sizes.append(values.size())
        parameters.setMaxIterations(0)
        return optimiser(factors, values, parameters)

    monkeypatch.setattr(graph, "STRETCH", 100)
    monkeypatch.setattr(gtsam, "LevenbergMarquardtOptimizer", counting)
    graph.optimise(*ring_road(300)[:2], Confidences())
    largest = max(sizes)
    sizes.clear()
    graph.optimise(*ring_road(900)[:2], Confidences())
    assert len(sizes) == 9
    assert max(sizes) < 1.1 * largest


def test_stretches_join_into_what_one_solve_gives(monkeypatch):
    route, courses, truth = ring_road(301)  # the last stretch is a single frame
    whole_cameras, whole_paths = graph.optimise(route, courses, Confidences())
    monkeypatch.setattr(graph, "STRETCH", 100)
    cameras, paths = graph.optimise(route, courses, Confidences())
    assert_allclose(cameras, whole_cameras, atol=0.05)
    for id, (_, T_world_car, parked) in truth.items():
        assert_allclose(paths[id], whole_paths[id], atol=0.05)
        assert np.linalg.norm((paths[id] - T_world_car)[:, :3, 3], axis=1).mean() < NOISE_M
        assert np.ptp(paths[id], axis=0).any() != parked


def test_a_stretch_may_hold_a_single_frame_of_a_car(monkeypatch):
    monkeypatch.setattr(graph, "STRETCH", 100)
    route, courses, truth = ring_road(230)
    overlap = round(graph.OVERLAP_S * FPS)
    spans = {1: (100 + overlap - 1, 215), 2: (100, 200 - overlap + 1)}
    _, paths = graph.optimise(route, {id: courses[1].during(*span) for id, span in spans.items()}, Confidences())
    for id, span in spans.items():
        assert np.linalg.norm((paths[id] - truth[1][1][slice(*span)])[:, :3, 3], axis=1).mean() < NOISE_M


def test_cars_that_have_gone_leave_only_a_packed_row_for_each_detection():
    camera = vection.Camera(width=SIZE[0], height=SIZE[1], intrinsics=tuple(INTRINSICS), distortion=(0, 0, 0, 0))
    pinhole, car = Pinhole(camera), MadeCar.random(np.random.default_rng(0), "estate")
    traffic, sizes = Traffic(pinhole, HEIGHT_M, ShapePrior.shipped()), []
    view = exact_view(car, placed(2, 15, 0))
    for _ in range(4):
        for frame in range(20):
            detections = detections_of(frame, np.append(view.box, 1)[None], view.keypoints[None], pinhole)
            traffic.associate(detections, np.eye(4), 1 / FPS)
            traffic.update(np.eye(4), lambda points: ground_beside(points, np.eye(4)[None], UP))
        for _ in range(2):
            traffic.associate([], np.eye(4), 5)
        sizes.append(len(pickle.dumps({name: part for name, part in vars(traffic).items() if part is not pinhole})))
    assert list(traffic.histories) == [1, 2, 3, 4]
    assert (sizes[3] - sizes[0]) / 60 < 700
