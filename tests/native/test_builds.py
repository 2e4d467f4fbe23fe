"""The portable build tracks as the one for AVX2 does."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

import vection
from vection import _native, _portable
from vection.simulation import Scene


def trajectory(scene, frames):
    tracker = vection.Tracker(scene.rig)
    for frame in frames:
        tracker.track(frame)
    return tracker.finish().trajectory


@pytest.mark.skipif(_native.follow is _portable.follow, reason="the portable build is the only one in use")
def test_the_builds_agree(monkeypatch):
    scene = Scene("room", seconds=5, size=(376, 240))
    frames = list(scene)
    quick = trajectory(scene, frames)
    for name in dir(_portable):
        if not name.startswith("_"):
            monkeypatch.setattr(_native, name, getattr(_portable, name))
    portable = trajectory(scene, frames)
    assert len(quick) > 80
    assert np.array_equal(portable.t_ns, quick.t_ns)
    assert_allclose(portable.poses, quick.poses, atol=1e-3)
