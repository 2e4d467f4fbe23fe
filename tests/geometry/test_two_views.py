import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.spatial.transform import Rotation

from vection.geometry.two_views import motion_between, rotation_between


def rays_to(points):
    return points / np.linalg.norm(points, axis=1, keepdims=True)


def two_views(seed, shift):
    """A fifth of the points are strays."""
    rng = np.random.default_rng(seed)
    R, points = (
        Rotation.from_rotvec(rng.normal(size=3) * 0.1).as_matrix(),
        rng.uniform((-3, -3, 4), (3, 3, 9), (100, 3)),
    )
    after = (points - shift) @ R
    after[:20] += rng.normal(size=(20, 3))
    return R, rays_to(points), rays_to(after)


@pytest.mark.parametrize("seed", range(3))
def test_a_turn_is_found_among_strays(seed):
    R, before, after = two_views(seed, np.zeros(3))
    found, misses = rotation_between(before, after)
    assert_allclose(found, R, atol=1e-9)
    assert np.array_equal(misses > 1e-6, np.arange(100) < 20)


@pytest.mark.parametrize("seed", range(3))
def test_a_motion_is_found_among_strays_but_for_its_length(seed):
    R, before, after = two_views(seed, np.array([0.3, 0, 0.4]))
    found, fits = motion_between(before, after, 1e-4)
    assert_allclose(found[:3], np.c_[R, (0.6, 0, 0.8)], atol=1e-3)
    assert fits[20:].all()
    assert fits[:20].sum() < 2
