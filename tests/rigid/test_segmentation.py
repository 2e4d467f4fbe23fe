"""The paper's stages, each on input whose answer is known."""

import cv2
import numpy as np
import pytest
from numpy.testing import assert_allclose
from rides import SMALL
from sketch import LENS

from vection import _native
from vection.geometry.lens import observe
from vection.geometry.poses import invert, retract, transform
from vection.rigid.flow import CELL_PX, RULES, Flow, Grid
from vection.rigid.spatial import NONE, STRAY, Segmenter, dbscan
from vection.rigid.temporal import BACKGROUND, UNKNOWN, LabelModel
from vection.simulation import Scene, as_rgbd
from vection.vision.depth import DepthRanger
from vection.vision.patches import pyramid


def test_the_grids_flow_is_the_true_one():
    rig, pairs = as_rgbd(Scene("room", seconds=1, size=SMALL))
    (before, then), (now, truth) = next(pairs), next(pairs)
    camera = rig.cameras[0]
    grid = Grid(camera, DepthRanger(camera))
    flow = grid.flow(pyramid(before.images[0]), pyramid(now.images[0]), now.depth, np.eye(4))
    (columns, rows), rays = grid.pixels.astype(int).T, camera.lens.rays(grid.pixels)
    points = rays / rays[:, 2:] * truth.depth[rows, columns, None]
    true = camera.lens.project(transform(invert(then.T_world_rig) @ truth.T_world_rig, points))
    errors = np.linalg.norm(flow.before - true, axis=1)[flow.cells]
    assert np.median(np.linalg.norm(true - grid.pixels, axis=1)) > 2
    assert len(flow.cells) > 0.6 * len(grid.pixels)
    assert np.median(errors) < 0.3 and np.mean(errors > 2) < 0.03


def test_a_cells_texture_is_that_of_opencvs_gradients():
    image = np.random.default_rng(0).integers(256, size=(27, 45), dtype=np.uint8)
    strengths, weights = _native.texture(image, 3, 5, 2.0, 0.1)
    slopes = np.dstack([cv2.Sobel(image[:24, :40].copy(), cv2.CV_64F, *order) / 8 for order in ((1, 0), (0, 1))])
    cells = slopes.reshape(3, 8, 5, 8, 2).swapaxes(1, 2).reshape(15, 64, 2)
    tensors = cells.mT @ cells / 64
    assert_allclose(strengths, np.trace(tensors, axis1=1, axis2=2))
    assert_allclose(weights @ (tensors + (2 + 0.1 * strengths)[:, None, None] * np.eye(2)), tensors)


def test_a_cell_beside_a_mover_does_not_take_its_flow():
    noise = cv2.GaussianBlur(np.random.default_rng(0).normal(size=(2, 240, 320)).transpose(1, 2, 0), (0, 0), 4)
    wall, board = np.clip(128 + 600 * noise, 0, 255).astype(np.uint8).transpose(2, 0, 1)
    before, now = (np.hstack([np.roll(board, shift, axis=0)[:, :160], wall[:, 160:]]) for shift in (0, 6))
    pixels = 16 * np.indices((11, 18))[::-1].reshape(2, -1).T + (24.0, 40.0)
    weights = np.tile(np.eye(2), (len(pixels), 1, 1))
    found = _native.trace(pyramid(now)[1:], pyramid(before)[1:], pixels, pixels, weights, RULES)
    true = pixels - np.where(pixels[:, :1] < 160, (0, 6), 0)
    right = np.linalg.norm(found - true, axis=1) < 0.5
    assert right.mean() > 0.9 and right[pixels[:, 0] == 184].all()


@pytest.mark.parametrize("count", [1, 2, 3])
def test_the_number_of_motions_is_found_and_what_fits_none_is_stray(count):
    rng = np.random.default_rng(count)
    pixels = 16 * np.indices((40, 30)).reshape(2, -1).T + 8.0
    points = LENS.rays(pixels) * rng.uniform(2, 3, (len(pixels), 1))
    parts = (pixels[:, 0] * count // 640).astype(int)
    steps = np.array([(0, 0.01, 0, 0.02, 0, 0), (0, 0, 0.02, -0.03, 0.02, 0), (0.02, 0, 0, 0, 0.05, 0.03)])
    motions = retract(np.eye(4), steps)
    before = LENS.project(transform(motions[parts], points[:, None])[:, 0]) + 0.1 * rng.normal(size=pixels.shape)
    before[::40] += rng.normal(size=(30, 2)) * 30
    flow = Flow(
        before,
        np.arange(1200),
        np.ones(1200),
        np.ones(1200, bool),
        np.arange(1200),
        np.c_[points, np.ones(1200)],
        observe(LENS, before)[:, None],
    )
    segmenter = Segmenter(np.eye(4))
    found, segments = segmenter.segment(flow, segmenter.judge(flow, invert(motions[0])))
    assert len(found) == count
    assert np.mean(segments[::40] == STRAY) > 0.9
    for part in range(count):
        segment = np.bincount(segments[(parts == part) & (segments >= 0)]).argmax()
        assert np.mean(segments[parts == part] == segment) > 0.9
        assert_allclose(invert(found[segment].T_now_before), motions[part], atol=3e-3)


def test_dbscan_chains_through_core_points_only():
    places = np.array([0, 0.1, 0.2, 1.1, 2.0, 2.1, 2.2, 9])
    distances = np.abs(places[:, None] - places)
    assert dbscan(distances, 0.95, 4) == [0, 0, 0, 0, 1, 1, 1, -1]
    assert dbscan(distances, 0.95, 1) == [0, 0, 0, 0, 0, 0, 0, 1]


def feed(model, segments, frames=1):
    for _ in range(frames):
        model.update(segments, model.match(segments, segments.max() + 1, first_is_background=False))


def test_labels_follow_their_segments_whatever_their_order_and_size():
    model, mover = LabelModel((4, 10)), np.arange(40) % 10 >= 2
    model.update(mover.astype(int), [BACKGROUND, 3])
    feed(model, (~mover).astype(int), frames=10)
    assert (model.labels == np.where(mover, 3, BACKGROUND)).all()


def test_one_wrong_frame_changes_no_label_but_an_object_that_stops_rejoins_the_background():
    model, mover = LabelModel((4, 10)), np.arange(40) % 10 >= 7
    for _ in range(6):
        model.update(mover.astype(int), [BACKGROUND, 1])
    feed(model, np.zeros(40, int))
    assert (model.labels[mover] == 1).all()
    feed(model, np.zeros(40, int), frames=4)
    assert (model.labels == BACKGROUND).all()
    feed(model, mover.astype(int), frames=5)
    assert (model.labels[mover] > BACKGROUND).all()
    feed(model, np.full(40, NONE), frames=12)
    assert (model.labels == UNKNOWN).all()


def test_compensation_carries_labels_along_the_flow():
    model, columns = LabelModel((4, 10)), np.arange(40) % 10
    model.update((columns == 5).astype(int), [BACKGROUND, 1])
    centres = CELL_PX * (np.c_[columns, np.arange(40) // 10] + 0.5)
    model.compensate(centres - (1.8 * CELL_PX, 0))
    assert model.labels[:10].tolist() == [UNKNOWN, UNKNOWN, 0, 0, 0, 0, 0, 1, 0, 0]
