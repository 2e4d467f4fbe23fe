from functools import partial

import cv2
import numpy as np
import pytest
from numerics import numerical_jacobian
from numpy.testing import assert_allclose

from vection import Camera, VectionError
from vection.geometry.lens import Lens, observe

INTRINSICS = (458.0, 451.0, 367.0, 248.0)
K = np.array([[458.0, 0, 367], [0, 451, 248], [0, 0, 1]])
PINHOLE, FISHEYE = (-0.28, 0.074, 2e-3, -1e-3, 0.004), (0.0035, 0.0007, -0.002, 0.0002)
RATIONAL = (0.52, -2.66, 6e-4, -3e-4, 1.55, 0.40, -2.48, 1.47)


def opencv(project, points, distortion):
    return project(points[:, None], np.zeros(3), np.zeros(3), K, np.array(distortion))[0][:, 0]


def mei(points, distortion):
    """Onto the unit sphere, then through a pinhole that is xi behind its centre."""
    sphere = points / np.linalg.norm(points, axis=1, keepdims=True)
    return opencv(cv2.projectPoints, sphere + np.array([0, 0, distortion[0]]), distortion[1:] or (0.0,) * 4)


def double_sphere(points, distortion):
    """Onto two unit spheres in turn, then through a pinhole."""
    xi, alpha = distortion
    for shift in (xi, alpha / (1 - alpha)):
        points = points / np.linalg.norm(points, axis=1, keepdims=True) + [0, 0, shift]
    return points[:, :2] / points[:, 2:] / (1 - alpha) * INTRINSICS[:2] + INTRINSICS[2:]


def extended_unified(points, distortion):
    """The unified model, in a space that is stretched sideways."""
    alpha, stretch = distortion[0], np.sqrt(distortion[1])
    return (double_sphere(points * [stretch, stretch, 1], (0, alpha)) - INTRINSICS[2:]) / stretch + INTRINSICS[2:]


MODELS = {
    "pinhole": ("radial-tangential", PINHOLE, partial(opencv, cv2.projectPoints)),
    "rational": ("radial-tangential", RATIONAL, partial(opencv, cv2.projectPoints)),
    "fisheye": ("equidistant", FISHEYE, partial(opencv, cv2.fisheye.projectPoints)),
    "mirror": ("unified", (0.9,), mei),
    "mei": ("unified", (1.7, 0.6, 3.0, 1e-3, -2e-3), mei),
    "extended": ("extended-unified", (0.63, 1.05), extended_unified),
    "double sphere": ("double-sphere", (-0.2, 0.59), double_sphere),
}
LENSES = {name: Lens(model, INTRINSICS, distortion) for name, (model, distortion, _) in MODELS.items()}
PIXELS = np.array([[x, y] for x in (0, 100.3, 367, 751) for y in (0, 248, 479)])


@pytest.mark.parametrize("name", LENSES)
def test_rays_project_back_by_another_formula(name):
    lens, (_, distortion, project) = LENSES[name], MODELS[name]
    points = 3 * lens.rays(PIXELS)
    assert_allclose(project(points, distortion), PIXELS, atol=1e-5)
    assert_allclose(lens.project(points), PIXELS, atol=1e-5)


@pytest.mark.parametrize("name", LENSES)
def test_every_ray_that_has_a_pixel_is_found_again(name):
    angles = np.linspace(0, np.pi, 200)
    rays = np.column_stack([0.8 * np.sin(angles), 0.6 * np.sin(angles), np.cos(angles)])
    pixels = LENSES[name].project(rays)
    seen = np.abs(pixels - INTRINSICS[2:]).max(axis=1) < 900
    seen[np.flatnonzero(seen)[-3:]] = False  # at the rim, a pixel says little of its ray
    assert seen.sum() > 40
    assert_allclose(LENSES[name].rays(pixels[seen]), rays[seen], atol=1e-6)


@pytest.mark.parametrize("name", LENSES)
def test_the_focal_length_is_in_pixels_per_radian(name):
    model, distortion, project = MODELS[name]
    camera = Camera(width=752, height=480, intrinsics=INTRINSICS, model=model, distortion=distortion)
    assert camera.focal_px == pytest.approx((project(np.array([[1e-5, 0, 1]]), distortion)[0, 0] - 367) / 1e-5)


@pytest.mark.parametrize(
    ("model", "distortion"),
    [("unified", ()), ("unified", (-1,)), ("double-sphere", (0, 1.2)), ("extended-unified", (0.5, 0))],
)
def test_an_impossible_lens_is_refused(model, distortion):
    with pytest.raises(VectionError, match=model):
        Camera(width=752, height=480, intrinsics=INTRINSICS, model=model, distortion=distortion)


@pytest.mark.parametrize("name", LENSES)
def test_a_observation_holds_the_projections_derivative(name):
    lens = LENSES[name]
    observations = observe(lens, PIXELS)
    numerical = numerical_jacobian(lambda step: lens.project(observations[:, 2] + step), 3)
    assert_allclose(observations[:, :2], numerical, atol=1e-3)


def test_a_fisheye_sees_behind_itself_and_a_pinhole_does_not():
    behind = np.array([np.sin(1.7), 0, np.cos(1.7)])
    fisheye = LENSES["fisheye"]
    assert_allclose(fisheye.rays(fisheye.project(behind)), behind, atol=1e-8)
    assert np.isnan(LENSES["pinhole"].project(behind)).all()


def test_nothing_projects_from_past_the_fold_of_the_polynomial():
    assert np.isnan(Lens("radial-tangential", INTRINSICS, (-0.3, 0, 0, 0)).project(np.array([1.7, 0, 1]))).all()
