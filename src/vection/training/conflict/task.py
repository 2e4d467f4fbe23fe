"""Teaches a network which pixels move: on simulated moments, and on the user's labelled frames."""

from collections.abc import Sequence
from typing import NamedTuple, Self

import numpy as np
import onnx
import torch
from numpy.random import Generator
from torch import Tensor, nn
from torch.nn.functional import binary_cross_entropy_with_logits

from vection.geometry import Array
from vection.inertial.conflict_map import JOB, SHIPPED
from vection.simulation.options import check_choice
from vection.training.conflict.networks import ConflictNetwork, CueNetwork, PaperNetwork
from vection.training.conflict.scenes import moment
from vection.training.loop import VALIDATION_SEED, Batch, Scores, Task
from vection.vision.epipolar import Evidence

PRESETS = ("cues", "paper", "one-image")
BATCH = 16
FIRST_MOMENTS, NEW_MOMENTS, RECENT_MOMENTS = 400, 2, 3000
"""At the start, for each step, and kept. Rendering costs more than learning, so each is used several times."""


class Example(NamedTuple):
    """`Evidence` and its answer, packed."""

    images: Array
    curves: Array
    cues: Array
    moving: Array

    @classmethod
    def of(cls, evidence: Evidence, moving: Array) -> Self:
        return cls(*(part.astype(np.float16) for part in evidence[:3]), moving[None])  # type: ignore[call-arg]

    def mirrored(self, rng: Generator) -> "Example":
        """Or upside down, or both, or neither. No cue has a direction."""
        x, y = rng.choice([-1, 1], 2).tolist()
        images, cues, moving = (part[:, ::y, ::x] for part in (self.images, self.cues, self.moving))
        return Example(images, self.curves[::y, ::x] * np.array([x, y], np.float16), cues, moving)


class ConflictTask(Task):
    """With labelled examples, half of each batch is `taught` ones, and the scores are of the `held_out` ones."""

    job, decay, inputs, validation_batches = JOB, 0.02, 3, 16

    def __init__(self, preset: str = "cues", taught: Sequence[Example] = (), held_out: Sequence[Example] = ()) -> None:
        check_choice("preset", preset, PRESETS)
        self._preset, self._taught, self._held_out = preset, taught, held_out
        self._fine_tuning = preset == "cues" and bool(taught)
        self.rate = 1.0 if preset == "paper" else 5e-4 if self._fine_tuning else 3e-3
        self._moments: dict[tuple[int, int], Example] = {}

    def network(self) -> nn.Module:
        network = CueNetwork() if self._preset == "cues" else PaperNetwork(epipolar=self._preset == "paper")
        if self._fine_tuning:
            stored = {one.name: onnx.numpy_helper.to_array(one) for one in onnx.load(SHIPPED).graph.initializer}
            network.load_state_dict({name: torch.tensor(stored[name]) for name in network.state_dict()})
        return network

    def optimisers(self, network: nn.Module) -> list[torch.optim.Optimizer]:
        if self._preset == "paper":
            return [torch.optim.Adadelta(network.parameters(), self.rate)]
        return super().optimisers(network)

    def batch(self, seed: int, step: int) -> Batch:
        rng = np.random.default_rng([seed, 0, step])
        if seed != VALIDATION_SEED:
            examples = [self._taught[index] for index in rng.choice(len(self._taught), BATCH // 2 * bool(self._taught))]
            examples += self._recent_moments(rng, seed, step, BATCH - len(examples))
            examples = [example.mirrored(rng) for example in examples]
        elif self._held_out:
            examples = [self._held_out[index] for index in rng.choice(len(self._held_out), BATCH)]
        else:
            examples = [Example.of(*moment(rng, seed)) for _ in range(BATCH)]
        return [torch.from_numpy(np.array(parts)).float() for parts in zip(*examples, strict=True)]

    def loss(self, network: nn.Module, batch: Batch) -> Tensor:
        """Eq. 13."""
        assert isinstance(network, ConflictNetwork)
        return binary_cross_entropy_with_logits(network.log_odds(*batch[:3]), batch[3])

    def scores(self, network: nn.Module, batch: Batch) -> Scores:
        assert isinstance(network, ConflictNetwork)
        log_odds, moving = network.log_odds(*batch[:3]), batch[3] > 0
        said = log_odds > 0
        scores = {
            "cross-entropy": binary_cross_entropy_with_logits(log_odds, batch[3]),
            "F": (2 * (said & moving).sum() + 1) / (said.sum() + moving.sum() + 1),
            "false share": (said & ~moving).sum() / (~moving).sum().clamp(min=1),
        }
        return {name: value.item() for name, value in scores.items()}

    def _recent_moments(self, rng: Generator, seed: int, step: int, count: int) -> list[Example]:
        newest = FIRST_MOMENTS + NEW_MOMENTS * step
        for age in range(NEW_MOMENTS):
            self._moments.pop((seed, newest - RECENT_MOMENTS - 1 - age), None)
        keys = [(seed, number) for number in rng.integers(max(newest - RECENT_MOMENTS, 0), newest, count).tolist()]
        for key in set(keys) - self._moments.keys():
            self._moments[key] = Example.of(*moment(np.random.default_rng([seed, 1, key[1]]), seed))
        return [self._moments[key] for key in keys]
