"""A frame's pose among the landmarks of the local map."""

import numpy as np

from vection.data.estimate import WORLD
from vection.data.rig import Camera
from vection.estimator.landmarks import Landmarks
from vection.geometry import Array
from vection.geometry.poses import invert, orthonormalise
from vection.rigid.prediction import Fix
from vection.vision.frontend import Frontend, Ranger

MIN_INLIERS, INLIER_PX = 6, 3.0


class Locator:
    def __init__(self, camera: Camera, ranger: Ranger, frontend: Frontend, landmarks: Landmarks) -> None:
        self._camera, self._ranger, self._frontend, self._landmarks = camera, ranger, frontend, landmarks

    def locate(self, guess: Fix, fallback: Fix, other: Array | None, revive: bool) -> Fix:
        """By the trusted tracks, and with `revive` by the landmarks that are found again where they put the rig."""
        fix = self._fit(guess, None if revive else other)
        if fallback.measured and not (fix.measured and fix.noise_px < INLIER_PX):
            guess, fix = fallback, self._fit(fallback, None if revive else other)
        if not revive:
            return fix
        self._revive(fix.T_world_rig)
        return self._fit(guess, other)

    def _fit(self, guess: Fix, other: Array | None) -> Fix:
        tracks, landmarks = self._frontend.tracks, self._landmarks
        rows = landmarks.find(tracks.ids)
        trusted = np.flatnonzero(landmarks.labels[rows] == WORLD)
        points, observations = landmarks.points(rows[trusted]), tracks.observations.take(trusted, axis=0)
        if other is not None and self._ranger.is_dense:  # measured depth costs nothing, unlike a stereo match
            pixels, inverse_distance = tracks.pixels.take(trusted, axis=0), tracks.inverse_distance[trusted]
            second = self._ranger.match(tracks.levels, pixels, observations, inverse_distance, other)[0]
            observations = np.concatenate([observations[:, None], second[:, None]], axis=1)
        T_world_rig, _, errors = landmarks.locate(guess.T_world_rig, guess.prior, points, observations)
        holds = bool(np.count_nonzero(errors < INLIER_PX) >= MIN_INLIERS)
        noise_px = float(np.sort(errors)[len(errors) // 2]) if holds else 0.0
        return Fix(orthonormalise(T_world_rig), guess.prior, holds, noise_px)

    def _revive(self, T_world_rig: Array) -> None:
        tracks, table = self._frontend.tracks, self._landmarks.rows
        followed, trusted = self._landmarks.find(tracks.ids), table["label"] == WORLD
        dormant = trusted.copy()
        dormant[followed] = False
        rows = np.flatnonzero(dormant)
        points = self._landmarks.points(rows)
        offsets = points @ invert(T_world_rig @ self._camera.T_rig_camera)[:3].T
        inverse_distance = points[:, 3] / np.maximum(np.linalg.norm(offsets, axis=1), 1e-9)
        self._frontend.revive(
            table["id"][rows], self._camera.lens.project(offsets), inverse_distance, trusted[followed]
        )
