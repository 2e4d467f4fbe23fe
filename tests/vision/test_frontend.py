import cv2
import numpy as np
import pytest

from vection.data.rig import Camera
from vection.geometry.lens import observe
from vection.geometry.poses import invert, transform
from vection.simulation import Scene
from vection.vision.corners import Corners
from vection.vision.depth import DepthRanger
from vection.vision.frontend import Frontend
from vection.vision.patches import PatchTracker, pyramid
from vection.vision.stereo import StereoMatcher

CAMERA = Camera(width=320, height=240, intrinsics=(300, 300, 160, 120))


def texture(seed):
    noise = np.random.default_rng(seed).normal(size=(240, 320)).astype(np.float32)
    return 120 + sum(gain * cv2.GaussianBlur(noise, (0, 0), blur) for gain, blur in ((110, 1.5), (250, 5)))


def shown(image, warp=None, gain=1.0, offset=0.0):
    if warp is not None:
        image = cv2.warpAffine(image, warp, (320, 240), flags=cv2.INTER_CUBIC, borderMode=cv2.BORDER_REFLECT)
    return np.clip(gain * image + offset + 0.5, 0, 255).astype(np.uint8)


def started(image):
    tracker = PatchTracker(CAMERA)
    tracker.follow(pyramid(shown(image)), np.eye(4))
    tracker.add(Corners(tracker.levels[1]).pick(20, 100, tracker.pixels))
    return tracker, tracker.pixels.copy()


def test_tracks_do_not_creep_through_turns_zooms_and_exposure_changes():
    image = texture(0)
    tracker, first = started(image)
    for step in range(1, 31):
        warp = cv2.getRotationMatrix2D((150, 110), 0.7 * step, 1 + 0.005 * step)
        tracker.follow(pyramid(shown(image, warp, gain=1 - 0.4 * (step % 2), offset=15 * (step % 3))), np.eye(4))
    errors = np.linalg.norm(tracker.pixels - np.c_[first, np.ones(len(first))][tracker.ids] @ warp.T, axis=1)
    assert len(tracker) > 0.5 * len(first)
    assert np.median(errors) < 0.06
    assert errors.max() < 0.4


def test_the_gyro_guides_tracks_through_a_turn_that_would_lose_them():
    image, turn = texture(1), np.eye(4)
    turn[:3, :3] = cv2.Rodrigues(np.array([0, 0.25, 0]))[0]
    K = np.array([[300, 0, 160], [0, 300, 120], [0, 0, 1]])
    turned = shown(cv2.warpPerspective(image, K @ turn[:3, :3] @ np.linalg.inv(K), (320, 240)))
    guided, unguided = started(image)[0], started(image)[0]
    guided.follow(pyramid(turned), turn)
    unguided.follow(pyramid(turned), np.eye(4))
    assert len(guided) > 40
    assert len(unguided) < len(guided) / 2


def test_tracks_end_when_the_view_changes_altogether():
    tracker, first = started(texture(2))
    tracker.follow(pyramid(shown(texture(3))), np.eye(4))
    assert len(tracker) <= 0.05 * len(first)


@pytest.mark.parametrize("lens", ["radial-tangential", "equidistant"])
def test_unrectified_stereo_finds_the_true_depth(lens):
    scene = Scene("room", lens=lens)
    (first, second), (frame, truth) = scene.rig.cameras, scene.at(1.0)
    frontend = Frontend(first, StereoMatcher(first, second), wanted=250)
    frontend.follow(pyramid(frame.images[0]), np.eye(4))
    frontend.replenish(None)
    _, observations, _ = frontend.observe(frame.images[1])
    columns, rows = frontend.tracks.pixels.astype(int).T
    points = observations[:, 0, 2] / observations[:, 0, 2, 2:] * truth.depth[rows, columns, None]
    expected = second.lens.project(transform(invert(second.T_rig_camera) @ first.T_rig_camera, points))
    errors = np.linalg.norm(second.lens.project(observations[:, 1, 2]) - expected, axis=1)
    assert np.isfinite(errors).mean() > 0.7
    assert np.nanmedian(errors) < 0.15
    assert np.mean(errors > 2) < 0.04


def test_remembered_tracks_are_found_again_after_being_hidden():
    image = texture(4)
    tracker, first = started(image)
    tracker.remember(tracker.ids)
    tracker.follow(pyramid(np.zeros((240, 320), np.uint8)), np.eye(4))
    assert len(tracker) == 0
    tracker.follow(pyramid(shown(image, gain=0.7)), np.eye(4))
    tracker.revive(tracker.remembered, first + np.array([1.2, -0.8]), np.ones(len(first)))
    assert len(tracker) > 0.8 * len(first)
    assert np.abs(tracker.pixels - first[tracker.ids]).max() < 0.2


def test_depth_is_filled_in_holes_and_left_out_at_steps():
    depth = np.full((240, 320), 2, np.float32)
    depth[:, 200:], depth[50, 50], depth[100:120, 100:120] = 4, 0, np.nan
    pixels = np.array([[50.0, 50], [110, 110], [200, 50], [260, 120]])
    observations, ranger = observe(CAMERA.lens, pixels), DepthRanger(CAMERA)
    second, inverse_distance, _ = ranger.match([], pixels, observations, np.full(4, np.nan), depth)
    np.testing.assert_allclose(observations[:, 2, 2] / inverse_distance, [2, np.nan, np.nan, 4])
    point = np.array([100 / 300, 0, 1]) * 4 - ranger.T_rig_second[:3, 3]
    np.testing.assert_allclose(second[3, 2], point / np.linalg.norm(point))
