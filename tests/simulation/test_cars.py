import numpy as np
import pytest
from numpy.testing import assert_allclose
from traffic import INTRINSICS, SIZE, placed

from vection import _native
from vection.simulation.cars.looks import random_looks
from vection.simulation.cars.model import KINDS, Car
from vection.simulation.cars.painting import Light, bounding_box, paint


def painted(car, T_camera_car):
    rng, image = np.random.default_rng(0), np.full(SIZE[::-1], 200, np.uint8)
    return image, paint(image, car, random_looks(rng, car), Light.random(rng), INTRINSICS, T_camera_car)


@pytest.mark.parametrize("kind", KINDS)
def test_a_car_has_its_size_stands_on_its_origin_and_faces_outwards(kind):
    for seed in range(20):
        car = Car.random(np.random.default_rng(seed), kind)
        assert_allclose(car.outline.min(axis=0), car.size * [-0.5, -0.5, 0], atol=0.025)
        assert_allclose(car.outline.max(axis=0), car.size * [0.5, 0.5, 1], atol=0.025)
        assert (np.diff(car.keypoints[12:17, 0]) > 0).all()
        a, b, c = car.mesh.points[car.mesh.triangles.T]
        assert 0.5 < np.sum(np.cross(a, b) * c) / 6 / car.size.prod() < 0.85  # its volume


@pytest.mark.parametrize("ahead", [9, 60])
def test_the_paint_fills_the_box_and_the_shadow_lies_under_it(ahead):
    car, T_camera_car = Car.random(np.random.default_rng(0)), placed(1, ahead, 1.0)
    image, mask = painted(car, T_camera_car)
    v, u = np.nonzero(mask)
    assert_allclose([u.min(), v.min(), u.max(), v.max()], bounding_box(car, INTRINSICS, T_camera_car), atol=1.6)
    assert image[mask].std() > 5
    assert image[~mask].min() < 150
    assert (image[: v.min() - 2] == 200).all()


def test_a_car_beside_or_behind_the_camera_is_cut_off():
    car = Car.random(np.random.default_rng(0))
    for right, ahead in ((0, -8), (60, 10)):
        assert (painted(car, placed(right, ahead, 0))[0] == 200).all()
    _, mask = painted(car, placed(1.5, 2, 0))
    assert mask[:, 400:].any()
    assert not mask[:, :400].any()


def test_the_nearest_triangle_wins_and_values_are_blended_in_perspective():
    far = [[0, 0, 0.1], [0, 20, 0.1], [20, 0, 0.1]]
    slanted = [[0, 0, 1], [0, 8, 1], [8, 0, 0.25]]
    depths = (1 / np.array(slanted + far)[:, 2:]).astype(np.float32)
    [image] = _native.rasterise(np.array(slanted + far), depths, np.array([[0, 1, 2], [3, 4, 5]]), 30, 30)
    assert_allclose(image[1, [4, 12, 25]], [1 / 0.625, 10, 0], rtol=1e-6)
