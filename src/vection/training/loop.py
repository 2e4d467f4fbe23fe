"""The training loop that all networks share."""

import time
from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from pathlib import Path

import numpy as np
import torch
from torch import Tensor, nn

from vection.data.errors import VectionError
from vection.io.files import replacing
from vection.training.export import export
from vection.training.optimiser import optimisers

CHECKPOINT_EVERY_S = 90
VALIDATIONS = 10
WARM_STEPS = 100
COOLING_SHARE = 0.5
"""The rate is steady until this last share of the steps, so a training can be resumed with more or fewer."""
VALIDATION_SEED = 2**32
"""No training has it."""

Batch = Sequence[Tensor]
Scores = dict[str, float]


class Task(ABC):
    """What one network is, and what it learns from."""

    job: str
    rate: float
    decay: float
    inputs: int
    """How many of a batch's tensors, from the first, the network takes."""
    validation_batches: int
    exported_batch: int | None = None
    """1 for a model that takes no other, which is quicker."""

    @abstractmethod
    def network(self) -> nn.Module: ...

    @abstractmethod
    def batch(self, seed: int, step: int) -> Batch:
        """The same for the same arguments, so that a resumed training is the one that was stopped."""

    @abstractmethod
    def loss(self, network: nn.Module, batch: Batch) -> Tensor: ...

    @abstractmethod
    def scores(self, network: nn.Module, batch: Batch) -> Scores: ...

    def optimisers(self, network: nn.Module) -> list[torch.optim.Optimizer]:
        return optimisers(network, self.rate, self.decay)

    def metadata(self) -> dict[str, str]:
        """What the model says of itself, besides its job."""
        return {}


class Training:
    """Trains a task's network and writes it to `out`. Until then, `checkpoint` holds the work."""

    def __init__(
        self, task: Task, out: Path, *, steps: int, seed: int = 0, device: str = "auto", resume: bool = False
    ) -> None:
        self._task, self._out, self._steps, self._seed = task, out, steps, seed
        self.checkpoint, self.device, self.step = check_out(out, resume), _device(device), 0
        torch.manual_seed(seed)
        self.network = task.network().to(self.device)
        self._optimisers = task.optimisers(self.network)
        if resume:
            self._restore()

    def run(self, on_step: Callable[[], None] = lambda: None, on_scores: Callable[[Scores], None] = print) -> None:
        self._save()  # a folder that cannot be written is found now
        unseen = [self._task.batch(VALIDATION_SEED, step) for step in range(self._task.validation_batches)]
        saved_at = time.monotonic()
        try:
            while self.step < self._steps:
                self._learn()
                if self.step == self._steps or time.monotonic() - saved_at > CHECKPOINT_EVERY_S:
                    self._save()
                    saved_at = time.monotonic()
                on_step()
                if self.step * VALIDATIONS % self._steps < VALIDATIONS:
                    on_scores(self._validate(unseen))
        except KeyboardInterrupt as interrupt:
            interrupt.add_note("The same command with --resume goes on from the last checkpoint.")
            raise
        example = [one[: self._task.exported_batch] for one in unseen[0][: self._task.inputs]]
        export(self.network, example, self._task.job, self._out, **self._task.metadata())
        self.checkpoint.unlink()

    def _learn(self) -> None:
        torch.manual_seed(int(np.random.default_rng([self._seed, self.step]).integers(2**63)))
        batch = [tensor.to(self.device) for tensor in self._task.batch(self._seed, self.step)]
        self.network.train().zero_grad()
        halved = torch.autocast(self.device.type, torch.bfloat16, enabled=_has_bfloat16(self.device))
        with halved:
            loss = self._task.loss(self.network, batch)
        if not loss.isfinite():
            raise VectionError(f"The training diverged at step {self.step}. Start again with another --seed.")
        torch.autograd.backward(loss)
        share = min((self.step + 1) / WARM_STEPS, 1, (1 - self.step / self._steps) / COOLING_SHARE)
        for optimiser in self._optimisers:
            optimiser.param_groups[0]["lr"] = self._task.rate * share
            with halved:
                optimiser.step()
        self.step += 1

    def _validate(self, batches: list[Batch]) -> Scores:
        with torch.no_grad():
            each = [self._task.scores(self.network.eval(), [one.to(self.device) for one in batch]) for batch in batches]
        return {name: float(np.mean([scores[name] for scores in each])) for name in each[0]}

    def _save(self) -> None:
        state = {"seed": self._seed, "step": self.step, "network": self.network.state_dict()}
        with replacing(self.checkpoint) as draft, draft.open("wb") as file:
            torch.save(state | {"optimisers": [one.state_dict() for one in self._optimisers]}, file)

    def _restore(self) -> None:
        try:
            state = torch.load(self.checkpoint, map_location=self.device, weights_only=True)
            self.network.load_state_dict(state["network"])
            for optimiser, saved in zip(self._optimisers, state["optimisers"], strict=True):
                optimiser.load_state_dict(saved)
            seed, self.step = int(state["seed"]), int(state["step"])
        except Exception:  # a damaged file can raise almost anything
            raise VectionError(
                f"{self.checkpoint} is damaged, or not of a {self._task.job!r} training. Delete it, and start again."
            ) from None
        if seed != self._seed:
            raise VectionError(f"{self.checkpoint} was begun with another seed. Add --seed {seed}.")
        if self.step > self._steps:
            raise VectionError(f"{self.checkpoint} is at step {self.step} already. Give --steps at least that.")


def check_out(out: Path, resume: bool) -> Path:
    """Refuses where a training cannot be written, or resumed. Returns its checkpoint."""
    if out.is_dir() or not out.absolute().parent.is_dir():
        raise VectionError(f"Cannot write the model {out}. Give a file's name, in a folder that exists.")
    checkpoint = out.with_name(f"{out.name}.checkpoint")
    if resume and not checkpoint.is_file():
        raise VectionError(f"There is no {checkpoint} to resume from. Check --out, or leave out --resume.")
    if not resume and checkpoint.exists():
        raise VectionError(f"{checkpoint} holds an unfinished training. Add --resume, or delete that file.")
    return checkpoint


def _device(name: str) -> torch.device:
    present = {"cuda": torch.cuda.is_available(), "mps": torch.backends.mps.is_available(), "cpu": True}
    usable = [kind for kind, there in present.items() if there]
    if name not in ("auto", *usable):
        raise VectionError(f"PyTorch finds no device {name!r} here. Give --device {' or '.join(usable)}.")
    return torch.device(usable[0] if name == "auto" else name)


def _has_bfloat16(device: torch.device) -> bool:
    """In hardware. Emulated, it is slower than full precision."""
    if device.type == "cuda":
        return torch.cuda.is_bf16_supported(including_emulation=False)
    return device.type == "cpu" and bool(torch.cpu.get_capabilities().get("avx512_bf16"))
