"""Spoilt frames through a whole tracker: the clean result, with the user's own stamps."""

from dataclasses import replace

import numpy as np
import pytest
from numpy.testing import assert_array_equal
from rides import error_m, ride

from vection import Trajectory
from vection.data.result import Hindsight
from vection.data.verdict import Doubt
from vection.intake.intake import Intake
from vection.settings import Settings
from vection.simulation import Scene

SCENE, HOUR_NS = Scene("room", seconds=2.5, size=(376, 240)), 3600 * 10**9


@pytest.fixture(scope="module")
def frames():
    return list(SCENE)


def jittered(frames):
    late = np.random.default_rng(0).gamma(2, 3e6, len(frames)).clip(0, 17e6) - 6e6
    return [replace(frame, t_ns=frame.t_ns + int(by)) for frame, by in zip(frames, late, strict=True)]


def assert_clean(done, given, frames, *words):
    true_ns, path = {one.t_ns: frame.t_ns for one, frame in zip(given, frames, strict=True)}, done.result.trajectory
    assert [estimate.t_ns for estimate in done.estimates] == list(true_ns)
    assert error_m(Trajectory(np.array([true_ns[t] for t in path.t_ns]), path.poses), SCENE.truth) < 0.02
    assert len(path) > 0.6 * len(frames) and not done.result.conflicts
    assert all(sum(part in warning for warning in done.result.warnings) == 1 for part in words)


def test_frames_stamped_on_arrival(frames):
    done = ride(SCENE.rig, given := jittered(frames))
    assert_clean(done, given, frames, "jitter")
    assert_array_equal(done.result.frames["t_ns"], [frame.t_ns for frame in given])


def test_bodies_and_doubts_get_the_users_stamps_too(frames):
    intake, given = Intake(SCENE.rig, Settings(), "inertial"), jittered(frames)
    times = np.array([intake.prepare(frame).t_ns for frame in given])[-5:]
    path, stamps = Trajectory(times, np.zeros((5, 4, 4))), [frame.t_ns for frame in given[-5:]]
    told = intake.clock.restamped(Hindsight(path, {1: path}, doubts=(Doubt(times[1], times[3], "bad", ""),)))
    assert times.tolist() != stamps == told.bodies[1].t_ns.tolist()
    assert (told.doubts[0].first_ns, told.doubts[0].last_ns) == (stamps[1], stamps[3])


@pytest.mark.parametrize("method", ["inertial", "rigid"])
@pytest.mark.parametrize("row", [0, 30])
def test_one_frame_far_ahead_is_left_out_and_the_rest_are_kept(frames, method, row):
    given = [replace(frame, t_ns=frame.t_ns + HOUR_NS * (index == row)) for index, frame in enumerate(frames)]
    done = ride(SCENE.rig, given, method=method)
    assert_clean(done, given, frames, "far ahead of the camera's clock")
    assert_array_equal(done.result.frames["t_ns"], np.delete([frame.t_ns for frame in frames], row))
    assert (np.diff(done.result.trajectory_live.t_ns) > 0).all()


def test_live_readings_in_degrees_and_g(frames):
    given = [
        replace(one, imu=replace(one.imu, gyro=np.degrees(one.imu.gyro), accel=one.imu.accel / 9.80665))
        for one in frames
    ]
    assert_clean(ride(SCENE.rig, given), given, frames, "in deg/s", "in g.")


def test_a_gyro_that_the_images_neither_confirm_nor_deny_is_named_and_left(frames):
    intake, blank = Intake(SCENE.rig, Settings(), "inertial"), [np.zeros((240, 376), np.uint8)] * 2
    for frame in frames:
        taken = intake.prepare(replace(frame, images=blank, imu=replace(frame.imu, gyro=frame.imu.gyro + 20)))
    assert taken.imu.gyro.min() > 15 and ["wild for rad/s" in warning for warning in intake.warnings] == [True]


def test_missing_images_dropped_frames_a_nan_and_raw_mosaics_of_ten_bits(frames):
    mosaic = np.tile([[2.2, 4], [4, 2.8]], (120, 188))
    given = [replace(one, images=[(image * mosaic).astype(np.uint16) for image in one.images]) for one in frames]
    given[25] = replace(given[25], images=[given[25].images[0], None])
    given[28] = replace(given[28], images=[None, None])
    given[31] = replace(given[31], imu=replace(given[31].imu, gyro=given[31].imu.gyro * np.nan))
    assert_clean(ride(SCENE.rig, given[:35] + given[37:]), given[:35] + given[37:], frames[:35] + frames[37:])
