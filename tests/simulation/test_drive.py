import csv
import json
from itertools import groupby

import cv2
import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from typer.testing import CliRunner

from vection.cli import app
from vection.geometry.poses import invert, transform
from vection.io.calibration import read_calibration
from vection.io.text.trajectories import read_trajectory
from vection.simulation import Drive
from vection.simulation.drives.traffic import CROSSING, HALF_WHEELBASE_M, LEADER


def speeds(trajectory):
    return np.linalg.norm(np.diff(trajectory.poses[:, :3, 3], axis=0), axis=1) / np.diff(trajectory.t_ns) * 1e9


def slip(poses, axle_x):
    """The sine of the angle between where an axle points and where it goes."""
    axle = poses[:, :3, 3] + axle_x * poses[:, :3, 0]
    steps = axle[2:] - axle[:-2]
    return np.abs((steps * poses[1:-1, :3, 1]).sum(axis=1)) / np.linalg.norm(steps, axis=1)


@pytest.fixture(scope="module")
def town():
    return Drive("town", seed=1, seconds=8, bare=[(100, 101)])


@pytest.fixture(scope="module")
def watched(town):
    return list(town.with_truth())


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize(("kind", "least", "most"), [("town", 4, 12), ("highway", 20, 28)])
def test_the_car_keeps_its_speed_and_its_rear_axle_does_not_slip(kind, least, most, seed):
    drive = Drive(kind, seed=seed, seconds=400)
    assert least < speeds(drive.truth).min() < speeds(drive.truth).max() < most
    poses = drive.truth.poses @ invert(drive.T_car_camera)
    assert slip(poses, -HALF_WHEELBASE_M).max() < 0.01
    assert 0.01 < np.abs(poses[:, 2, 0]).max() < 0.07
    if kind == "town":
        assert slip(poses, 0).max() > 0.04


def test_it_stands_while_a_van_crosses():
    drive = Drive("stop", seconds=22)
    standing = [(still, len(list(run))) for still, run in groupby(speeds(drive.truth) < 0.05)]
    assert [still for still, _ in standing] == [True, False, True, False]
    assert standing[2][1] > 50
    assert_allclose(drive.truth.poses[125], drive.truth.poses[170], atol=1e-9)
    van = invert(drive.truth.poses[140]) @ drive.cars[CROSSING].trajectory.poses
    assert van[:, 0, 3].max() > 5 > -5 > van[:, 0, 3].min()


@pytest.mark.parametrize("seconds", [1, 12, 3000])
def test_optical_flow_agrees_with_the_poses_and_the_depth(town, seconds):
    (first, before), (second, after) = town.at(seconds), town.at(seconds + 0.04)
    lens, still = town.rig.cameras[0].lens, np.full_like(first.images[0], 255)
    for x1, y1, x2, y2 in (car.box.astype(int) for car in before.cars.values()):
        still[max(y1 - 8, 0) : y2 + 8, max(x1 - 8, 0) : x2 + 8] = 0
    pixels = cv2.goodFeaturesToTrack(first.images[0], 200, 0.01, 8, mask=still)[:, 0]
    found = cv2.calcOpticalFlowPyrLK(first.images[0], second.images[0], pixels, None, winSize=(11, 11))[0]
    rays, (u, v) = lens.rays(pixels.astype(float)), pixels.astype(int).T
    points = rays / rays[:, 2:] * before.depth[v, u, None]
    expected = lens.project(transform(invert(after.T_world_rig) @ before.T_world_rig, points))
    assert np.median(np.linalg.norm(expected - pixels, axis=1)) > 0.7
    assert np.median(np.linalg.norm(expected - found, axis=1)) < 0.2


def test_the_road_is_the_stated_height_below_the_camera(town, watched):
    pixels = np.mgrid[170:186:3, 280:340:6].reshape(2, -1)
    rays = town.rig.cameras[0].lens.rays(pixels[::-1].T.astype(float))
    heights = []
    for _, truth in watched:
        points = rays / rays[:, 2:] * truth.depth[*pixels, None]
        heights.append(1 / np.linalg.norm(np.linalg.lstsq(points, np.ones(len(points)))[0]))
    assert np.median(heights) == pytest.approx(town.rig.camera_height_m, rel=0.01)


