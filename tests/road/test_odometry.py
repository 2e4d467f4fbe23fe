"""Whole drives. As on a map, they share only their first pose with the truth."""

from dataclasses import replace

import cv2
import numpy as np
import pytest
from rides import ride

import vection
from vection.geometry.poses import invert
from vection.io.text.trajectories import read_trajectory
from vection.road import odometry
from vection.simulation import Drive

BOXES_ONLY = {"keypoints": False}
TOWN = Drive("town", seed=2, seconds=7)


def errors_m(own, true, T_true_own):
    _, rows, true_rows = np.intersect1d(own.t_ns, true.t_ns, return_indices=True)
    return np.linalg.norm((T_true_own @ own.poses[rows] - true.poses[true_rows])[:, :3, 3], axis=1)


def alignment(trajectory, truth):
    return truth.at(trajectory.t_ns[0]) @ invert(trajectory.poses[0])


def worst_m(trajectory, truth):
    return errors_m(trajectory, truth, alignment(trajectory, truth)).max()


def follower(result, true_car, truth):
    """The id of the car that is near the true one for longest, and its errors."""
    T = alignment(result.trajectory, truth)
    errors = {id: errors_m(body, true_car, T) for id, body in result.bodies.items()}
    id = max(errors, key=lambda id: np.sum(errors[id] < 4))
    return id, errors[id]


@pytest.fixture(scope="module")
def frames():
    return list(TOWN)


@pytest.fixture(scope="module")
def town(frames):
    return ride(TOWN.rig, frames, masks=True)


def test_the_camera_is_tracked_in_metres_from_the_first_frame(town):
    result = town.result
    assert len(result.trajectory) == len(result.trajectory_live) == len(TOWN)
    assert worst_m(result.trajectory, TOWN.truth) < 0.6
    assert worst_m(result.trajectory_live, TOWN.truth) < 1.0
    assert result.frames["road_seen"].mean() > 0.9
    assert (result.warnings, result.verdict) == ((), "good")


def test_cars_are_placed_sized_and_told_from_parked_ones(town):
    near = {
        id: car
        for id, car in TOWN.cars.items()
        if np.sum(errors_m(car.trajectory, TOWN.truth, np.eye(4)) < 25) > 15  # within 25 m for a while
    }
    assert {car.parked for car in near.values()} == {True, False}
    for car in near.values():
        id, errors = follower(town.result, car.trajectory, TOWN.truth)
        assert np.median(errors) < 1.5
        assert town.result.cars[id].parked == car.parked
        assert town.result.cars[id].size == pytest.approx(car.size, rel=0.2)


def test_live_cars_have_their_velocity_and_a_mask(town):
    id, _ = follower(town.result, TOWN.cars[2].trajectory, TOWN.truth)
    last = town.estimates[-1]
    body = next(body for body in last.bodies if body.id == id)
    true_velocity = TOWN.cars[2].trajectory.velocity_at(last.t_ns)
    assert np.linalg.norm(alignment(town.result.trajectory, TOWN.truth)[:3, :3] @ body.velocity - true_velocity) < 2
    assert last.conflict
    x1, y1, x2, y2 = TOWN.at(last.t_ns / 1e9)[1].cars[2].box.astype(int)
    assert last.mask[y1:y2, x1:x2].mean() > 150 > 30 > last.mask.mean()


def test_a_car_keeps_its_id_through_a_second_without_detections(frames):
    missed = [replace(frame, detections=np.empty((0, 5))) if 30 <= i < 40 else frame for i, frame in enumerate(frames)]
    result = ride(TOWN.rig, missed, road=BOXES_ONLY).result
    _, errors = follower(result, TOWN.cars[2].trajectory, TOWN.truth)
    assert len(errors) > len(frames) - 8
    assert errors.max() < 2.5


def test_without_detections_the_camera_is_still_tracked(frames):
    result = ride(TOWN.rig, [replace(frame, detections=None) for frame in frames]).result
    assert worst_m(result.trajectory, TOWN.truth) < 0.8
    assert not result.bodies


def test_the_scale_is_the_height_that_was_given(frames, town):
    taller = replace(TOWN.rig, camera_height_m=1.2 * TOWN.rig.camera_height_m)
    result = ride(taller, [replace(frame, detections=None) for frame in frames[:20]]).result
    gone = [np.linalg.norm(one.trajectory.poses[19, :3, 3]) for one in (result, town.result)]
    assert gone[0] / gone[1] == pytest.approx(1.2, rel=0.02)


def test_it_holds_still_while_a_car_crosses():
    drive = Drive("stop", seed=1, seconds=20)
    result = ride(drive.rig, (drive.at(k / 10)[0] for k in range(90, 200)), road=BOXES_ONLY).result
    for trajectory in result.trajectory, result.trajectory_live:
        standing = (trajectory.t_ns > 12.5e9) & (trajectory.t_ns < 17.3e9)
        assert standing.sum() > 45
        assert np.ptp(trajectory.poses[standing, :3, 3], axis=0).max() < 0.05
    assert worst_m(result.trajectory, drive.truth) < 0.5


