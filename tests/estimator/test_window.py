"""The window and the smoother on sketched landmarks, against solving everything at once."""

import numpy as np
import pytest
from numerics import numerical_jacobian, random_poses
from numpy.testing import assert_allclose
from sketch import EXTRINSICS, add_view, cloud

from vection.data.estimate import WORLD
from vection.data.pose_log import PoseLog
from vection.estimator import smoother as smoothing
from vection.estimator.factors.prior import Prior
from vection.estimator.factors.relative_pose import RelativePoses
from vection.estimator.inertial import KEYFRAMES, RECENT_STATES, InertialWindow
from vection.estimator.landmarks import Landmarks
from vection.estimator.variables import POSE, SPEED_AND_BIAS, Block, Variables
from vection.estimator.visual import VisualWindow
from vection.geometry.poses import invert, local_coordinates, retract, transform
from vection.geometry.quadratic import Quadratic
from vection.imu import ImuLog, State
from vection.motion.evidence.models import Motions, Projection
from vection.motion.labels import Labels
from vection.settings import ImuSettings
from vection.simulation import Scene

SCENE = Scene("room", seconds=9, size=(64, 64), fps=4)
TIMES, TRUTH = SCENE.truth.t_ns.tolist(), SCENE.truth.poses
BLIND = range(8, 24)


def solve(slide, blind=(), moved=lambda k: 0, states=None):
    """Landmarks last for four states, so that sliding has no cause to cut one in two. They have `moved` at a state."""
    rng, imu = np.random.default_rng(0), ImuLog(SCENE.rig.imu, ImuSettings(noise_factor=2, walk_factor=1))
    for samples, _ in SCENE.imu():
        imu.add(samples)
    points = np.vstack([transform(T, cloud(rng, 10, (0, 0, 5))) for T in TRUTH])
    landmarks, settled, live = Landmarks(EXTRINSICS), PoseLog(), [TRUTH[0]]
    window = InertialWindow([State(0, TRUTH[0], np.append(SCENE.at(0)[1].velocity, np.zeros(7)))], [], landmarks)
    for k, t_ns in enumerate(TIMES[:states]):
        ids = np.arange(10 * max(k - 3, 0), 10 * k + 10)
        add_view(landmarks, TRUTH[k], points[ids] + moved(k), rng, noise_px=0.1, ids=ids, t_ns=t_ns)
        Labels(landmarks).set(landmarks.live(), WORLD)
        state = imu.integrate(window.state().t_ns, t_ns, window.state().bias).predict(window.state(), t_ns)
        window.add_frame(t_ns, state.T_world_rig)
        if k:
            window.add(state, imu, use_images=k not in blind)
            window.optimise(15)
            live.append(window.poses[-1])
            if slide:
                window.slide()
            window.smoother.keep_up(window.variables, settled)
    return window, np.array(live), settled


def smoothed(window, _, settled):
    window.settle(settled)
    return settled.trajectory().poses


def travel_error(poses, k):
    return np.linalg.norm((invert(poses[0]) @ poses[k] - invert(TRUTH[0]) @ TRUTH[k])[:3, 3])


def departing(k):
    return np.array([0.15, 0, 0]) / 2 * max(k / 4 - 3, 0) ** 2


def test_marginalising_and_smoothing_equal_solving_all_at_once():
    slid = solve(slide=True)
    assert len(slid[0].poses) == KEYFRAMES + RECENT_STATES
    assert np.abs(local_coordinates(smoothed(*slid), smoothed(*solve(slide=False)))).max() < 2e-3
    assert slid[2].trajectory().t_ns.tolist() == TIMES


def test_hindsight_mends_a_blind_stretch():
    solved = solve(slide=True, blind=BLIND)
    assert travel_error(smoothed(*solved), BLIND[-1]) < 0.8 * travel_error(solved[1], BLIND[-1])


def test_settling_early_changes_little(monkeypatch):
    late = smoothed(*solve(slide=True))
    monkeypatch.setattr(smoothing, "LAG_NS", 4 * 10**9)
    assert 0 < np.abs(local_coordinates(smoothed(*solve(slide=True)), late)).max() < 0.02


