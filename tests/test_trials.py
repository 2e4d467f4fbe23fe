"""On recordings drawn at random, and with faulty sensors, the tracker is right or says that it is not."""

import re
from dataclasses import replace
from functools import cache

import numpy as np
import pytest

from benchmarks.cases import track
from benchmarks.nees import nees
from benchmarks.trials import score
from vection.simulation.trials import SUITES, draw, film
from vection.simulation.trials.faults import DARK_S, FAULTS, PAUSES

SMALL = (320, 200)
SEEDS = {"carried": 1, "creep": 2, "aboard": 4, "blind": 5}
ONSET_S = 2.0
WARNINGS = {
    "knock": "accelerometer.*(clip|saturat)|(clip|saturat).*accelerometer",
    "vibration": "accelerometer.*(clip|saturat)|(clip|saturat).*accelerometer",
    "clipped_gyro": "gyro.*(clip|saturat)|(clip|saturat).*gyro",
    "zeros": "zero",
    "frozen": "frozen|froze|stuck|repeat",
    "imu_gaps": "gap|no IMU samples",
    "dropped_frames": "frames.*(dropped|missing)|(dropped|missing).*frames",
    "understated_noise": "noise",
    "overstated_noise": "noise",
    "bonnet": "fixed to the camera",
    "burnt_in_clock": "fixed to the camera",
}
MOMENTARY = ("knock", "zeros", "frozen", "imu_gaps", "dropped_frames")


@pytest.fixture(scope="module")
def room():
    return film(draw(0, scene="still", at_rest=False, size=SMALL, seconds=5, onset=ONSET_S / 5))


@pytest.fixture(scope="module")
def in_room(room):
    """The trial and the result of a suite in the still room, with a fault or with none."""

    @cache
    def run(suite, fault, onset_s=ONSET_S):
        footage = replace(room, draw=replace(room.draw, fault=fault, onset=onset_s / room.draw.seconds))
        result = track(*footage.feed(suite))
        return score(footage, suite, result), result

    return run


@pytest.fixture(scope="module", params=SEEDS)
def drawn(request):
    """One rendering, and each suite's result on it."""
    footage = film(draw(SEEDS[request.param], scene=request.param, fault=None, size=SMALL, seconds=6))
    return footage, {suite: track(*footage.feed(suite)) for suite in SUITES if footage.serves(suite)}


def test_no_failure_is_silent(drawn):
    footage, results = drawn
    trials = [score(footage, suite, result) for suite, result in results.items()]
    assert [str(trial) for trial in trials if trial.silent or trial.ghost] == []


def test_the_covariance_covers_the_error_in_conflict(drawn):
    """A mover takes the pose along for some frames before anything shows it, so those are allowed for."""
    footage, results = drawn
    beyond = {suite: np.mean(nees(footage, suite, results[suite]) > 3**2) for suite in ("stereo", "mono", "depth")}
    assert all(share < 0.25 for share in beyond.values()), beyond


@pytest.mark.parametrize("suite", SUITES)
def test_a_still_room_is_good(in_room, suite):
    trial, result = in_room(suite, None)
    assert trial.sound, str(trial)
    assert (result.verdict, result.warnings, result.conflicts, len(result.bodies)) == ("good", (), [], 0)


@pytest.mark.parametrize("suite", ["stereo", "mono", "depth"])
def test_the_covariance_is_of_the_errors_size_in_a_still_room(room, in_room, suite):
    values = nees(room, suite, in_room(suite, None)[1])
    assert len(values) > 50 and 0.02 < values.mean() < 5


@pytest.mark.parametrize("fault", [fault for fault in FAULTS if fault not in PAUSES])
def test_a_fault_in_a_still_room_changes_little(in_room, fault):
    (clean, _), (trial, result) = in_room("stereo", None), in_room("stereo", fault)
    coasting_m = 0.05 if fault == "dark" else 0
    assert not trial.failed and trial.ate_m < clean.ate_m + 0.02, str(trial)
    assert trial.live_ate_m < clean.live_ate_m + 0.03 + coasting_m, str(trial)
    assert (result.verdict, result.conflicts, len(result.bodies)) == ("good", [], 0)


@pytest.mark.parametrize("fault", WARNINGS)
def test_a_warning_names_the_fault(in_room, fault):
    warnings = in_room("stereo", fault)[1].warnings
    named = [warning for warning in warnings if re.search(WARNINGS[fault], warning, re.IGNORECASE)]
    assert named, warnings
    if fault in MOMENTARY:
        assert any(abs(float(seconds) - ONSET_S) < 1 for seconds in re.findall(r"([\d.]+) s\b", named[0])), named
    if fault in ("bonnet", "burnt_in_clock"):
        assert len(named) == 1


def test_the_dark_is_not_called_tracking(in_room):
    frames = in_room("stereo", "dark")[1].frames
    since_s = frames["t_ns"] / 1e9 - ONSET_S
    assert set(frames["status"][(since_s > 0.2) & (since_s < DARK_S)]) <= {"inertial_only", "lost"}
    assert frames["status"][-1] == "tracking"


@pytest.mark.parametrize(
    ("suite", "fault", "onset_s"),
    [
        ("stereo", "pause", ONSET_S),
        ("stereo", "long_pause", 0.15),
        *((suite, "long_pause", ONSET_S) for suite in SUITES),
    ],
)
def test_after_a_pause_tracking_goes_on_or_is_lost_and_resumes(room, in_room, suite, fault, onset_s):
    trial, result = in_room(suite, fault, onset_s)
    assert result.frames["status"][-1] == "tracking"
    assert max(trial.ate_m, trial.live_ate_m) < trial.limit_m, str(trial)
    # A fresh start is at the last place, so no pose is further from the first than the rig has travelled.
    travelled_m = np.linalg.norm(np.diff(room.poses[:, :3, 3], axis=0), axis=1).sum()
    for path in (result.trajectory, result.trajectory_live):
        assert np.linalg.norm(path.poses[:, :3, 3] - path.poses[0, :3, 3], axis=1).max() < travelled_m + trial.limit_m


def test_a_vehicle_that_a_clipped_accelerometer_cannot_tell_from_the_world_is_not_good():
    footage = film(draw(3, scene="cabin", fault="vibration", size=SMALL, seconds=7))
    assert not score(footage, "depth", track(*footage.feed("depth"))).silent


def test_one_camera_keeps_its_scale_through_a_jolt(in_room):
    trial, result = in_room("mono", "jolt")
    assert trial.sound and result.verdict == "good", str(trial)
