import cv2
import numpy as np
import pytest

from vection.data.rig import Camera
from vection.geometry.poses import invert, transform
from vection.simulation import Scene
from vection.vision.corners import Corners
from vection.vision.frontend import Frontend
from vection.vision.patches import PatchTracker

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
    tracker.follow(shown(image), np.eye(4))
    tracker.add(Corners(tracker.levels[1]).pick(20, 100, tracker.pixels))
    return tracker, tracker.pixels.copy()


def test_tracks_do_not_creep_through_turns_zooms_and_exposure_changes():
    image = texture(0)
    tracker, first = started(image)
    for step in range(1, 31):
        warp = cv2.getRotationMatrix2D((150, 110), 0.7 * step, 1 + 0.005 * step)
        tracker.follow(shown(image, warp, gain=1 - 0.4 * (step % 2), offset=15 * (step % 3)), np.eye(4))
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
    guided.follow(turned, turn)
    unguided.follow(turned, np.eye(4))
    assert len(guided) > 40
    assert len(unguided) < len(guided) / 2


def test_tracks_end_when_the_view_changes_altogether():
    tracker, first = started(texture(2))
    tracker.follow(shown(texture(3)), np.eye(4))
    assert len(tracker) <= 0.05 * len(first)


@pytest.mark.parametrize("lens", ["radial-tangential", "equidistant"])
def test_unrectified_stereo_finds_the_true_depth(lens):
    scene = Scene("room", lens=lens)
    (first, second), (frame, truth) = scene.rig.cameras, scene.at(1.0)
    frontend = Frontend(first, second, wanted=250)
    frontend.follow(frame.images[0], np.eye(4))
    frontend.replenish(None)
    sightings, _ = frontend.sight(frame.images[1])
    columns, rows = frontend.tracks.pixels.astype(int).T
    points = sightings[:, 0, 2] / sightings[:, 0, 2, 2:] * truth.depth[rows, columns, None]
    expected = second.lens.project(transform(invert(second.T_rig_camera) @ first.T_rig_camera, points))
    errors = np.linalg.norm(second.lens.project(sightings[:, 1, 2]) - expected, axis=1)
    assert np.isfinite(errors).mean() > 0.7
    assert np.nanmedian(errors) < 0.15
    assert np.mean(errors > 2) < 0.04