def test_the_sensitivity_to_slips_that_have_left_the_window_is_as_if_they_had_not():
    motion = np.array([departing(k) for k in range(28)]).ravel()
    costs = []
    for slide in (True, False):
        t_ns, cost = solve(slide, moved=departing, states=28)[0].sensitivity()
        assert t_ns.tolist() == TIMES[:28]
        costs.append(cost.shifted(np.pad(-motion, (0, len(cost.g) - len(motion)))).value)
    assert costs[0] == pytest.approx(costs[1], rel=0.15)
    assert costs[1] < -30


def test_a_departure_is_dated_and_undone_after_its_states_have_left_the_window():
    solved = window, live, _ = solve(slide=True, moved=departing, states=30)
    t_ns, felt = window.sensitivity()
    motions = Motions(t_ns, RECENT_STATES)
    log_odds, onset_ns = motions.posterior(
        np.where(motions.have_stood, Projection.of(felt, motions.bases).log_likelihoods(), -np.inf)
    )
    assert log_odds > 10
    assert 2e9 < onset_ns < 3.3e9 < window.times[0]
    Labels(window.landmarks).withdraw(onset_ns)
    window.distrust(onset_ns)
    window.optimise(6)
    assert travel_error(smoothed(*solved), 29) < 0.25 * travel_error(live, 29)


def test_a_prior_stays_blind_to_the_heading_when_the_estimate_moves():
    rng, t_ns = np.random.default_rng(1), np.arange(3)

    def about_vertical(variables):
        up, poses, speed = np.array([0, 0, 1.0]), variables[POSE].values, variables[SPEED_AND_BIAS].values[0]
        steps = np.c_[np.tile(up, (len(poses), 1)), np.cross(up, poses[:, :3, 3])]
        return np.concatenate([steps.ravel(), np.cross(up, speed[:3]), np.zeros(7)])

    origin = Variables(
        {POSE: Block(t_ns, random_poses(rng, 3)), SPEED_AND_BIAS: Block(t_ns[2:], rng.normal(size=(1, 10)))}
    )
    J, then = rng.normal(size=(40, 28)), about_vertical(origin)
    J -= np.outer(J @ then, then) / (then @ then)
    prior = Prior(origin, Quadratic(J.T @ J, J.T @ rng.normal(size=40)))
    moved = origin.retracted(0.1 * rng.normal(size=28))
    now, cost = about_vertical(moved), prior.linearise(moved)
    assert now @ prior.cost.H @ now > 0.1
    assert_allclose([*cost.H @ now, cost.g @ now], 0, atol=1e-9)


def test_the_relative_poses_jacobians_are_numerically_right():
    poses = random_poses(np.random.default_rng(2), 2)
    variables, factor = Variables({POSE: Block(np.arange(2), poses)}), RelativePoses(np.linspace(0.1, 0.6, 6))
    factor.add(0, 1, invert(poses[0]) @ poses[1])
    numerical = numerical_jacobian(lambda step: factor.linearise(variables.retracted(step), slice(None))[0][0], 12)
    assert_allclose(factor.linearise(variables, slice(None))[1][0], numerical, atol=1e-5)


def test_without_an_imu_keyframes_stay_put_and_a_dropped_state_follows_its_neighbours():
    rng, landmarks, settled = np.random.default_rng(3), Landmarks(EXTRINSICS), PoseLog()
    poses, points = retract(np.eye(4), np.outer(range(4), [0, 0.01, 0, 0.05, 0, 0])), cloud(rng, 60)
    window = VisualWindow(0, poses[0], landmarks, np.full(6, 0.02))
    for k, T in enumerate(poses):
        add_view(landmarks, T, points, t_ns=k)
        tracked = retract(T, np.array([0, 0, 0, 0, 0.002 * k, 0]))
        window.add_frame(k, tracked)
        if k:
            window.add(k, tracked)
    Labels(landmarks).set(landmarks.live(), WORLD)
    window.hold()
    window.drop(1)
    window.optimise(5)
    window.settle(settled)
    assert window.times.tolist() == [0, 2, 3]
    assert_allclose(settled.trajectory().poses, poses, atol=3e-4)
