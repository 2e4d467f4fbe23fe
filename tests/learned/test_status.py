from dataclasses import replace

import numpy as np
import pytest
from numpy.testing import assert_allclose

from vection.data.frame import ImuSamples
from vection.geometry.poses import invert, local_coordinates, pose, so3_exp, so3_log
from vection.learned.chain import Chain
from vection.learned.readings import Readings
from vection.learned.status import CLOCK, DOWN, GYRO, MOUNT, SCALE, SIZE, VELOCITY, Prediction, Status
from vection.settings import ImuSettings
from vection.simulation import Scene

SCENE = Scene("room", seconds=8, size=(320, 200))
T_RIG_CAMERA = SCENE.rig.cameras[0].T_rig_camera


def log(late_ns=0):
    imu = Readings(SCENE.rig.imu, ImuSettings())
    for samples, _ in SCENE.imu():
        imu.add(replace(samples, t_ns=samples.t_ns + late_ns))
    return imu


def test_a_predictions_covariance_is_that_of_its_status():
    imu, rng = log(), np.random.default_rng(0)
    status = Status.first(10**9, imu, np.zeros(10), T_RIG_CAMERA, nearness=0.3, speed=1)
    status.values[VELOCITY], status.values[SCALE] = (0.5, -1, 0.3), 0.2
    sure = Prediction(replace(status, covariance=np.zeros((SIZE, SIZE))), imu, 1_100_000_000)
    for index in set(range(SIZE)) - {CLOCK}:  # whose slope is smoothed over the samples' noise
        step = 1e-5 * np.eye(SIZE)[index] * rng.uniform(1, 2)
        moved = Prediction(replace(status, values=status.values + step), imu, 1_100_000_000).motion
        slope = local_coordinates(*(pose(so3_exp(one[:3]), one[3:]) for one in (moved, sure.motion))) / step[index]
        unsure = Prediction(replace(status, covariance=np.diag(np.eye(SIZE)[index])), imu, 1_100_000_000)
        assert_allclose(unsure.covariance - sure.covariance, np.outer(slope, slope), atol=2e-6, rtol=1e-3)


def test_the_update_finds_all_that_is_wrong_from_motions_of_the_wrong_scale():
    imu, truth, off = log(late_ns=15_000_000), SCENE.truth, np.array([0.1, -0.05, 0.08])
    cameras, covariance = truth.poses @ T_RIG_CAMERA, 3e-4**2 * np.eye(6)
    calibrated = T_RIG_CAMERA @ pose(so3_exp(off), np.zeros(3))
    status = Status.first(int(truth.t_ns[10]), imu, np.zeros(10), calibrated, nearness=0.1, speed=1)
    for row in range(11, len(truth) - 1):
        step, predicted = invert(cameras[row - 1]) @ cameras[row], Prediction(status, imu, int(truth.t_ns[row]))
        error = np.append(so3_log(step[:3, :3].copy()), 1.5 * step[:3, 3]) - predicted.motion
        fused = predicted.motion + predicted.covariance @ np.linalg.solve(predicted.covariance + covariance, error)
        status = predicted.update(fused, covariance)[1]
    R_rig_world, values = truth.poses[row, :3, :3].T, status.values
    assert_allclose(values[GYRO], list(SCENE.imu())[-1][1][:3], atol=2e-3)
    assert_allclose(values[MOUNT], off, atol=0.015)
    assert values[CLOCK] == pytest.approx(0.015, abs=0.003)
    assert np.exp(values[SCALE]) == pytest.approx(1.5, rel=0.15)
    assert_allclose(values[DOWN], R_rig_world @ [0, 0, -9.81], atol=0.25)
    assert_allclose(values[VELOCITY], R_rig_world @ truth.velocity_at(status.t_ns), atol=0.08)


def test_a_tilted_start_is_levelled_gently_and_wholly_in_hindsight():
    chain, down = Chain(), np.array([0, 0, -9.81])
    live = [chain.begin(0, so3_exp(np.radians([2.0, 0, 0])) @ down)]
    live += [chain.extend(index * 10**8, pose(np.eye(3), np.array([0, 0.1, 0])), down) for index in range(1, 200)]
    tilts = np.degrees(np.linalg.norm(so3_log(np.array(live)[:, :3, :3].copy()), axis=1))
    assert tilts[0] == pytest.approx(2) and tilts[-1] < 1e-6 and np.abs(np.diff(tilts)).max() < 0.021
    assert np.ptp(chain.revised().poses[:, 2, 3]) < 1e-3 < 0.1 < np.ptp(np.array(live)[:, 2, 3])


def test_vibration_makes_sparse_samples_doubtful_but_not_dense_ones():
    def sigma(period_ns, shaking):
        imu, t_ns = Readings(SCENE.rig.imu, ImuSettings()), np.arange(0, 10**9, period_ns)
        accel = np.random.default_rng(0).normal([0, 0, 9.81], shaking, (len(t_ns), 3))
        imu.add(ImuSamples(t_ns=t_ns, gyro=0 * accel, accel=accel))
        return np.sqrt(imu.integrate(500_000_000, 600_000_000, np.zeros(7)).covariance[8, 8])

    assert sigma(5_000_000, 1) == pytest.approx(sigma(5_000_000, 0), rel=0.01)
    assert sigma(50_000_000, 1) > 5 * sigma(50_000_000, 0)
