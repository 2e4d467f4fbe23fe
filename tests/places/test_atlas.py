"""Loops, on sketched landmarks and in whole runs."""

import numpy as np
import pytest
from numerics import random_poses
from numpy.testing import assert_allclose
from rides import SMALL, error_m, ride
from sketch import EXTRINSICS, LENS, cloud

from vection.data.result import Trajectory
from vection.geometry.lens import observe
from vection.geometry.poses import invert, retract, transform
from vection.geometry.resection import resect
from vection.places import atlas as atlas_module
from vection.places.atlas import Atlas
from vection.places.recognition import DescribedLandmarks, PlaceQuery
from vection.simulation import Scene


def place(seed):
    rng = np.random.default_rng(seed)
    return DescribedLandmarks(
        100 * seed + np.arange(60), cloud(rng, 60, (0, 0, 3)), rng.integers(256, size=(60, 32), dtype=np.uint8)
    )


def look_at(landmarks, T_place_rig):
    landmarks = landmarks.moved(invert(T_place_rig))
    return PlaceQuery(
        landmarks,
        observe(LENS, LENS.project(transform(invert(EXTRINSICS), landmarks.points))).swapaxes(0, 1),
        EXTRINSICS,
    )


def shifted(x):
    return retract(np.eye(4), np.array([0, 0, 0, x, 0, 0]))


def test_resection_needs_no_guess_and_survives_half_outliers():
    rng, landmarks = np.random.default_rng(0), place(0)
    T = random_poses(rng, 1, turn=0.1, shift=0.3)[0]
    points = np.vstack([landmarks.points[:30], cloud(rng, 30)])
    assert_allclose(resect(EXTRINSICS, points, look_at(landmarks, T).observations, 2.0), T, atol=1e-3)


def test_only_the_same_place_at_the_same_size_is_recognised():
    landmarks, T = place(0), shifted(0.3)
    query = look_at(landmarks, T)
    assert_allclose(query.recognise(landmarks).T_known_rig, T, atol=1e-4)
    assert query.recognise(place(1)) is None
    assert query.recognise(DescribedLandmarks(landmarks.ids, place(1).points, landmarks.descriptors)) is None
    assert query.recognise(DescribedLandmarks(landmarks.ids, 2 * landmarks.points, landmarks.descriptors)) is None


def return_to_start(variance, forget=False):
    """The rig is back where it began, but its odometry says 0.5 m on; or else the place has moved by so much."""
    atlas, poses = Atlas(), np.array([shifted(x) for x in (0, 0, 0.25, 0.5, 0.5)])
    atlas.visit(0, poses[0], 0, look_at(place(0), np.eye(4)))
    atlas.visit(1, poses[1], 0, look_at(place(1), np.eye(4)))
    if forget:
        atlas.forget(place(0).ids)
    atlas.visit(3, poses[3], variance, look_at(place(2), np.eye(4)))
    atlas.visit(4, poses[4], variance, look_at(place(0), np.eye(4)))
    return (atlas.T_world_odometry @ poses[4])[0, 3], atlas.revise(Trajectory(np.arange(5), poses)).poses[:, 0, 3]


def test_a_loop_corrects_the_live_pose_and_the_stretch_where_the_drift_arose():
    live, revised = return_to_start(variance=0.3**2)
    assert abs(live) < 0.005
    assert_allclose(revised, 0, atol=0.005)


@pytest.mark.parametrize("options", [{"variance": 0.03**2}, {"variance": 0.3**2, "forget": True}])
def test_a_place_that_has_moved_or_was_on_a_body_does_not_bend_the_world(options):
    live, revised = return_to_start(**options)
    assert live == 0.5
    assert_allclose(revised, (0, 0, 0.25, 0.5, 0.5))


def test_a_full_view_is_compared_with_a_full_place_before_the_glimpses_past_a_mover():
    atlas = Atlas()
    atlas.visit(0, np.eye(4), 0, look_at(place(0), np.eye(4)))
    for step in (1, 2, 3):
        atlas.visit(step, shifted(0.5), step * 0.2**2, look_at(place(step)[:12], np.eye(4)))
    atlas.visit(4, shifted(0.5), 4 * 0.2**2, look_at(place(0), np.eye(4)))
    assert abs((atlas.T_world_odometry @ shifted(0.5))[0, 3]) < 0.005


def test_the_atlas_is_bounded_and_keeps_its_first_place(monkeypatch):
    monkeypatch.setattr(atlas_module, "MAX_PLACES", 5)
    atlas = Atlas()
    for step in range(20):
        atlas.visit(step, shifted(2.0 * step), 0, look_at(place(step), np.eye(4)))
    assert len(atlas._places) == 5
    atlas.lose_track()
    for step in range(20, 24):
        atlas.visit(step, shifted(40.0), 0, look_at(place(0), np.eye(4)))
    assert_allclose(atlas.T_world_odometry @ shifted(40.0), np.eye(4), atol=0.01)


@pytest.mark.parametrize("max_coast_s", [20, 3], ids=["coasting", "lost"])
def test_the_world_is_found_again_after_a_long_blind_stretch(max_coast_s):
    scene = Scene("return", seconds=17, size=SMALL, blind=[(5, 14)], seed=2)
    result = ride(scene.rig, scene, imu={"max_coast_s": max_coast_s}).result
    live, table = result.trajectory_live, result.frames
    rows = np.searchsorted(scene.truth.t_ns, live.t_ns)
    errors = np.linalg.norm(
        (scene.truth.poses[rows[60]] @ invert(live.poses[60]) @ live.poses - scene.truth.poses[rows])[:, :3, 3], axis=1
    )
    assert errors.max() > 0.15 if max_coast_s == 20 else "lost" in table["status"]
    assert errors[-1] < 0.05
    assert error_m(result.trajectory, scene.truth) < 0.05

    steps = np.linalg.norm(np.diff(live.poses[:, :3, 3], axis=0), axis=1)
    leaps = rows[1:][(steps > 0.1) & (np.diff(rows) == 1)]
    assert_allclose(table["jump_m"][leaps], steps[(steps > 0.1) & (np.diff(rows) == 1)], atol=0.06)
    assert len(leaps) or max_coast_s == 3
