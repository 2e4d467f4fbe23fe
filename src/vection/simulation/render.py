"""Pictures of a stage, through a rig's real lenses."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from vection import _native
from vection.data.rig import Camera, Rig
from vection.geometry import Array
from vection.geometry.poses import invert
from vection.simulation.stage import TEXTURES, Stage
from vection.simulation.textures import make_textures


@dataclass(frozen=True, eq=False)
class View:
    """What one camera sees, before its sensor has a say. Rays that hit nothing count as black."""

    grey: Array
    nearness: Array
    """1 / range along each pixel's ray, and 0 where it hits nothing."""
    panels: Array
    """The index of the panel at each pixel's centre, or -1."""

    def depth(self, rays: Array) -> Array:
        """Metres along the optical axis, and 0 where there is nothing."""
        return np.divide(rays[2, :-1, :-1], self.nearness, out=np.zeros_like(self.nearness), where=self.nearness > 0)


class Renderer:
    def __init__(self, rig: Rig, stage: Stage) -> None:
        self._cameras = rig.cameras
        self._rays = [pixel_rays(camera) for camera in rig.cameras]
        self._textures = make_textures(stage.rng, TEXTURES)
        self._bodies = np.array([panel.body for panel in stage.panels])
        self._frames = np.array([np.vstack([panel.frame, [0, 0, 1]]) for panel in stage.panels])
        self._texels = np.array([panel.texels for panel in stage.panels])
        self._paints = np.array([panel.paint for panel in stage.panels])

    def view(self, index: int, T_world_rig: Array, bodies: Mapping[int, Array], *, cover: bool = False) -> View:
        """The view of camera `index`. With `cover`, every panel is plain 1: grey is the share of a pixel they hide."""
        T_camera_world = invert(T_world_rig @ self._cameras[index].T_rig_camera)
        T_camera_bodies = T_camera_world @ np.array([np.eye(4), *bodies.values()])
        frames = T_camera_bodies[self._bodies, :3] @ self._frames
        paints = np.zeros_like(self._paints) + np.array([0, 0, 1]) if cover else self._paints
        return cast(self._rays[index], frames, self._texels, paints, self._textures)

    def depth(self, first: View) -> Array:
        return first.depth(self._rays[0])

    def labels(self, view: View) -> Array:
        """The body at each pixel. Where there is nothing, it is the world."""
        return np.append(self._bodies, 0).astype(np.uint8).take(view.panels)


def cast(rays: Array, frames: Array, texels: Array, paints: Array, textures: Array) -> View:
    """The view of panels whose `frames` are given in the camera's."""
    edge_on = np.abs(np.linalg.det(frames)) < 1e-12
    shares = np.linalg.inv(np.where(edge_on[:, None, None], np.nan, frames))
    return View(*_native.render(rays, np.concatenate([shares, texels @ shares], axis=1), paints, textures))


def pixel_rays(camera: Camera) -> Array:
    """With a spare row and column, from which the kernel learns each pixel's size."""
    pixels = np.stack(np.meshgrid(np.arange(camera.width + 1.0), np.arange(camera.height + 1.0)), axis=-1)
    return np.ascontiguousarray(np.moveaxis(camera.lens.rays(pixels), -1, 0), np.float32)
