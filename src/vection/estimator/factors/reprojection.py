"""The reprojection errors of the trusted landmarks (MC-VIO, Eq. 7). A measured depth is one of them: `vision.depth`."""

import numpy as np

from vection.estimator.landmarks import Landmarks
from vection.estimator.variables import POSE, SLIP, Key, Variables
from vection.geometry import Array
from vection.geometry.quadratic import Quadratic

MIN_TRACKS = 5  # fewer trusted tracks than this may all be mistakes, with nothing to outvote them


class Reprojection:
    """Landmarks are no variables: each linearisation fits them afresh and eliminates them, so relabelling is free."""

    def __init__(self, landmarks: Landmarks) -> None:
        self.landmarks = landmarks
        self.on_trial: Array | None = None
        """Rows that count instead of the trusted ones."""
        self.unused: set[int] = set()
        """The times of states whose observations do not count."""
        self.cost = Quadratic.zero(0)
        """On all poses, as last linearised."""

    def observations(self, t_ns: Array) -> tuple[Array, Array]:
        """The rows and weights of those that count, at the states of the table's last columns."""
        landmarks = self.landmarks
        if self.on_trial is not None:
            return self.on_trial, landmarks.weights[self.on_trial, -len(t_ns) :]
        rows = np.flatnonzero(landmarks.rows["trusted_to"] >= t_ns[0])
        weights, counts = landmarks.weights_during(rows, *(landmarks.rows[end][rows] for end in _TRUST))
        unused = counts < MIN_TRACKS
        if self.unused:
            unused |= np.isin(t_ns, list(self.unused))
        if unused.any():
            weights[:, unused] = 0
        return rows, weights

    def add_to(self, cost: Quadratic, variables: Variables) -> None:
        t_ns, poses = variables[POSE]
        self.cost = self.landmarks.reduce(poses, *self.observations(t_ns))
        _include(self.cost, cost, variables, t_ns)

    def retire(self, keys: list[Key], cost: Quadratic, variables: Variables) -> None:
        """With a pose go the keyframes' observations of the landmarks that it saw."""
        landmarks, (t_ns, poses) = self.landmarks, variables[POSE]
        leaving = t_ns.searchsorted([then for kind, then in keys if kind is POSE])
        if landmarks.weights[:, leaving].any():
            rows, weights = self.observations(t_ns)
            seen, recent = (weights[:, leaving, 0] > 0).any(axis=1), landmarks.keyframes
            rows, weights = rows[seen], weights[seen]
            # A landmark that lives on shares its last observation with the prior, half each, so that the chain holds.
            weights[weights[:, recent:].any(axis=(1, 2)), recent - 1] /= 2
            weights[:, recent:] = 0
            landmarks.weights[rows] -= weights
            full, size = landmarks.reduce(poses, rows, weights), 6 * recent
            _include(Quadratic(full.H[:size, :size], full.g[:size]), cost, variables, t_ns[:recent])
        for column in leaving[::-1].tolist():
            self.unused.discard(int(t_ns[column]))
            landmarks.drop_state(column)


_TRUST = "trusted_from", "trusted_to"


def _include(own: Quadratic, cost: Quadratic, variables: Variables, t_ns: Array) -> None:
    """The cameras see the sum of a position and its slip, so both have the same derivatives."""
    columns = variables.columns(POSE, t_ns).ravel()
    if SLIP in variables:
        twice = np.append(np.arange(len(columns)), np.arange(len(columns)).reshape(-1, 6)[:, 3:])
        own = Quadratic(own.H.take(twice, 0).take(twice, 1), own.g[twice], own.value)
        columns = np.append(columns, variables.columns(SLIP, t_ns))
    cost.include(own, columns)
