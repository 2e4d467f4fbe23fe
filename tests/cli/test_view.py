import json
import shutil
import subprocess
import sys
from pathlib import Path

import cv2
import numpy as np
import pytest
from numpy.testing import assert_allclose
from recordings import camera_chain
from typer.testing import CliRunner

import vection
from vection.cli import app
from vection.simulation import Scene, save
from vection.viz.colours import colour_of
from vection.viz.video import augment


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    folder = tmp_path_factory.mktemp("view")
    save(Scene("aboard", seconds=4, size=(480, 300)), folder / "ride", truth_images=False)
    assert call("run", folder / "ride", "--out", folder / "result", "--masks").exit_code == 0
    return folder


def call(*arguments):
    return CliRunner().invoke(app, list(map(str, arguments)))


def test_masks_are_written_for_each_frame_and_replaced_with_the_result(folder, tmp_path):
    masks = sorted((folder / "result/masks").iterdir(), key=lambda path: int(path.stem))
    assert [int(path.stem) for path in masks] == list(range(0, 4 * 10**9, 50_000_000))
    assert cv2.imread(str(masks[-1]), cv2.IMREAD_UNCHANGED).shape == (300, 480)
    shutil.copytree(folder / "result", tmp_path / "result")
    vection.run(folder / "ride", tmp_path / "result", end=1)
    assert not (tmp_path / "result/masks").exists()


def test_a_replay_gives_what_the_run_gave(folder):
    result, replay = vection.run(folder / "ride"), vection.Replay(folder / "result")
    frames, estimates = zip(*replay, strict=True)
    assert [frame.t_ns for frame in frames] == result.frames["t_ns"].tolist()
    assert_allclose([estimate.T_world_rig for estimate in estimates], result.trajectory.poses, atol=1e-7)
    assert_allclose(estimates[-1].bodies[0].T_world_body, result.bodies[1].poses[-1], atol=1e-7)
    camera, tracks = replay.rig.cameras[0], estimates[-3].tracks
    assert vection.Anchor.at_pixel(estimates[-3], camera, tracks.pixels[tracks.labels == 1][0]).body == 1


def test_the_video_shows_an_object_on_the_world_and_one_on_the_body(folder):
    images, frames_showing = list(augment(vection.Replay(folder / "result"))), np.zeros(2)
    assert len(images) == 80
    for image in images:
        hue, saturation, _ = cv2.split(cv2.cvtColor(image, cv2.COLOR_BGR2HSV))
        for label in (0, 1):
            wanted = cv2.cvtColor(np.uint8([[colour_of(label)]]), cv2.COLOR_RGB2HSV)[0, 0, 0]
            frames_showing[label] += np.sum((saturation > 60) & (abs(hue.astype(int) - wanted) < 8)) > 300
    assert frames_showing.min() > 30


def test_the_rerun_file_holds_the_rig_the_landmarks_the_images_and_the_body(folder, tmp_path):
    assert call("view", folder / "result", "--save", tmp_path / "out.rrd").exit_code == 0
    command = [sys.executable, "-m", "rerun", "rrd", "print", tmp_path / "out.rrd"]
    listing = subprocess.run(command, capture_output=True, text=True, check=True).stdout
    for entity in ("world/rig ", "world/landmarks", "world/rig/camera/image", "world/bodies/1"):
        assert entity in listing


def test_a_moved_recording_is_asked_for(folder, tmp_path):
    shutil.copytree(folder / "result", tmp_path / "result")
    manifest = tmp_path / "result/run.json"
    manifest.write_text(json.dumps(json.loads(manifest.read_text()) | {"input": str(tmp_path / "gone")}))
    refused = call("view", tmp_path / "result", "--video", tmp_path / "out.mp4")
    assert refused.exit_code == 1 and "--recording" in refused.stderr
    assert (
        call("view", tmp_path / "result", "--save", tmp_path / "out.rrd", "--recording", folder / "ride").exit_code == 0
    )


@pytest.mark.parametrize("out", ["result", "results/first"])
def test_a_relative_depth_folder_is_found_from_any_other_folder(tmp_path, monkeypatch, out):
    for name, image in {"day/walk/rgb": np.uint8(90), "near": np.uint16(1500), "other/near": np.uint16(9)}.items():
        (tmp_path / name).mkdir(parents=True)
        for number in range(3):
            cv2.imwrite(str(tmp_path / name / f"{number}.png"), np.full((64, 80), image))
    (tmp_path / "camera.yaml").write_text(camera_chain().partition("cam1:")[0])
    monkeypatch.chdir(tmp_path)
    vection.run("day/walk/rgb", out, depth="near", calib="camera.yaml", fps=10, check=False)
    if out == "result":  # as the first release wrote it
        manifest = json.loads(Path("result/run.json").read_text())
        del manifest["working_folder"]
        Path("result/run.json").write_text(json.dumps(manifest))
    monkeypatch.chdir("other")
    assert [frame.depth.mean() for frame, _ in vection.Replay(tmp_path / out)] == pytest.approx([1.5] * 3)


def test_bad_input_gets_one_message_and_harms_nothing(folder, tmp_path, monkeypatch):
    monkeypatch.setitem(sys.modules, "rerun", None)
    shutil.copytree(folder / "result", tmp_path / "damaged")
    rows = (tmp_path / "damaged/landmarks.csv").read_text().splitlines(keepends=True)
    (tmp_path / "damaged/landmarks.csv").write_text("".join(rows[:3]) + "3999999999,oops\n")
    (tmp_path / "old.mp4").write_text("mine")
    for message, arguments in {
        "pip install 'vection[view]'": [folder / "result", "--save", tmp_path / "out.rrd"],
        "vection run": [folder / "ride"],
        "end in .mp4": [folder / "result", "--video", tmp_path / "notes.txt"],
        "folder that exists": [folder / "result", "--video", tmp_path / "no/out.mp4"],
        "damaged at line": [tmp_path / "damaged", "--video", tmp_path / "old.mp4"],
    }.items():
        refused = call("view", *arguments)
        assert refused.exit_code == 1 and message in refused.stderr and refused.stderr.count("\n") == 1
    assert (tmp_path / "old.mp4").read_text() == "mine"


def test_the_example_runs(folder):
    example = Path(__file__).parents[2] / "examples/anchors.py"
    printed = subprocess.run(
        [sys.executable, example, folder / "ride"], capture_output=True, text=True, check=True
    ).stdout
    assert "frame 60: world at [" in printed and "frame 60: body 1 at [" in printed
