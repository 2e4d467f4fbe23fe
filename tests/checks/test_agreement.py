"""The decision alone, on made-up turns of a car that weaves gently."""

import numpy as np
import pytest

from vection.checks.agreement import find_agreement
from vection.checks.gyro import Gyro
from vection.checks.mount import judge_mount
from vection.checks.turns import Turns
from vection.data.frame import ImuSamples
from vection.intake.units import DEGREE

HZ, SWING = np.array([0.9, 0.7, 1.1]), np.array([0.02, 0.03, 0.02])  # rad/s
NOISE = 4.5e-4  # of a turn: a quarter of how much the turns vary


def gyro(ahead_s, unit=1.0):
    seconds = np.arange(-100, 1100) / 100
    rates = SWING * np.cos(2 * np.pi * HZ * (seconds[:, None] - ahead_s))
    return Gyro(ImuSamples(t_ns=(seconds * 1e9).astype(np.int64), gyro=rates / unit, accel=0 * rates), 0)


def stretches(lags_s):
    """A lag stands for a mover, whose own turn shifts the best fit."""
    rng = np.random.default_rng(0)
    for index, lag_s in enumerate(lags_s):
        seconds = 2 * index + np.arange(13) / 10
        angles = SWING / (2 * np.pi * HZ) * np.sin(2 * np.pi * HZ * (seconds[:, None] + lag_s))
        t_ns, seen = (seconds * 1e9).astype(np.int64), np.diff(angles, axis=0) + rng.normal(0, NOISE, (12, 3))
        whitening = np.tile(np.eye(3) / NOISE, (12, 1, 1))
        yield Turns(np.column_stack([t_ns[:-1], t_ns[1:]]), seen, whitening, t_ns, np.empty((13, 0, 3)))


@pytest.mark.parametrize(("ahead_s", "unit"), [(0.06, 1.0), (-0.12, DEGREE), (0.0, 1.0)])
def test_gentle_turns_tell_the_clock_and_the_unit_together_but_not_the_rotation(ahead_s, unit):
    agreement, _ = find_agreement(stretches([0, 0, 0, 0]), gyro(ahead_s, unit), np.eye(3))
    assert agreement.fit.offset_s == pytest.approx(ahead_s, abs=0.01)
    assert (agreement.shifted, agreement.comparison.scale) == (ahead_s != 0, unit)
    assert judge_mount(agreement, np.eye(4)).level == "unknown"


def test_stretches_that_each_give_another_offset_change_nothing():
    assert find_agreement(stretches([0.05, 0.1, 0.16, 0.22]), gyro(0), np.eye(3)) == (None, 4)
