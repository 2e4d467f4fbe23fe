"""Keeps a stereo rig's view covered with tracks."""

import numpy as np

from vection.data.estimate import WORLD
from vection.data.rig import Camera
from vection.geometry import Array
from vection.geometry.poses import invert
from vection.vision.corners import Corners
from vection.vision.patches import PatchTracker
from vection.vision.stereo import StereoMatcher

SCARCE_SHARE = 0.25  # of the tracks wanted


class Frontend:
    def __init__(self, first: Camera, second: Camera, wanted: int) -> None:
        self.tracks = PatchTracker(first)
        self._stereo = StereoMatcher(first, second)
        self._T_rig_camera, self._T_camera_rig = first.T_rig_camera, invert(first.T_rig_camera)
        self._wanted = wanted
        # Discs dropped at random jam at about this density, so the strongest corners cannot crowd into one place.
        self._spacing_px = float(np.sqrt(0.55 * first.width * first.height / wanted))

    def follow(self, image: Array, T_now_before: Array) -> None:
        """Follows the tracks into the first camera's next image, given the rig's expected motion."""
        self.tracks.follow(image, self._T_camera_rig @ T_now_before @ self._T_rig_camera)

    def replenish(self, labels: Array | None) -> None:
        """Starts tracks in the gaps. Where `labels` show little of the world between movers, it packs them closer."""
        tracks, corners, spacing_px = self.tracks, Corners(self.tracks.levels[1]), self._spacing_px
        followed, most = tracks.pixels, int(1.5 * self._wanted)
        tracks.add(corners.pick(spacing_px, most - len(tracks), (followed, spacing_px)))
        if labels is None or not (labels > WORLD).any():
            return
        lacking = min(int(SCARCE_SHARE * self._wanted - np.count_nonzero(labels == WORLD)), most - len(tracks))
        if lacking > 0:
            close_px, moving = spacing_px / 2.5, followed[labels > WORLD]
            tracks.add(corners.pick(close_px, lacking, (tracks.pixels, close_px), (moving, 1.3 * spacing_px)))

    def sight(self, second_image: Array | None) -> tuple[Array, Array]:
        """Every track's sightings (N, 2, 3, 3) and inverse distance; NaN where the second camera misses it."""
        second, nearness = self._stereo.match(self.tracks, second_image)
        self.tracks.nearness = np.where(np.isnan(nearness), self.tracks.nearness, nearness)
        return np.stack([self.tracks.sightings, second], axis=1), nearness
