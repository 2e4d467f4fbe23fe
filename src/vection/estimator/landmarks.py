"""What the window's states saw: a row per track, a column per state, and in each cell an observation per camera."""

import math

import numpy as np

from vection import _native
from vection.data.estimate import UNSURE
from vection.estimator.noise import PixelNoise
from vection.geometry import Array
from vection.geometry.quadratic import Quadratic
from vection.geometry.resection import refine

_ROW = np.dtype(
    [
        ("id", np.int64),
        ("label", np.int64),  # this and the next four are the classifier's to write, through `motion.labels`
        ("strikes", np.int64),  # states in a row at which it fitted no motion
        ("trusted_from", np.int64),  # its observations count for the world from this time
        ("trusted_to", np.int64),  # and up to this one, which is FOREVER while it is the world's
        ("demoted", np.int64),  # 1 if it was once among what was wrongly taken for the world
        ("point", float, 4),  # homogeneous, in the frame of what it is labelled as
        ("if_still", float, 4),  # homogeneous, in the world, as of the newest state
        ("error_px", float),  # of taking it for a point of the world
        ("inverse_distance", float),  # 1/m from the first camera at the newest state, by stereo; or NaN
    ]
)
_BYTES = np.dtype((np.void, _ROW.itemsize))  # as which NumPy joins rows ten times as fast
NEVER, FOREVER = np.iinfo(np.int64).min, np.iinfo(np.int64).max


