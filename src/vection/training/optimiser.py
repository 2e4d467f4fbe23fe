"""Muon for the weights of hidden layers, and Adam for the rest."""

from collections.abc import Iterable
from typing import Any

import torch
from torch import Tensor, nn

MIN_RANK = 24
"""Narrower matrices are a network's first or last layers."""


def optimisers(network: nn.Module, rate: float, decay: float) -> list[torch.optim.Optimizer]:
    hidden, others = list[Tensor](), list[Tensor]()
    for weight in network.parameters():
        (hidden if min(len(weight), weight[0].numel()) >= MIN_RANK else others).append(weight)
    adam = torch.optim.Adam(others, rate, betas=(0.9, 0.99), foreach=True)
    return [adam, Muon(hidden, rate, decay)] if hidden else [adam]


class Muon(torch.optim.Optimizer):
    """Steps along the momentum with its singular values made equal (Jordan et al.). PyTorch's takes no convolutions."""

    def __init__(self, weights: Iterable[Tensor], rate: float, decay: float) -> None:
        super().__init__(weights, {"lr": rate, "decay": decay})

    def step(self, closure: Any = None) -> Any:
        (group,) = self.param_groups
        for weight in group["params"]:
            if weight.grad is None:
                continue
            gradient = weight.grad.flatten(1)
            momentum = self.state[weight].setdefault("momentum", torch.zeros_like(gradient)).lerp_(gradient, 0.1)
            direction = _orthogonalise(gradient.lerp(momentum, 0.9)).view(weight.shape)
            like_adam = 0.2 * max(gradient.shape) ** 0.5  # so that one rate serves both
            weight.data.mul_(1 - group["lr"] * group["decay"]).sub_(direction, alpha=group["lr"] * like_adam)


def _orthogonalise(matrix: Tensor) -> Tensor:
    """Roughly, by a quintic Newton-Schulz iteration."""
    if len(matrix) > matrix.shape[1]:
        return _orthogonalise(matrix.T).T.contiguous()
    matrix = matrix / (torch.linalg.norm(matrix) + 1e-12)
    for _ in range(5):
        gram = matrix @ matrix.T
        matrix = torch.addmm(matrix, torch.addmm(gram, gram, gram, beta=-4.775, alpha=2.0315), matrix, beta=3.4445)
    return matrix
