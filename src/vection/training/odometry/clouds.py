"""Point clouds, the pose between two, and the flow that follows (DeepVIO, Sec. III-A2 to III-A4).

A cloud is a map of nearness, 1 / depth, at every `STRIDE`th pixel of a view.
"""

from functools import lru_cache

import cv2
import numpy as np

from vection.geometry import Array
from vection.geometry.poses import invert, local_coordinates, pose, retract, so3_exp, transform
from vection.learned.pairs import FLOW, FOUND, Pair
from vection.learned.view import CELL_PX, View
from vection.training.odometry.disparity import STRIDE

ITERATIONS = 5
MIN_MATCHES = 20
GUESS_SIGMA_RAD = 1e-3
POINTS_PER_ERROR = 25  # neighbours share their errors of disparity
DISPARITY_SIGMA_PX = 0.25
MAX_DISPARITY_CHANGE_PX, MAX_GREY_CHANGE = 1.5, 0.8
"""Beyond what the camera's motion explains: in pixels, and in the neighbourhood's contrast."""

_rays = lru_cache(4)(View.rays)


def points(view: View, nearness: Array) -> Array:
    """Eq. 2."""
    return _rays(view, STRIDE) / nearness[..., None]


def seed(view: View, cloud: Array, images: Array) -> Array | None:
    """A first `T_earlier_later`, from where the earlier cloud's patches went."""
    cells = Pair(view, images[0], images[1], np.zeros(3)).cells()
    places = at_cells(np.moveaxis(points(view, cloud), -1, 0))
    good = (cells[FOUND][0] > 0) & np.isfinite(places[2])
    if good.sum() < MIN_MATCHES:
        return None
    ends = view.pixels(CELL_PX)[good] + cells[FLOW][:, good].T
    found, turn, shift, _ = cv2.solvePnPRansac(places[:, good].T, ends, view.matrix, None, reprojectionError=1.0)
    return invert(pose(so3_exp(turn.ravel()), shift.ravel())) if found else None


def at_cells(maps: Array) -> Array:
    """The values of maps (..., rows, columns) in the middles of the view's cells."""
    step = CELL_PX // STRIDE
    return maps[..., step // 2 :: step, step // 2 :: step]


def icp(view: View, clouds: Array, guess: Array, nearness_per_px: float) -> Array:
    """Eq. 3: `T_earlier_later`, from point to plane. A point's match is the one that it hides or is hidden by.

    A floor or a wall does not tell how far the camera slid along it, so the pose is held softly to the guess.
    """
    earlier, later = clouds
    holding = np.diag(np.repeat([1, np.nanmedian(earlier)], 3) / GUESS_SIGMA_RAD) ** 2
    smooth = cv2.blur(earlier.astype(np.float32), (3, 3))
    # In nearness a plane is linear, and the noise is even: the plane through a point is n · X = 1.
    down, across = np.gradient(smooth, STRIDE / view.focal_px)
    rays = _rays(view, STRIDE)
    planes = np.dstack([across, down, smooth - across * rays[..., 0] - down * rays[..., 1]]).astype(np.float32)
    cloud, T = points(view, later), guess
    for _ in range(ITERATIONS):
        moved = transform(T, cloud)
        normals = _at(view, planes, moved)
        good = np.isfinite(normals).all(axis=-1) & np.isfinite(moved).all(axis=-1)
        moved, normals = moved[good], normals[good]
        sigmas = DISPARITY_SIGMA_PX * nearness_per_px * moved[:, 2]
        errors = ((normals * moved).sum(axis=1) - 1) / sigmas
        jacobian = np.hstack([np.cross(moved - T[:3, 3], normals), normals]) / sigmas[:, None]
        weighted = jacobian.T / (1 + errors**2) / POINTS_PER_ERROR
        gradient = weighted @ errors + holding @ local_coordinates(T, guess)
        T = retract(T, -np.linalg.solve(weighted @ jacobian + holding, gradient))
    return T


def synthetic_flow(view: View, nearness: Array, T_earlier_later: Array) -> Array:
    """The 2D flow of a still scene, in pixels: both ends of the 3D flow of Eq. 6 are projected, in place of Eq. 7."""
    cloud = points(view, nearness)
    return view.project(transform(invert(T_earlier_later), cloud)) - view.project(cloud)


def moving(view: View, clouds: Array, images: Array, T_earlier_later: Array, nearness_per_px: float) -> Array:
    """Where the later cloud or image is not what the earlier one becomes under the camera's motion (Sec. IV-D)."""
    moved = transform(invert(T_earlier_later), points(view, clouds[0]))
    change_px = np.abs(_at(view, clouds[1], moved) - 1 / moved[..., 2]) / nearness_per_px
    earlier, later = map(_normalised, images)
    unlike = cv2.blur(np.nan_to_num(np.abs(_at(view, later, moved) - earlier)), (3, 3))
    return (change_px > MAX_DISPARITY_CHANGE_PX) | (unlike > MAX_GREY_CHANGE)


def _at(view: View, values: Array, places: Array) -> Array:
    """A map's values where these points are seen; NaN outside."""
    pixels = np.nan_to_num((view.project(places) + 0.5) / STRIDE - 0.5, nan=-9).astype(np.float32)
    x, y = pixels[..., 0], pixels[..., 1]
    return cv2.remap(values.astype(np.float32), x, y, cv2.INTER_LINEAR, borderValue=(np.nan,) * 4)


def _normalised(image: Array) -> Array:
    soft = cv2.GaussianBlur(image.astype(np.float32), (0, 0), STRIDE / 2)
    small = cv2.resize(soft, None, fx=1 / STRIDE, fy=1 / STRIDE, interpolation=cv2.INTER_AREA)
    detail = small - cv2.blur(small, (7, 7))
    return detail / np.sqrt(np.abs(cv2.blur(detail**2, (7, 7))) + 9)
