"""Every path here is a formula of time, so the truth is known at any stamp and in any frame."""

import numpy as np
import pytest
from pytest import approx
from recordings import FIRST_NS, rigid
from scipy.spatial.transform import Rotation

from vection import VectionError
from vection.data.result import Trajectory
from vection.evaluation import assess, compare, path_length_m

SECONDS = np.arange(300) / 30
ELSEWHERE = rigid([0.4, -2, 1], [5, -3, 8])


def path(seconds, rotation_vectors, positions):
    poses = np.tile(np.eye(4), (len(seconds), 1, 1))
    poses[:, :3, :3], poses[:, :3, 3] = Rotation.from_rotvec(rotation_vectors).as_matrix(), positions
    return Trajectory(FIRST_NS + np.rint(seconds * 1e9).astype(np.int64), poses)


def handheld(seconds=SECONDS):
    return path(
        seconds, 0.4 * np.sin(np.outer(seconds, [1.1, 0.7, 1.9])), 0.5 * np.sin(np.outer(seconds, [0.9, 1.3, 0.5]))
    )


def circling(angles):
    """Around a centre that it faces."""
    return path(SECONDS, np.outer(angles, [0, 0, 1]), np.c_[np.cos(angles), np.sin(angles), 0 * angles])


def driving():
    heading, speed = 0.4 * np.sin(0.6 * SECONDS), 8 + 3 * np.sin(0.4 * SECONDS)
    velocity = speed[:, None] * np.c_[np.cos(heading), np.sin(heading), 0 * heading]
    return path(SECONDS, np.outer(heading, [0, 0, 1]), velocity.cumsum(axis=0) / 30)


def of_marker(truth, T_rig_marker):
    return Trajectory(truth.t_ns, ELSEWHERE @ truth.poses @ T_rig_marker)


def tracked(truth, seed=0, *, bias=(0, 0, 0, 0, 0, 0), scale=1, noise=0.001):
    """Odometry whose every step is off by noise, and by `bias` radians and metres a second."""
    steps = np.linalg.inv(truth.poses[:-1]) @ truth.poses[1:]
    steps[:, :3, 3] *= scale
    errors = np.random.default_rng(seed).normal(np.divide(bias, 30), noise, (len(steps), 6))
    poses = [np.eye(4)]
    for step, error in zip(steps, path(SECONDS[: len(steps)], errors[:, :3], errors[:, 3:]).poses, strict=True):
        poses.append(poses[-1] @ step @ error)
    return Trajectory(truth.t_ns, np.array(poses))


def fitted(scores):
    return scores["truth_rotation_deg"], scores["truth_offset_m"]


@pytest.mark.parametrize(
    ("degrees", "offset"), [(172, (0, 0, 0)), (15, (0, 0, 0)), (0, (0, 0.3, 0.4)), (90, (0.3, 0, -0.4))]
)
def test_a_markers_frame_is_taken_out_and_the_promised_scores_keep_it(degrees, offset):
    truth = handheld()
    estimate, marker = tracked(truth), of_marker(truth, rigid(np.radians(degrees) * np.array([0.6, 0, 0.8]), offset))
    scores, right, plain = (
        assess([estimate, estimate], marker).scores,
        compare(estimate, truth),
        compare(estimate, marker),
    )
    assert fitted(scores) == approx((degrees, np.linalg.norm(offset)), rel=0.05, abs=0)
    for name in ("ate_m", "rpe_m", "rpe_deg"):
        assert scores[f"aligned_{name}"] == scores[f"live_aligned_{name}"] == approx(getattr(right, name), rel=0.15)
        assert scores[name] == getattr(plain, name)


def test_a_cars_camera_is_told_from_its_imu_though_it_turns_about_one_axis():
    truth = driving()
    scores = assess(
        [tracked(truth, scale=1.05)], of_marker(truth, rigid(np.array([-1, 1, -1]) * 1.2092, [0, 0, 0]))
    ).scores
    assert fitted(scores) == approx((120, 0), abs=1) and scores["aligned_drift_percent"] == approx(5, abs=0.7)


