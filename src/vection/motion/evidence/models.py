"""Gaussian models of errors. A model is a *basis*: the errors are that matrix times a standard normal vector."""

from dataclasses import dataclass

import numpy as np

from vection.estimator.inertial import RECENT_STATES, InertialWindow
from vection.geometry import Array
from vection.geometry.quadratic import Quadratic, solve
from vection.imu import Preintegration, gap_covariance

DEPARTURES = [(0.002, 0.2), (0.02, 1.0)]  # rad/s² and m/s²
WANDERINGS = [(0.003, 0.2), (0.05, 0.1), (0.3, 0.5)]  # rad/s²/√Hz and m/s²/√Hz
EXTRINSICS_SIGMA = 0.05  # rad and m
NOISIER = (1.5, 4.0)  # factors on the IMU's noise
EARLIEST = 0.05  # the quantile of an onset that is taken for it


@dataclass(frozen=True)
class Projection:
    """A χ² of errors, as a cost on each model's normal vector. Models of one size are stacked."""

    parts: list[tuple[Array, Array]]
    value: float

    @classmethod
    def of(cls, cost: Quadratic, bases: list[Array]) -> "Projection":
        return cls([(basis.mT @ (cost.H @ basis), cost.g @ basis) for basis in bases], cost.value)

    def __add__(self, other: "Projection") -> "Projection":
        parts = [(H + K, g + h) for (H, g), (K, h) in zip(self.parts, other.parts, strict=True)]
        return Projection(parts, self.value + other.value)

    def tempered(self, variance_factor: float) -> "Projection":
        parts = [(H / variance_factor, g / variance_factor) for H, g in self.parts]
        return Projection(parts, self.value / variance_factor)

    def log_likelihoods(self) -> Array:
        """Of each model. Factorising H with g beside it gives the determinant, and g H⁻¹ g in the last row."""
        each = []
        for H, g in self.parts:
            size = g.shape[1]
            bordered = np.empty((len(g), size + 1, size + 1))
            bordered[:, :size, :size], bordered[:, size, :size], bordered[:, size, size] = H + np.eye(size), g, 1e30
            try:
                L = np.linalg.cholesky(bordered)
            except np.linalg.LinAlgError:  # a window that has lost its footing explains nothing
                each.append(np.full(len(g), -1e9))
                continue
            each.append(np.sum(L[:, size, :size] ** 2 / 2 - np.log(L.diagonal(0, 1, 2)[:, :size]), axis=1))
        return np.concatenate(each) - self.value / 2


