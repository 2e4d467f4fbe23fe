"""A least-squares cost near where it was linearised."""

from dataclasses import dataclass

import numpy as np

from vection import _native
from vection.geometry import Array

CONVERGED = 3.0  # the χ² that a step must gain to be worth another


def solve(H: Array, sides: Array) -> Array:
    """H⁻¹ `sides`, for a symmetric H that is not negative."""
    return _native.solve(H, sides.reshape(len(H), -1)).reshape(sides.shape)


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
        self.H[(at, at) if isinstance(at, slice) else (at[:, None], at)] += other.H
        self.g[at] += other.g
        self.value += other.value

    def shifted(self, step: Array) -> "Quadratic":
        """The same cost, measured from `step`."""
        g = self.g + self.H @ step
        return Quadratic(self.H, g, self.value + float((self.g + g) @ step))

    def best_step(self) -> Array:
        return -solve(self.H, self.g)

    def minimum(self) -> float:
        return self.value + float(self.g @ self.best_step())

    def eliminate(self, gone: Array, kept: Array) -> tuple["Quadratic", Array, Array]:
        """The Schur complement on `kept`, and the `gain` and `offset` of the best step of `gone`, given theirs."""
        across = self.H[gone[:, None], kept]
        solution = -solve(self.H[gone[:, None], gone], np.column_stack([across, self.g[gone]]))
        gain, offset = solution[:, :-1], solution[:, -1]
        H = self.H[kept[:, None], kept] + across.T @ gain
        return Quadratic((H + H.T) / 2, self.g[kept] + across.T @ offset), gain, offset
