import numpy as np
import pytest
from numerics import numerical_jacobian, random_poses
from numpy.testing import assert_allclose
from sketch import EXTRINSICS, LENS, STEP_NS, cloud, table_of

from vection.geometry.lens import observe
from vection.geometry.poses import invert, retract, transform
from vection.motion.group import LOOSE


def scene(seed, states=4, count=12, noise_px=0.0):
    rng = np.random.default_rng(seed)
    poses, points = random_poses(rng, states, turn=0.05, shift=0.2), cloud(rng, count)
    return poses, points, *table_of(poses, points, rng, noise_px), np.arange(count)


def test_the_reduced_system_is_the_schur_complement_of_the_pixel_errors():
    poses, points, landmarks, pixels, rows = scene(0)

    def errors(step):
        moved = retract(poses, step[:24].reshape(4, 6))
        seen = LENS.project(transform(invert(moved[:, None] @ EXTRINSICS), points + step[24:].reshape(-1, 3)))
        return (seen - pixels).ravel() / landmarks.noise.sigma_px

    J = numerical_jacobian(errors, 24 + points.size)
    H = J.T @ J
    expected = H[:24, :24] - H[:24, 24:] @ np.linalg.solve(H[24:, 24:], H[24:, :24])
    assert_allclose(landmarks.reduce(poses, rows).H, expected, atol=1e-5 * expected.max())


def test_the_gradient_is_that_of_the_robust_cost():
    poses, _, landmarks, _, rows = scene(1, noise_px=0.15)
    cost = numerical_jacobian(
        lambda step: np.array(landmarks.reduce(retract(poses, step.reshape(4, 6)), rows).value), 24
    )
    assert_allclose(2 * landmarks.reduce(poses, rows).g, cost, atol=0.05 * np.abs(cost).max())


def test_triangulation_finds_the_points_and_the_noise():
    poses, points, landmarks, _, rows = scene(2, states=8, count=200, noise_px=0.2)
    found, errors = landmarks.triangulate(poses, rows)
    assert np.median(np.linalg.norm(found[:, :3] / found[:, 3:] - points, axis=1)) < 0.01
    assert_allclose(errors.mean(), 0.2 * np.sqrt(2), rtol=0.05)


def test_only_a_pose_error_within_the_covariance_is_gated():
    poses, _, landmarks, _, rows = scene(3)
    step = np.zeros((4, 6))
    step[-1, 4] = 0.05
    wrong = retract(poses, step)
    assert landmarks.triangulate(wrong, rows)[1].min() > 1
    assert landmarks.gated_errors(wrong, rows, np.diag(step.ravel() ** 2)).max() < 0.3
    assert landmarks.gated_errors(wrong, rows, np.diag(np.roll(step.ravel(), -1) ** 2)).min() > 1


def test_locating_survives_a_third_of_outliers():
    poses, points, _, pixels, _ = scene(4, count=60)
    seen = pixels[-1, 0]
    seen[:20] += np.random.default_rng(0).normal(size=(20, 2)) * 20
    guess = retract(poses[-1], np.full(6, 0.02))
    T, _, errors = scene(4)[2].locate(guess, LOOSE, np.c_[points, np.ones(60)], observe(LENS, seen))
    assert_allclose(T, poses[-1], atol=1e-3)
    assert errors[20:].max() < 0.2


def test_an_observation_keeps_its_pixel_camera_and_time():
    _, _, landmarks, pixels, _ = scene(5, noise_px=0.3)
    landmarks.drop_state(1)
    assert landmarks.t_ns.tolist() == [STEP_NS, 3 * STEP_NS, 4 * STEP_NS]
    assert_allclose(landmarks.pixels, pixels[[0, 2, 3]].transpose(2, 0, 1, 3), atol=1e-3)


@pytest.mark.parametrize("noise_px", [0.04, 0.1])
def test_the_gate_follows_the_noise_that_is_measured(noise_px):
    poses, _, landmarks, _, rows = scene(6, states=8, count=1000, noise_px=noise_px)
    errors = landmarks.triangulate(poses, rows)[1]
    for _ in range(20):
        landmarks.noise.measure(errors)
    assert errors.max() < landmarks.noise.gate_px < 20 * noise_px
