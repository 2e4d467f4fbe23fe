"""The epipolar constrained layer (Multi-motion MC-VIO, Eq. 12), on normalised patches, and what is read from it.

Each cell of an image is compared with other images along its epipolar curves, through the real lenses. All curves
are cut at the same distances, so that the views can be asked whether they agree on one. A mover that keeps to its
curve in each view alone is found by that.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import cv2
import numpy as np

from vection import _native
from vection.data.rig import Camera
from vection.geometry import Array
from vection.geometry.poses import invert
from vection.vision.dense_flow import DenseFlow, fetch

WIDTH, HEIGHT, CELL = 192, 128, 4
"""Every camera's images are brought to this size, whatever their shape."""
ROWS, COLUMNS = HEIGHT // CELL, WIDTH // CELL
STRETCHES = 24
DEPTH_SCALE = np.linspace(0, 1, STRETCHES + 1, dtype=np.float32)
INVERSE_DISTANCE = 0.7 * DEPTH_SCALE + 2.3 * DEPTH_SCALE**2 + 2.5 * DEPTH_SCALE**5
"""1/m at the knots of a curve. They are closest far away, where most of the world is."""
TYPICAL_KNOT = 4
SHARPNESS = 25.0  # log odds of a distance, per unit of correlation
UNSEEN = 0.5  # the correlation that speaks neither for nor against a distance
FAR_OUT = 1e4  # pixels; a lens may throw a knot any distance
CUES = 41


@dataclass(frozen=True, eq=False)
class Earlier:
    """An earlier image of the first camera, shrunk."""

    image: Array
    T_then_now: Array
    """The camera's motion since."""
    age_s: float


class Evidence(NamedTuple):
    """What a conflict model is given. Each model uses the parts that it needs."""

    images: Array
    """Now, and a moment ago: 0 to 1."""
    curves: Array
    """For every fourth cell each way, places along its curve in the second of those; the image spans -1 to 1."""
    cues: Array
    """For each cell, how well the views agree."""


