import numpy as np
import pytest
import torch
from numpy.testing import assert_allclose, assert_array_equal
from torch import nn

from vection.data.errors import VectionError
from vection.training import loop
from vection.training.loop import Training
from vection.vision.network import Network


class Sums(loop.Task):
    job, rate, decay, inputs, validation_batches = "sums", 0.03, 0.0, 1, 2

    def __init__(self):
        self.seeds = set()

    def network(self):
        return nn.Sequential(nn.Linear(3, 32), nn.Dropout(0.02), nn.Linear(32, 32), nn.Tanh(), nn.Linear(32, 1))

    def batch(self, seed, step):
        self.seeds.add(seed)
        terms = torch.from_numpy(np.random.default_rng([seed, step]).random((32, 3), np.float32))
        return terms, terms.sum(dim=1, keepdim=True)

    def loss(self, network, batch):
        return (network(batch[0]) - batch[1]).square().mean()

    def scores(self, network, batch):
        return {"loss": self.loss(network, batch).item()}


def stop_at(step, training):
    def interrupt():
        if training.step == step:
            raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt, match="--resume"):
        training.run(on_step=interrupt)
    return training


@pytest.fixture
def stopped(tmp_path, monkeypatch):
    monkeypatch.setattr(loop, "CHECKPOINT_EVERY_S", -1)
    training = stop_at(7, Training(Sums(), tmp_path / "sums.onnx", steps=150, seed=3, device="cpu"))
    monkeypatch.undo()
    return training


def test_a_resumed_training_is_the_unbroken_one_and_its_model_has_learned(stopped, tmp_path):
    task, out, scores = Sums(), tmp_path / "sums.onnx", []
    unbroken = stop_at(150, Training(Sums(), tmp_path / "other.onnx", steps=150, seed=3, device="cpu"))
    resumed = Training(task, out, steps=150, seed=3, device="cpu", resume=True)
    assert resumed.step == 7
    resumed.run(on_scores=scores.append)
    for one, other in zip(resumed.network.parameters(), unbroken.network.parameters(), strict=True):
        assert_array_equal(one.detach(), other.detach())
    assert len(scores) == 10
    assert scores[-1]["loss"] < 0.01
    assert task.seeds == {3, loop.VALIDATION_SEED}
    assert not resumed.checkpoint.exists()
    [sums] = Network(out, "sums", inputs=[(None, 3)], outputs=[(None, 1)])(np.array([[0.2, 0.5, 0.7]]))
    assert_allclose(sums, 1.4, atol=0.15)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({}, "Add --resume"),
        ({"resume": True, "seed": 0}, "Add --seed 3"),
        ({"resume": True, "steps": 5}, "at step 7"),
        ({"resume": True, "device": "abacus"}, "no device 'abacus'"),
    ],
)
def test_a_checkpoint_is_not_lost_to_a_wrong_command(stopped, tmp_path, options, message):
    before = stopped.checkpoint.read_bytes()
    with pytest.raises(VectionError, match=message):
        Training(Sums(), tmp_path / "sums.onnx", **{"steps": 150, "seed": 3} | options)
    assert stopped.checkpoint.read_bytes() == before


def test_a_damaged_checkpoint_or_one_with_objects_is_refused(stopped, tmp_path):
    whole = stopped.checkpoint.read_bytes()
    torch.save(torch.load(stopped.checkpoint) | {"extra": torch.nn.ReLU()}, stopped.checkpoint)
    for content in (stopped.checkpoint.read_bytes(), whole[:500], b""):
        stopped.checkpoint.write_bytes(content)
        with pytest.raises(VectionError, match="is damaged"):
            Training(Sums(), tmp_path / "sums.onnx", steps=150, seed=3, resume=True)


def test_a_diverged_training_writes_no_model(tmp_path):
    task = Sums()
    task.rate = np.inf
    with pytest.raises(VectionError, match="diverged"):
        Training(task, tmp_path / "sums.onnx", steps=20).run()
    assert not (tmp_path / "sums.onnx").exists()