def test_with_no_road_in_view_the_scale_is_carried_on_and_the_frames_say_so():
    drive = Drive("town", seed=3, seconds=6, bare=[(2, 5)])
    result = ride(drive.rig, drive, road=BOXES_ONLY).result
    seen, sigma = result.frames["road_seen"], result.frames["scale_sigma"]
    assert seen[5:19].all()
    assert not seen[22:49].any()
    assert sigma[48] > sigma[19]
    assert worst_m(result.trajectory, drive.truth) < 1.0


def test_with_no_road_ever_there_is_no_pose_and_a_reason(frames):
    ignore = np.zeros(frames[0].images[0].shape, bool)
    ignore[110:] = True
    result = ride(TOWN.rig, [replace(frame, ignore=ignore, detections=None) for frame in frames[:15]]).result
    assert len(result.trajectory) == 0
    assert set(result.frames["status"][1:]) == {"starting"}
    assert "road was never seen" in result.warnings[0]
    assert [(doubt.verdict, doubt.reason) for doubt in result.doubts] == [("bad", odometry.NO_SCALE)]


def test_a_road_that_is_long_unseen_is_a_doubt(frames):
    ignore = np.zeros(frames[0].images[0].shape, bool)
    ignore[110:] = True
    late = [replace(frame, ignore=ignore if i < 25 else None, detections=None) for i, frame in enumerate(frames[:35])]
    [doubt] = [one for one in ride(TOWN.rig, late).result.doubts if one.reason == odometry.UNMEASURED]
    assert doubt.first_ns < frames[5].t_ns and frames[24].t_ns <= doubt.last_ns < frames[32].t_ns


def test_a_bridged_gap_is_a_doubt(frames):
    dark = [replace(f, images=[0 * f.images[0]]) if 10 <= i < 13 else f for i, f in enumerate(frames[:30])]
    doubt = ride(TOWN.rig, dark, road=BOXES_ONLY).result.doubts[0]
    assert (doubt.first_ns, doubt.verdict, doubt.reason) == (frames[10].t_ns, "doubtful", odometry.BRIDGED)


@pytest.mark.parametrize("image", [lambda image: None, np.zeros_like], ids=["missing", "black"])
def test_it_recovers_from_a_blind_moment(frames, image):
    spoilt = [replace(f, images=[image(f.images[0])]) if i in (0, 20, 21, 22) else f for i, f in enumerate(frames[:45])]
    result = ride(TOWN.rig, spoilt, road=BOXES_ONLY).result
    assert list(result.frames["status"][[0, 19, 21, 25, -1]]) == [
        "starting",
        "tracking",
        "lost",
        "tracking",
        "tracking",
    ]
    assert result.trajectory.at(frames[21].t_ns) is None
    assert worst_m(result.trajectory, TOWN.truth) < 1.0


def test_it_tracks_in_reverse(frames):
    backwards = [replace(frame, t_ns=frames[29].t_ns - frame.t_ns) for frame in frames[29::-1]]
    gone = ride(TOWN.rig, backwards, road=BOXES_ONLY).result.trajectory.poses[-1, :3, 3]
    assert -gone[0] == pytest.approx(np.linalg.norm((TOWN.truth.poses[29] - TOWN.truth.poses[0])[:3, 3]), rel=0.03)


def test_it_tracks_through_a_distorting_lens(frames):
    pinhole = TOWN.rig.cameras[0]
    fx, fy, cx, cy = pinhole.intrinsics
    fisheye = replace(pinhole, model="equidistant", intrinsics=(1.2 * fx, 1.2 * fy, cx, cy))
    pixels = np.dstack(np.meshgrid(np.arange(pinhole.width, dtype=float), np.arange(pinhole.height)))
    field = pinhole.lens.project(fisheye.lens.rays(pixels)).astype(np.float32)
    bent = [
        vection.Frame(t_ns=f.t_ns, images=[cv2.remap(f.images[0], field, None, cv2.INTER_CUBIC)]) for f in frames[:30]
    ]
    assert worst_m(ride(replace(TOWN.rig, cameras=[fisheye]), bent).result.trajectory, TOWN.truth) < 0.5


@pytest.mark.parametrize("left_out", ["camera_camera", "camera_vehicle", "vehicle_vehicle", "motion"])
def test_each_kind_of_edge_counts_and_none_is_indispensable(frames, left_out):
    both = [ride(TOWN.rig, frames[:12], road=BOXES_ONLY | {"confidences": one}).result for one in ({}, {left_out: 0})]
    assert both[1].warnings == ()
    changes = [np.abs(both[0].bodies[id].poses - both[1].bodies[id].poses).max() for id in both[0].bodies]
    assert 1e-4 < max(changes) < 20


def test_a_real_drive(real_data):
    case = real_data / "road-0003"
    result = vection.run(case / "recording/image_02/0003", detections=case / "detections.csv", camera_height=1.65)
    truth = read_trajectory(case / "truth/trajectory.tum")
    assert worst_m(result.trajectory, truth) < 2.5 and result.verdict == "good"
    for file in case.glob("truth/bodies/*.tum"):
        id, errors = follower(result, read_trajectory(file), truth)
        assert len(errors) > 60
        assert errors.mean() < 2.5
        assert not result.cars[id].parked
