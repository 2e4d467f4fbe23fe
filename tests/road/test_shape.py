import numpy as np
import pytest
from numpy.testing import assert_allclose
from traffic import INTRINSICS, pixels, placed

from vection.road.shape import MIRRORED, WIREFRAME, ShapePrior, hull
from vection.simulation.cars.model import Car
from vection.simulation.cars.painting import bounding_box
from vection.training.cars.prior import learn_prior

PRIOR = ShapePrior.shipped()


@pytest.fixture(scope="module")
def fleet():
    """Cars that the prior has not seen, and their coefficients."""
    rng = np.random.default_rng(7)
    cars = [Car.random(rng) for _ in range(300)]
    offsets = np.array([(car.keypoints - PRIOR.mean).ravel() for car in cars])
    return cars, np.linalg.lstsq(PRIOR.basis.reshape(len(PRIOR.basis), -1).T, offsets.T)[0].T


def test_the_shipped_prior_is_the_one_that_our_cars_give():
    learned = learn_prior()
    assert_allclose(PRIOR.mean, learned.mean, atol=1e-5)
    assert_allclose(PRIOR.basis, learned.basis, atol=1e-5)


def test_new_cars_have_unit_normal_coefficients_that_give_their_shape_and_size(fleet):
    cars, coefficients = fleet
    assert_allclose(np.cov(coefficients.T), np.eye(len(PRIOR.basis)), atol=0.3)
    assert np.std(PRIOR.keypoints(coefficients) - [car.keypoints for car in cars]) < 0.03
    misses = PRIOR.size(coefficients) - [car.size for car in cars]
    assert (np.sqrt(np.mean(misses**2, axis=0)) < [0.07, 0.03, 0.04]).all()


def test_the_hull_has_the_box_of_the_mesh_from_every_side(fleet):
    for number, car in enumerate(fleet[0][:40]):
        T_camera_car = placed(3, 12, number)
        seen, box = pixels(hull(car.keypoints), T_camera_car), bounding_box(car, INTRINSICS, T_camera_car).reshape(2, 2)
        assert (abs([seen.min(axis=0), seen.max(axis=0)] - box) < 0.04 * (box[1] - box[0])).all()


def test_the_wireframe_is_symmetric_and_joins_all_but_the_wheels():
    assert set(map(frozenset, WIREFRAME)) == set(map(frozenset, MIRRORED[WIREFRAME]))
    assert set(range(36)) - set(WIREFRAME.ravel()) == {0, 1, 18, 19}
