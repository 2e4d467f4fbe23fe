"""Which of two motions is the world's, when no IMU can say."""

import numpy as np
import pytest
from sketch import EXTRINSICS, LENS, STEP_NS, add_view

from vection.data.estimate import WORLD
from vection.estimator.landmarks import Landmarks
from vection.geometry.lens import observe
from vection.geometry.poses import invert, transform
from vection.motion.classifier import Classifier
from vection.rigid.local_map import LocalMap

NEAR = 200


def labels_after_the_far_ones_slide(far):
    """Near tracks fill the middle of the view. `far` ones, in two corners, are still and then slide against them."""
    rng, none = np.random.default_rng(0), np.empty(0, int)
    corners = np.resize([[-3, -2, 0], [3, 2, 0]], (far, 3)) + rng.uniform((-0.5, -0.5, 6), (0.5, 0.5, 8), (far, 3))
    points = np.vstack([rng.uniform((-0.5, -0.4, 1.8), (0.5, 0.4, 2.2), (NEAR, 3)), corners])
    landmarks, ids = Landmarks(EXTRINSICS), np.arange(len(points))
    classifier = Classifier(landmarks)
    local = LocalMap(classifier, grouping=True, stereo=False)
    for state in range(12):
        points[NEAR:, 1] += 0.1 * (state > 4)
        if state:
            classifier.follow(
                state * STEP_NS, ids, observe(LENS, LENS.project(transform(invert(EXTRINSICS[0]), points)))
            )
        add_view(landmarks, np.eye(4), points, rng, noise_px=0.05, t_ns=state * STEP_NS)
        local.add_state(state * STEP_NS, local.window.poses[-1] if state else np.eye(4), none, none)
        if not state:
            local.start_afresh(ids)
        local.slide()
        classifier.conclude()
    return landmarks.labels[:NEAR], landmarks.labels[NEAR:]


@pytest.mark.parametrize(("far", "takes_over"), [(70, True), (12, False)])
def test_what_lies_behind_the_trusted_tracks_takes_over_only_with_enough_of_its_own(far, takes_over):
    near, behind = labels_after_the_far_ones_slide(far)
    world, mover = (behind, near) if takes_over else (near, behind)
    assert np.mean(world == WORLD) > 0.9
    assert np.mean(mover == WORLD) < 0.1
