import numpy as np
from hypothesis import given
from hypothesis import strategies as st
from hypothesis.extra.numpy import arrays
from numerics import random_poses
from numpy.testing import assert_allclose
from scipy.spatial.transform import Rotation

from vection.geometry.poses import fit_rigid, invert, local_coordinates, retract, skew, so3_exp, so3_log, transform
from vection.geometry.quadratic import Quadratic

turns = arrays(float, 3, elements=st.floats(-1.8, 1.8))


@given(turns)
def test_exp_and_log_agree_with_scipy(turn):
    rotation = Rotation.from_rotvec(turn).as_matrix()
    assert_allclose(so3_exp(turn), rotation, atol=1e-12)
    assert_allclose(so3_log(rotation), turn, atol=1e-9)


@given(turns, turns)
def test_skew_is_the_cross_product(a, b):
    assert_allclose(skew(a) @ b, np.cross(a, b), atol=1e-12)


@given(turns, turns)
def test_difference_undoes_retract(turn, shift):
    poses, step = random_poses(np.random.default_rng(0), 3), np.tile(np.append(turn, shift), (3, 1))
    assert_allclose(local_coordinates(retract(poses, step), poses), step, atol=1e-9)


def test_invert_and_transform_are_matrix_algebra():
    rng = np.random.default_rng(1)
    T, points = random_poses(rng, 1)[0], rng.normal(size=(5, 3))
    assert_allclose(invert(T), np.linalg.inv(T), atol=1e-12)
    assert_allclose(transform(T, points), (np.c_[points, np.ones(5)] @ T.T)[:, :3])


def test_rigid_fit_of_a_flat_cloud_is_no_reflection():
    rng = np.random.default_rng(2)
    for T in random_poses(rng, 10):
        points = rng.normal(size=(6, 3)) * (1, 1, 0)
        assert_allclose(fit_rigid(transform(T, points), points), T, atol=1e-9)


def test_elimination_keeps_the_solution():
    rng = np.random.default_rng(3)
    J, r = rng.normal(size=(30, 8)), rng.normal(size=30)
    best = np.linalg.lstsq(J, -r)[0]
    gone, kept = np.array([1, 5]), np.array([0, 2, 3, 4, 6, 7])
    cost = Quadratic(J.T @ J, J.T @ r, r @ r)
    rest, gain, offset = cost.eliminate(gone, kept)
    assert_allclose(rest.best_step(), best[kept])
    assert_allclose(gain @ best[kept] + offset, best[gone])
    assert_allclose(cost.shifted(best).value, np.sum((J @ best + r) ** 2))
