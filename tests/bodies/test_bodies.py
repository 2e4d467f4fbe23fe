"""Bodies in whole runs, against the simulator's truth."""

from functools import cache

import numpy as np
import pytest
from rides import SMALL, error_m, ride

from vection import Anchor, VectionError
from vection.bodies import registry
from vection.estimator.landmarks import Landmarks
from vection.geometry.poses import invert, transform
from vection.simulation import SCENES, Overlay, Scene
from vection.simulation.motion import place
from vection.simulation.scenes import rooms


@cache
def run(name, seconds=10, size=SMALL):
    scene = Scene(name, seconds=seconds, size=size)
    frames, truths = [], []
    for frame, truth in scene.with_truth():
        frames.append(frame)
        truths.append((truth.labels[::4, ::4], truth.moving[::4, ::4]))
    return scene, ride(scene.rig, frames, masks=True), truths


def true_body(ride_, truths, body):
    """The true body under most of a reported body's tracks."""
    under = [
        labels[tuple((estimate.tracks.pixels[estimate.tracks.labels == body] / 4).astype(int).T[::-1])]
        for estimate, (labels, _) in zip(ride_.estimates, truths, strict=True)
    ]
    return int(np.bincount(np.concatenate(under)).argmax())


def slide_m(scene, result, body, true):
    """How far the body's origin strays on the true body, as the rig sees it."""
    own = result.bodies[body]
    rows = np.searchsorted(scene.truth.t_ns, own.t_ns)
    T_rig_body = invert(result.trajectory.poses[np.searchsorted(result.trajectory.t_ns, own.t_ns)]) @ own.poses
    on_true = (invert(scene.bodies[true].poses[rows]) @ scene.truth.poses[rows] @ T_rig_body)[:, :3, 3]
    return np.sqrt(np.mean(np.sum((on_true - on_true[0]) ** 2, axis=1)))


@pytest.mark.parametrize(("name", "count"), [("room", 0), ("carried", 1), ("creep", 1), ("aboard", 1), ("bodies", 3)])
def test_each_body_is_found_once_and_stays_put(name, count):
    scene, ride_, truths = run(name)
    found = {body: true_body(ride_, truths, body) for body in ride_.result.bodies}
    assert sorted(found.values()) == list(range(1, count + 1))
    for body, true in found.items():
        assert slide_m(scene, ride_.result, body, true) < 0.03


def test_eight_bodies_at_once():
    _, ride_, truths = run("swarm", seconds=7, size=(752, 480))
    most = max(ride_.estimates, key=lambda estimate: len(estimate.bodies))
    assert {true_body(ride_, truths, body.id) for body in most.bodies} == set(range(1, 9))


def test_a_new_body_gets_a_map_when_all_are_taken(monkeypatch):
    monkeypatch.setattr(registry, "MAX_MAPS", 1)
    scene = Scene("bodies", seconds=5, size=SMALL)
    assert len(ride(scene.rig, scene).result.bodies) == 3


def test_a_body_that_returns_keeps_its_id_and_frame_and_has_no_pose_meanwhile():
    scene, ride_, truths = run("return", seconds=12)
    ((body, trajectory),) = ride_.result.bodies.items()
    assert np.diff(trajectory.t_ns).max() > 2e9
    assert slide_m(scene, ride_.result, body, 1) < 0.03
    absent = [estimate for estimate, (labels, _) in zip(ride_.estimates, truths, strict=True) if not labels.any()]
    assert len(absent) > 40
    assert not any(estimate.bodies for estimate in absent)


def test_a_body_that_stops_serves_as_world_and_is_withdrawn_when_it_leaves(monkeypatch):
    def hover(stage, clock):
        rooms.furnish(stage)
        return rooms.handheld(stage, lambda t: place(0 * t, 0, 1.4), clock)

    monkeypatch.setitem(SCENES, "hover", hover)
    scene = Scene("hover", seconds=18, size=SMALL)
    board = Overlay(scene, "creep", [(2, 7), (12, 17)])
    frames, truths = zip(*((frame, truth.bodies[1]) for frame, truth in board.with_truth()), strict=True)
    ride_ = ride(scene.rig, frames)
    ((body, trajectory),) = ride_.result.bodies.items()
    standing, leaving = ride_.estimates[220], ride_.estimates[300]
    assert [one.id for one in standing.bodies] == [one.id for one in leaving.bodies] == [body]
    assert standing.figures["trusted_tracks"] > 0.8 * standing.figures["tracks"] and not standing.conflict
    assert leaving.figures["trusted_tracks"] < 0.7 * leaving.figures["tracks"] and leaving.conflict
    assert error_m(ride_.result.trajectory, scene.truth) < 0.02
    rows = np.searchsorted(scene.truth.t_ns, trajectory.t_ns)
    T_rig_body = invert(ride_.result.trajectory.poses[rows]) @ trajectory.poses
    assert (
        np.ptp((invert(np.array(truths)[rows]) @ scene.truth.poses[rows] @ T_rig_body)[:, :3, 3], axis=0).max() < 0.04
    )


