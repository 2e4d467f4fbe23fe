"""The poses that are kept for hindsight."""

import tracemalloc

import numpy as np
from numpy.testing import assert_allclose

from vection.geometry.poses import pose, so3_exp
from vection.rigid.history import History


def at(x, y=0.0, heading=0.0):
    return pose(so3_exp(np.array([0, 0, heading])), np.array([x, y, 0.0]))


def test_a_frame_goes_wherever_its_state_is_moved_to():
    history = History()
    assert not len(history.trajectory())
    for t_ns, recent in enumerate([[at(0)], [at(0), at(10)], [at(10, 5, np.pi / 2), at(20)]]):
        history.add_state(np.array(recent))
        history.add_frame(t_ns, at(10 * t_ns + 1))
    assert history.trajectory().t_ns.tolist() == [0, 1, 2]
    assert_allclose(history.trajectory().poses, [at(1), at(10, 6, np.pi / 2), at(21)], atol=1e-12)


def test_a_frame_costs_little_more_than_its_pose():
    history, T = History(), at(1)
    history.add_state(T[None])
    tracemalloc.start()
    for t_ns in range(2000):
        history.add_frame(t_ns, T)
    size = tracemalloc.get_traced_memory()[0]
    tracemalloc.stop()
    assert size / 2000 < 1.3 * T.nbytes
