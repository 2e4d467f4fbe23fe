"""Whole runs without an IMU."""

from dataclasses import replace
from functools import cache

import numpy as np
import pytest
from numpy.testing import assert_array_equal
from rides import SMALL, error_m, ride

import vection
from vection import Settings, Tracker, VectionError
from vection.data.result import Trajectory
from vection.evaluation import compare
from vection.io.text.trajectories import read_trajectory
from vection.simulation import Scene, as_rgbd


@cache
def filmed(name, seconds=8, blind=()):
    rig, pairs = as_rgbd(Scene(name, seconds=seconds, size=SMALL, blind=blind))
    frames, masks, poses = zip(*((f, t.moving[::4, ::4], t.T_world_rig) for f, t in pairs), strict=True)
    return rig, frames, np.array(masks), Trajectory(np.array([frame.t_ns for frame in frames]), np.array(poses))


@pytest.mark.parametrize(("name", "bodies"), [("fixed-1", 1), ("fixed-2", 2), ("bodies", 3)])
def test_it_segments_the_movers_and_holds_to_the_background(name, bodies):
    rig, frames, masks, truth = filmed(name)
    ride_ = ride(rig, frames, masks=True)
    said = np.array([estimate.mask[::4, ::4] > 127 for estimate in ride_.estimates])
    assert 2 * (said & masks).sum() / (said.sum() + masks.sum()) > (0.7 if name == "bodies" else 0.85)  # small and slow
    assert len(ride_.result.trajectory) == len(frames)
    assert compare(ride_.result.trajectory, truth).ate_m < 0.01
    assert len(ride_.result.bodies) == bodies
    assert ride_.result.frames["conflict"][masks.mean(axis=(1, 2)) > 0.12].mean() > 0.9


def test_stereo_holds_where_a_board_covers_most_of_the_view():
    scene = Scene("carried", seconds=10, size=SMALL)
    frames, rig = [replace(frame, imu=None) for frame in scene], replace(scene.rig, imu=None)
    assert Tracker(rig).method == "rigid"
    result = ride(rig, frames).result
    assert error_m(result.trajectory, scene.truth) < 0.03
    assert len(result.trajectory) > 0.95 * len(frames)
    assert error_m(ride(rig, frames, conflict={"mode": "off"}).result.trajectory, scene.truth) > 0.1


def test_a_still_room_has_no_conflict_and_gives_the_same_result_twice():
    rig, frames, _, truth = filmed("room")
    first, second = (ride(rig, frames).result for _ in range(2))
    assert error_m(first.trajectory, truth) < 0.01
    assert not first.conflicts and not first.bodies and not first.warnings
    assert_array_equal(first.trajectory.poses, second.trajectory.poses)


def test_a_camera_that_hovers_does_not_drift_as_movers_wipe_out_its_tracks():
    rig, frames, _, _ = filmed("fixed-2")
    there_and_back = [*frames, *frames[::-1]] * 3
    looped = [replace(frame, t_ns=50_000_000 * index) for index, frame in enumerate(there_and_back)]
    positions = ride(rig, looped).result.trajectory_live.poses[:, :3, 3]
    assert np.linalg.norm(positions[-1] - positions[0]) < 0.003


def test_it_is_lost_while_blind_and_then_finds_its_place_again():
    rig, frames, _, truth = filmed("return", seconds=10, blind=((5, 7),))
    result = ride(rig, frames).result
    status, t_ns = result.frames["status"], result.frames["t_ns"]
    assert set(status[(t_ns > 5.1e9) & (t_ns < 7e9)]) == {"lost"}
    assert set(status[t_ns > 7.5e9]) == {"tracking"}
    assert not np.isin(t_ns[status == "lost"], result.trajectory.t_ns).any()
    assert error_m(result.trajectory, truth) < 0.02
    assert "starts afresh" in result.warnings[0]


@pytest.mark.parametrize("change", [{"depth": None}, {"depth": np.zeros(SMALL[::-1], np.float32)}, {"images": [None]}])
def test_it_tracks_through_a_few_spoilt_frames(change):
    rig, frames, _, truth = filmed("room")
    result = ride(
        rig, [replace(frame, **change) if 40 <= k < 44 else frame for k, frame in enumerate(frames[:80])]
    ).result
    assert error_m(result.trajectory, truth) < 0.01
    assert len(result.trajectory) >= 76 and not result.warnings


def test_without_any_depth_it_gives_no_pose_and_says_why():
    rig, frames, _, _ = filmed("room")
    result = ride(rig, [replace(frame, depth=None) for frame in frames[:60]]).result
    assert not len(result.trajectory) and "too few points have a distance" in result.warnings[0]


def test_bad_arguments_get_our_error():
    rig, frames, _, _ = filmed("room")
    for message, make in {
        "cannot be `imu`": lambda: Tracker(rig, Settings(conflict={"mode": "imu"})),
        "one camera": lambda: Tracker(replace(rig, depth=False)),
        "first image's shape": lambda: Tracker(rig).track(replace(frames[0], depth=frames[0].depth[1:])),
        "floats, in metres": lambda: Tracker(rig).track(replace(frames[0], depth=frames[0].depth.astype(np.uint16))),
    }.items():
        with pytest.raises(VectionError, match=message):
            make()


def test_a_real_crowd(real_data):
    result = vection.run(real_data / "crowd/recording", calib=real_data / "crowd/camera.yaml", end=5)
    assert compare(result.trajectory, read_trajectory(real_data / "crowd/truth/trajectory.tum")).ate_m < 0.03
    assert result.conflicts
