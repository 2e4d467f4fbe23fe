from dataclasses import dataclass, replace

import cv2
import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from vection.data.errors import VectionError
from vection.simulation import Overlay, Scene, random_intervals


@dataclass
class Tape:
    rig: object
    truth: object
    frames: list

    def __iter__(self):
        return iter(self.frames)


@pytest.fixture(scope="module")
def tape():
    scene = Scene("bodies", seconds=5, fps=4, size=(188, 120))
    return Tape(scene.rig, scene.truth, list(scene))


@pytest.mark.parametrize("mover", ["carried", "creep", "noise"])
def test_only_labelled_pixels_change_and_they_move_only_in_the_interval(tape, mover):
    shares = []
    for real, (frame, truth) in zip(tape, Overlay(tape, mover, [(1, 4)]).with_truth(), strict=True):
        changed = frame.images[0] != real.images[0]
        near = cv2.dilate(truth.labels, np.ones((7, 7), np.uint8)) > 0
        assert changed[~near].sum() <= 10  # a corner may poke in at the border
        assert changed[truth.labels > 0].sum() >= 0.9 * (truth.labels > 0).sum()
        assert frame.imu is real.imu
        shares.append(truth.moving.mean())
    assert max(shares[:4] + shares[17:]) == 0
    assert min(shares[8:13]) > 0.5


def test_the_creeping_board_stands_in_the_world_then_leaves_slowly(tape):
    truths = [truth for _, truth in Overlay(tape, "creep", [(1, 4)]).with_truth()]
    assert_allclose([truth.T_world_rig for truth in truths], tape.truth.poses, atol=1e-9)
    speeds = 4 * np.linalg.norm(np.diff([truth.bodies[1][:3, 3] for truth in truths], axis=0), axis=1)
    assert speeds[:4].max() == 0
    assert 0.04 <= speeds.max() <= 0.09


def test_without_truth_a_board_can_be_carried_but_cannot_stand(tape):
    bare = replace(tape, truth=None)
    _, truth = list(Overlay(bare, "carried", [(1, 4)]).with_truth())[10]
    assert truth.moving.mean() > 0.5
    assert truth.T_world_rig is None
    assert not truth.bodies
    with pytest.raises(VectionError, match="no ground truth"):
        Overlay(bare, "creep", [(1, 4)])


def test_colour_deep_and_missing_images_keep_their_kind(tape):
    frames = [replace(frame, images=[np.dstack([frame.images[0]] * 3).astype(np.uint16) * 16, None]) for frame in tape]
    deep, missing = list(Overlay(replace(tape, frames=frames), "carried", [(1, 4)]))[10].images
    assert (deep.dtype, deep.shape, missing) == (np.uint16, (120, 188, 3), None)
    assert_array_equal(deep[..., 0], deep[..., 2])
    assert np.median(deep) > 255


def test_random_intervals_fit_and_keep_apart():
    for seed in range(20):
        intervals = np.array(random_intervals(3, 5, 21, seed))
        assert_allclose(intervals[:, 1] - intervals[:, 0], 5)
        assert np.diff([0, *intervals.ravel(), 21]).min() >= 1
    with pytest.raises(VectionError, match="fewer or shorter"):
        random_intervals(3, 5, 15)