class Motions:
    """How the trusted landmarks may have moved, in the rows of `InertialWindow.sensitivity`.

    A body stands until some state. Then it pulls away, perhaps until it cruises; or its acceleration is white noise.
    """

    def __init__(self, t_ns: Array, recent: int) -> None:
        seconds, first = (t_ns - t_ns[0]) / 1e9, len(t_ns) - recent
        knots = np.append(np.arange(0, first, 3), np.arange(first, len(t_ns) - 1))  # the older ones lie further apart
        since = np.maximum(seconds[:, None] - seconds[knots], 0)
        departing = np.stack([since.T**2 / 2, since.T**3 / 12], axis=-1)
        begin, end = (2 * ends for ends in np.triu_indices(len(knots) // 2, 1))
        cruising = (departing[begin] - departing[end])[..., :1]
        all_along = since * np.sqrt(np.diff(seconds[knots], append=seconds[-1]))
        lately = all_along[:, 1 - recent :].copy()
        lately[:, 0], all_along[:, 0] = 2 * since[:, 1 - recent], 2 * since[:, 0]  # it may be under way by then
        kinds = [
            (cruising, cruising, DEPARTURES[:1], t_ns[knots[begin]]),
            (departing, departing, DEPARTURES, t_ns[knots]),
            (lately[None], lately[None], WANDERINGS, t_ns[first : first + 1]),
            (all_along[None], lately[None], WANDERINGS, t_ns[:1]),
        ][: 4 if first else 3]
        self.bases = [_in_space(slip, rotation[:, first:], sigmas) for slip, rotation, sigmas, _ in kinds]
        self._onsets_ns = np.concatenate([np.tile(onsets, len(sigmas)) for *_, sigmas, onsets in kinds])
        self.have_stood = self._onsets_ns > t_ns[:RECENT_STATES][-1]
        """Which begin late enough for the IMU's biases to have been known."""
        rows = np.arange(3 * (len(t_ns) + recent)).reshape(-1, 3)
        self.pose_rows = np.hstack([rows[len(t_ns) :], rows[first : len(t_ns)]]).ravel()
        """Of the recent states' poses."""

    def posterior(self, log_likelihoods: Array) -> tuple[float, int]:
        """The log likelihood of all the models together, and by when the motion has hardly begun."""
        total, order = np.logaddexp.reduce(log_likelihoods), self._onsets_ns.argsort(kind="stable")
        earliest = np.argmax(np.exp(log_likelihoods[order] - total).cumsum() >= EARLIEST)
        return float(total - np.log(len(order))), int(self._onsets_ns[order[earliest]])

    def slip_m(self, projection: Projection, log_likelihoods: Array) -> float:
        """At the latest state, by the likeliest model."""
        model, stack = int(log_likelihoods.argmax()), 0
        while model >= len(self.bases[stack]):
            model, stack = model - len(self.bases[stack]), stack + 1
        H, g = (part[model] for part in projection.parts[stack])
        return float(np.linalg.norm(self.bases[stack][model, self.pose_rows[-3:]] @ solve(H + np.eye(len(g)), g)))


def extrinsics_errors(states: int, window: InertialWindow) -> Array:
    """The cameras sit on the rig otherwise than is thought: an error that is fixed in the rig's frame."""
    R, recent = window.poses[:, :3, :3], len(window.recent_times)
    basis = np.zeros((states + recent, 3, 6))
    basis[states - len(R) : states, :, 3:], basis[states:, :, :3] = R - R[0], R[-recent:] - R[-recent]
    return EXTRINSICS_SIGMA * basis.reshape(1, -1, 6)


def noisier(errors: int) -> Array:
    """Of whitened errors."""
    return np.multiply.outer(NOISIER, np.eye(errors))


def faults(preintegrations: list[Preintegration]) -> tuple[list[tuple[int, int]], Array]:
    """The gyro, the accelerometer or both are as good as missing, in one IMU factor or in two neighbouring ones.

    Returns each model's first factor and their count, and the bases in the rows of `InertialWindow.imu_residuals`.
    """
    covariances = np.array([(one.covariance, gap_covariance(one.seconds)) for one in preintegrations])
    whitened = np.linalg.solve(*np.linalg.cholesky(covariances).swapaxes(0, 1))
    by_sensor = whitened[:, None] * np.repeat([[1, 0], [0, 1], [1, 1]], [3, 6], axis=1)[:, None]
    spans = [(first, count) for count in (1, 2) for first in range(len(whitened) + 1 - count)]
    bases = np.zeros((len(spans), 3, len(whitened), 9, 2, 9))
    for basis, (first, count) in zip(bases, spans, strict=True):
        for place in range(count):
            basis[:, first + place, :, place] = by_sensor[first + place]
    return [span for span in spans for _ in range(3)], bases.reshape(3 * len(spans), -1, 18)


def _in_space(slip: Array, rotation: Array, sigmas: list[tuple[float, float]]) -> Array:
    """Stacks of bases in time (models, states, N), on each of three axes and at each of the `sigmas`."""
    (models, states, columns), (_, recent, more) = slip.shape, rotation.shape
    bases = np.zeros((len(sigmas), models, states + recent, 3, columns + more, 3))
    scales = np.array(sigmas)[:, :, None, None, None]
    for axis in range(3):
        bases[:, :, :states, axis, :columns, axis] = scales[:, 1] * slip
        bases[:, :, states:, axis, columns:, axis] = scales[:, 0] * rotation
    return bases.reshape(len(sigmas) * models, 3 * (states + recent), 3 * (columns + more))