SHAPES = ((2, HEIGHT, WIDTH), (ROWS // 4, COLUMNS // 4, STRETCHES // 2, 2), (CUES, ROWS, COLUMNS))


def shrink(image: Array) -> Array:
    whole = [side * max(round(own / side), 1) for own, side in zip(image.shape[::-1], (WIDTH, HEIGHT), strict=True)]
    small = cv2.resize(
        cv2.resize(image, whole), (WIDTH, HEIGHT), interpolation=cv2.INTER_AREA
    )  # quick by whole factors
    return cv2.GaussianBlur(small, (3, 3), 0.6)


def shrunk(camera: Camera) -> Camera:
    """The camera that takes what `shrink` gives."""
    zoom, (focal, centre) = (
        np.array([WIDTH / camera.width, HEIGHT / camera.height]),
        np.reshape(camera.intrinsics, (2, 2)),
    )
    return replace(camera, width=WIDTH, height=HEIGHT, intrinsics=(*focal * zoom, *(centre + 0.5) * zoom - 0.5))


class EpipolarLayer:
    def __init__(self, cameras: Sequence[Camera]) -> None:
        first = shrunk(cameras[0])
        self._lens = first.lens
        self._centres = np.stack(np.meshgrid(np.arange(COLUMNS), np.arange(ROWS)), axis=-1) * CELL + (CELL - 1) / 2
        self._rays = self._lens.rays(self._centres)
        self._stereo: tuple[Array, Array] | None = None
        if len(cameras) > 1:
            T_second_first = invert(cameras[1].T_rig_camera) @ first.T_rig_camera
            curves = shrunk(cameras[1]).lens.project(self._points(T_second_first))
            self._stereo = self._warps(curves), curves
        self._flow = DenseFlow()

    def __call__(self, image: Array, second: Array | None, recent: Earlier, older: Earlier) -> Evidence:
        """All images are shrunk. `second` is the second camera's, if there is one."""
        stereo = np.full((STRETCHES, ROWS, COLUMNS), -2, np.float32)
        if second is not None and self._stereo:
            stereo = _sweep(image, second, *self._stereo)
        ranged, stereo = (stereo > -2).mean(axis=0), _filled(stereo, 0)
        by_stereo = _pooled(stereo)
        belief = _belief(by_stereo)
        cues = [_log_contrast(image), ranged, stereo.max(axis=0), by_stereo.max(axis=0), *_distance(belief)]
        together = by_stereo
        for earlier in (older, recent):
            curves = self._lens.project(self._points(earlier.T_then_now))
            own, pooled = self._compare(image, earlier, curves, stereo, by_stereo, belief)
            cues, together = cues + own, together + pooled
        cues += [(together.max(axis=0) - by_stereo.max(axis=0)) / 2, *_distance(_belief(together))]
        coarse = (curves[1::4, 1::4, :-1:2] + curves[2::4, 2::4, :-1:2] + 1) / (WIDTH, HEIGHT) - 1
        return Evidence(
            np.array([image, recent.image], np.float32) / 255,
            np.nan_to_num(coarse, nan=2).clip(-2, 2).astype(np.float32),
            np.nan_to_num(np.array(cues, np.float32), copy=False).clip(-3, 3),
        )

    def _compare(
        self, image: Array, earlier: Earlier, curves: Array, stereo: Array, by_stereo: Array, belief: Array
    ) -> tuple[list[Array], Array]:
        """The cues from one earlier image, and its pooled correlations."""
        # The rival of every still explanation: wherever the cell has really come from.
        origins = self._origins(image, earlier.image, curves[:, :, 0])
        with_rival = np.concatenate([curves, np.stack([origins * np.nan, origins, origins], axis=2)], axis=2)
        found = _sweep(image, earlier.image, self._warps(curves), with_rival)
        seen, volume, rival = found[:STRETCHES] > -2, _filled(found[:STRETCHES], UNSEEN), _filled(found[-1:], 0)
        pooled = _pooled(volume)
        knots = np.ascontiguousarray(curves.transpose(3, 2, 0, 1), np.float32).clip(-FAR_OUT, FAR_OUT)
        misses = _misses(knots, origins.transpose(2, 0, 1).astype(np.float32))
        plausible = belief > 0.2 * belief.max(axis=0)
        cues = [
            seen.mean(axis=0),
            (seen * belief).sum(axis=0),
            volume.max(axis=0),
            pooled.max(axis=0),
            (volume + stereo).max(axis=0) - stereo.max(axis=0),
            (pooled + by_stereo).max(axis=0) - by_stereo.max(axis=0),
            np.where(plausible, volume, -1).max(axis=0),
            _distance(_belief(pooled))[0],
            rival[0],
            _pooled(rival)[0],
            _log_px(np.fmin.reduce(misses)),
            _log_px(np.fmin.reduce(np.where(plausible, misses, np.nan))),
            _log_px(np.hypot(*(origins - curves[:, :, 0]).transpose(2, 0, 1))),
            _log_px(np.hypot(*(origins - self._centres).transpose(2, 0, 1))),
            _log_px(np.hypot(*(knots[:, TYPICAL_KNOT] - knots[:, 0]))),
            np.full((ROWS, COLUMNS), earlier.age_s),
        ]
        return cues, pooled

    def _points(self, T_other_first: Array) -> Array:
        """The knots of each cell's ray, as directions from another view."""
        points = np.tile(self._rays @ T_other_first[:3, :3].T, len(INVERSE_DISTANCE))
        points += np.outer(INVERSE_DISTANCE, T_other_first[:3, 3]).ravel()
        return points.reshape(ROWS, COLUMNS, -1, 3)

    def _warps(self, curves: Array) -> Array:
        """Patches are cut as the other view would see them, at a typical distance."""
        (b, d), (a, c) = np.gradient(curves[:, :, TYPICAL_KNOT].transpose(2, 0, 1).copy(), CELL, axis=(1, 2))
        area = a * d - b * c
        upright = np.reshape([1, 0, 0, 1], (4, 1, 1))
        xx, xy, yx, yy = np.where(area > 0.1, np.array([d, -b, -c, a]) / np.maximum(area, 0.1), upright)
        return np.stack([xx, xy, self._centres[..., 0], yx, yy, self._centres[..., 1]], axis=-1)

    def _origins(self, image: Array, earlier: Array, at_infinity: Array) -> Array:
        """Where each cell was, by optical flow once the camera's turn is taken out."""
        turn = np.nan_to_num(at_infinity - self._centres).clip(-WIDTH, WIDTH).astype(np.float32)
        flow = cv2.resize(self._flow(image, fetch(earlier, cv2.resize(turn, (WIDTH, HEIGHT)))), (COLUMNS, ROWS))
        return self._centres + flow + fetch(turn, flow / CELL)


def _sweep(image: Array, other: Array, warps: Array, curves: Array) -> Array:
    """Correlations by stretch, row and column; -2 where the other view does not reach."""
    volume = _native.sweep(image, other, warps.reshape(-1, 2, 3), curves.reshape(ROWS * COLUMNS, -1, 2))
    return volume.reshape(-1, ROWS, COLUMNS)


def _filled(volume: Array, value: float) -> Array:
    return np.where(volume > -2, volume, np.float32(value))


def _pooled(volume: Array) -> Array:
    """The mean over each cell and its neighbours, which a chance match does not survive."""
    padded = np.concatenate([volume[:, :1], volume, volume[:, -1:]], axis=1)
    return cv2.blur(padded.reshape(-1, COLUMNS), (3, 3)).reshape(padded.shape)[:, 1:-1]


def _belief(volume: Array) -> Array:
    odds = np.exp(SHARPNESS * np.maximum(volume - volume.max(axis=0), -1))
    return odds / odds.sum(axis=0)


def _distance(belief: Array) -> tuple[Array, Array]:
    """Its mean and its spread, from 0 at infinity to 2 at the nearest."""
    mean, square = np.tensordot([2 * DEPTH_SCALE[:-1], 4 * DEPTH_SCALE[:-1] ** 2], belief, 1)
    return mean, 2 * np.sqrt(np.maximum(square - mean**2, 0))


def _misses(knots: Array, places: Array) -> Array:
    """How far each cell's place is from each stretch of its curve. Both have x and y first."""
    (x, y), (along_x, along_y) = places[:, None] - knots[:, :-1], np.diff(knots, axis=1)
    share = ((x * along_x + y * along_y) / (along_x**2 + along_y**2 + 1e-6)).clip(0, 1)
    return np.sqrt((x - share * along_x) ** 2 + (y - share * along_y) ** 2)


def _log_px(pixels: Array) -> Array:
    return np.log(pixels + 0.2) / 2


def _log_contrast(image: Array) -> Array:
    grey = image.astype(np.float32)
    mean, square = (cv2.resize(cv2.blur(one, (7, 7)), (COLUMNS, ROWS)) for one in (grey, grey**2))
    return np.log(np.maximum(square - mean**2, 0) + 0.5) / 4 - 1
