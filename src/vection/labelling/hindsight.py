"""Adds a mover's first frames to the detector's masks, which begin only once it has gathered evidence.

Each mask is carried back by optical flow. What it adds to an earlier one is kept if it already moved there.
"""

from collections import deque
from collections.abc import Iterable, Iterator
from itertools import pairwise
from statistics import NormalDist

import cv2
import numpy as np

from vection.data.rig import Camera
from vection.geometry import Array
from vection.geometry.poses import invert
from vection.labelling.flow import dense_flow, pixel_grid, resized, shrunk, warped, warped_mask

REACH_NS = 1_500_000_000  # the detector's usual delay is under a second
WORK_PIXELS = 150_000
PATCH = (11, 11)  # two masks of one mover differ by strips that are thinner than this
MIN_NCC, IMAGE_VARIANCE = 0.5, 10.0
GRID_PX = 4
NEAREST_M = 0.3
NOISE_QUANTILE = 0.25  # a low one, since the rest of the image may hold movers that are not yet known
GATE_QUANTILE = 0.9
GATE_RATIO = NormalDist().inv_cdf((1 + GATE_QUANTILE) / 2) / NormalDist().inv_cdf((1 + NOISE_QUANTILE) / 2)
MIN_NOISE_PX = 0.05


class Detection:
    """A frame's grey image and the detector's mask, kept small while they wait for the frames after them."""

    def __init__(self, t_ns: int, image: Array, mask: Array, T_world_rig: Array | None) -> None:
        self.t_ns, self.image, self.T_world_rig = t_ns, shrunk(image, WORK_PIXELS), T_world_rig
        self.detected = resized(mask, self.image.shape)
        self.added = np.zeros_like(self.detected)
        self.flow: Array | None = None
        """To the next frame, once it has been needed."""
        self._shape, self._packed = mask.shape, np.packbits(mask)

    def proposal(self) -> tuple[int, Array | None]:
        if self.T_world_rig is None and not self.added.any():  # a blank mask is then no evidence that nothing moves
            return self.t_ns, None
        mask = np.unpackbits(self._packed, count=int(np.prod(self._shape))).reshape(self._shape) > 0
        closed = _morphed(self.detected | self.added, cv2.MORPH_CLOSE)  # so that no seam is left between the two
        return self.t_ns, mask | resized(closed & _morphed(self.added, cv2.MORPH_DILATE), self._shape)


def with_hindsight(detections: Iterable[Detection], camera: Camera) -> Iterator[tuple[int, Array | None]]:
    """Each frame's stamp and mask, once `REACH_NS` of later frames have been seen. None where nothing is known."""
    window = deque[Detection]()
    for newest in detections:
        window.append(newest)
        if newest.t_ns - window[0].t_ns >= 2 * REACH_NS:
            _carry_back(window, camera)
            while newest.t_ns - window[0].t_ns >= REACH_NS:
                yield window.popleft().proposal()
    _carry_back(window, camera)
    yield from (detection.proposal() for detection in window)


def _carry_back(window: deque[Detection], camera: Camera) -> None:
    missed: Array | bool = False  # is carried on even where it stands still, since a mover may pause
    for later, earlier in pairwise(reversed(window)):
        T_later_earlier = _camera_motion(earlier, later, camera)
        # Without poses nothing can be tested, so only what moves in the later frame is taken to move.
        movers = later.detected | (later.added if T_later_earlier is None else missed)
        if not movers.any():
            missed = False
            continue
        if earlier.flow is None:
            earlier.flow = dense_flow(earlier.image, later.image)
        carried = warped_mask(movers, earlier.flow) & ~_occluded(earlier.image, warped(later.image, earlier.flow))
        earlier.added = missed = _morphed(carried & ~earlier.detected, cv2.MORPH_OPEN)
        if T_later_earlier is not None and missed.any():
            errors = _epipolar_errors(earlier.flow, T_later_earlier, camera)
            earlier.added = _moving_parts(missed, ~(missed | earlier.detected), errors)


def _camera_motion(earlier: Detection, later: Detection, camera: Camera) -> Array | None:
    if earlier.T_world_rig is None or later.T_world_rig is None:
        return None
    return invert(later.T_world_rig @ camera.T_rig_camera) @ earlier.T_world_rig @ camera.T_rig_camera


def _occluded(image: Array, predicted: Array) -> Array:
    """Where the NCC is low: the flow of what a mover is about to cover points into the mover."""
    a, b = (one - cv2.blur(one.astype(np.float32), PATCH) for one in (image, predicted))
    unlike = cv2.blur((a - b) ** 2, PATCH) > (1 - MIN_NCC) * cv2.blur(a * a + b * b, PATCH) + 2 * IMAGE_VARIANCE
    return _morphed(unlike, cv2.MORPH_OPEN)


def _epipolar_errors(flow: Array, T_later_earlier: Array, camera: Camera) -> Array:
    """On the grid, in the flow's pixels: how far the flow is from that of a static point at any depth."""
    scale = np.divide((camera.width, camera.height), flow.shape[1::-1])
    pixels = pixel_grid(flow.shape[:2])
    before, after = (camera.lens.rays((at[::GRID_PX, ::GRID_PX] + 0.5) * scale - 0.5) for at in (pixels, pixels + flow))
    at_infinity, parallax = np.cross(after, before @ T_later_earlier[:3, :3].T), np.cross(after, T_later_earlier[:3, 3])
    inverse_distance = -np.vecdot(at_infinity, parallax) / (np.vecdot(parallax, parallax) + 1e-18)
    errors = at_infinity + inverse_distance.clip(0, 1 / NEAREST_M)[..., None] * parallax
    return np.linalg.norm(errors, axis=2) * camera.focal_px / scale[0]


def _moving_parts(mask: Array, background: Array, errors: Array) -> Array:
    """The connected parts in which most errors are beyond the gate. The noise is measured on the `background`."""
    usual = errors[background[::GRID_PX, ::GRID_PX] & np.isfinite(errors)]
    gate = GATE_RATIO * max(np.quantile(usual, NOISE_QUANTILE) if usual.size else 0, MIN_NOISE_PX)
    count, parts = cv2.connectedComponents(mask.astype(np.uint8))
    votes = np.bincount(parts[::GRID_PX, ::GRID_PX].ravel(), np.where(errors > gate, 1, -1).ravel(), count)
    return mask & (votes > 0)[np.asarray(parts, int)]


def _morphed(mask: Array, operation: int) -> Array:
    return cv2.morphologyEx(mask.astype(np.uint8), operation, np.ones(PATCH, np.uint8)) > 0
