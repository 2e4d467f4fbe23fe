import sys

import numpy as np
import pytest
import torch
from numpy.testing import assert_allclose
from typer.testing import CliRunner

from vection.cli import app
from vection.road.keypoints import CROP_SIDE, JOB, KeypointFinder
from vection.road.shape import ShapePrior
from vection.simulation.cars.painting import project
from vection.training import loop
from vection.training.cars import task as keypoints
from vection.training.cars.pictures import detect, mirror, render
from vection.training.cars.task import KeypointTask
from vection.training.optimiser import optimisers
from vection.vision.network import Network


@pytest.fixture
def small_batches(monkeypatch):
    monkeypatch.setattr(keypoints, "BATCH", 4)
    monkeypatch.setattr(KeypointTask, "validation_batches", 1)


def train(*words):
    return CliRunner().invoke(app, ["train", "keypoints", *map(str, words)])


def test_labels_follow_a_picture_through_mirroring_and_spoiling():
    rng, mean = np.random.default_rng(0), ShapePrior.shipped().mean
    for _ in range(30):
        picture = render(rng)
        in_camera = mean @ picture.T_camera_car[:3, :3].T + picture.T_camera_car[:3, 3]
        picture = mirror(picture._replace(keypoints=project(picture.intrinsics, in_camera)))
        image, box, _, labels, intrinsics = detect(rng, picture)
        in_camera = mean @ picture.T_camera_car[:3, :3].T + picture.T_camera_car[:3, 3]
        assert_allclose(labels, project(intrinsics, in_camera), atol=1e-4)
        assert np.linalg.det(picture.T_camera_car) == pytest.approx(1)
        assert (box >= 0).all()
        assert (box[2:] < image.shape[::-1]).all()


def test_the_hourglass_learns_a_batch_by_heart(small_batches):
    torch.manual_seed(0)
    task = KeypointTask()
    network, batch = task.network(), task.batch(0, 0)
    before, steppers = task.scores(network, batch), optimisers(network, task.rate, task.decay)
    for _ in range(25):
        network.zero_grad()
        task.loss(network, batch).backward()
        for stepper in steppers:
            stepper.step()
    assert before["hits"] < 0.1 < 0.6 < task.scores(network, batch)["hits"]


def test_the_command_writes_a_model_that_agrees_with_pytorch(small_batches, tmp_path, monkeypatch):
    trained, export = [], loop.export
    monkeypatch.setattr(loop, "export", lambda network, *rest: (trained.append(network), export(network, *rest)))
    done = train("--out", out := tmp_path / "cars.onnx", "--steps", 2, "--device", "cpu")
    assert done.exit_code == 0, done.output
    assert "Step 2: median error" in done.stderr
    assert list(tmp_path.iterdir()) == [out]
    assert b".py" not in out.read_bytes()[:20_000]

    crops = KeypointTask().batch(5, 0)[0][:3]
    [found] = Network(out, JOB, inputs=[(None, 1, CROP_SIDE, CROP_SIDE)], outputs=[(None, 36, 3)])(crops.numpy())
    assert_allclose(found, trained[0].eval()(crops).detach(), atol=1e-4)
    assert KeypointFinder(out)(np.zeros((50, 50), np.uint8), np.array([[5.0, 5, 40, 30]])).shape == (1, 36, 3)


def test_bad_commands_say_what_to_do(tmp_path, monkeypatch):
    assert "a folder that exists" in train("--out", tmp_path / "no/cars.onnx").stderr
    assert "leave out --resume" in train("--out", tmp_path / "cars.onnx", "--resume").stderr
    monkeypatch.setitem(sys.modules, "torch", None)
    done = train("--out", tmp_path / "cars.onnx")
    assert done.exit_code == 1
    assert "Training needs torch. Install with: pip install 'vection[train]'" in done.stderr
