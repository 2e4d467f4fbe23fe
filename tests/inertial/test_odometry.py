"""Whole runs through a still room, with good input and bad."""

from dataclasses import replace

import numpy as np
import pytest
from numpy.testing import assert_array_equal
from rides import SMALL, error_m, ride

from vection.data.errors import VectionError
from vection.data.frame import Frame, ImuSamples
from vection.data.rig import Camera, Imu, Rig
from vection.settings import Settings
from vection.simulation import Scene
from vection.tracker import Tracker

SCENE = Scene("room", seconds=6, size=SMALL, seed=3)


@pytest.fixture(scope="module")
def frames():
    return list(SCENE)


@pytest.mark.parametrize(("start", "lens"), [("moving", "radial-tangential"), ("rest", "equidistant")])
def test_it_starts_within_a_second_and_tracks_to_millimetres(start, lens):
    scene = Scene("room", seconds=6, size=SMALL, start=start, lens=lens)
    result = ride(scene.rig, scene).result
    assert result.trajectory_live.t_ns[0] < 10**9
    assert len(result.trajectory) == len(scene)
    assert error_m(result.trajectory, scene.truth) < 0.005
    assert error_m(result.trajectory_live, scene.truth) < 0.008
    assert result.conflicts == []
    assert result.warnings == ()
    up, true_up = result.trajectory.poses[:, 2, :3], scene.truth.poses[:, 2, :3]
    assert np.degrees(np.linalg.norm(up - true_up, axis=1)).max() < 1


def test_it_does_not_drift_in_a_minute_at_rest():
    rng, (frame, truth) = np.random.default_rng(0), SCENE.at(1.0)

    def resting(k):
        gyro = (0.01, -0.02, 0.005) + rng.normal(size=(20, 3)) * 0.003
        accel = truth.T_world_rig[2, :3] * 9.81 + 0.05 + rng.normal(size=(20, 3)) * 0.03
        images = [np.clip(image + rng.normal(size=image.shape) * 2, 0, 255).astype(np.uint8) for image in frame.images]
        imu = ImuSamples(t_ns=k * 10**8 + np.arange(-19, 1) * 5 * 10**6, gyro=gyro, accel=accel)
        return Frame(t_ns=k * 10**8, images=images, imu=imu)

    result = ride(SCENE.rig, map(resting, range(600))).result
    assert np.ptp(result.trajectory_live.poses[:, :3, 3], axis=0).max() < 0.005
    assert result.conflicts == []


@pytest.mark.parametrize("ahead_ms", [-15, 15])
def test_it_refines_the_offset_between_the_clocks(frames, ahead_ms):
    shifted = [replace(frame, imu=replace(frame.imu, t_ns=frame.imu.t_ns + ahead_ms * 10**6)) for frame in frames]
    result = ride(SCENE.rig, shifted).result
    assert result.clock_offset_s == pytest.approx(ahead_ms / 1000, abs=0.001)
    assert error_m(result.trajectory, SCENE.truth) < 0.008


def test_an_estimate_that_runs_away_is_never_given_out(frames):
    struck = spoil(frames, range(50, 53), imu=lambda f: replace(f.imu, accel=f.imu.accel + 9000))
    result = ride(SCENE.rig, struck).result
    assert list(result.frames["status"][[49, 50, -1]]) == ["tracking", "lost", "tracking"]
    assert any("ran away" in warning for warning in result.warnings)
    for trajectory in result.trajectory, result.trajectory_live:
        assert np.abs(trajectory.poses[:, :3, 3]).max() < 10


@pytest.mark.parametrize(
    ("sensor", "jolt"), [("accel", 2), ("accel", 10), ("accel", 40), ("accel", 150), ("gyro", 0.5)]
)
def test_a_jolt_that_the_images_deny_is_laid_to_the_imu(frames, sensor, jolt):
    push = np.array([jolt, 0, 0])
    struck = spoil(frames, range(50, 54), imu=lambda f: replace(f.imu, **{sensor: getattr(f.imu, sensor) + push}))
    result = ride(SCENE.rig, struck).result
    assert error_m(result.trajectory, SCENE.truth) < 0.01
    assert error_m(result.trajectory_live, SCENE.truth) < 0.02
    assert any("jolt" in warning for warning in result.warnings)
    assert (result.verdict, result.conflicts, len(result.bodies)) == ("good", [], 0)


def test_the_same_input_gives_the_same_result(frames):
    first, second = (ride(SCENE.rig, frames[:50]).result for _ in range(2))
    assert_array_equal(first.trajectory.poses, second.trajectory.poses)


def test_if_hindsight_fails_the_live_poses_are_kept(frames, monkeypatch):
    monkeypatch.setattr("vection.estimator.smoother.Smoother.settle", lambda *_: 1 / 0)
    result = ride(SCENE.rig, frames[:20]).result
    assert len(result.trajectory) == len(result.trajectory_live) > 0
    assert "ZeroDivisionError" in result.warnings[0]


