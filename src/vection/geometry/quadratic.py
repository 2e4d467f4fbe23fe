"""A least-squares cost near where it was linearised."""

from dataclasses import dataclass

import numpy as np

from vection import _native
from vection.geometry import Array

CONVERGED = 3.0  # the χ² that a step must gain to be worth another


class Solver:
    """Solves with one symmetric matrix that is not negative."""

    def __init__(self, H: Array) -> None:
        self._H, self._factor = H, _native.cholesky(H)

    def __call__(self, sides: Array) -> Array:
        """H⁻¹ `sides`."""
        if not sides.size:
            return sides
        if self._factor is None:  # by rounding, or with a variable that nothing holds
            return np.linalg.solve(self._H + np.diag(1e-12 * np.abs(self._H.diagonal()) + 1e-12), sides)
        return _native.substitute(self._factor, sides.reshape(len(sides), -1)).reshape(sides.shape)

    def covariance(self, at: Array) -> Array:
        """These rows and columns of H⁻¹."""
        picks = np.zeros((len(self._H), len(at)))
        picks[at, np.arange(len(at))] = 1
        return self(picks).take(at, 0)


def solve(H: Array, sides: Array) -> Array:
    return Solver(H)(sides)


@dataclass(eq=False)
class Quadratic:
    """The cost `step @ H @ step + 2 g @ step + value`, in units of χ²."""

    H: Array
    g: Array
    value: float = 0.0

    @classmethod
    def zero(cls, size: int) -> "Quadratic":
        return cls(np.zeros((size, size)), np.zeros(size))

    def __add__(self, other: "Quadratic") -> "Quadratic":
        return Quadratic(self.H + other.H, self.g + other.g, self.value + other.value)

    def include(self, other: "Quadratic", at: Array | slice) -> None:
        """Adds a cost on some of the variables."""
        places = np.arange(len(self.g))[at]
        _native.scatter(self.H, self.g, other.H[None], other.g[None], places[None])
        self.value += other.value

    def include_errors(self, errors: Array, jacobians: Array, at: Array) -> None:
        """Adds the squares of `errors` (N, M). Their `jacobians` (N, M, K) are by the variables `at` (N, K)."""
        _native.scatter(self.H, self.g, jacobians.mT @ jacobians, (errors[:, None] @ jacobians)[:, 0], at)
        self.value += float(np.vdot(errors, errors))

    def shifted(self, step: Array) -> "Quadratic":
        """The same cost, measured from `step`."""
        g = self.g + self.H @ step
        return Quadratic(self.H, g, self.value + float((self.g + g) @ step))

    def best_step(self) -> Array:
        return -solve(self.H, self.g)

    def eliminate(self, gone: Array, kept: Array) -> tuple["Quadratic", Array, Array]:
        """The Schur complement on `kept`, and the `gain` and `offset` of the best step of `gone`, given theirs."""
        leaving = self.H.take(gone, 0)
        across = leaving.take(kept, 1)
        solution = -solve(leaving.take(gone, 1), np.column_stack([across, self.g[gone]]))
        gain, offset = solution[:, :-1], solution[:, -1]
        H = self.H.take(kept, 0).take(kept, 1) + across.T @ gain
        return Quadratic((H + H.T) / 2, self.g[kept] + across.T @ offset), gain, offset
