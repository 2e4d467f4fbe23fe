"""Writes a scene or an overlay as an ordinary recording, with `truth/` beside it."""

from collections import defaultdict
from collections.abc import Callable, Mapping
from pathlib import Path

from vection.data.result import Trajectory
from vection.geometry import Array
from vection.io.layouts.euroc_writer import EurocWriter
from vection.io.text.trajectories import write_tum
from vection.simulation.folder import replacing, write_truth_images
from vection.simulation.scenes.overlay import Overlay
from vection.simulation.scenes.scene import Scene


def save(
    source: Scene | Overlay, out: Path, *, truth_images: bool = True, on_frame: Callable[[], object] = lambda: None
) -> None:
    bodies: dict[int, dict[int, Array]] = defaultdict(dict)
    fps = source.fps if isinstance(source, Scene) else None
    with replacing(out, source.options) as draft, EurocWriter(draft, source.rig, fps=fps) as writer:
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


def _write_bodies(folder: Path, bodies: Mapping[int, Mapping[int, Array]]) -> None:
    folder.mkdir(parents=True)
    for body, poses in bodies.items():
        write_tum(folder / f"{body}.tum", Trajectory.of(poses))
