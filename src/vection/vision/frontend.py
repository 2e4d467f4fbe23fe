"""Keeps the first camera's view covered with tracks, and measures their distances."""

from collections.abc import Iterable
from typing import Protocol

import cv2
import numpy as np

from vection.data.estimate import WORLD
from vection.data.rig import Camera
from vection.geometry import Array
from vection.geometry.poses import invert
from vection.vision.corners import BORDER_PX, Corners, spacing_for
from vection.vision.patches import PatchTracker

SCARCE_SHARE, MOST_SHARE = 0.25, 1.7  # of the tracks wanted
FEW_ON_A_MOVER = 32
USUAL_NOISE_PX = 0.4


class Ranger(Protocol):
    """What measures distances, by a second camera or as if by one."""

    T_rig_second: Array
    is_dense: bool
    """Whether it needs no texture."""

    def match(
        self, levels: list[Array], pixels: Array, observations: Array, guesses: Array, other: Array | None
    ) -> tuple[Array, Array, Array]:
        """The second camera's observations of the first's `pixels`, their inverse distances, and its own pixels.

        `levels` is the first image's pyramid, and `guesses` are inverse distances. What is unknown is NaN.
        """


class Frontend:
    def __init__(self, first: Camera, ranger: Ranger, wanted: int) -> None:
        self.tracks = PatchTracker(first)
        self._ranger, self._size = ranger, (first.width, first.height)
        self._T_rig_camera, self._T_camera_rig = first.T_rig_camera, invert(first.T_rig_camera)
        self._wanted = wanted
        self._ignore: Array | None = None
        self.spacing_px = spacing_for(wanted, first)

    def follow(self, levels: list[Array], T_now_before: Array, ignore: Array | None = None) -> None:
        """Follows the tracks into the first camera's next pyramid, given the rig's expected motion."""
        self.tracks.follow(levels, self._T_camera_rig @ T_now_before @ self._T_rig_camera)
        # A patch must lie wholly outside what is ignored.
        self._ignore = (
            None if ignore is None else cv2.dilate((ignore != 0).astype(np.uint8), np.ones((15, 15), np.uint8))
        )
        self._drop_ignored()

    def replenish(self, labels: Array | None, movers: Iterable[int] = ()) -> None:
        """Starts tracks in the gaps. It packs them closer where `labels` show little of the world, or of `movers`."""
        tracks, corners, spacing_px = self.tracks, Corners(self.tracks.levels[1]), self.spacing_px
        followed, close_px = tracks.pixels, spacing_px / 2.5

        def add(apart_px: float, most: int, **where: tuple[Array, float]) -> None:
            if (most := min(most, int(MOST_SHARE * self._wanted) - len(tracks))) > 0:
                tracks.add(corners.pick(apart_px, most, tracks.pixels, **where))
                self._drop_ignored()

        add(spacing_px, 2 * self._wanted)
        if labels is None or not (labels > WORLD).any():
            return
        lacking = int(SCARCE_SHARE * self._wanted - np.count_nonzero(labels == WORLD))
        add(close_px, lacking, away_from=(followed[labels > WORLD], 1.3 * spacing_px))
        for label in movers:
            count = np.count_nonzero(labels == label)
            add(close_px, int(min(FEW_ON_A_MOVER - count, count)), near=(followed[labels == label], 0.7 * spacing_px))

    def revive(self, ids: Array, pixels: Array, inverse_distance: Array, trusted: Array) -> None:
        """Looks for remembered tracks where they should be, unless one of the `trusted` tracks is there already."""
        inside = np.flatnonzero(((pixels > BORDER_PX) & (pixels < np.array(self._size) - BORDER_PX)).all(axis=1))
        places = np.concatenate([self.tracks.pixels[trusted], pixels[inside]]) // (self.spacing_px / 2)
        firsts = np.unique(places @ (1, 2**16), return_index=True)[1] - np.count_nonzero(trusted)
        chosen = inside[np.sort(firsts[firsts >= 0])]
        self.tracks.revive(ids[chosen], pixels[chosen], inverse_distance[chosen])
        self._drop_ignored()

    def observe(self, other: Array | None, noise_px: float = 0.0) -> tuple[Array, Array, Array]:
        """Every track's pixels (N, 2, 2), observations (N, 2, 3, 3) and inverse distance; NaN where unknown.

        If the frame's median error, `noise_px`, is above the usual, they count for less.
        """
        tracks = self.tracks
        second, inverse_distance, there = self._ranger.match(
            tracks.levels, tracks.pixels, tracks.observations, tracks.inverse_distance, other
        )
        tracks.inverse_distance = np.where(np.isnan(inverse_distance), tracks.inverse_distance, inverse_distance)
        observations = np.stack([tracks.observations, second], axis=1)
        observations[:, :, :2] /= max(noise_px / USUAL_NOISE_PX, 1)
        return np.stack([tracks.pixels, there], axis=1), observations, inverse_distance

    def _drop_ignored(self) -> None:
        if self._ignore is not None:
            columns, rows = self.tracks.pixels.astype(int).T
            self.tracks.keep(self._ignore[rows, columns] == 0)