class Landmarks:
    """Methods that take `poses` (of the rig) or `weights` (rows, states, cameras) mean the last so many columns."""

    def __init__(self, extrinsics: Array) -> None:
        self.extrinsics = extrinsics
        """`T_rig_camera` of each camera."""
        self.noise = PixelNoise()
        self.t_ns = np.empty(0, np.int64)
        """Of each column."""
        self.keyframes = 0
        """How many of the first columns are no longer recent."""
        self.rows = np.empty(0, _ROW)
        self._ids = np.empty(0, np.int64)
        self.pixels: Array = np.empty((0, 0, len(extrinsics), 2), np.float32)
        """As measured; NaN where there is none, as in a camera that only stands for a depth."""
        self.observations: Array = np.empty((0, 0, len(extrinsics), 3, 3), np.float32)
        """The same, as the kernels take them: see `geometry.lens.observe`."""
        self.weights: Array = np.empty((0, 0, len(extrinsics)), np.float32)
        """1 where there is an observation, less what has gone into the prior."""
        self.conflicts: Array = np.empty((0, 0), np.float32)
        """The probability that each observation was of something moving; NaN if no detector can say."""

    @property
    def labels(self) -> Array:
        labels = self.rows["label"]
        labels.flags.writeable = False
        return labels

    def members(self, label: int) -> Array:
        return (self.rows["label"] == label).nonzero()[0]

    def in_view(self, label: int) -> int:
        """How many tracks of the newest state have this label."""
        return int(np.count_nonzero((self.rows["label"] == label) & (self.weights[:, -1, 0] > 0)))

    def find(self, ids: Array) -> Array:
        return self._ids.searchsorted(ids)

    def points(self, rows: Array) -> Array:
        return self.rows.take(rows)["point"].copy()  # several times as fast as indexing the field

    def live(self) -> Array:
        """The rows that the newest state sees."""
        return (self.weights[:, -1, 0] > 0).nonzero()[0]

    def add_state(self, t_ns: int, ids: Array, pixels: Array, observations: Array, inverse_distance: Array) -> None:
        """Adds a column. Rows that nothing sees any more go; `ids` are in order, and new ones are the highest."""
        rows = self.find(ids)
        wanted, new = self.states_seen(np.arange(len(self.rows)), self.weights.shape[1]) > 0, rows == len(self.rows)
        wanted[rows[~new]] = True
        kept, born = wanted.nonzero()[0], np.zeros(np.count_nonzero(new), _ROW)
        born["id"], born["label"], born["trusted_to"] = ids[new], UNSURE, NEVER
        born["trusted_from"], self.t_ns = NEVER, np.append(self.t_ns, t_ns)
        self.rows = np.concatenate([self.rows.take(kept).view(_BYTES), born.view(_BYTES)]).view(_ROW)
        self.observations, self.weights = (
            _grown(table, kept, len(born)) for table in (self.observations, self.weights)
        )
        self.pixels, self.conflicts = (
            _grown(table, kept, len(born), np.nan) for table in (self.pixels, self.conflicts)
        )
        self._ids = self.rows["id"].copy()
        rows = self.find(ids)
        self.observations[rows, -1], self.weights[rows, -1] = observations, np.isfinite(observations[:, :, 2, 2])
        self.pixels[rows, -1], self.rows["inverse_distance"] = pixels, np.nan
        self.rows["inverse_distance"][rows] = inverse_distance

    def drop_state(self, column: int) -> None:
        self.pixels, self.observations, self.weights, self.conflicts = (
            _without(table, column) for table in (self.pixels, self.observations, self.weights, self.conflicts)
        )
        self.t_ns = np.delete(self.t_ns, column)
        self.keyframes -= column < self.keyframes

    def states_seen(self, rows: Array, states: int) -> Array:
        return _native.states_seen(self.weights, rows, states)

    def weights_during(self, rows: Array, first_ns: Array, last_ns: Array) -> tuple[Array, Array]:
        """The weights of `rows`, each from its own first time to its last; and how many of them each state saw."""
        first, end = self.t_ns.searchsorted(first_ns), self.t_ns.searchsorted(last_ns, "right")
        return _native.weights_during(self.weights, rows, first, np.maximum(first, end))

    def conflict_probability(self, rows: Array, states: int) -> Array:
        """Of each landmark: the mean over its observations (Multi-motion MC-VIO, Eq. 10). A half if none was judged."""
        judged = np.isfinite(self.conflicts[rows, -states:]).sum(axis=1)
        return np.where(judged, np.nansum(self.conflicts[rows, -states:], axis=1) / np.maximum(judged, 1), 0.5)

    def reduce(self, poses: Array, rows: Array, weights: Array | None = None) -> Quadratic:
        """The reprojection cost (MC-VIO, Eq. 7 and 8) on `poses`, with each landmark at its best place."""
        sigma_px = self.noise.sigma_px
        H, g, cost = _native.reduce(*self._table(poses, rows, weights), 2 * sigma_px)
        return Quadratic(H * sigma_px**-2, g * sigma_px**-2, cost * sigma_px**-2)

    def triangulate(self, poses: Array, rows: Array, weights: Array | None = None) -> tuple[Array, Array]:
        """Homogeneous points that stand still in the frame of `poses`, and their RMS errors in pixels."""
        return _native.triangulate(*self._table(poses, rows, weights), 2 * self.noise.sigma_px)

    def gated_errors(self, poses: Array, rows: Array, covariance: Array) -> Array:
        """The RMS errors in pixels that remain when the poses may be off by their covariance."""
        return _native.gated_errors(*self._table(poses, rows, None), covariance / self.noise.sigma_px**2)

    def place(self, T_frame_rig: Array, rows: Array, inverse_distance: Array) -> Array:
        """Homogeneous points along the newest state's rays."""
        T_frame_camera = T_frame_rig @ self.extrinsics[0]
        return np.column_stack([self.observations[rows, -1, 0, 2], inverse_distance]) @ T_frame_camera.T

    def locate(self, guess: Array, prior: Array, points: Array, observations: Array) -> tuple[Array, Array, Array]:
        """The rig's pose from `observations` of `points`, its information, and the errors in pixels.

        `prior` is the information in `guess`.
        """
        return refine(guess, prior, self.extrinsics, points, observations, self.noise.sigma_px)

    def _table(self, poses: Array, rows: Array, weights: Array | None) -> tuple[Array, Array, Array, Array, Array]:
        return (
            poses,
            self.extrinsics,
            self.observations,
            rows,
            self.weights[rows, -len(poses) :] if weights is None else weights,
        )


def _grown(table: Array, kept: Array, born: int, filling: float = 0) -> Array:
    """The rows that are kept, then so many new ones; with one more column."""
    cell = table.shape[2:]
    grown = _native.grow(table.reshape(*table.shape[:2], math.prod(cell)), kept, born, filling)
    return grown.reshape(*grown.shape[:2], *cell)


def _without(table: Array, column: int) -> Array:
    """A view of `table`, in which the earlier columns are moved up. Mostly the first goes, so nothing is copied."""
    table[:, 1 : column + 1] = table[:, :column]
    return table[:, 1:]
