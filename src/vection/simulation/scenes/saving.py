"""Writes a scene or an overlay as an ordinary recording, with `truth/` beside it."""

from collections import defaultdict
from collections.abc import Callable, Mapping
from pathlib import Path

import cv2
import numpy as np

from vection.data.result import Trajectory
from vection.geometry import Array
from vection.io.layouts.euroc_writer import EurocWriter
from vection.io.text.trajectories import write_tum
from vection.simulation.folder import replacing_simulation
from vection.simulation.scenes.overlay import Overlay
from vection.simulation.scenes.scene import Scene
from vection.simulation.scenes.truth import Truth


def save(
    source: Scene | Overlay, out: Path, *, truth_images: bool = True, on_frame: Callable[[], object] = lambda: None
) -> None:
    bodies: dict[int, dict[int, Array]] = defaultdict(dict)
    fps = source.fps if isinstance(source, Scene) else None
    with replacing_simulation(out, source.options) as draft, EurocWriter(draft, source.rig, fps=fps) as writer:
        for frame, truth in source.with_truth():
            writer.add(frame)
            if isinstance(source, Scene) and truth.T_world_rig is not None:
                writer.add_truth(frame.t_ns, truth.T_world_rig, truth.velocity, truth.bias)
            if truth_images:
                write_truth_images(draft, frame.t_ns, truth)
            for body, T_world_body in truth.bodies.items():
                bodies[body][frame.t_ns] = T_world_body
            on_frame()
        if isinstance(source, Overlay) and source.truth is not None:  # at its own stamps, not interpolated
            for t_ns, T_world_rig in zip(source.truth.t_ns.tolist(), source.truth.poses, strict=True):
                writer.add_truth(t_ns, T_world_rig)
        _write_bodies(draft / "truth" / "bodies", bodies)


def write_truth_images(folder: Path, t_ns: int, truth: Truth) -> None:
    images = {"labels": truth.labels, "masks": truth.moving * np.uint8(255)}
    if truth.depth is not None:
        millimetres = np.rint(1000 * truth.depth)
        images["depth"] = np.where((millimetres > 0) & (millimetres < 2**16), millimetres, 0).astype(np.uint16)
    for kind, image in images.items():
        path = folder / "truth" / kind / f"{t_ns}.png"
        path.parent.mkdir(parents=True, exist_ok=True)
        path.write_bytes(cv2.imencode(".png", image)[1].tobytes())


def _write_bodies(folder: Path, bodies: Mapping[int, Mapping[int, Array]]) -> None:
    folder.mkdir(parents=True)
    for body, poses in bodies.items():
        write_tum(folder / f"{body}.tum", Trajectory.of(poses))
