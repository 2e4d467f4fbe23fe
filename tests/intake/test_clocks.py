"""Stamps and samples on their way to a method. No images are needed."""

from dataclasses import replace

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from vection import Camera, Frame, Imu, ImuSamples, Rig, Settings, VectionError
from vection.intake.cadence import mended_stamps
from vection.intake.intake import Intake

MS, S = 10**6, 10**9
FIRST_NS = 1_700_000_000 * S + 1
RIG = Rig(cameras=[Camera(width=64, height=64, intrinsics=(50, 50, 32, 32))], imu=Imu(rate_hz=200))
FRAMES_NS = FIRST_NS + 50 * MS * np.arange(60)
IMU_NS = FIRST_NS + 5 * MS * np.arange(-19, 591)
ROWS = np.arange(len(IMU_NS))


def late(count, seed=0):
    return np.random.default_rng(seed).gamma(2, 3 * MS, count).clip(0, 17 * MS).astype(np.int64)


def frames(stamps=FRAMES_NS, imu_ns=IMU_NS, arrivals=IMU_NS):
    """Each sample's gyro tells its row."""
    samples = ImuSamples(t_ns=imu_ns, gyro=np.outer(ROWS, [1e-3, 0, 0]), accel=np.tile([0, 0, 9.8], (len(ROWS), 1)))
    ends = np.searchsorted(arrivals, FRAMES_NS, "right")
    parts = zip(stamps, [0, *ends], ends, strict=False)
    return [Frame(t_ns=t_ns, images=[None], imu=samples[first:end]) for t_ns, first, end in parts]


def taken(given):
    """The frames' times, each sample's row and error in time, and the warnings."""
    intake, prepared = Intake(RIG, Settings(), "inertial"), []
    for frame in given:
        intake.check(frame)
        prepared.append(intake.prepare(frame))
    times, samples = np.array([frame.t_ns for frame in prepared]), [one.imu for one in prepared if one.imu is not None]
    t_ns, rows = np.concatenate([one.t_ns for one in samples]), np.concatenate([one.gyro[:, 0] for one in samples])
    assert (np.diff(times) > 0).all() and (np.diff(t_ns) > 0).all() and times[0] >= 0
    rows = (rows * 1e3).round().astype(int)
    return times - times[0], rows, (t_ns - times[0]) - (IMU_NS[rows] - FIRST_NS), " ".join(intake.warnings)


@pytest.mark.parametrize(
    "steps",
    [
        np.full(300, 50 * MS),
        np.full(300, 33_333_333),
        50 * MS * np.random.default_rng(1).geometric(0.85, 300),
        np.repeat([33 * MS, 50 * MS], [100, 200]),
        np.where(np.arange(300) == 100, 5010 * MS, 50 * MS),
    ],
    ids=["20 Hz", "30 Hz", "dropped", "another rate", "a pause"],
)
def test_the_regular_clock_is_recovered_from_stamps_taken_on_arrival(steps):
    true = FIRST_NS + np.cumsum(steps)
    mended = mended_stamps(true + late(300))
    assert (np.diff(mended) > 0).all() and np.std((mended - true)[170:]) < np.std(late(300)) / 2
    assert_array_equal(mended_stamps((true + late(300))[:100]), mended[:100])


@pytest.mark.parametrize("seed", range(5))
def test_stamps_that_are_exact_or_truly_irregular_are_left_alone(seed):
    rng = np.random.default_rng(seed)
    dropped, by_exposure = 50 * MS * rng.geometric(0.7, 300), np.repeat(rng.choice([40, 50, 60], 30) * MS, 10)
    for steps, share in ((dropped, 0), (by_exposure, 0), (rng.integers(30 * MS, 70 * MS, 300), 0.05)):
        assert (mended_stamps(np.cumsum(steps)) != np.cumsum(steps)).mean() <= share


@pytest.mark.parametrize("epoch_ns", [0, -FIRST_NS, -FIRST_NS - S])
def test_sound_stamps_of_any_sign_pass_unchanged(epoch_ns):
    times, rows, errors, said = taken(frames(FRAMES_NS + epoch_ns, IMU_NS + epoch_ns))
    assert_array_equal(times, FRAMES_NS - FIRST_NS)
    assert len(rows) == len(ROWS) and not errors.any() and not said


