"""One moving body: its frame, its map, and where the rig has been on it."""

from collections import deque

import numpy as np

from vection.data.estimate import UNSURE, Body
from vection.data.pose_log import PoseLog
from vection.geometry import Array
from vection.geometry.poses import invert
from vection.places.recognition import DescribedLandmarks

MAX_LANDMARKS = 1500
VELOCITY_FRAMES = 4


class KnownBody:
    """It rides on a *carrier*: a group of tracks while it moves, and the world while it stands."""

    def __init__(self, id: int, named_ns: int) -> None:
        self.id, self.named_ns = id, named_ns
        self.carrier = UNSURE
        """The carrier's label; UNSURE while the body is out of view."""
        self.T_body_carrier = np.eye(4)
        self.track_ids = np.empty(0, np.int64)
        self.landmarks = DescribedLandmarks(np.empty(0, np.int64), np.empty((0, 3)), np.empty((0, 32), np.uint8))
        """Its map, in its own frame."""
        self.poses = PoseLog()
        """`T_body_rig`. It owes nothing to the world, so hindsight there does not disturb it."""
        self.misses = 0
        self._trail: deque[tuple[int, Array]] = deque(maxlen=VELOCITY_FRAMES)

    def ride(self, carrier: int, T_body_carrier: Array) -> None:
        self.carrier, self.T_body_carrier, self.misses = carrier, T_body_carrier, 0

    def remember(self, landmarks: DescribedLandmarks) -> None:
        """Keeps each track's first and latest look, and when the map is full every other mark."""
        landmarks = self.landmarks + landmarks
        first = np.unique(landmarks.ids, return_index=True)[1]
        latest = len(landmarks) - 1 - np.unique(landmarks.ids[::-1], return_index=True)[1]
        kept = np.union1d(first, latest)
        self.landmarks = landmarks[kept[:: 1 + (len(kept) > MAX_LANDMARKS)]]

    def absorb(self, other: "KnownBody", T_self_other: Array) -> None:
        """Takes over a body that has turned out to be this one."""
        self.ride(other.carrier, T_self_other @ other.T_body_carrier)
        self.track_ids = other.track_ids
        own = other.poses.trajectory()
        self.poses.merge(zip(own.t_ns.tolist(), T_self_other @ own.poses, strict=True))
        self.remember(other.landmarks.moved(T_self_other))

    def locate(self, t_ns: int, T_carrier_rig: Array, T_world_rig: Array, corrections: Array) -> Body:
        """`corrections` is the sum of the live pose's jumps, which are no motion."""
        T_body_rig = self.T_body_carrier @ T_carrier_rig
        T_world_body = T_world_rig @ invert(T_body_rig)
        self.poses.merge([(t_ns, T_body_rig)])
        self._trail.append((t_ns, T_world_body[:3, 3] - corrections))
        (first_ns, first), (_, last) = self._trail[0], self._trail[-1]
        velocity = (last - first) / ((t_ns - first_ns) / 1e9) if t_ns > first_ns else np.full(3, np.nan)
        return Body(id=self.id, T_world_body=T_world_body, velocity=velocity, T_body_rig=T_body_rig)

    def hide(self) -> None:
        self._trail.clear()
