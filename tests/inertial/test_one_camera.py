"""Whole runs with the first camera and the IMU alone."""

from dataclasses import replace

import numpy as np
import pytest
from rides import SMALL, error_m, ride

from vection.data.frame import Frame, ImuSamples
from vection.data.result import Trajectory
from vection.data.rig import Rig
from vection.simulation import Scene


def ride_with_one_camera(rig, frames):
    frames = (replace(frame, images=frame.images[:1]) for frame in frames)
    return ride(Rig(cameras=rig.cameras[:1], imu=rig.imu), frames).result


@pytest.mark.parametrize("start", ["moving", "rest"])
def test_it_finds_scale_and_gravity_in_about_a_second(start):
    scene = Scene("room", seconds=6, size=SMALL, start=start, seed=2)
    result = ride_with_one_camera(scene.rig, scene)
    assert result.trajectory_live.t_ns[0] < 1.2e9
    assert error_m(result.trajectory, scene.truth) < 0.01
    assert (result.conflicts, result.warnings) == ([], ())
    assert np.degrees(np.linalg.norm(result.trajectory.poses[-1, 2, :3] - scene.truth.poses[-1, 2, :3])) < 1


def test_it_does_not_drift_in_a_minute_at_rest_midway():
    """The scene is played backwards until it stands, and after the minute forwards again."""
    scene, rng = Scene("room", seconds=5, size=SMALL, start="rest", fps=10, noise=False), np.random.default_rng(0)
    played = list(scene)
    gyro, accel = (np.concatenate([getattr(frame.imu, name) for frame in played]) for name in ("gyro", "accel"))
    stamps = np.concatenate([frame.imu.t_ns for frame in played])
    order = [*range(49, 0, -1), *[0] * 600, *range(1, 50)]

    def frame(k):
        before = order[max(k - 1, 0)]
        samples = np.searchsorted(stamps[:-1], np.linspace(before, order[k], 21)[1:] * 10**8 - 2_500_000)
        imu = ImuSamples(
            t_ns=k * 10**8 + np.arange(-19, 1) * 5 * 10**6,
            gyro=gyro[samples] * np.sign(order[k] - before) + (0.01, -0.02, 0.005) + rng.normal(size=(20, 3)) * 0.003,
            accel=accel[samples] + 0.05 + rng.normal(size=(20, 3)) * 0.03,
        )
        image = np.clip(played[order[k]].images[0] + rng.normal(size=SMALL[::-1]) * 2, 0, 255).astype(np.uint8)
        return Frame(t_ns=k * 10**8, images=[image], imu=imu)

    live = ride_with_one_camera(scene.rig, map(frame, range(len(order)))).trajectory_live
    resting = (live.t_ns > 5 * 10**9) & (live.t_ns < 65 * 10**9)
    assert resting.sum() == 599
    assert np.ptp(live.poses[resting, :3, 3], axis=0).max() < 0.01
    assert error_m(live, Trajectory(np.arange(len(order)) * 10**8, scene.truth.poses[order])) < 0.02


def test_it_does_not_follow_a_board_that_is_carried_past():
    scene = Scene("carried", seconds=10, size=SMALL, seed=1)
    result = ride_with_one_camera(scene.rig, scene)
    assert error_m(result.trajectory, scene.truth) < 0.03
    assert result.frames["conflict"].mean() > 0.3
    assert not result.bodies


def test_aboard_a_vehicle_it_waits_rather_than_take_the_cabin_for_the_world():
    scene = Scene("aboard", seconds=12, size=SMALL, seed=1)
    result = ride_with_one_camera(scene.rig, scene)
    assert len(result.trajectory) > len(scene) / 3
    assert error_m(result.trajectory, scene.truth) < 0.3


def test_the_real_flight(real_data):
    from vection import run

    result = run(real_data / "mh01/recording", cameras=[0], end=8)
    truth = np.loadtxt(real_data / "mh01/truth/trajectory.tum")
    places = np.array([np.interp(result.trajectory.t_ns / 1e9, truth[:, 0], truth[:, axis]) for axis in (1, 2, 3)]).T
    own = result.trajectory.poses[:, :3, 3]
    assert np.linalg.norm(own.std(axis=0)) == pytest.approx(np.linalg.norm(places.std(axis=0)), rel=0.05)
