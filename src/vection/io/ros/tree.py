"""The static frames of a bag: /tf_static, or the extrinsics that RealSense's recorder writes."""

from contextlib import suppress
from typing import Any

import numpy as np

from vection.data.errors import VectionError
from vection.data.rig import rigid_pose
from vection.geometry import Array
from vection.geometry.poses import invert, pose
from vection.io.ros import realsense
from vection.io.ros.topics import frame_of
from vection.io.text.trajectories import rotations

MAX_DISTANCE_M = 1e3


class StaticFrames:
    def __init__(self) -> None:
        self._parents: dict[str, tuple[str, Array]] = {}

    def add(self, topic: str, message: Any) -> None:
        """A link that is no rigid transform is passed over."""
        if hasattr(message, "transforms"):
            for link in message.transforms:
                with suppress(VectionError):
                    self._parents[link.child_frame_id.strip("/")] = frame_of(link), _pose(link.transform)
        elif stream := realsense.stream_of(topic):
            with suppress(VectionError):
                is_text = not hasattr(message, "translation")
                T = _checked(*realsense.rotation_and_position(topic, message)) if is_text else _pose(message)
                self._parents[stream.strip("/")] = realsense.reference_of(topic), invert(T)

    def between(self, a: str, b: str) -> Array | None:
        """`T_a_b`, if they are two frames of one tree."""
        (root_a, T_root_a), (root_b, T_root_b) = self._from_root(a), self._from_root(b)
        return invert(T_root_a) @ T_root_b if a != b and root_a == root_b else None

    def around(self, frame: str) -> list[Array]:
        """The positions in it of the other frames of its tree."""
        others = {*self._parents, *(parent for parent, _ in self._parents.values())}
        return [T[:3, 3] for other in others if (T := self.between(frame, other)) is not None]

    def _from_root(self, frame: str) -> tuple[str, Array]:
        T_root_frame, seen = np.eye(4), set[str]()
        while frame in self._parents and frame not in seen:
            seen.add(frame)
            frame, T_parent_child = self._parents[frame]
            T_root_frame = T_parent_child @ T_root_frame
        return frame, T_root_frame


def _pose(transform: Any) -> Array:
    turn, shift = transform.rotation, transform.translation
    xyzw = np.array([[turn.x, turn.y, turn.z, turn.w]])
    if not (np.abs(xyzw).max() < 2 and np.linalg.norm(xyzw) > 0.5):
        raise VectionError("Its quaternion's length is not 1.")
    return _checked(rotations(xyzw)[0], np.array([shift.x, shift.y, shift.z]))


def _checked(rotation: Array, position: Array) -> Array:
    if not np.abs(position).max() < MAX_DISTANCE_M:
        raise VectionError("It is too long.")
    return rigid_pose("link", pose(rotation, position))
