import pickle
from dataclasses import replace

import numpy as np
import pytest
from numerics import numerical_jacobian
from numpy.testing import assert_allclose
from scipy.spatial.transform import Rotation
from traffic import HEIGHT_M, errors, exact_view, placed

from vection.geometry.poses import transform
from vection.road.car_view import POSE, ViewCost
from vection.road.shape import ShapePrior
from vection.road.shape_fit import CarFitter
from vection.simulation.cars.model import KINDS, Car

PRIOR = ShapePrior.shipped()
ESTATE = Car.random(np.random.default_rng(1), "estate")
GROUND = (HEIGHT_M, 0.03)


def fit(view):
    return CarFitter(PRIOR).add(view)


@pytest.mark.parametrize("right", [2, 7.5], ids=["whole", "cut"])
@pytest.mark.parametrize("heading", [None, (np.array([0.3, 0.1, 1]), 0.2)])
def test_the_gradient_in_pose_and_shape_matches_the_numerical_one(right, heading):
    rng = np.random.default_rng(0)
    view = exact_view(ESTATE, placed(right, 9, 0.6), height=GROUND, heading=heading)
    cost = ViewCost(replace(view, up=np.array([0.05, -1, 0.03])))
    for _ in range(5):
        pose = np.array([right, 1.6, 9, 0.6, 0, 0, 0, 0]) + rng.normal(0, 0.4, POSE)

        def linearised(step, pose=pose):
            shape = PRIOR.with_hull.copy()
            shape[0] += np.tensordot(step[POSE:], shape[1:], 1)
            return cost.linearise(pose[None] + step[:POSE], shape)

        unknowns = POSE + len(PRIOR.basis)
        numerical = numerical_jacobian(lambda step: linearised(step).costs[0], unknowns)
        assert_allclose(2 * linearised(np.zeros(unknowns)).gradients[0], numerical, rtol=1e-5, atol=1e-5)


@pytest.mark.parametrize("kind", KINDS)
def test_one_view_gives_the_pose_from_every_side(kind):
    car = Car.random(np.random.default_rng(2), kind)
    for heading in np.arange(0, 6.3, 0.5):
        fitter = CarFitter(PRIOR)
        found = fitter.add(exact_view(car, truth := placed(-3, 14, heading), height=GROUND))
        assert np.linalg.norm(errors(found, truth)[:3]) < 0.55
        assert abs(errors(found, truth)[3]) < 0.05
        assert abs(transform(found.T_camera_car, fitter.keypoints) - transform(truth, car.keypoints)).mean() < 0.25


def test_a_tilted_camera_changes_nothing():
    truth, tilt = placed(2, 15, 2.0), np.eye(4)
    tilt[:3, :3] = Rotation.from_rotvec([0.12, 0, -0.08]).as_matrix()
    found = fit(replace(exact_view(ESTATE, tilt @ truth, height=GROUND), up=3 * (tilt @ truth)[:3, 2]))
    assert_allclose(errors(found, tilt @ truth), errors(fit(exact_view(ESTATE, truth, height=GROUND)), truth), atol=0.1)
    assert_allclose(found.T_camera_car[:3, 2], (tilt @ truth)[:3, 2], atol=1e-9)


def test_a_van_grows_to_its_size_over_a_track_in_bounded_memory():
    van, fitter, memory = Car.random(np.random.default_rng(4), "van"), CarFitter(PRIOR), []
    for _ in range(3):
        for step in range(40):
            fitter.add(exact_view(van, placed(2, 22 - step / 4, step / 25), height=GROUND))
        memory.append(len(pickle.dumps(fitter)))
    assert abs(PRIOR.size(np.zeros(len(PRIOR.basis))) - van.size)[2] > 0.2
    assert (abs(fitter.size - van.size) < [0.15, 0.06, 0.05]).all()
    assert memory[2] <= memory[1]

    size, far = fitter.size, placed(0, 40, 0)  # the size now gives the range without the road
    assert abs(errors(fitter.locate(exact_view(van, far)), far)[2]) < 1.2
    assert (fitter.size == size).all()


