"""MC-VIO's conflict detectors (Sec. V). They look at each frame before it updates anything."""

from dataclasses import dataclass

import numpy as np

from vection.bodies.group import LOOSE
from vection.bodies.landmarks import Landmarks
from vection.geometry import Array
from vection.geometry.poses import invert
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


def landmark_errors(landmarks: Landmarks, rows: Array, sightings: Array, T_world_rig: Array) -> Array:
    """δ_l, Eq. 11: how far each landmark is from where the IMU's pose puts it.

    The earlier sightings add their RMS error, not their sum, so that one threshold fits tracks of any age.
    """
    offsets = landmarks.rows["if_still"][rows] @ invert(T_world_rig @ landmarks.mounts[0])[:3].T
    seen = np.einsum("nij,nj->ni", sightings, offsets)
    return np.hypot(seen[:, 0], seen[:, 1]) / np.maximum(seen[:, 2], 1e-6) + landmarks.rows["error_px"][rows]


def detect(
    landmarks: Landmarks,
    rows: Array,
    sightings: Array,
    T_world_rig: Array,
    covariance: Array,
    settings: ConflictSettings,
) -> Detection:
    """Compares all the tracks, trusted or not, with the pose that the IMU predicts (Eq. 9) and its covariance."""
    ranged = np.isfinite(landmarks.rows["if_still"][rows, 3])
    if ranged.sum() < MIN_LANDMARKS:
        return Detection()
    rows, sightings = rows[ranged], sightings[ranged]
    errors = landmark_errors(landmarks, rows, sightings, T_world_rig)
    T_visual, information, _ = landmarks.locate(
        T_world_rig, LOOSE, landmarks.rows["if_still"][rows], sightings
    )  # Eq. 10
    gap, spread = (T_visual - T_world_rig)[:3, 3], (np.linalg.inv(information) + covariance)[3:, 3:]
    return Detection(
        landmark_error_px=float(np.sort(errors)[len(errors) // 2]),
        match_ratio=float(np.mean(errors < settings.max_landmark_error_px)),
        position_gap_sigma=float(np.sqrt(gap @ np.linalg.solve(spread, gap))),
    )
