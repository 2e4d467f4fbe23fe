import numpy as np
from hypothesis import given
from hypothesis import strategies as st

from vection.data.pose_log import PoseLog


@given(st.lists(st.lists(st.integers(-5, 20), max_size=6), max_size=5))
def test_merging_is_updating_a_dictionary(batches):
    log, known = PoseLog(), {}
    for number, times in enumerate(batches):
        poses = {t_ns: np.arange(16.0).reshape(4, 4).T + 100 * number + t_ns for t_ns in times}
        log.merge(poses.items())
        known |= poses
    trajectory = log.trajectory()
    assert trajectory.t_ns.tolist() == sorted(known)
    assert log.latest_ns == max(known, default=None)
    assert all(np.array_equal(T, known[t_ns]) for t_ns, T in zip(sorted(known), trajectory.poses, strict=True))
    assert all(np.array_equal(log.at(t_ns), known.get(t_ns)) for t_ns in range(-6, 22))