def test_a_repeated_view_does_not_become_certain():
    fitter, view = CarFitter(PRIOR), exact_view(ESTATE, placed(0, 30, 0), height=(HEIGHT_M + 0.4, 0.3))
    for _ in range(100):
        fitter.add(view)
    assert abs(fitter.size[2] / ESTATE.size[2] - 1) < 0.1


@pytest.mark.parametrize("confidence", [0, 0.1, -0.001, np.nan])
def test_keypoints_without_confidence_change_nothing(confidence):
    view = exact_view(ESTATE, placed(3, 15, 0.2), confidence, height=GROUND)
    assert_allclose(fit(view).T_camera_car, fit(replace(view, keypoints=None)).T_camera_car)


def test_a_box_alone_gives_the_position_and_admits_that_it_cannot_tell_front_from_rear():
    view = exact_view(ESTATE, truth := placed(3, 15, np.pi), 0, height=GROUND)
    assert np.linalg.norm(errors(alone := fit(view), truth)[:3]) < 0.6
    assert alone.covariance[3, 3] > 1
    told = fit(replace(view, heading=(truth[:3, 0], 0.2)))
    assert abs(errors(told, truth)[3]) < 0.1
    assert told.covariance[3, 3] < 0.2**2


def test_confident_but_wild_keypoints_are_outvoted():
    view = exact_view(ESTATE, truth := placed(-2, 12, 2.5), height=GROUND)
    view.keypoints[::4, :2] = np.random.default_rng(0).uniform(view.box[:2], view.box[2:], (9, 2))
    assert (abs(errors(fit(view), truth)) < [0.2, 0.1, 0.5, 0.06]).all()


def test_a_cut_box_is_not_taken_for_the_car():
    view = exact_view(ESTATE, truth := placed(8.7, 12, 0), 0, height=GROUND, heading=(np.array([0, 0, 1]), 0.05))
    assert view.cut.tolist() == [False, False, True, False]
    cut, whole = (np.linalg.norm(errors(fit(one), truth)[:3]) for one in (view, replace(view, cut=(False,) * 4)))
    assert cut < min(0.3, whole)


@pytest.mark.parametrize("ahead", [4, 5, 6])
def test_a_box_in_the_corner_leaves_the_range_open_and_keypoints_settle_it(ahead):
    view = exact_view(ESTATE, truth := placed(3, ahead, 0), height=GROUND, heading=(np.array([0, 0, 1]), 0.05))
    assert view.cut.tolist() == [False, False, True, True]
    alone = fit(replace(view, keypoints=None))
    assert abs(errors(alone, truth)[2]) < 3 * np.sqrt(alone.covariance[2, 2])
    assert np.linalg.norm(errors(fit(view), truth)[:3]) < 0.4


def test_the_covariance_is_the_scatter_of_noisy_views():
    rng, truth, fitter, squares = np.random.default_rng(0), placed(4, 20, 0.5), CarFitter(PRIOR), []
    exact = exact_view(ESTATE, truth, 0, height=GROUND, heading=(truth[:3, 0], 0.05))
    centre = fitter.locate(exact).T_camera_car
    sigmas = np.hypot(0.025 * np.tile(exact.box[2:] - exact.box[:2], 2), 0.7)
    for _ in range(200):
        height, heading = (rng.normal(*GROUND), GROUND[1]), (placed(0, 0, rng.normal(0.5, 0.05))[:3, 0], 0.05)
        found = fitter.locate(replace(exact, box=rng.normal(exact.box, sigmas), height=height, heading=heading))
        squares.append(errors(found, centre) @ np.linalg.solve(found.covariance, errors(found, centre)))
    assert 3 < np.mean(squares) < 5.5


def test_any_box_gives_a_finite_pose_and_a_proper_covariance():
    rng, fitter, exact = np.random.default_rng(0), CarFitter(PRIOR), exact_view(ESTATE, placed(0, 10, 0))
    for _ in range(200):
        corner = rng.uniform(0, 400, 2)
        box, height = np.append(corner, corner + 800 ** rng.random(2)), GROUND if rng.random() < 0.5 else None
        found = fitter.add(replace(exact, box=box, cut=rng.random(4) < 0.4, height=height))
        assert np.isfinite(found.T_camera_car).all()
        assert np.linalg.eigvalsh(found.covariance).min() > 0
    assert (fitter.size > 0).all()
