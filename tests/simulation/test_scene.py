import tracemalloc
from itertools import islice

import cv2
import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy.integrate import cumulative_simpson
from scipy.interpolate import CubicSpline
from scipy.spatial.transform import Rotation

from vection.data.errors import VectionError
from vection.simulation import BLIND, SCENES, Scene

SMALL = (188, 120)


def readings(scene):
    batches = [samples for samples, _ in scene.imu()]
    return [np.concatenate([getattr(batch, name) for batch in batches]) for name in ("t_ns", "gyro", "accel")]


def pixels_of(camera, points):
    """By OpenCV's lens models, not ours."""
    fx, fy, cx, cy = camera.intrinsics
    project = cv2.fisheye.projectPoints if camera.model == "equidistant" else cv2.projectPoints
    matrix = np.array([[fx, 0, cx], [0, fy, cy], [0, 0, 1]])
    return project(points[None], np.zeros(3), np.zeros(3), matrix, np.array(camera.distortion))[0].reshape(-1, 2)


def misses_px(image, truth, camera, other_image, other_camera, T_other_camera, label):
    """How far optical flow finds the corners of `label` from where their depth and the motion put them."""
    inside = cv2.erode((truth.labels == label).astype(np.uint8), np.ones((15, 15), np.uint8))
    corners = cv2.goodFeaturesToTrack(image, 150, 0.02, 8, mask=inside)[:, 0]
    rays = camera.lens.rays(corners.astype(float))
    points = rays / rays[:, 2:] * truth.depth[corners[:, 1].astype(int), corners[:, 0].astype(int), None]
    expected = pixels_of(other_camera, points @ T_other_camera[:3, :3].T + T_other_camera[:3, 3])
    guess = (expected + 0.7).astype(np.float32)
    found, good, _ = cv2.calcOpticalFlowPyrLK(
        image, other_image, corners, guess, winSize=(9, 9), maxLevel=0, flags=cv2.OPTFLOW_USE_INITIAL_FLOW
    )
    assert good.sum() > 30
    return np.linalg.norm(found - expected, axis=1)[good[:, 0] > 0]


@pytest.mark.parametrize("name", SCENES)
def test_integrating_the_perfect_imu_gives_the_true_poses(name):
    scene = Scene(name, seed=3, seconds=8, size=SMALL, noise=False, start="rest" if name == "cabin" else "moving")
    t_ns, gyro, accel = readings(scene)
    t, turning = t_ns / 1e9, CubicSpline(t_ns / 1e9, gyro).antiderivative()
    T_start = scene.truth.poses[0]
    rotations = [T_start[:3, :3]]
    for turn in Rotation.from_rotvec(np.diff(turning(t), axis=0)).as_matrix():
        rotations.append(rotations[-1] @ turn)
    acceleration = np.einsum("nij,nj->ni", rotations, accel) - [0, 0, 9.81]
    velocity = scene.at(0)[1].velocity + cumulative_simpson(acceleration, x=t, axis=0, initial=0)
    position = T_start[:3, 3] + cumulative_simpson(velocity, x=t, axis=0, initial=0)
    assert_allclose(rotations[::10], scene.truth.poses[:, :3, :3], atol=2e-5)
    assert_allclose(position[::10], scene.truth.poses[:, :3, 3], atol=2e-3)
    assert np.abs(acceleration).max() < 8


def test_the_imu_has_the_noise_and_the_biases_that_it_declares():
    noisy, perfect = (Scene("room", seconds=30, size=SMALL, noise=noise) for noise in (True, False))
    errors = (np.hstack(readings(noisy)[1:]) - np.hstack(readings(perfect)[1:]))[1:].reshape(-1, 10, 6)
    biases, imu = np.array([bias for _, bias in noisy.imu()]), noisy.rig.imu
    white = (errors - biases[1:, None]).reshape(-1, 6)
    sigmas = np.repeat([imu.gyro_noise, imu.accel_noise], 3) * np.sqrt(imu.rate_hz)
    assert_allclose(np.sqrt((white**2).mean(axis=0)), sigmas, rtol=0.05)
    walks = np.repeat([imu.gyro_walk, imu.accel_walk], 3) / np.sqrt(noisy.fps)
    assert_allclose(np.diff(biases, axis=0).std(axis=0), walks, rtol=0.15)


def test_a_start_at_rest_holds_still_for_a_second():
    poses = Scene("room", seconds=3, size=SMALL, start="rest").truth.poses
    assert np.ptp(poses[:21], axis=0).max() == 0
    assert np.ptp(poses[21:], axis=0).max() > 0.05


