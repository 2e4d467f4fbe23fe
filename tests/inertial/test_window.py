"""The window and the smoother on sketched landmarks, against solving everything at once."""

import numpy as np
from numerics import random_poses
from numpy.testing import assert_allclose
from sketch import EXTRINSICS, add_view, cloud

from vection.bodies.landmarks import Landmarks
from vection.data.estimate import WORLD
from vection.data.pose_log import PoseLog
from vection.geometry.poses import invert, local_coordinates, retract, transform
from vection.geometry.quadratic import Quadratic
from vection.imu import ImuLog, State
from vection.inertial import smoother as smoothing
from vection.inertial.prior import Prior
from vection.inertial.window import KEYFRAMES, RECENT_STATES, Window
from vection.settings import ImuSettings
from vection.simulation import Scene

SCENE = Scene("room", seconds=9, size=(64, 64), fps=4)
TIMES, TRUTH = SCENE.truth.t_ns.tolist(), SCENE.truth.poses
BLIND = range(8, 24)


def solve(slide, blind=()):
    """Landmarks last for four states, so that sliding has no cause to cut one in two."""
    rng, imu = np.random.default_rng(0), ImuLog(SCENE.rig.imu, ImuSettings())
    for samples, _ in SCENE.imu():
        imu.add(samples)
    points = np.vstack([transform(T, cloud(rng, 10, (0, 0, 5))) for T in TRUTH])
    landmarks, settled, live = Landmarks(EXTRINSICS), PoseLog(), [TRUTH[0]]
    smoother = smoothing.Smoother(settled)
    window = Window([State(0, TRUTH[0], np.append(SCENE.at(0)[1].velocity, np.zeros(7)))], [], landmarks)
    for k, t_ns in enumerate(TIMES):
        ids = np.arange(10 * max(k - 3, 0), 10 * k + 10)
        add_view(landmarks, TRUTH[k], points[ids], rng, noise_px=0.2, ids=ids)
        landmarks.labels[:] = WORLD
        if k:
            link = imu.integrate(TIMES[k - 1], t_ns, window.latest.bias)
            smoother.add_frame(TIMES[k - 1], t_ns, link)
            window.add(link.predict(window.latest, t_ns), link, blinded=k in blind)
            window.optimise(15)
            live.append(window.poses[-1])
            smoother.conditionals += window.slide() if slide else []
            smoother.keep_up(window.times, window.poses, window.motions)
    smoother.settle(window.times, window.poses, window.motions)
    assert settled.trajectory().t_ns.tolist() == TIMES
    return window, np.array(live), settled.trajectory().poses


def test_marginalising_and_smoothing_equal_solving_all_at_once():
    window, _, smoothed = solve(slide=True)
    assert len(window.poses) == KEYFRAMES + RECENT_STATES
    assert np.abs(local_coordinates(smoothed, solve(slide=False)[2])).max() < 2e-3


def test_hindsight_mends_a_blind_stretch():
    _, live, smoothed = solve(slide=True, blind=BLIND)
    end = BLIND[-1]
    live_error, smoothed_error = (
        np.linalg.norm((invert(poses[0]) @ poses[end] - invert(TRUTH[0]) @ TRUTH[end])[:3, 3])
        for poses in (live, smoothed)
    )
    assert smoothed_error < 0.7 * live_error


def test_settling_early_changes_little(monkeypatch):
    late = solve(slide=True)[2]
    monkeypatch.setattr(smoothing, "LAG_NS", 10**9)
    assert 0 < np.abs(local_coordinates(solve(slide=True)[2], late)).max() < 0.02


def test_a_prior_stays_blind_to_the_heading_when_the_estimate_moves():
    rng = np.random.default_rng(1)

    def turn_about_vertical(poses, motion):
        up = np.array([0, 0, 1.0])
        steps = np.c_[np.tile(up, (len(poses), 1)), np.cross(up, poses[:, :3, 3])]
        return np.concatenate([steps.ravel(), np.cross(up, motion[:3]), np.zeros(7)])

    poses, motion, J = random_poses(rng, 3), rng.normal(size=10), rng.normal(size=(40, 28))
    then = turn_about_vertical(poses, motion)
    J -= np.outer(J @ then, then) / (then @ then)
    prior = Prior(poses, motion, Quadratic(J.T @ J, J.T @ rng.normal(size=40)))
    poses, motion = retract(poses, 0.1 * rng.normal(size=(3, 6))), motion + 0.1 * rng.normal(size=10)
    now, cost = turn_about_vertical(poses, motion), prior.linearise(poses, motion)
    assert now @ prior.cost.H @ now > 0.1
    assert_allclose([*cost.H @ now, cost.g @ now], 0, atol=1e-9)
