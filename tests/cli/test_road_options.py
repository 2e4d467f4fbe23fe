import json

import cv2
import numpy as np
import pytest
from streets import write_street
from typer.testing import CliRunner

import vection
from vection.cli import app


def call(*arguments):
    return CliRunner().invoke(app, list(map(str, arguments)))


def test_a_drive_without_texture_still_has_its_files(tmp_path):
    run = call("run", write_street(tmp_path), "--camera-height", 1.5, "--end", 0.3, "--out", tmp_path / "out")
    assert run.exit_code == 0 and "0 show the road. Cars: 0 moving, 0 parked." in run.stderr
    assert {"cars.csv", "kitti_labels.txt"} < set(json.loads((tmp_path / "out/run.json").read_text())["files"])


def test_bad_options_get_one_message_before_the_run(tmp_path):
    street, boxes, height = write_street(tmp_path), tmp_path / "boxes.csv", ("--camera-height", 1.5)
    (tmp_path / "image_03").symlink_to("image_02")
    boxes.write_text("0,10,20,50,60,0.9\n")
    for message, arguments in {
        "--camera-height": ["--detections", boxes],
        "with --camera-height": ["--method", "road"],
        "from 0.3 to 5": ["--camera-height", 165],
        "as an ONNX model": [*height, "--model", boxes],
        "Leave one out": [*height, "--detections", boxes, "--model", boxes],
        "none.onnx is not a file": [*height, "--keypoint-model", tmp_path / "none.onnx"],
        "meanShape.txt does not exist": [*height, "--car-shape", tmp_path],
        "is for the method `road`": [*height, "--detections", boxes, "--cameras", "2,3", "--no-check"],
    }.items():
        refused = call("run", street, "--out", tmp_path / "out", *arguments)
        assert refused.exit_code == 1 and message in refused.stderr and refused.stderr.count("\n") == 1
    assert not (tmp_path / "out").exists()


def test_a_real_drive_with_a_users_prior_is_exported_and_filmed(real_data, tmp_path):
    case, out = real_data / "road-0003", tmp_path / "out"
    options = {"camera_height": 1.65, "detections": case / "detections.csv", "start": 0.5, "end": 1.4}
    own = vection.run(case / "recording/image_02/0003", out, car_shape=real_data / "files/car-shape", **options)
    shipped = vection.run(case / "recording/image_02/0003", **options)
    assert abs(own.cars[1].keypoints - shipped.cars[1].keypoints).max() > 0.05

    def nearest_car(file):
        rows = [line.split() for line in file.read_text().splitlines()]
        return min(
            (np.array(row[13:17], float) for row in rows if (row[0], *row[2:4]) == ("12", "Car", "0")),
            key=lambda row: row[2],
        )

    ours, theirs = nearest_car(out / "kitti_labels.txt"), nearest_car(case / "recording/label_02/0003.txt")
    assert ours[:3] == pytest.approx(theirs[:3], abs=2) and ours[3] == pytest.approx(theirs[3], abs=0.2)
    assert call("view", out, "--video", tmp_path / "cars.mp4").exit_code == 0
    assert cv2.VideoCapture(str(tmp_path / "cars.mp4")).get(cv2.CAP_PROP_FRAME_COUNT) == 10
