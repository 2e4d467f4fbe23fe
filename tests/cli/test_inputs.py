"""Whole runs on what users bring. That other forms give the same frames is tested in tests/io."""

import json
from dataclasses import replace

import cv2
import numpy as np
import pytest
from bags import of_frames, write_bag
from recordings import write_video
from rides import SMALL, error_m
from typer.testing import CliRunner

import vection
from vection.cli import app
from vection.io.layouts.euroc_writer import EurocWriter
from vection.io.text.trajectories import read_trajectory
from vection.simulation import Scene


@pytest.fixture(scope="module")
def scene():
    return Scene("room", seconds=4, size=SMALL)


@pytest.fixture(scope="module")
def frames(scene):
    return list(scene)


def write_folder(folder, rig, frames):
    with EurocWriter(folder, rig) as writer:
        for frame in frames:
            writer.add(frame)
    return folder / "mav0"


def run(*arguments):
    ran = CliRunner().invoke(app, ["run", *map(str, arguments), "--json"], catch_exceptions=False)
    assert ran.exit_code == 0, ran.stderr
    return json.loads(ran.stdout)


def test_a_bag_with_a_gap_in_its_imu_and_a_dark_stretch_is_tracked_through(scene, frames, tmp_path):
    def recorded(index, frame):
        images = [np.zeros_like(image) if 55 <= index < 63 else image for image in frame.images]
        return replace(frame, images=images, imu=frame.imu[:0] if 30 <= index < 42 else frame.imu)

    calib = write_folder(tmp_path / "folder", scene.rig, frames[:1]) / "cam0/sensor.yaml"
    shifted = [replace(f, t_ns=f.t_ns + 10**10, imu=replace(f.imu, t_ns=f.imu.t_ns + 10**10)) for f in frames]
    bag = write_bag(tmp_path / "walk.bag", of_frames(map(recorded, range(len(frames)), shifted)))
    summary = run(bag, "--calib", calib, "--out", tmp_path / "result")
    assert any("No IMU samples for 0.6" in warning and "after 1.45 s" in warning for warning in summary["warnings"])
    statuses = [estimate.status for _, estimate in vection.Replay(tmp_path / "result")]
    assert set(statuses[56:63]) == {"inertial_only"} and statuses[-1] == "tracking"
    trajectory = read_trajectory(tmp_path / "result/trajectory.tum")
    assert len(trajectory) > 70 and error_m(replace(trajectory, t_ns=trajectory.t_ns - 10**10), scene.truth) < 0.03


def test_videos_with_a_mask_are_tracked_and_replayed_from_another_folder(scene, frames, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    write_folder(tmp_path, scene.rig, [replace(frame, images=[]) for frame in frames])
    for camera, name in enumerate(("a.avi", "b.avi")):
        write_video(tmp_path / name, [frame.images[camera] for frame in frames[:40]], "MJPG")
    cv2.imwrite("bonnet.png", np.array([[0], [0], [255]], np.uint8))
    flags = "--cameras a.avi,b.avi --imu mav0/imu0/data.csv --calib mav0/cam0/sensor.yaml --ignore bonnet.png --fps 20"
    run("a.avi", *flags.split())
    monkeypatch.chdir(tmp_path / "mav0")
    replay = vection.Replay(tmp_path / "result")
    rows = np.concatenate([estimate.tracks.pixels[:, 1] for _, estimate in replay])
    assert error_m(replay.result.trajectory, scene.truth) < 0.02
    assert len(rows) > 1000 and np.percentile(rows, 90) < SMALL[1] * 2 / 3


def test_a_path_in_an_index_leads_no_writing_outside_the_result(scene, frames, tmp_path):
    root = write_folder(tmp_path / "deep/recording", scene.rig, frames[:6])
    (root / f"cam0/data/{frames[1].t_ns}.png").rename(tmp_path / "deep/outside.png")
    index = (root / "cam0/data.csv").read_text().replace(f",{frames[1].t_ns}.png", ",../../../../outside.png")
    (root / "cam0/data.csv").write_text(index.replace(f",{frames[2].t_ns}.png", f",{tmp_path}/absolute.png"))

    def others():
        return {path: path.is_file() and path.read_bytes() for path in tmp_path.rglob("*") if "out" not in path.parts}

    before = others()
    assert run(root, "--out", tmp_path / "deep/out", "--masks")["frames"] == 5
    assert others() == before
