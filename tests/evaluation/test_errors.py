import os
import re
import shutil
import subprocess

import numpy as np
import pytest
from pytest import approx
from recordings import FIRST_NS, helix, rigid

from vection import VectionError
from vection.data.result import Trajectory
from vection.evaluation import compare
from vection.io.text.trajectories import write_tum

ELSEWHERE = rigid([0.4, -2, 1], [5, -3, 8])
SECONDS = np.arange(100) * 0.05
STAMPS = FIRST_NS + 50_000_000 * np.arange(100)


def path(turns, positions):
    return Trajectory(STAMPS, np.array([rigid(*pair) for pair in zip(turns, positions, strict=True)]))


def test_another_world_frame_is_no_error():
    found = compare(Trajectory(STAMPS, ELSEWHERE @ helix().poses), helix())
    assert (found.ate_m, found.rpe_m, found.rpe_deg) == approx((0, 0, 0), abs=1e-6)
    assert found.T_truth_world == approx(np.linalg.inv(ELSEWHERE))


def test_a_wrong_scale_is_an_error():
    angles = 2 * np.pi * SECONDS / 5
    circle, no_turn = np.stack([np.cos(angles), np.sin(angles), 0 * angles], axis=1), np.zeros((100, 3))
    found = compare(path(no_turn, 1.1 * circle), path(no_turn, circle))
    assert found.ate_m == approx(0.1)
    assert found.rpe_m == approx(0.1 * 2 * np.sin(np.pi / 5))  # a tenth of one second's chord


def test_a_steady_drift_is_the_rpe():
    still = np.zeros((100, 3))
    drifting = path(np.outer(SECONDS, [0, 0, np.radians(2)]), np.outer(SECONDS, [0.03, 0.04, 0]))
    found = compare(drifting, path(still, still))
    assert (found.ate_m, found.rpe_m, found.rpe_deg) == approx((0.05 * SECONDS.std(), 0.05, 2))


def test_poses_are_matched_by_time_at_any_rate_and_across_gaps():
    dense, kept = helix(1000, 5_000_000), np.r_[0:30, 55:100]
    sparse = Trajectory(STAMPS[kept] + 1_000_000, helix().poses[kept])
    for found in (compare(sparse, dense), compare(dense, sparse)):
        assert len(found.t_ns) == 75
        assert (found.ate_m, found.rpe_m) == approx((0, 0), abs=1e-9)


def test_too_little_in_common():
    assert compare(helix(10), helix()).rpe_m is None
    with pytest.raises(VectionError, match=r"runs from 0\.00 to 4\.95 s"):
        compare(Trajectory(STAMPS - FIRST_NS, helix().poses), helix())
    with pytest.raises(VectionError, match="is empty"):
        compare(Trajectory.of({}), helix())


@pytest.mark.skipif(not shutil.which("evo_ape"), reason="evo is not on the path")
def test_evo_agrees(tmp_path):
    noise = np.random.default_rng(0).normal(0, 0.01, (2, 100, 3)).cumsum(axis=1)
    estimate, truth = Trajectory(STAMPS, ELSEWHERE @ helix().poses @ path(*noise).poses), helix(1000, 5_000_000)
    write_tum(tmp_path / "estimate.tum", estimate)
    write_tum(tmp_path / "truth.tum", truth)

    def rmse(command, options):
        arguments = [command, "tum", "truth.tum", "estimate.tum", *options.split()]
        printed = subprocess.check_output(arguments, cwd=tmp_path, env=os.environ | {"HOME": str(tmp_path)}, text=True)
        return approx(float(re.search(r"rmse\s+(\S+)", printed)[1]), abs=1e-6)

    found, second = compare(estimate, truth), "--delta 20 --delta_unit f --all_pairs"
    assert found.ate_m == rmse("evo_ape", "--align")
    assert found.rpe_m == rmse("evo_rpe", second)
    assert found.rpe_deg == rmse("evo_rpe", f"{second} --pose_relation angle_deg")
