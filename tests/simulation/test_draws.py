"""Draws vary as they should, and their images, depth, IMU and truth agree."""

from dataclasses import replace

import cv2
import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import vection
from benchmarks.nees import nees
from benchmarks.trials import by_cause, by_suite, score
from vection.geometry.poses import invert, pose, so3_exp, so3_log, transform
from vection.simulation.trials import SUITES, draw, film
from vection.simulation.trials.draws import ROTA, STORIES
from vection.simulation.trials.faults import FAULTS
from vection.simulation.trials.footage import blur

SMALL = (128, 96)


@pytest.fixture(scope="module")
def footage():
    return film(draw(0, scene="blind", at_rest=True, onset=0.7, size=SMALL, seconds=4))


def test_a_seed_gives_one_draw_and_a_fixed_field_changes_no_other():
    assert draw(5) == draw(5) != draw(6)
    assert draw(5, scene="lift") == replace(draw(5), scene="lift")


def test_seeds_pair_every_scene_with_every_fault_and_with_none():
    draws = [draw(seed) for seed in range(2 * len(ROTA) * len(FAULTS))]
    assert len({(one.scene, one.fault) for one in draws}) == len(STORIES) * (len(FAULTS) + 1)
    assert len({(one.lens, one.size, one.at_rest) for one in draws}) == 16


def test_a_draw_renders_the_same_bytes_again(footage):
    again = film(replace(footage.draw, seconds=0.2, scene="still")).frames[3]
    assert_array_equal(again.images, footage.frames[3].images)
    assert_array_equal(again.depth, footage.frames[3].depth)
    assert_array_equal(again.imu.accel, footage.frames[3].imu.accel)


def test_the_rig_rests_for_a_second_and_is_blinded_for_a_quarter(footage):
    assert np.ptp(footage.poses[:20], axis=0).max() == 0 < np.ptp(footage.poses[:40], axis=0).max()
    assert np.flatnonzero(footage.moving).tolist() == list(range(56, 76))
    assert [footage.serves(suite) for suite in SUITES] == [True, True, True, False]


def test_the_imu_feels_the_true_motion_in_its_own_frame(footage):
    R = footage.poses[:, :3, :3]
    assert_allclose(R[0] @ footage.frames[10].imu.accel.mean(axis=0), [0, 0, 9.81], atol=0.2)
    gyro = [frame.imu.gyro.mean(axis=0) for frame in footage.frames[1:]]
    assert_allclose(gyro, 20 * so3_log(R[:-1].mT @ R[1:]), atol=0.04)


@pytest.mark.parametrize(
    ("suite", "sensors"),
    {
        "stereo": (2, False, True),
        "mono": (1, False, True),
        "depth": (1, True, True),
        "no-imu": (2, False, False),
    }.items(),
)
def test_a_suite_has_its_sensors_and_its_truth_carries_one_image_onto_another(footage, suite, sensors):
    rig, frames = footage.feed(suite)
    first, second = frames[40], frames[50]
    assert (len(rig.cameras), rig.depth, rig.imu is not None) == sensors
    assert (len(first.images), first.depth is not None, first.imu is not None) == sensors

    poses, depth = footage.truth(suite, np.array([first.t_ns, second.t_ns])).poses, footage.frames[40].depth
    source, target = rig.cameras[0], rig.cameras[-1]
    rays = source.lens.rays(np.stack(np.meshgrid(*map(np.arange, SMALL)), axis=-1).astype(float))[depth > 0]
    T_target_source = invert(poses[1] @ target.T_rig_camera) @ poses[0] @ source.T_rig_camera
    pixels = target.lens.project(transform(T_target_source, rays / rays[:, 2:] * depth[depth > 0, None]))
    seen = ((pixels > 0) & (pixels < np.subtract(SMALL, 1))).all(axis=1)
    u, v = np.rint(pixels[seen]).astype(int).T
    assert np.corrcoef(first.images[0][depth > 0][seen], second.images[-1][v, u])[0, 1] > 0.8


@pytest.mark.parametrize("turn", [(0.06, 0, 0), (0, 0.06, 0), (0.03, -0.03, 0.1)])
def test_blur_smears_a_point_along_its_path(turn):
    camera = vection.Camera(width=128, height=96, intrinsics=(200, 200, 64, 48))
    point = np.zeros((96, 128), np.float32)
    point[30, 90] = 1
    ray = camera.lens.rays(np.array([90.0, 30.0]))
    path = camera.lens.project(so3_exp(np.outer(np.linspace(-0.5, 0.5, 50), turn)) @ ray)
    moments = cv2.moments(blur(point, camera, np.array(turn)))
    assert_allclose([moments[name] for name in ("m00", "m10", "m01")], [1, 90, 30], rtol=0.01)
    assert_allclose([moments[name] for name in ("mu20", "mu11", "mu02")], np.cov(path.T).flat[[0, 1, 3]], atol=1.2)


def made_up(footage, offsets_m, *, lost=(), verdict="good"):
    """A result that is off the truth by `offsets_m`, in a world of another origin and heading."""
    t_ns, poses = np.array([frame.t_ns for frame in footage.frames]), footage.poses.copy()
    poses[:, :3, 3] += offsets_m
    path = vection.Trajectory(t_ns, pose(so3_exp(np.array([0, 0, 2.0])), np.ones(3)) @ poses)
    status = np.where(np.isin(np.arange(len(t_ns)), lost), "lost", "tracking")
    columns = {"t_ns": t_ns, "status": status, "position_sigma_m": np.full(len(t_ns), 0.5)}
    timing = vection.Timing(mean_ms=0, p95_ms=0)
    return vection.Result(trajectory=path, trajectory_live=path, frames=columns, verdict=verdict, timing=timing)


LEAP_M = np.outer(np.arange(80) >= 60, [0, 0, 2])


def test_the_tables_count_failures_silent_ones_and_false_doubts(footage):
    cases = [(0, "good"), (0, "doubtful"), (LEAP_M, "good"), (LEAP_M, "bad")]
    trials = [score(footage, "mono", made_up(footage, offsets_m, verdict=verdict)) for offsets_m, verdict in cases]
    assert by_suite(trials)[1][:6] == ["mono", "4", "50 %", "25 %", "1 of 2", "0 of 4"]
    assert by_cause(trials)[1:] == [["blind", "", "2 of 4", "", ""], ["no fault", "", "2 of 4", "", ""]]


def test_a_leap_is_forgiven_only_when_lost_after_a_pause(footage):
    paused = replace(footage, draw=replace(footage.draw, fault="pause"))
    assert not score(paused, "stereo", made_up(footage, LEAP_M, lost=[60])).failed
    assert score(paused, "stereo", made_up(footage, LEAP_M)).failed
    assert score(footage, "stereo", made_up(footage, LEAP_M, lost=[60])).failed


def test_the_nees_is_aligned_by_the_first_pose_alone(footage):
    assert_allclose(nees(footage, "stereo", made_up(footage, LEAP_M)), (LEAP_M[1:, 2] / 0.5) ** 2, atol=1e-9)
