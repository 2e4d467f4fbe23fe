"""Learns the shape prior from simulated cars. `python -m vection.training.cars.prior` rewrites the shipped one."""

import numpy as np

from vection.road.shape import SHIPPED, ShapePrior
from vection.simulation.cars.model import Car

CARS = 2000
COMPONENTS = 8


def learn_prior() -> ShapePrior:
    """By principal components."""
    rng = np.random.default_rng(0)
    shapes = np.array([Car.random(rng).keypoints for _ in range(CARS)])
    mean = shapes.mean(axis=0)
    _, spreads, directions = np.linalg.svd((shapes - mean).reshape(CARS, -1) / np.sqrt(CARS), full_matrices=False)
    basis = (spreads[:, None] * directions)[:COMPONENTS].reshape(COMPONENTS, -1, 3)
    growing = np.sign(np.einsum("bkd,kd->b", basis, mean))  # a component's sign is otherwise up to LAPACK
    return ShapePrior(mean, growing[:, None, None] * basis)


if __name__ == "__main__":
    prior = learn_prior()
    np.save(SHIPPED, np.array([prior.mean, *prior.basis], np.float32))