def test_a_bodys_velocity_is_the_true_one():
    scene, ride_, _ = run("aboard")
    errors = []
    for k, estimate in enumerate(ride_.estimates[40:-2], 40):
        (body,) = estimate.bodies
        T_true_world = scene.truth.poses[k] @ invert(estimate.T_world_rig)
        on_body = invert(scene.bodies[1].poses[k]) @ T_true_world @ body.T_world_body
        path = (scene.bodies[1].poses[[k - 3, k]] @ on_body)[:, :3, 3]
        errors.append(np.linalg.norm(T_true_world[:3, :3] @ body.velocity - (path[1] - path[0]) / 0.15))
    assert np.linalg.norm(body.velocity) > 0.5
    assert np.median(errors) < 0.05


@pytest.mark.parametrize("name", ["carried", "aboard", "bodies"])
def test_masks_cover_what_moves(name):
    _, ride_, truths = run(name)
    assert ride_.estimates[-1].mask.shape == SMALL[::-1]
    said = np.array([estimate.mask[::4, ::4] > 127 for estimate in ride_.estimates[30:]])
    moving = np.array([moving for _, moving in truths[30:]])
    assert 2 * (said & moving).sum() / (said.sum() + moving.sum()) > 0.8


def test_a_still_room_has_empty_masks():
    assert not any(estimate.mask.any() for estimate in run("room")[1].estimates)


def test_a_landmarks_conflict_probability_is_the_mean_of_its_judged_observations():
    landmarks = Landmarks(np.tile(np.eye(4), (2, 1, 1)))
    landmarks.conflicts = np.array([[0.0, np.nan, 0.9, 0.3], [1, 1, np.nan, np.nan], [0, np.nan, np.nan, np.nan]])
    assert landmarks.conflict_probability(np.arange(3), 3) == pytest.approx([0.6, 1, 0.5])


@pytest.mark.parametrize("label", [0, 1])
def test_content_anchored_by_a_pixel_stays_on_what_was_there(label):
    scene, ride_, _ = run("aboard")
    camera, first, last = scene.rig.cameras[0], 60, 90
    tracks = ride_.estimates[first].tracks
    own = np.flatnonzero((tracks.labels == label) & np.isfinite(tracks.points[:, 0]))
    pixel = tracks.pixels[own[np.linalg.norm(tracks.points[own], axis=1).argmin()]]
    anchor = Anchor.at_pixel(ride_.estimates[first], camera, pixel)
    assert anchor.body == (label or None)

    def T_parent_camera(k):
        return invert(scene.bodies[1].poses[k] if label else np.eye(4)) @ scene.truth.poses[k] @ camera.T_rig_camera

    then, now = (anchor.pose_in(camera, ride_.estimates[k])[None, :3, 3] for k in (first, last))
    np.testing.assert_allclose(camera.lens.project(then)[0], pixel, atol=1e-6)
    assert np.linalg.norm(
        transform(T_parent_camera(last), now) - transform(T_parent_camera(first), then)
    ) < 0.02 * np.linalg.norm(then)


def test_anchors_refuse_what_is_not_there():
    scene, ride_, _ = run("aboard")
    camera, starting, later = scene.rig.cameras[0], ride_.estimates[0], ride_.estimates[60]
    assert Anchor.on_body(later, 1).pose_in(camera, starting) is None
    assert Anchor(np.eye(4)).pose_in(camera, starting) is None
    for message, make in {
        "No body 7.*Use one of 1": lambda: Anchor.on_body(later, 7),
        "Nothing is tracked near": lambda: Anchor.at_pixel(starting, camera, (100, 100)),
        "within 480 x 300": lambda: Anchor.at_pixel(later, camera, (500, 10)),
        "not a rigid transform": lambda: Anchor(np.zeros((4, 4))),
    }.items():
        with pytest.raises(VectionError, match=message):
            make()
