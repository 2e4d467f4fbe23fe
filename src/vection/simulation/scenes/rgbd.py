"""A scene as a depth camera would record it."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np
from numpy.random import Generator

from vection.data.frame import Frame
from vection.data.rig import Rig
from vection.geometry import Array
from vection.simulation.scenes.scene import Scene
from vection.simulation.scenes.truth import Truth

NEARNESS_SIGMA = 0.003  # 1/m: 3 mm at one metre, and growing with the square of the distance
MAX_DEPTH_M = 8.0


def sensed_depth(depth: Array, rng: Generator) -> Array:
    noise = NEARNESS_SIGMA * depth**2 * rng.standard_normal(depth.shape, np.float32)
    return np.where(depth < MAX_DEPTH_M, depth + noise, 0)


def as_rgbd(scene: Scene) -> tuple[Rig, Iterator[tuple[Frame, Truth]]]:
    """The first camera alone, with noisy depth. The rig's frame, and the truth's pose, are then that camera's."""
    camera = scene.rig.cameras[0]

    def frames() -> Iterator[tuple[Frame, Truth]]:
        rng = np.random.default_rng(scene.seed)
        for frame, truth in scene.with_truth():
            assert truth.depth is not None and truth.T_world_rig is not None
            own = replace(truth, T_world_rig=truth.T_world_rig @ camera.T_rig_camera, velocity=None, bias=None)
            yield Frame(t_ns=frame.t_ns, images=frame.images[:1], depth=sensed_depth(truth.depth, rng)), own

    return Rig(cameras=(replace(camera, T_rig_camera=np.eye(4)),), depth=True), frames()
