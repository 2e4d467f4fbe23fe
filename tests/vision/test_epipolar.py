"""The epipolar layer, against scenes whose depth and motion are known."""

import cv2
import numpy as np
import pytest
from numpy.testing import assert_allclose

from vection import _native
from vection.data.rig import Camera
from vection.geometry.poses import invert
from vection.simulation import Scene
from vection.vision import epipolar
from vection.vision.epipolar import COLUMNS, HEIGHT, ROWS, SHAPES, WIDTH, Earlier, EpipolarLayer, shrink, shrunk

STEREO_DISTANCE, RECENT_ALONG_CURVE, RECENT_AT_STEREO_DISTANCE = 4, 24, 28


def test_the_sweep_is_opencvs_correlation():
    rng = np.random.default_rng(0)
    source, target = (cv2.blur(rng.integers(256, size=(40, 60), dtype=np.uint8), (3, 3)) for _ in range(2))
    true = cv2.matchTemplate(target, source[10:18, 20:28], cv2.TM_CCOEFF_NORMED)
    corners = np.argwhere(np.ones_like(true))[:, ::-1]
    curves = np.repeat(corners[:, None] + 3.5, 2, axis=1)
    found = _native.sweep(source, target, np.tile([[1, 0, 23.5], [0, 1, 13.5]], (len(curves), 1, 1)), curves)
    assert_allclose(found[0], true.ravel(), atol=2e-3)


def test_the_sweep_peaks_on_the_stretch_that_holds_the_match_and_marks_what_is_out_of_view():
    image = cv2.blur(np.random.default_rng(0).integers(256, size=(40, 60), dtype=np.uint8), (3, 3))
    curve = np.array([[[-30, 20], [-5, 20], [20, 20], [40, 20], [55, 20], [np.nan, 20]]])
    found = _native.sweep(image, image, np.array([[[1.0, 0, 30], [0, 1, 20]]]), curve)[:, 0]
    assert found[2] > 0.99 > 0.7 > max(found[1], found[3])
    assert found[0] == found[4] == -2


@pytest.mark.parametrize("size", [(752, 480), (1242, 375), (100, 300)])
def test_the_shrunk_camera_sees_a_spot_where_the_shrunk_image_has_it(size):
    camera = Camera(width=size[0], height=size[1], intrinsics=(400, 410, 40, 200), distortion=(-0.2, 0.05, 0, 0))
    spot = np.array([70.0, 150.0])
    image = 255 * np.exp(-np.sum((np.dstack(np.meshgrid(*map(np.arange, size))) - spot) ** 2, axis=2) / 100)
    moments = cv2.moments(shrink(np.rint(image).astype(np.uint8)))
    expected = shrunk(camera).lens.project(camera.lens.rays(spot))
    assert_allclose(np.array([moments["m10"], moments["m01"]]) / moments["m00"], expected, atol=0.05)


def filmed(lens, shift=0):
    """With `shift`, the layer is told too short a travel, as if all had moved along its epipolar curve."""
    scene = Scene("room", size=(384, 256), lens=lens)
    (now, truth), (then, before) = scene.at(5), scene.at(4.6)
    T_rig_camera = scene.rig.cameras[0].T_rig_camera
    T_then_now = invert(before.T_world_rig @ T_rig_camera) @ truth.T_world_rig @ T_rig_camera
    T_then_now[:3, 3] /= 1 + shift
    earlier = Earlier(shrink(then.images[0]), T_then_now, 0.4)
    return scene, truth, EpipolarLayer(scene.rig.cameras)(*map(shrink, now.images), earlier, earlier)


@pytest.mark.parametrize("lens", ["radial-tangential", "equidistant"])
def test_a_still_room_matches_along_its_curves_at_its_true_distance(lens):
    scene, truth, evidence = filmed(lens)
    assert [part.shape for part in evidence] == list(SHAPES)
    assert np.median(evidence.cues[RECENT_AT_STEREO_DISTANCE]) > 0.9
    rays = scene.rig.cameras[0].lens.rays(np.dstack(np.meshgrid(np.arange(384.0), np.arange(256.0))))
    true = cv2.resize(rays[..., 2] / truth.depth, (COLUMNS, ROWS))
    found = np.interp(evidence.cues[STEREO_DISTANCE] / 2, epipolar.DEPTH_SCALE, epipolar.INVERSE_DISTANCE)
    assert np.median(np.abs(found - true)) < 0.12


def test_what_moves_along_its_curves_hides_from_them_but_not_from_stereo():
    cues = filmed("radial-tangential", shift=3)[2].cues
    assert np.median(cues[RECENT_ALONG_CURVE]) > 0.9 > 0.75 > np.median(cues[RECENT_AT_STEREO_DISTANCE])


@pytest.mark.parametrize("grey", [0, 255])
def test_blank_images_and_a_wild_motion_give_finite_evidence(grey):
    blank = np.full((HEIGHT, WIDTH), grey, np.uint8)
    T_then_now = np.diag([-1.0, 1, -1, 1])
    T_then_now[:3, 3] = 1e3
    earlier = Earlier(blank, T_then_now, 0.1)
    evidence = EpipolarLayer(Scene("room").rig.cameras)(blank, None, earlier, earlier)
    assert all(np.isfinite(part).all() for part in evidence)
