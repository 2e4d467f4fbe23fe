"""Each fault does what it says to a feed, and nothing else."""

import copy
from dataclasses import astuple

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from vection import Frame, ImuSamples, Rig
from vection.geometry.poses import invert, transform
from vection.simulation.sensors import make_rig
from vection.simulation.trials import faults
from vection.simulation.trials.faults import FAULTS, HOUR_NS, IMU_FAULTS, Feed, G

AT_S, AT = 1.0, 200  # and the IMU's sample then


@pytest.fixture(scope="module")
def clean():
    rng, t_ns = np.random.default_rng(0), np.arange(-9, 591) * 5_000_000
    imu = ImuSamples(t_ns=t_ns, gyro=rng.normal(0, 0.5, (600, 3)), accel=rng.normal([0, 0, G], 0.1, (600, 3)))
    images, depth = [np.full((120, 160), 200, np.uint8)] * 2, np.full((120, 160), 5, np.float32)
    batches = [imu[row : row + 10] for row in range(0, 600, 10)]
    batches[0] = batches[0][-1:]
    frames = [Frame(t_ns=batch.t_ns[-1], images=images, imu=batch, depth=depth) for batch in batches]
    return Feed(make_rig(rng, 160, 120, "radial-tangential"), frames)


def spoilt(feed, name):
    return list(FAULTS[name](feed, AT_S).frames)


def samples(frames):
    """A row each: the stamp, the gyro and the accelerometer."""
    return np.vstack([np.column_stack([one.imu.t_ns, one.imu.gyro, one.imu.accel]) for one in frames])


def stamps(frames):
    return np.array([frame.t_ns for frame in frames])


@pytest.mark.parametrize("name", FAULTS)
def test_a_fault_repeats_keeps_time_in_order_and_leaves_its_input_alone(clean, name):
    before = copy.deepcopy(clean.frames)
    frames, again = spoilt(clean, name), spoilt(Feed(clean.rig, iter(clean.frames)), name)
    for one, other in [(frames, again), (clean.frames, before)]:
        assert_array_equal(samples(one), samples(other))
        assert_array_equal([frame.images for frame in one], [frame.images for frame in other])
    assert np.diff(stamps(frames)).min() > 0 and np.diff(samples(frames)[:, 0]).min() > 0
    assert all((frame.imu.t_ns <= frame.t_ns).all() for frame in frames)


@pytest.mark.parametrize("name", [name for name in FAULTS if name not in IMU_FAULTS])
def test_a_fault_of_the_camera_needs_no_imu_and_no_second_image(clean, name):
    bare = [Frame(t_ns=frame.t_ns, images=[frame.images[0], None]) for frame in clean.frames]
    frames = spoilt(Feed(Rig(cameras=clean.rig.cameras), bare), name)
    assert_array_equal(stamps(frames), stamps(spoilt(clean, name)))
    assert {(frame.imu, frame.depth, frame.images[1]) for frame in frames} == {(None, None, None)}


def test_a_knock_gives_a_false_velocity_only_on_the_axis_that_it_clips(clean):
    accel = samples(spoilt(clean, "knock"))[:, 4:]
    assert np.sum(accel == 4 * G) == 3
    assert_allclose((accel - samples(clean.frames)[:, 4:]).sum(axis=0) / 200, [-0.88, 0, 0], atol=0.01)


def test_vibration_clips_the_accelerometer_throughout(clean):
    accel = np.abs(samples(spoilt(clean, "vibration"))[:, 4:]).max(axis=1)
    assert accel.max() == 2 * G
    assert all(0.05 < np.mean(part == 2 * G) < 0.4 for part in np.array_split(accel, 3))


def test_the_gyro_is_clipped_in_a_tenth_of_the_samples(clean):
    gyro = np.abs(samples(spoilt(clean, "clipped_gyro"))[:, 1:4]).max(axis=1)
    assert np.mean(gyro == gyro.max()) == pytest.approx(0.1, abs=0.01)


