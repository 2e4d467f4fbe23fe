import numpy as np
import pytest
from numpy.testing import assert_allclose

from vection.geometry.poses import pose
from vection.road.ground import ground_beside
from vection.road.scale import Reading, smooth


def test_the_ground_follows_the_path_over_a_crest_and_is_less_sure_past_its_end():
    x = np.arange(101.0)
    path = np.column_stack([x, 0 * x, -((x - 50) ** 2) / 2000])
    points = np.array([[30, 0, -2], [80, 0, -2], [80, 5, -2], [140, 0, -5]])
    ground = ground_beside(points, pose(np.eye(3), path), np.array([0.03, 0, 1]))
    assert_allclose(ground.origin[:2, 2], [-0.2, -0.45], atol=0.01)
    assert_allclose(ground.up[:2, 0], [-0.02, 0.03], atol=1e-3)
    assert ground.sigma_m[1] < ground.sigma_m[2] < ground.sigma_m[3]


def test_the_scale_follows_its_readings_but_not_the_wild_ones():
    rng, true = np.random.default_rng(0), np.linspace(0.5, 0.4, 100)
    values = true + rng.normal(size=100) * 0.01
    values[40:44] += 0.3  # a pavement
    readings = [Reading(key, value, 0.01) for key, value in enumerate(values) if not 60 < key < 80]
    assert smooth(np.zeros(100), np.full(100, 0.003), readings) == pytest.approx(true, abs=0.012)