def spoil(frames, during, **changes):
    return [
        replace(f, **{k: change(f) for k, change in changes.items()}) if i in during else f
        for i, f in enumerate(frames)
    ]


FAULTS = {
    "no first image": {"images": lambda f: [None, f.images[1]]},
    "no second image": {"images": lambda f: [f.images[0], None]},
    "black images": {"images": lambda f: [image * 0 for image in f.images]},
    "colour": {"images": lambda f: [np.dstack([image] * 3) for image in f.images]},
    "16 bits": {"images": lambda f: [image.astype(np.uint16) * 16 for image in f.images]},
    "no IMU": {"imu": lambda f: None},
    "NaN in the IMU": {"imu": lambda f: replace(f.imu, gyro=f.imu.gyro * np.nan)},
}


@pytest.mark.parametrize("fault", FAULTS)
def test_it_tracks_through_a_spoilt_stretch(frames, fault):
    result = ride(SCENE.rig, spoil(frames, range(50, 62), **FAULTS[fault])).result
    assert len(result.trajectory) == len(frames)
    assert error_m(result.trajectory, SCENE.truth) < 0.015
    assert result.frames["status"][-1] == "tracking"
    assert any("IMU" in warning for warning in result.warnings) == ("IMU" in fault)


def test_a_long_pause_is_a_fresh_start(frames):
    hour = 3600 * 10**9
    later = spoil(
        frames, range(60, 120), t_ns=lambda f: f.t_ns + hour, imu=lambda f: replace(f.imu, t_ns=f.imu.t_ns + hour)
    )
    result = ride(SCENE.rig, later).result
    assert list(result.frames["status"][[59, 60, -1]]) == ["tracking", "lost", "tracking"]
    assert np.abs(result.trajectory.poses[:, :3, 3]).max() < 10


@pytest.mark.parametrize(
    ("changes", "cause"),
    [({"imu": lambda f: None}, "no IMU samples"), (FAULTS["black images"], "too few points")],
)
def test_with_nothing_to_go_on_it_gives_no_pose_and_says_why(frames, changes, cause):
    result = ride(SCENE.rig, spoil(frames, range(len(frames)), **changes)).result
    assert len(result.trajectory) == len(result.trajectory_live) == 0
    assert cause in result.warnings[0]


def test_a_wrong_calibration_is_named_as_the_likely_cause():
    scene = Scene("room", seconds=12, size=SMALL, seed=3)
    turned = np.eye(4)
    turned[:3, :3] = [[0, 1, 0], [0, 0, 1], [1, 0, 0]]
    cameras = [replace(camera, T_rig_camera=turned @ camera.T_rig_camera) for camera in scene.rig.cameras]
    result = ride(replace(scene.rig, cameras=cameras), scene).result
    assert any("camera-IMU calibration" in warning for warning in result.warnings)


def test_a_refused_frame_names_its_fault_and_changes_nothing(frames):
    tracker, frame = Tracker(SCENE.rig), frames[20]
    for earlier in frames[:20]:
        tracker.track(earlier)
    refused = {
        "not later": frames[5],
        "calibration is for 480 x 300": replace(frame, images=[image[1:] for image in frame.images]),
        "uint8": replace(frame, images=[image / 255 for image in frame.images]),
        "one per camera": replace(frame, images=frame.images[:1]),
        "vection.Frame": frame.images,
    }
    for message, bad in refused.items():
        with pytest.raises(VectionError, match=message):
            tracker.track(bad)
    assert_array_equal(tracker.track(frame).T_world_rig, ride(SCENE.rig, frames[:21]).estimates[-1].T_world_rig)
    assert tracker.finish() is tracker.finish()
    with pytest.raises(VectionError, match="finished"):
        tracker.track(frames[21])


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: Settings(conflict={"moed": "imu"}), "no setting 'conflict.moed'.*mode"),
        (lambda: Settings(inertial={"tracks": 1}), "'inertial.tracks' is 1"),
        (lambda: Settings(conflict="imu"), "is a section"),
        (lambda: Tracker(replace(SCENE.rig, imu=None), Settings(method="inertial")), "no IMU"),
        (lambda: Tracker(Rig(cameras=SCENE.rig.cameras[:1])), "stereo pair"),
        (lambda: Tracker(replace(SCENE.rig, cameras=SCENE.rig.cameras[:1] * 2)), "same place"),
        (lambda: Rig(cameras=[]), "no cameras"),
        (lambda: Imu(rate_hz=0), "rate_hz"),
        (lambda: Camera(width=640, height=480, intrinsics=(1, 2, 3)), "fx, fy, cx, cy"),
        (lambda: replace(SCENE.rig.cameras[0], T_rig_camera=np.diag([1, 1, -1, 1])), "not a rigid transform"),
        (lambda: Frame(t_ns=0.5, images=[]), "integer nanoseconds"),
        (lambda: ImuSamples(t_ns=[1, 2], gyro=np.zeros((2, 3)), accel=np.zeros((1, 3))), r"\(2, 3\)"),
    ],
)
def test_bad_arguments_get_our_error(make, message):
    with pytest.raises(VectionError, match=message):
        make()
