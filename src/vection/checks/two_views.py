"""The rotation between two views of the same points, whatever the travel between them, and how well it is known."""

import numpy as np

from vection.geometry import Array
from vection.geometry.poses import so3_exp, so3_log
from vection.geometry.two_views import fit_rotation

MIN_POINTS = 20
NOISE_PX = 0.25
WIDTHS_PX = (4, 2, 1, 0.5, 0.4, 0.3, 0.3)  # of the robust loss, at each step
# A direction of travel and its opposite are one hypothesis.
HEADINGS = np.array([[1, 0, 0], [0, 1, 0], [0, 0, 1], [1, 1, 1], [1, -1, 1], [-1, 1, 1], [-1, -1, 1]], float)


def relative_turns(before: Array, after: Array, focal_px: float) -> tuple[Array, Array, Array]:
    """For pairs of views, as unit rays (P, N, 3) with NaN for points not seen: the rotation vectors of
    `R_before_after`, their covariances, and the share of the points that agree. Too few points give a share of 0.

    A turn can pass for travel sideways, and a flat scene has two answers. So the epipolar error is minimised from
    several headings, and the covariance spans all the answers that fit.
    """
    seen = np.isfinite(before + after).all(axis=-1)
    before, after = (np.where(seen[..., None], rays, (0, 0, 1)) for rays in (before, after))
    R = np.repeat(_pure_rotation(before, after, seen, focal_px)[:, None], len(HEADINGS), axis=1)
    heading = np.tile(HEADINGS, (len(R), 1, 1))
    before, after, seen = before.mT[:, None], after.mT[:, None], seen[:, None]
    for width_px in WIDTHS_PX:
        heading /= np.linalg.norm(heading, axis=-1, keepdims=True)
        errors, jacobians = _epipolar_errors(before, R @ after, heading[..., None])
        misfits = (errors * focal_px / width_px) ** 2
        weighted = jacobians * (seen / (1 + misfits))[..., None, :]
        covariances = np.linalg.inv(weighted @ jacobians.mT + np.diag([1e-4] * 3 + [focal_px**-2] * 3))
        step = -(covariances @ (weighted @ errors[..., None]))[..., 0]
        R, heading = so3_exp(np.ascontiguousarray(step[..., :3])) @ R, heading + step[..., 3:]

    costs = (seen * np.log1p(misfits)).sum(axis=-1)
    odds = np.exp((costs.min(axis=1, keepdims=True) - costs) / 2)
    odds /= odds.sum(axis=1, keepdims=True)
    answers = so3_log(R)
    turns = np.einsum("ph,phi->pi", odds, answers)
    apart = answers - turns[:, None]
    spreads = covariances[..., :3, :3] * (NOISE_PX / focal_px) ** 2 + apart[..., None] * apart[..., None, :]
    agreeing = (seen & (misfits < 4)).sum(axis=-1).max(axis=1)
    shares = np.where(agreeing >= MIN_POINTS, agreeing / np.maximum(seen.sum(axis=(1, 2)), 1), 0)
    return turns, np.einsum("ph,phij->pij", odds, spreads), shares


def _pure_rotation(before: Array, after: Array, seen: Array, focal_px: float) -> Array:
    weights = seen.astype(float)
    for _ in range(3):
        R = fit_rotation(before * weights[..., None], after)
        weights = seen / (1 + ((before - after @ R.mT) ** 2).sum(axis=-1) * (focal_px / WIDTHS_PX[0]) ** 2)
    return R


def _epipolar_errors(before: Array, turned: Array, heading: Array) -> tuple[Array, Array]:
    """Each ray's angle from its epipolar plane, and the derivatives by the turn and the heading. Rays are columns."""
    along = (heading * before).sum(axis=-2, keepdims=True)
    sine = np.sqrt(1.01 - along**2)  # not 0 at the epipole
    normal = _cross(heading, before) / sine
    errors = (normal * turned).sum(axis=-2, keepdims=True)
    d_heading = (_cross(before, turned) - errors / sine * (heading - along * before)) / sine
    return errors[..., 0, :], np.concatenate([_cross(turned, normal), d_heading], axis=-2)


def _cross(a: Array, b: Array) -> Array:
    (ax, ay, az), (bx, by, bz) = np.moveaxis(a, -2, 0), np.moveaxis(b, -2, 0)
    return np.stack([ay * bz - az * by, az * bx - ax * bz, ax * by - ay * bx], axis=-2)