@pytest.mark.parametrize("lens", ["radial-tangential", "equidistant"])
def test_stereo_agrees_with_depth_to_a_fraction_of_a_pixel(lens):
    scene = Scene("room", seed=1, lens=lens, exposure=False)
    (frame, truth), (left, right) = scene.at(1), scene.rig.cameras
    T_right_left = np.linalg.inv(right.T_rig_camera) @ left.T_rig_camera
    assert truth.depth.min() > 0.3
    assert np.median(misses_px(frame.images[0], truth, left, frame.images[1], right, T_right_left, 0)) < 0.1


@pytest.mark.parametrize(("name", "labels"), [("cabin", [0, 1]), ("bodies", [0, 1, 2, 3])])
def test_labelled_pixels_move_with_their_bodies(name, labels):
    scene = Scene(name, exposure=False)
    (before, truth), (after, later), camera = scene.at(6), scene.at(6.05), scene.rig.cameras[0]
    assert_array_equal(truth.moving, truth.labels > 0)
    for label in labels:
        T_camera_body, T_later_body = (
            np.linalg.inv(known.T_world_rig @ camera.T_rig_camera) @ known.bodies.get(label, np.eye(4))
            for known in (truth, later)
        )
        T_later_camera = T_later_body @ np.linalg.inv(T_camera_body)
        misses = misses_px(before.images[0], truth, camera, after.images[0], camera, T_later_camera, label)
        assert np.median(misses) < 0.15


@pytest.mark.parametrize(
    ("name", "story"),
    [
        ("room", {5: (0, 0)}),
        ("carried", {1: (0, 0), 5.5: (0.6, 0.95), 11: (0, 0)}),
        ("creep", {2: (0, 0), 6: (0.4, 0.95)}),
        ("cabin", {2: (0, 0), 7: (0.6, 0.92)}),
        ("aboard", {0: (0.6, 0.92)}),
        ("bodies", {0: (0, 0), 5: (0.1, 0.5)}),
        ("lift", {1: (0, 0), 5.5: (1, 1), 7: (1, 1), 11: (0, 0)}),
        ("return", {1: (0.1, 0.5), 6: (0, 0), 11: (0.1, 0.5)}),
    ],
)
def test_each_scene_tells_its_story(name, story):
    scene = Scene(name, seed=2, size=SMALL)
    for seconds, (least, most) in story.items():
        _, truth = scene.at(seconds)
        assert least <= truth.moving.mean() <= most, seconds
        assert truth.depth.min() > 0.1


def test_the_seed_fixes_every_byte_and_length_changes_none():
    first, longer, other = (
        list(Scene("cabin", seed=seed, seconds=seconds, size=SMALL)) for seed, seconds in [(4, 0.2), (4, 0.4), (5, 0.2)]
    )
    assert len(first) == 4
    for a, b, c in zip(first, longer, other, strict=False):
        assert_array_equal(a.images, b.images)
        assert_array_equal(a.imu.accel, b.imu.accel)
        assert np.mean(a.images[0] == c.images[0]) < 0.1


def test_blinding_replaces_the_images_of_its_interval_and_nothing_else():
    clear, blinded = (Scene("room", seconds=0.3, size=SMALL, blind=blind) for blind in ([], [(0.1, 0.2)]))
    frames, truths = zip(*blinded.with_truth(), strict=True)
    changed = [not np.array_equal(a.images, b.images) for a, b in zip(clear, frames, strict=True)]
    assert changed == [truth.moving.all() for truth in truths] == [False, False, True, True, False, False]
    assert_array_equal(frames[2].images, frames[3].images)
    assert (truths[2].labels == BLIND).all()


def test_an_hour_is_read_without_growing():
    frames = Scene("aboard", seconds=3600, size=(64, 64)).with_truth()
    next(frames)
    tracemalloc.start()
    held = [tracemalloc.get_traced_memory()[0] for _ in islice(frames, 60)]
    tracemalloc.stop()
    assert held[-1] - held[10] < 100_000


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"name": "ship"}, "no scene 'ship'.*cabin"),
        ({"seed": -1}, "seed"),
        ({"seconds": float("nan")}, "duration"),
        ({"fps": 0}, "frame rate"),
        ({"size": (10, 480)}, "image size"),
        ({"lens": "zoom"}, "equidistant"),
        ({"blind": (3, 5)}, r"list of \(start, end\)"),
        ({"blind": [(5, 3)]}, "end after its start"),
        ({"blind": [(1, 3), (2, 4)]}, "overlap"),
    ],
)
def test_bad_options_are_explained(options, message):
    with pytest.raises(VectionError, match=message):
        Scene(**{"name": "room", **options})
