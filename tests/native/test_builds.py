"""A run is the same on one core as on two, and with the portable build as with the one for AVX2."""

import os

import numpy as np
import pytest
from numpy.testing import assert_allclose
from rides import ride

from vection import _native, _portable
from vection.simulation import Scene

CORES = os.sched_getaffinity(0) if hasattr(os, "sched_getaffinity") else set()


@pytest.fixture(scope="module")
def track():
    scene = Scene("room", seconds=5, size=(376, 240))
    frames = list(scene)
    return lambda: ride(scene.rig, frames).result.trajectory


@pytest.mark.skipif(_native.follow is _portable.follow, reason="the portable build is the only one in use")
def test_the_builds_agree(track, monkeypatch):
    quick = track()
    for name in dir(_portable):
        if not name.startswith("_"):
            monkeypatch.setattr(_native, name, getattr(_portable, name))
    portable = track()
    assert len(quick) > 80
    assert np.array_equal(portable.t_ns, quick.t_ns)
    assert_allclose(portable.poses, quick.poses, atol=1e-3)


@pytest.mark.skipif(
    len(CORES) < 2 or os.environ.get("OMP_NUM_THREADS") == "1", reason="it needs two cores, and a way to give one up"
)
def test_a_second_core_changes_nothing(track):
    shared = track()
    os.sched_setaffinity(0, {min(CORES)})
    try:
        alone = track()
    finally:
        os.sched_setaffinity(0, CORES)
    assert len(shared) > 80
    assert np.array_equal(alone.poses, shared.poses)
