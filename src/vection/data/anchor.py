"""Virtual content that stays put on the world, or on a body."""

from dataclasses import KW_ONLY, dataclass
from typing import Self

import numpy as np

from vection.data.errors import VectionError
from vection.data.estimate import UNSURE, WORLD, Estimate
from vection.data.rig import Camera, finite_numbers, rigid_pose
from vection.geometry import Array
from vection.geometry.poses import invert, pose, transform

NEAR_SHARE = 0.06  # of the image's width: how far from a pixel the nearest track may be


@dataclass(frozen=True, eq=False)
class Anchor:
    """`Anchor(T_world_content)` is fixed to the world, and `Anchor(T_body_content, body=id)` to a body."""

    T_parent_content: Array
    _: KW_ONLY
    body: int | None = None

    def __post_init__(self) -> None:
        object.__setattr__(self, "T_parent_content", rigid_pose("anchor's pose", self.T_parent_content))

    @classmethod
    def on_body(cls, estimate: Estimate, body: int) -> Self:
        """At the origin of a body that is in view: the middle of what was first seen of it."""
        if body not in (ids := [one.id for one in estimate.bodies]):
            others = f"Use one of {', '.join(map(str, ids))}, or" if ids else "None is; use"
            raise VectionError(f"No body {body!r} is in view at {estimate.t_ns} ns. {others} a frame that shows it.")
        return cls(np.eye(4), body=body)

    @classmethod
    def at_pixel(cls, estimate: Estimate, camera: Camera, pixel: tuple[float, float]) -> Self:
        """On whatever the first `camera` shows at `pixel`, with the world's axes as they are now."""
        place, tracks = finite_numbers("pixel", pixel), estimate.tracks
        if place.shape != (2,) or not (0 <= place[0] < camera.width and 0 <= place[1] < camera.height):
            raise VectionError(f"The pixel is {pixel!r}. Give x and y within {camera.width} x {camera.height}.")
        usable = np.flatnonzero((tracks.labels != UNSURE) & np.isfinite(tracks.points[:, 0]))
        gaps = np.linalg.norm(tracks.pixels[usable] - place, axis=1)
        if estimate.T_world_rig is None or not (gaps < NEAR_SHARE * camera.width).any():
            raise VectionError(
                f"Nothing is tracked near the pixel {pixel!r} at {estimate.t_ns} ns. "
                "Pick a textured spot, in a frame that has a pose."
            )
        nearest, T_world_camera = usable[gaps.argmin()], estimate.T_world_rig @ camera.T_rig_camera
        distance_m = np.linalg.norm(tracks.points[nearest] - camera.T_rig_camera[:3, 3])
        T_world_content = pose(np.eye(3), transform(T_world_camera, distance_m * camera.lens.rays(place[None]))[0])
        if tracks.labels[nearest] == WORLD:
            return cls(T_world_content)
        body = next(body for body in estimate.bodies if body.id == tracks.labels[nearest])
        return cls(invert(body.T_world_body) @ T_world_content, body=body.id)

    def pose_in(self, camera: Camera, estimate: Estimate) -> Array | None:
        """`T_camera_content`, or None if the rig has no pose or the body is out of view."""
        T_parent_rig = estimate.T_world_rig
        if self.body is not None:
            T_parent_rig = next((body.T_body_rig for body in estimate.bodies if body.id == self.body), None)
        return None if T_parent_rig is None else invert(T_parent_rig @ camera.T_rig_camera) @ self.T_parent_content
