"""Refining a stereo pair's angle as it travels."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from sketch import LENS

from vection.estimator.landmarks import Landmarks
from vection.geometry.lens import observe
from vection.geometry.poses import invert, retract, transform
from vection.rigid.vergence import Vergence


def refined(baseline, turn, stride_m):
    """The second camera's true mount, and what is made of a calibration that lacks its `turn`."""
    rng = np.random.default_rng(0)
    calibrated = np.array([np.eye(4), retract(np.eye(4), np.array([0, 0, 0, *baseline]))])
    true = np.array([np.eye(4), retract(calibrated[1], np.array([*turn, 0, 0, 0]))])
    poses = retract(np.eye(4), np.outer(range(6), [0, 0, 0, 0, 0, stride_m]))
    points, landmarks = rng.uniform((-4, -2, 12), (4, 2, 30), (300, 3)), Landmarks(calibrated)
    for t_ns, T_world_rig in enumerate(poses):
        pixels = LENS.project(transform(invert(T_world_rig @ true), points)).swapaxes(0, 1)
        pixels += rng.normal(0, 0.03, pixels.shape)
        landmarks.add_state(t_ns, np.arange(300), pixels, observe(LENS, pixels), np.ones(300))
    vergence = Vergence(landmarks)
    for _ in range(300):
        vergence.refine(poses, np.arange(300))
    return true[1], landmarks.extrinsics[1]


@pytest.mark.parametrize(
    ("baseline", "turn"), [((0.5, 0, 0), (0, 1e-3, 0)), ((0.5, 0, 0), (0, -1e-3, 0)), ((0, 0.5, 0), (1e-3, 0, 0))]
)
def test_travel_shows_the_angle(baseline, turn):
    true, found = refined(baseline, turn, stride_m=1.2)
    assert_allclose(found, true, atol=2e-4)


def test_at_rest_the_calibration_stands():
    found = refined((0.5, 0, 0), (0, 1e-3, 0), stride_m=0)[1]
    assert_allclose(found[:3, :3], np.eye(3), atol=1e-4)
