"""Keeps a stereo rig's view covered with tracks."""

import cv2
import numpy as np

from vection.data.estimate import WORLD
from vection.data.rig import Camera
from vection.geometry import Array
from vection.geometry.poses import invert
from vection.vision.corners import Corners
from vection.vision.patches import PatchTracker, pyramid
from vection.vision.stereo import StereoMatcher

SCARCE_SHARE, MOST_SHARE = 0.25, 1.7  # of the tracks wanted
FEW_ON_A_MOVER = 32


class Frontend:
    def __init__(self, first: Camera, second: Camera, wanted: int) -> None:
        self.tracks = PatchTracker(first)
        self._stereo = StereoMatcher(first, second)
        self._T_rig_camera, self._T_camera_rig = first.T_rig_camera, invert(first.T_rig_camera)
        self._wanted = wanted
        self._levels_before: list[Array] = []
        self._ignore: Array | None = None
        # Discs dropped at random jam at about this density, so the strongest corners cannot crowd into one place.
        self.spacing_px = float(np.sqrt(0.55 * first.width * first.height / wanted))

    def follow(self, image: Array, T_now_before: Array, ignore: Array | None = None) -> None:
        """Follows the tracks into the first camera's next image, given the rig's expected motion."""
        self._levels_before = self.tracks.levels
        self.tracks.follow(image, self._T_camera_rig @ T_now_before @ self._T_rig_camera)
        # A patch must lie wholly outside what is ignored.
        self._ignore = (
            None if ignore is None else cv2.dilate((ignore != 0).astype(np.uint8), np.ones((15, 15), np.uint8))
        )
        self._drop_ignored()

    def replenish(self, labels: Array | None) -> None:
        """Starts tracks in the gaps. It packs them closer where `labels` show little of the world, or of a mover."""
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
        for label, count in zip(*np.unique(labels[labels > WORLD], return_counts=True), strict=True):
            add(close_px, int(min(FEW_ON_A_MOVER - count, count)), near=(followed[labels == label], 0.7 * spacing_px))

    def sight(self, second_image: Array | None) -> tuple[Array, Array]:
        """Every track's sightings (N, 2, 3, 3) and inverse distance; NaN where the second camera misses it."""
        second, nearness = self._stereo.match(self.tracks, second_image)
        self.tracks.nearness = np.where(np.isnan(nearness), self.tracks.nearness, nearness)
        return np.stack([self.tracks.sightings, second], axis=1), nearness

    def other_views(self, second_image: Array | None) -> list[tuple[list[Array], Array]]:
        """The pyramids of the image before and of the second camera, each with where the tracks are in it."""
        views = [(self._levels_before, self.tracks.pixels - self.tracks.flow)] if self._levels_before else []
        return views + ([] if second_image is None else [(pyramid(second_image), self._stereo.expect(self.tracks))])

    def _drop_ignored(self) -> None:
        if self._ignore is not None:
            columns, rows = self.tracks.pixels.astype(int).T
            self.tracks.keep(self._ignore[rows, columns] == 0)