def test_zeros_frozen_samples_and_a_jolt_last_a_moment(clean):
    dead, stuck, pushed = (samples(clean.frames) for _ in range(3))
    dead[AT : AT + 40, 1:] = 0
    stuck[AT : AT + 80, 1:] = stuck[AT, 1:]
    pushed[AT : AT + 20, 4:] += [6, -8, 0]
    for name, expected in {"zeros": dead, "frozen": stuck, "jolt": pushed}.items():
        assert_array_equal(samples(spoilt(clean, name)), expected, name)


def test_imu_gaps_lose_samples_and_no_frame(clean):
    frames = spoilt(clean, "imu_gaps")
    steps_s = np.diff(samples(frames)[:, 0]) / 1e9
    assert steps_s[steps_s > 0.006].tolist() == [0.805, 0.205] and len(frames) == len(clean.frames)


@pytest.mark.parametrize(("fault", "factor"), [(faults.understated_noise, 1 / 30), (faults.overstated_noise, 200)])
def test_wrong_noise_figures_keep_the_rate(clean, fault, factor):
    assert_allclose(astuple(fault(clean, AT_S).rig.imu), np.multiply(astuple(clean.rig.imu), [1, *[factor] * 4, 1]))


@pytest.mark.parametrize("name", ["dropped_frames", "arrival_stamps"])
def test_frames_that_are_lost_or_late_lose_no_sample(clean, name):
    frames, whole = spoilt(clean, name), samples(clean.frames)
    assert_array_equal(samples(frames), whole[whole[:, 0] <= frames[-1].t_ns])


def test_frames_are_dropped_in_a_run_and_then_singly(clean):
    steps_ms = np.diff(stamps(spoilt(clean, "dropped_frames"))) // 10**6
    assert set(steps_ms[:19]) == {50} and steps_ms[19] >= 450 and 100 in steps_ms[20:]


def test_arrival_stamps_are_late_by_varying_times(clean):
    late_ms = (stamps(spoilt(clean, "arrival_stamps")) - stamps(clean.frames)[:-1]) / 1e6
    assert late_ms.min() >= 2 and late_ms.max() <= 20 and late_ms.std() > 3


@pytest.mark.parametrize(("name", "pause_ns"), [("pause", 10**9), ("long_pause", HOUR_NS + 10**9)])
def test_a_pause_stops_frames_and_samples_alike(clean, name, pause_ns):
    frames = spoilt(clean, name)
    assert np.diff(stamps(frames)).max() == pause_ns + 50_000_000
    assert pause_ns < np.diff(samples(frames)[:, 0]).max() <= pause_ns + 50_000_000


def test_both_cameras_see_the_bonnet_where_its_depth_puts_it(clean):
    frame, (left, right) = spoilt(clean, "bonnet")[5], clean.rig.cameras
    v, u = np.nonzero(frame.depth < 5)
    assert 0.15 < len(u) / frame.depth.size < 0.4 and (frame.images[0][frame.depth == 5] == 200).all()
    rays = left.lens.rays(np.column_stack([u, v]).astype(float))
    points = rays / rays[:, 2:] * frame.depth[v, u, None]
    pixels = np.rint(right.lens.project(transform(invert(right.T_rig_camera) @ left.T_rig_camera, points))).astype(int)
    seen = ((pixels >= 0) & (pixels < (160, 120))).all(axis=1)
    assert np.corrcoef(frame.images[0][v, u][seen], frame.images[1][pixels[seen, 1], pixels[seen, 0]])[0, 1] > 0.8


def test_the_burnt_in_clock_has_no_parallax_and_ticks(clean):
    frames = spoilt(clean, "burnt_in_clock")
    assert_array_equal(frames[0].images[0], frames[19].images[1])
    assert 0 < np.sum(frames[19].images[0] != frames[20].images[0]) < np.sum(frames[19].images[0] != 200) / 5


def test_the_dark_lasts_a_second_and_a_half(clean):
    assert [row for row, one in enumerate(spoilt(clean, "dark")) if np.max(one.images) < 20] == list(range(20, 50))
