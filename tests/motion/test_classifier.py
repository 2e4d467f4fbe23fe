import numpy as np
import pytest
from numerics import random_poses
from sketch import EXTRINSICS, LENS, add_view, cloud

from vection.data.estimate import UNSURE, WORLD
from vection.estimator.landmarks import Landmarks
from vection.geometry.lens import observe
from vection.geometry.poses import retract, transform
from vection.motion.classifier import Classifier
from vection.motion.group import Group
from vection.motion.labels import FIXED, Labels
from vection.motion.movers import moving_groups


def sorted_scene(moves, stray=0):
    """Labels after five states, of clouds of 30 points with these steps per state, and of strays that follow none."""
    rng = np.random.default_rng(0)
    clouds = [cloud(rng, 30, (1.2 * (i - 1), 0, 2.5), (0.4, 0.6, 0.3)) for i in range(len(moves))]
    strays, poses = cloud(rng, stray, (0, 1.2, 3), (1, 0.3, 0.3)), random_poses(rng, 5, turn=0.01, shift=0.02)
    classifier = Classifier(Landmarks(EXTRINSICS))
    for k in range(5):
        points = [transform(retract(np.eye(4), k * np.array(move)), c) for move, c in zip(moves, clouds, strict=True)]
        points = np.vstack([*points, strays + 0.1 * rng.normal(size=strays.shape)])
        pixels = add_view(classifier.landmarks, poses[k], points, rng, noise_px=0.1)
        classifier.follow(k, np.arange(len(points)), observe(LENS, pixels[0]))
        classifier.cluster(poses[: k + 1])
        classifier.conclude()
    return classifier.landmarks.labels


def test_three_rigid_motions_become_three_groups():
    labels = sorted_scene([(0, 0, 0, 0, 0, 0), (0, 0, 0.03, 0.04, 0, 0), (0, 0, 0, 0, -0.05, 0.03)]).reshape(3, 30)
    assert len(set(labels[:, 0])) == 3
    assert (labels == labels[:, :1]).all()
    assert labels.min() > 0


def test_separate_clouds_with_one_motion_are_one_group():
    assert len(set(sorted_scene([(0, 0.01, 0, 0.03, 0, 0)] * 3))) == 1


def test_points_that_follow_no_motion_join_no_group():
    assert (sorted_scene([(0, 0, 0, 0, 0, 0)], stray=40)[30:] == UNSURE).all()


@pytest.mark.parametrize(("size", "is_mover"), [((0.2, 0.2, 0.1), True), ((2, 1.5, 0.1), False)])
def test_a_small_group_is_a_mover_only_if_its_tracks_lie_together(size, is_mover):
    rng, poses = np.random.default_rng(0), np.tile(np.eye(4), (4, 1, 1))
    world, few = cloud(rng, 200), cloud(rng, 20, (0, 0, 3), size)
    classifier, step = Classifier(Landmarks(EXTRINSICS)), np.array([0.03, 0, 0])
    for k in range(4):
        add_view(classifier.landmarks, poses[k], np.vstack([world, few + k * step]))
    labels = Labels(classifier.landmarks)
    labels.set(np.arange(200), WORLD)
    labels.adopt(Group(poses, disagreement=100), np.arange(200, 220))
    assert bool(moving_groups(classifier.landmarks, labels.groups, poses)) == is_mover


@pytest.mark.parametrize(("rates", "is_found"), [((0.01, -0.01), True), ((0.01, 0.01), False)])
def test_what_stands_in_the_image_is_fixed_only_if_the_rate_of_rotation_changes(rates, is_found):
    """A steady rate may be no more than the gyro's bias."""
    rng, classifier = np.random.default_rng(0), Classifier(Landmarks(EXTRINSICS))
    world, bonnet = cloud(rng, 50), cloud(rng, 20, (0, 0.3, 0.8), (0.4, 0.1, 0.1))
    poses = retract(np.eye(4), np.outer(np.cumsum([0, *rates]), [1, 0, 0, 0, 0, 0]))
    for T in poses:
        add_view(classifier.landmarks, T, np.vstack([world, transform(T, bonnet)]), rng, noise_px=0.05)
    classifier.find_fixed(poses[:, :3, :3])
    assert (classifier.landmarks.labels == FIXED).tolist() == [False] * 50 + [is_found] * 20


def test_nothing_else_can_write_a_label():
    classifier = Classifier(Landmarks(EXTRINSICS))
    add_view(classifier.landmarks, np.eye(4), cloud(np.random.default_rng(0), 5))
    with pytest.raises(ValueError, match="read-only"):
        classifier.landmarks.labels[0] = WORLD
