"""The constant transform between the rig's frame and that of the truth, such as a motion-capture marker.

This is hand-eye calibration, AX = XB, on the motions over one second. On a steady motion, a steady drift or a wrong
scale looks just like such a transform. So both are free in every fit here, and only what they cannot explain counts.
"""

import numpy as np

from vection.evaluation.pairing import Pairs
from vection.geometry import Array
from vection.geometry.poses import fit_rigid, invert, so3_log

MIN_ROTATION_DEG, MIN_OFFSET_M = 2, 0.02
"""Less is within what a calibration may be wrong by, and counts as error."""
MIN_GAIN, CHANCE_S = 2, 4
"""A transform must shrink the error by `MIN_GAIN + CHANCE_S / seconds of motions`: a short run may fit by chance."""
MAX_LOSS = 1.1
"""By this factor at most may a gain in rotation spoil the translation, or the other way round."""
MIN_MOTIONS, MAX_MOTIONS, ROUNDS = 10, 1000, 5
NOISE_FLOOR = 1e-4  # radians or metres: no truth is better, and ratios of rounding errors mean nothing
MIN_OBSERVED = 0.1
"""An offset is left at zero along an axis that rotation reveals less than this share as well as the best."""


def plain_transform(pairs: Pairs) -> Array | None:
    """`T_rig_marker`, with only the parts that are plainly there: the rotation, the offset, or both."""
    motions = np.stack(pairs.over_a_second())
    if (count := motions.shape[1]) < MIN_MOTIONS:
        return None
    gain = MIN_GAIN + CHANCE_S * 1e9 / (count * np.median(np.diff(pairs.t_ns)))
    motions = motions[:, :: count // MAX_MOTIONS + 1]

    def beats(T_rig_marker: Array, T_simpler: Array) -> bool:
        """In rotation or in translation, with and without the rival explanations."""
        net, gross = (error(motions, T_simpler) / error(motions, T_rig_marker) for error in (_unexplained, _error))
        return bool((np.minimum(net, gross) > gain).any())

    full, unrotated = _fit(motions, rotated=True, offset=True), _fit(motions, rotated=False, offset=True)
    candidates = [unrotated] if size(unrotated)[1] >= MIN_OFFSET_M else []
    if size(full)[0] >= MIN_ROTATION_DEG and beats(full, unrotated):
        rotation = _fit(motions, rotated=True, offset=False)
        candidates = [full] if size(full)[1] >= MIN_OFFSET_M and beats(full, rotation) else [rotation, full]
    worst = MAX_LOSS * _error(motions, np.eye(4))
    return next((T for T in candidates if beats(T, np.eye(4)) and (_error(motions, T) < worst).all()), None)


def size(T_rig_marker: Array) -> tuple[float, float]:
    """In degrees and metres."""
    angle = np.linalg.norm(so3_log(np.ascontiguousarray(T_rig_marker[:3, :3])))
    return float(np.degrees(angle)), float(np.linalg.norm(T_rig_marker[:3, 3]))


def _fit(motions: Array, *, rotated: bool, offset: bool) -> Array:
    """Rotation and offset in turn. Rotations and translations are weighed by their residuals."""
    T_rig_marker = np.eye(4)
    for _ in range(ROUNDS if rotated else 1):
        if rotated:
            own, true = _centred(_vectors(motions, T_rig_marker)) / _unexplained(motions, T_rig_marker)[:, None, None]
            T_rig_marker[:3, :3] = fit_rigid(own.reshape(-1, 3), true.reshape(-1, 3))[:3, :3] @ T_rig_marker[:3, :3]
        if offset:
            T_rig_marker[:3, 3] = _offset(motions, T_rig_marker[:3, :3])
    return T_rig_marker


def _offset(motions: Array, R_rig_marker: Array) -> Array:
    """Solves `own = scale * R @ true + (I - R @ R_true @ R.T) @ offset + drift`, of the translations."""
    own, true = motions[0, :, :3, 3], motions[1, :, :3, 3] @ R_rig_marker.T
    levers = -R_rig_marker @ motions[1, :, :3, :3] @ R_rig_marker.T
    columns = _centred(np.array([true, own, *levers.transpose(2, 0, 1)])).reshape(5, -1).T
    rest = columns[:, 1:] - columns[:, :1] @ np.linalg.lstsq(columns[:, :1], columns[:, 1:])[0]
    return np.linalg.lstsq(rest[:, 1:], rest[:, 0], rcond=MIN_OBSERVED)[0]


def _error(motions: Array, T_rig_marker: Array) -> Array:
    """The RMS error of rotation and of translation."""
    own, true = _vectors(motions, T_rig_marker)
    return _rms(own - true)


def _unexplained(motions: Array, T_rig_marker: Array) -> Array:
    """That error, less the best steady drift and scale."""
    own, true = _centred(_vectors(motions, T_rig_marker))
    scales = (own * true).sum(axis=(1, 2)).clip(min=0) / (np.square(true).sum(axis=(1, 2)) + NOISE_FLOOR**2)
    return _rms(own - scales[:, None, None] * true)


def _vectors(motions: Array, T_rig_marker: Array) -> Array:
    """In the rig's frame: (estimated, true) x (rotation vector, translation) x N x 3."""
    both = motions[0], T_rig_marker @ motions[1] @ invert(T_rig_marker)
    return np.array([(so3_log(np.ascontiguousarray(T[:, :3, :3])), T[:, :3, 3]) for T in both])


def _centred(vectors: Array) -> Array:
    return vectors - vectors.mean(axis=-2, keepdims=True)


def _rms(vectors: Array) -> Array:
    return np.sqrt(np.square(vectors).sum(axis=-1).mean(axis=-1)) + NOISE_FLOOR
