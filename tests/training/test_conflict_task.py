import shutil

import cv2
import numpy as np
import pytest
import torch
from numpy.testing import assert_allclose
from typer.testing import CliRunner

from vection.cli import app
from vection.inertial.conflict_map import JOB, SHIPPED
from vection.training import loop
from vection.training.conflict import scenes as conflict_scenes
from vection.training.conflict import task as conflict
from vection.training.conflict.networks import epipolar_constraint
from vection.training.conflict.task import ConflictTask, Example
from vection.vision.epipolar import HEIGHT, SHAPES, WIDTH
from vection.vision.network import Network


@pytest.fixture(autouse=True)
def small(monkeypatch):
    monkeypatch.setattr(conflict, "BATCH", 4)
    monkeypatch.setattr(ConflictTask, "validation_batches", 1)
    monkeypatch.setattr(conflict_scenes, "TEXTURES", 4)


@pytest.fixture(scope="module")
def labelled(tmp_path_factory):
    out = tmp_path_factory.mktemp("labelled") / "swarm"
    assert not vection("simulate", "swarm", "--out", out, "--seconds", 2, "--size", 320, 200).exit_code
    return out


def vection(*words):
    return CliRunner().invoke(app, list(map(str, words)))


def run(path, batch):
    model = Network(path, JOB, inputs=[(None, *shape) for shape in SHAPES], outputs=[(None, 1, HEIGHT, WIDTH)])
    return model(*(part.numpy() for part in batch[:3]))[0]


def test_equation_12_is_the_inner_product_with_the_features_on_the_curve():
    now, before = torch.nn.functional.normalize(torch.randn(2, 5, 8, 12))[:, None]
    cells = torch.stack([torch.randint(12, (1, 8, 12, 3)), torch.randint(8, (1, 8, 12, 3))], dim=-1)
    curves = (2 * cells + 1) / torch.tensor([12, 8]) - 1
    curves[0, 0, 0, 0] = 2
    true = torch.einsum("cij,cijk->kij", now[0], before[0][:, cells[0, ..., 1], cells[0, ..., 0]])
    true[0, 0, 0] = 0  # outside the image
    assert_allclose(epipolar_constraint(now, before, curves)[0], true, atol=1e-5)


def test_a_mirrored_examples_curves_still_lead_to_the_same_greys():
    example = Example.of(*conflict_scenes.moment(np.random.default_rng(0), 0))

    def greys(one):
        images, curves = (torch.tensor(part.astype(np.float32))[None] for part in one[:2])
        return torch.nn.functional.grid_sample(images, curves.flatten(2, 3), align_corners=False).flatten().sort()[0]

    for seed in range(6):
        assert_allclose(greys(example.mirrored(np.random.default_rng(seed))), greys(example), atol=1e-4)


def test_a_batch_depends_on_its_seed_and_step_alone():
    used = ConflictTask()
    used.batch(0, 4)
    assert all(map(torch.equal, used.batch(0, 5), ConflictTask().batch(0, 5)))
    assert not torch.equal(used.batch(0, 5)[0], used.batch(0, 6)[0])


def test_the_shipped_model_still_fits_the_evidence_that_it_is_given():
    batches = [ConflictTask().batch(loop.VALIDATION_SEED, step) for step in range(8)]
    said, true = np.array([run(SHIPPED, one) > 0.5 for one in batches]), np.array([one[3] > 0 for one in batches])
    assert 2 * (said & true).sum() / (said.sum() + true.sum()) > 0.6


@pytest.mark.parametrize("preset", ["paper", "one-image"])
def test_the_papers_networks_learn_and_only_one_looks_at_the_earlier_image(preset):
    torch.manual_seed(0)
    task = ConflictTask(preset)
    network, batch = task.network(), task.batch(0, 0)
    before, steppers = task.loss(network, batch), task.optimisers(network)
    for _ in range(10):
        network.zero_grad()
        task.loss(network, batch).backward()
        for stepper in steppers:
            stepper.step()
    assert task.loss(network, batch) < 0.85 * before
    assert isinstance(steppers[0], torch.optim.Adadelta) == (preset == "paper")
    other = torch.cat([batch[0][:, :1], batch[0][:, 1:].flip(0)], dim=1)
    assert torch.equal(network(other, *batch[1:3]), network(*batch[:3])) == (preset == "one-image")


@pytest.mark.parametrize("preset", ["cues", "paper"])
def test_the_command_writes_a_model_that_agrees_with_pytorch(preset, labelled, tmp_path, monkeypatch):
    trained, export = [], loop.export
    monkeypatch.setattr(loop, "export", lambda network, *rest: (trained.append(network), export(network, *rest)))
    given = [labelled] if preset == "cues" else []
    done = vection("train", "conflict", *given, "--preset", preset, "--out", out := tmp_path / "m.onnx", "--steps", 2)
    assert done.exit_code == 0, done.output
    assert "Step 2: cross-entropy" in done.stderr
    batch = ConflictTask().batch(0, 0)
    assert_allclose(run(out, batch), trained[0].cpu().eval()(*batch[:3]).detach(), atol=1e-4)
    if given:
        assert "held out" in done.stderr
        assert 0 < np.abs(run(out, batch) - run(SHIPPED, batch)).mean() < 0.02  # it began with the shipped weights


def test_bad_commands_say_what_to_do(labelled, tmp_path):
    def complaint(*words):
        done = vection("train", "conflict", "--out", tmp_path / "m.onnx", *words)
        assert done.exit_code == 1
        return " ".join(done.stderr.split())

    masks = shutil.copytree(labelled / "truth/masks", tmp_path / "masks")
    assert "Fewer than two labelled frames" in complaint(labelled, "--end", 0.4)
    for file in masks.iterdir():
        cv2.imwrite(str(file), np.zeros((10, 16), np.uint8))
    assert "Scale the masks" in complaint(labelled, "--labels", masks)
    assert "once for each recording" in complaint("--labels", masks)
    assert "has no IMU" in complaint(labelled, "--imu", "none")
    assert "one-image" in complaint("--preset", "best")
    assert "leave out --resume" in complaint(labelled, "--resume")
    assert not list(tmp_path.glob("m.onnx*"))