@pytest.mark.parametrize("step_ns", [60 * MS, -50 * MS, 2 * S, -2 * S, 3600 * S, -FIRST_NS])
@pytest.mark.parametrize("rows", [ROWS >= 304, ROWS >= 300, ROWS == 304, ROWS == 309], ids=["a", "b", "one", "newest"])
def test_a_step_of_the_imus_clock_or_a_stray_stamp_is_undone(step_ns, rows):
    _, kept, errors, said = taken(frames(imu_ns=IMU_NS + step_ns * rows))
    assert len(kept) >= len(ROWS) - 1 and not errors.any() and ("clock stepped" in said or "out of order" in said)


def test_a_gap_and_a_pause_are_no_step():
    given = frames()
    given[10:20] = [replace(frame, imu=None) for frame in given[10:20]]
    times, _, errors, said = taken(given[:30] + given[50:])
    assert times[-1] == FRAMES_NS[-1] - FIRST_NS and not errors.any() and "clock" not in said


@pytest.mark.parametrize(
    ("imu_ns", "words"),
    [(IMU_NS // 1000, "counts µs"), (IMU_NS // MS, "counts ms"), (IMU_NS - FIRST_NS + 77 * S, "from the camera's")],
)
def test_an_imu_in_another_unit_or_on_another_epoch_is_brought_in_line(imu_ns, words):
    _, rows, errors, said = taken(frames(imu_ns=imu_ns))
    assert len(rows) == len(ROWS) and abs(errors).max() < 3 * MS and words in said


def test_clocks_that_cannot_be_mended_are_named():
    assert "frames are 50000 ns apart" in taken(frames(FRAMES_NS // 1000, IMU_NS // 1000))[3]
    assert "the two clocks differ" in taken(frames(imu_ns=IMU_NS + S // 2))[3]


def test_repeated_and_shuffled_samples_are_each_taken_once():
    given, rng = frames(), np.random.default_rng(0)
    whole = ImuSamples(
        **{name: np.concatenate([getattr(one.imu, name) for one in given]) for name in vars(given[0].imu)}
    )
    overlapping = [replace(one, imu=whole[abs(IMU_NS - one.t_ns + 100 * MS) <= 100 * MS]) for one in given]
    shuffled = [replace(one, imu=one.imu[rng.permutation(np.arange(len(one.imu)).repeat(2))]) for one in given]
    for spoilt in (overlapping, shuffled):
        _, rows, errors, said = taken(spoilt)
        assert_array_equal(rows, ROWS)
        assert not errors.any() and said.count("repeated or out of order") == 1 and "clock" not in said


@pytest.mark.parametrize(("size", "apart_ns"), [(2, 0), (4, 10_000), (15, 10_000)])
def test_samples_stamped_in_bursts_are_spread_evenly(size, apart_ns):
    arrivals = FIRST_NS + 5 * MS * (ROWS // size * size + size - 20) + apart_ns * (ROWS % size)
    _, rows, errors, said = taken(frames(imu_ns=arrivals, arrivals=arrivals))
    assert len(rows) > 590 and "in bursts" in said
    assert_allclose(errors[40:], 0, atol=MS)


@pytest.mark.parametrize("rows", [np.arange(60) == 1, np.arange(60) == 30, np.arange(60) >= 30])
def test_the_imu_sees_through_a_leap_of_the_cameras_clock(rows):
    times, _, errors, said = taken(frames(FRAMES_NS + 3600 * S * rows))
    assert_array_equal(times, FRAMES_NS - FIRST_NS)
    assert not errors.any() and "camera's clock" in said


def test_a_frame_that_is_not_later_is_still_refused():
    for order in ([0, 0], [5, 0], [0, 1, 2, 3, 5, 4], [0, 1, 2, 3, 40, 39], [0, 1, 2, 3, 40, 3]):
        with pytest.raises(VectionError, match="not later"):
            taken([frames()[row] for row in order])
