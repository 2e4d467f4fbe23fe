"""MC-VIO's conflict detectors (Sec. V). They look at each frame before it updates anything."""

from dataclasses import dataclass

import numpy as np

from vection.estimator.landmarks import Landmarks
from vection.geometry import Array
from vection.geometry.quadratic import solve
from vection.geometry.resection import misses
from vection.motion.group import LOOSE
from vection.settings import ConflictSettings

MIN_LANDMARKS = 8


@dataclass(frozen=True)
class Detection:
    landmark_error_px: float = np.nan
    """The median over the landmarks of δ_l, Eq. 11."""
    match_ratio: float = np.nan
    """M_r, Eq. 12."""
    position_gap_sigma: float = np.nan
    """δ_MC, Eq. 13."""

    def is_conflict(self, settings: ConflictSettings) -> bool:
        return self.match_ratio < settings.min_match_ratio and self.position_gap_sigma > settings.max_position_gap_sigma


def detect(
    landmarks: Landmarks,
    rows: Array,
    observations: Array,
    T_world_rig: Array,
    covariance: Array,
    settings: ConflictSettings,
) -> Detection:
    """Compares all the tracks, trusted or not, with the pose that the IMU predicts (Eq. 9) and its covariance."""
    table = landmarks.rows.take(rows)
    ranged = np.isfinite(table["if_still"][:, 3]).nonzero()[0]
    if len(ranged) < MIN_LANDMARKS:
        return Detection()
    points, observations = table["if_still"].take(ranged, 0), observations.take(ranged, 0)
    # δ_l, Eq. 11. The earlier observations add their RMS error, not their sum, so that one threshold fits any age.
    errors = misses(T_world_rig, landmarks.extrinsics[:1], points, observations[:, None]) + table["error_px"][ranged]
    errors.sort()
    T_visual, information, _ = landmarks.locate(T_world_rig, LOOSE, points, observations)  # Eq. 10
    gap, spread = (T_visual - T_world_rig)[:3, 3], (solve(information, np.eye(6)) + covariance)[3:, 3:]
    return Detection(
        landmark_error_px=float(errors[len(errors) // 2]),
        match_ratio=int(errors.searchsorted(settings.max_landmark_error_px)) / len(errors),
        position_gap_sigma=float(abs(gap @ solve(spread, gap))) ** 0.5,
    )