def test_detections_are_noisy_boxes_around_the_true_cars(town, watched):
    lens, errors = town.rig.cameras[0].lens, []
    for frame, truth in watched:
        assert ((frame.detections[:, :4] >= 0) & (frame.detections[:, :4] <= [619, 187, 619, 187])).all()
        assert (frame.detections[truth.detected == 0, 4] < 0.4).all()
        for box, number in zip(frame.detections[:, :4], truth.detected, strict=True):
            if number and box.min() > 0 and box[2] < 619 and box[3] < 187:
                car = town.cars[number]
                T_camera_car = invert(town.truth.at(frame.t_ns)) @ car.trajectory.at(frame.t_ns)
                corners = lens.project(transform(T_camera_car, car.model.keypoints))
                errors.append(np.abs(box - [*corners.min(axis=0), *corners.max(axis=0)]) / np.ptp(corners[:, 0]))
    assert len(errors) > 100
    assert 0.01 < np.median(errors) < 0.1
    assert np.max(errors) < 0.5


def test_the_leader_is_hidden_for_a_while_and_parked_cars_stand(town, watched):
    gaps = np.linalg.norm((town.cars[LEADER].trajectory.poses - town.truth.poses)[:, :3, 3], axis=1)
    assert 30 < gaps.min() < gaps.max() < 60
    hidden = [LEADER in truth.detected for _, truth in watched if truth.cars[LEADER].visible < 0.3]
    assert 10 <= len(hidden) <= 35
    assert not any(hidden)
    cars = [car for car in town.cars.values() if len(car.trajectory) > 2]
    assert {car.parked for car in cars} == {True, False}
    for car in cars:
        assert car.parked == (speeds(car.trajectory).max() == 0)
        assert car.parked or slip(car.trajectory.poses, car.model.axles[0]).max() < 0.01


def test_a_bare_road_has_only_the_sensors_grain(town):
    bare, textured = (town.at(seconds)[0].images[0][170:, 270:350].std() for seconds in (100.9, 101))
    assert bare < 1.7 < 3 < textured


def test_the_written_drive_holds_the_frames_and_the_truth(tmp_path):
    words = ["simulate", "town", "--out", str(tmp_path), "--seconds", "0.3", "--size", "320", "96"]
    drive = Drive("town", seconds=0.3, size=(320, 96))
    for _ in range(2):  # the second replaces the first
        done = CliRunner().invoke(app, words)
        assert done.exit_code == 0, done.output
    rows = np.loadtxt(tmp_path / "detections.csv", delimiter=",", skiprows=1)
    for index, frame in enumerate(drive):
        assert_array_equal(cv2.imread(tmp_path / f"image_02/0000/{index:06d}.png", 0), frame.images[0])
        assert_allclose(rows[rows[:, 0] == index, 1:], frame.detections, atol=0.006)
    assert_allclose(
        read_calibration(tmp_path / "calib/0000.txt").cameras[2].intrinsics, drive.rig.cameras[0].intrinsics
    )
    assert_allclose(read_trajectory(tmp_path / "truth/trajectory.tum").poses, drive.truth.poses, atol=1e-8)
    for row in csv.DictReader((tmp_path / "truth/cars.csv").read_text().splitlines()):
        car = drive.cars[int(row["id"])]
        assert_allclose(
            read_trajectory(tmp_path / f"truth/bodies/{row['id']}.tum").poses, car.trajectory.poses, atol=1e-8
        )
        assert float(row["length"]) == pytest.approx(car.size[0], abs=1e-3)
    options = json.loads((tmp_path / "truth/simulation.json").read_text())["options"]
    assert options["camera_height_m"] == drive.rig.camera_height_m


@pytest.mark.parametrize(
    ("words", "message"),
    [
        ("town --lens equidistant", "--lens is not for drives"),
        ("town --fps 20", "10 frames a second"),
        ("town --bare 5 2", "end after its start"),
        ("room --bare 1 2", "--bare is for drives"),
        ("motorway", "highway"),
    ],
)
def test_wrong_options_are_named(tmp_path, words, message):
    done = CliRunner().invoke(app, ["simulate", *words.split(), "--out", str(tmp_path / "out")])
    assert done.exit_code
    assert message in " ".join(f"{done.output} {done.exception}".split())
    assert not (tmp_path / "out").exists()