def test_a_real_drift_stays_when_the_frame_is_taken_out():
    truth = handheld()
    estimate = tracked(truth, bias=(0, np.radians(2), 0, 0.05, 0, 0))
    scores, right = assess([estimate], of_marker(truth, rigid([2, 0, 1], [0, 0, 0]))).scores, compare(estimate, truth)
    assert (scores["aligned_rpe_deg"], scores["aligned_rpe_m"]) == approx((right.rpe_deg, right.rpe_m), rel=0.05)
    assert right.rpe_deg > 1.9


@pytest.mark.parametrize(
    ("truth", "fault"),
    [
        (circling(0.4 * SECONDS), {"bias": (0.05, 0, 0, 0, 0, 0)}),  # just like a tilted marker
        (circling(np.sin(SECONDS)), {"scale": 1.2}),  # just like a marker on a boom
        (path(SECONDS, np.zeros((300, 3)), np.outer(SECONDS, [1, 0, 0])), {"bias": (0, 0, 0, 0, 0.2, 0)}),
        (path(SECONDS, np.zeros((300, 3)), np.zeros((300, 3))), {"noise": 0}),
        (handheld(), {"noise": 0}),
    ],
)
def test_a_drift_or_a_wrong_scale_is_never_taken_for_a_frame(truth, fault):
    scores = assess([tracked(truth, **fault)], truth).scores
    assert fitted(scores) == (0, 0)
    assert (scores["aligned_rpe_m"], scores["aligned_rpe_deg"]) == approx(
        (scores["rpe_m"], scores["rpe_deg"]), abs=1e-6
    )


def test_no_frame_is_found_by_chance():
    rng = np.random.default_rng(0)
    for seed in range(40):
        truth = handheld(SECONDS[: rng.integers(42, 150)] + seed)
        fault = {"bias": rng.normal(0, 0.05, 6), "scale": rng.uniform(0.8, 1.2), "noise": 10 ** rng.uniform(-4, -2)}
        assert fitted(assess([tracked(truth, seed, **fault)], truth).scores) == (0, 0)


@pytest.mark.parametrize(("hz", "lag_s", "matched"), [(30, 1 / 60, 0), (10, 0.001, 100), (120, 0.004, 300)])
def test_the_truth_is_interpolated_at_every_frame(hz, lag_s, matched):
    scores = assess([handheld()], handheld(np.arange(-hz, 11 * hz) / hz + lag_s)).scores
    assert (scores["matched_poses"], scores["scored_poses"], scores["unscored_poses"]) == (matched, 300, 0)
    # A chord strays by acceleration x step² / 8.
    assert scores["aligned_ate_m"] < 0.12 / hz**2 and scores["aligned_rpe_deg"] < 22 / hz**2 and scores["ate_m"] < 0.01


def test_no_truth_is_made_up_in_a_gap_or_past_its_ends():
    seconds = np.r_[100:400, 600:900] / 100
    found = assess([handheld()], handheld(seconds))
    assert found.comparisons[0].t_ns.tolist() == handheld().t_ns[np.r_[30:121, 180:271]].tolist()
    assert found.scores["unscored_poses"] == 118
    with pytest.raises(VectionError, match="Only 0 poses"):
        assess([handheld()], handheld(seconds + 60))


def test_a_sparse_truth_is_met_at_its_own_stamps():
    scores = assess([handheld()], handheld(np.arange(10) + 1 / 60)).scores
    assert (scores["scored_poses"], scores["unscored_poses"]) == (10, 290) and scores["aligned_ate_m"] < 2e-4


@pytest.mark.parametrize("jitter_m", [0, 0.001, 0.003])
def test_a_paths_length_is_without_its_jitter(jitter_m):
    circle = circling(0.15 * SECONDS)
    circle.poses[:, :3, 3] += np.random.default_rng(0).normal(0, jitter_m, (300, 3))
    assert path_length_m(circle) == approx(0.15 * SECONDS[-1], rel=0.01)


def test_a_rig_at_rest_goes_nowhere_and_a_swaying_one_does():
    jitter = np.random.default_rng(0).normal(0, 0.002, (300, 3))
    assert path_length_m(path(SECONDS, 0 * jitter, jitter)) < 0.01
    sway = np.outer(0.1 * np.sin(np.pi * SECONDS), [1, 0, 0])
    assert path_length_m(path(SECONDS, 0 * jitter, sway)) == approx(2, rel=0.01)
    assert path_length_m(Trajectory.of({})) == path_length_m(handheld(SECONDS[:1])) == 0
