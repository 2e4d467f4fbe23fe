import cv2
import numpy as np
import pytest
from numerics import numerical_jacobian
from numpy.testing import assert_allclose

from vection.geometry.lens import Lens

INTRINSICS = (458.0, 451.0, 367.0, 248.0)
K = np.array([[458.0, 0, 367], [0, 451, 248], [0, 0, 1]])
PINHOLE, FISHEYE = (-0.28, 0.074, 2e-3, -1e-3, 0.004), (0.0035, 0.0007, -0.002, 0.0002)
LENSES = {
    "pinhole": (Lens("radial-tangential", INTRINSICS, PINHOLE), cv2.projectPoints, PINHOLE),
    "fisheye": (Lens("equidistant", INTRINSICS, FISHEYE), cv2.fisheye.projectPoints, FISHEYE),
}
PIXELS = np.array([[x, y] for x in (0, 100.3, 367, 751) for y in (0, 248, 479)])


@pytest.mark.parametrize("name", LENSES)
def test_rays_project_back_in_opencv(name):
    lens, opencv, distortion = LENSES[name]
    points = 3 * lens.rays(PIXELS)
    assert_allclose(
        opencv(points[:, None], np.zeros(3), np.zeros(3), K, np.array(distortion))[0][:, 0], PIXELS, atol=1e-5
    )
    assert_allclose(lens.project(points), PIXELS, atol=1e-5)


@pytest.mark.parametrize("name", LENSES)
def test_a_sighting_holds_the_projections_derivative(name):
    lens = LENSES[name][0]
    sightings = lens.sight(PIXELS)
    numerical = numerical_jacobian(lambda step: lens.project(sightings[:, 2] + step), 3)
    assert_allclose(sightings[:, :2], numerical, atol=1e-3)


def test_a_fisheye_sees_behind_itself_and_a_pinhole_does_not():
    behind = np.array([np.sin(1.7), 0, np.cos(1.7)])
    fisheye = LENSES["fisheye"][0]
    assert_allclose(fisheye.rays(fisheye.project(behind)), behind, atol=1e-8)
    assert np.isnan(LENSES["pinhole"][0].project(behind)).all()


def test_nothing_projects_from_past_the_fold_of_the_polynomial():
    assert np.isnan(Lens("radial-tangential", INTRINSICS, (-0.3, 0, 0, 0)).project(np.array([1.7, 0, 1]))).all()
