import gtsam
import numpy as np
import pytest
from numerics import numerical_jacobian, random_poses
from numpy.testing import assert_allclose

from vection.data.frame import ImuSamples
from vection.data.rig import Imu
from vection.geometry.poses import local_coordinates, retract
from vection.imu import ImuLog, State, prediction_errors
from vection.settings import ImuSettings
from vection.simulation import Scene

IMU = Imu(rate_hz=2000, gyro_noise=1e-3, accel_noise=1e-2)
BIAS = np.array([0.01, -0.02, 0.03, 0.1, -0.05, 0.08, 0])
HALF_SECOND = 500_000_000


def readings(t):
    return np.sin(np.outer(t, [2, 3, 1, 4, 2, 5]) + np.arange(6)) * [1, 1, 1, 3, 3, 3] + [0, 0, 0, 0, 0, 9.8]


def log_of(t_ns):
    log, values = ImuLog(IMU, ImuSettings(noise_factor=1)), readings(t_ns / 1e9)
    log.add(ImuSamples(t_ns=t_ns, gyro=values[:, :3], accel=values[:, 3:]))
    return log


@pytest.fixture(scope="module")
def log():
    return log_of(np.arange(-10_100_000, 2 * HALF_SECOND, 500_000))


def test_preintegration_and_its_covariance_agree_with_gtsam(log):
    parameters = gtsam.PreintegrationParams.MakeSharedU(9.81)
    parameters.setGyroscopeCovariance(np.eye(3) * IMU.gyro_noise**2)
    parameters.setAccelerometerCovariance(np.eye(3) * IMU.accel_noise**2)
    parameters.setIntegrationCovariance(np.zeros((3, 3)))
    oracle = gtsam.PreintegratedImuMeasurements(parameters, gtsam.imuBias.ConstantBias(BIAS[3:6], BIAS[:3]))
    for reading in readings((np.arange(5000) + 0.5) * 1e-4):
        oracle.integrateMeasurement(reading[3:], reading[:3], 1e-4)
    link = log.integrate(0, HALF_SECOND, BIAS)
    assert_allclose(link.delta, [*oracle.deltaRij().matrix(), oracle.deltaPij(), oracle.deltaVij()], atol=3e-4)
    # Traces do not depend on the frame that each block is expressed in.
    for block in (slice(0, 3), slice(3, 6), slice(6, 9)):
        assert_allclose(link.covariance[block, block].trace(), oracle.preintMeasCov()[block, block].trace(), rtol=0.05)


def test_the_bias_jacobian_is_numerically_right(log):
    link = log.integrate(0, HALF_SECOND, BIAS)

    def change(step):
        delta = log.integrate(0, HALF_SECOND, BIAS + step).delta
        turn = delta[:3] @ link.delta[:3].T
        return np.concatenate([[turn[2, 1], turn[0, 2], turn[1, 0]], delta[3], delta[4]])

    assert_allclose(link.d_bias[:, :6], numerical_jacobian(change, 7)[:, :6], atol=1e-6)
    # The clock's column is of readings that are averaged over the last 20 ms.
    by_clock = (change(np.eye(7)[6] * 1e-3) - change(np.eye(7)[6] * -1e-3)) / 2e-3
    assert np.linalg.norm(link.d_bias[:, 6] - by_clock) < 0.04 * np.linalg.norm(by_clock)


@pytest.mark.parametrize("seed", range(5))
def test_the_prediction_errors_jacobians_are_numerically_right(log, seed):
    rng = np.random.default_rng(seed)
    poses, motions = random_poses(rng, 2, turn=0.5), rng.normal(size=(2, 10)) * 0.3
    links = [log.integrate(0, HALF_SECOND, BIAS)]

    def errors(step):
        step = step.reshape(2, 16)
        return prediction_errors(retract(poses, step[:, :6]), motions + step[:, 6:], links)[0][0]

    assert_allclose(
        prediction_errors(poses, motions, links)[1][0], numerical_jacobian(errors, 32), rtol=1e-5, atol=1e-3
    )


def test_the_prediction_error_is_in_standard_deviations(log):
    link, rng = log.integrate(0, HALF_SECOND, BIAS), np.random.default_rng(0)
    start = State(0, np.eye(4), np.append(np.ones(3), BIAS))
    end, miss = link.predict(start, HALF_SECOND), 1e-3 * rng.normal(size=16)
    poses, motions = (
        [start.T_world_rig, retract(end.T_world_rig, miss[:6])],
        [start.speed_and_bias, end.speed_and_bias + miss[6:]],
    )
    errors = prediction_errors(np.array(poses), np.array(motions), [link])[0]
    expected = miss[:9] @ np.linalg.solve(link.covariance, miss[:9]) + np.sum(miss[9:] ** 2 / link.walk)
    assert_allclose(np.sum(errors**2), expected, rtol=1e-6)


def test_a_noiseless_imu_predicts_the_simulated_pose():
    scene = Scene("room", seconds=2, size=(64, 64), noise=False)
    frames, truths = zip(*scene.with_truth(), strict=True)
    log = ImuLog(scene.rig.imu, ImuSettings())
    for frame in frames:
        log.add(frame.imu)
    start = State(0, truths[0].T_world_rig, np.append(truths[0].velocity, np.zeros(7)))
    end = log.integrate(0, frames[-2].t_ns, np.zeros(7)).predict(start, frames[-2].t_ns)
    assert np.abs(local_coordinates(end.T_world_rig, truths[-2].T_world_rig)).max() < 1e-3


def test_a_gap_in_the_samples_shows_in_the_covariance(log):
    t_ns = np.arange(0, 2 * HALF_SECOND, 500_000)
    gappy = log_of(t_ns[(t_ns < 10**8) | (t_ns > 4 * 10**8)]).integrate(0, HALF_SECOND, BIAS)
    missed = gappy.delta[4] - log.integrate(0, HALF_SECOND, BIAS).delta[4]
    assert np.abs(missed).max() > 0.02
    assert missed @ np.linalg.solve(gappy.covariance[6:, 6:], missed) < 9


def test_retrodiction_undoes_prediction(log):
    link, start = log.integrate(0, HALF_SECOND, BIAS), State(0, np.eye(4), np.append([1, 2, 3], BIAS))
    back = link.retrodict(link.predict(start, HALF_SECOND), 0)
    assert_allclose([*back.T_world_rig.flat, *back.speed_and_bias], [*np.eye(4).flat, *start.speed_and_bias], atol=1e-9)
