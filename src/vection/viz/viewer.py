"""A result in Rerun: the rig, the landmarks coloured by body, the cars, and the images."""

import os
import subprocess
import sys
import tempfile
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Any

import cv2
import numpy as np

from vection.data.errors import VectionError
from vection.data.estimate import WORLD, Body, Estimate
from vection.data.extras import require_extra
from vection.data.result import Result
from vection.data.rig import Camera
from vection.geometry import Array
from vection.geometry.poses import transform
from vection.io.files import replacing
from vection.io.images import eight_bits
from vection.io.replay import Replay
from vection.viz.colours import colour_of, colour_of_car
from vection.viz.wireframes import caption, wireframes

CAMERA = "world/rig/camera"


def save(replay: Replay, path: Path, on_frame: Callable[[], object] = lambda: None) -> None:
    if path.suffix.lower() != ".rrd":
        raise VectionError(f"{path} does not end in .rrd. Give a name such as out.rrd.")
    rerun = _rerun()
    with replacing(path) as draft:
        stream = rerun.RecordingStream("vection")
        stream.save(draft, default_blueprint=_layout(rerun))
        try:
            _log(rerun, stream, replay, on_frame)
        finally:
            stream.flush()
            stream.disconnect()


def show(fill: Callable[[Path], None]) -> None:
    """Opens what `fill` saves, and returns when the viewer is closed."""
    _rerun()
    if sys.platform == "linux" and not (os.environ.get("DISPLAY") or os.environ.get("WAYLAND_DISPLAY")):
        raise VectionError("There is no screen to open Rerun on. Use --save FILE.rrd, or --video FILE.mp4.")
    with tempfile.TemporaryDirectory() as folder:
        fill(file := Path(folder) / "result.rrd")
        # Rerun reports its use unless its settings say otherwise, so it gets settings of its own that do.
        environment = os.environ | {"HOME" if sys.platform == "darwin" else "XDG_CONFIG_HOME": folder}
        run = partial(subprocess.run, env=environment)
        command = [sys.executable, "-m", "rerun"]
        failed = run([*command, "analytics", "disable"], capture_output=True).returncode
        if failed or run([*command, "--bind", "127.0.0.1", "--port", "auto", file]).returncode:
            raise VectionError("Rerun could not show the result. Use --save FILE.rrd, and open that elsewhere.")


def _rerun() -> Any:
    require_extra("view")
    import rerun
    import rerun.blueprint

    return rerun


def _layout(rerun: Any) -> Any:
    views = rerun.blueprint
    return views.Horizontal(
        views.Spatial3DView(origin="world"), views.Spatial2DView(origin=CAMERA), column_shares=[3, 2]
    )


def _marker(rerun: Any, body: Body) -> Any:
    if body.car is None:
        return rerun.Arrows3D(vectors=0.2 * np.eye(3), colors=colour_of(body.id), labels=[f"body {body.id}"])
    size, colour = body.car.size, colour_of_car(body.id, body.car)
    return rerun.Boxes3D(sizes=[size], centers=[(0, 0, size[2] / 2)], colors=[colour], labels=[caption(body)])


def _log(rerun: Any, stream: Any, replay: Replay, on_frame: Callable[[], object]) -> None:
    camera, first_ns, shown = replay.rig.cameras[0], None, set[int]()
    _log_lasting(rerun, stream, camera, replay.result)
    for frame, estimate in replay:
        first_ns = frame.t_ns if first_ns is None else first_ns
        stream.set_time("time", duration=(frame.t_ns - first_ns) / 1e9)
        if frame.images[0] is not None:
            jpeg = cv2.imencode(".jpg", eight_bits(frame.images[0]), [cv2.IMWRITE_JPEG_QUALITY, 80])[1].tobytes()
            stream.log(f"{CAMERA}/image", rerun.EncodedImage(contents=jpeg, media_type="image/jpeg"))
        _log_estimate(rerun, stream, estimate)
        if replay.result.cars:
            cars = wireframes(camera, estimate)
            lines = [line + 0.5 for car in cars for line in car.near]
            colours = [car.colour for car in cars for _ in car.near]
            stream.log(f"{CAMERA}/cars", rerun.LineStrips2D(lines, colors=colours))
        for gone in shown - (shown := {body.id for body in estimate.bodies}):
            stream.log(f"world/bodies/{gone}", rerun.Clear())
        on_frame()


def _log_lasting(rerun: Any, stream: Any, camera: Camera, result: Result) -> None:
    """What is shown at every time: the paths and the lens."""
    fx, fy, cx, cy = camera.intrinsics
    lens = rerun.Pinhole(
        focal_length=(camera.focal_px, camera.focal_px * fy / fx),
        principal_point=(cx, cy),
        resolution=(camera.width, camera.height),
        image_plane_distance=0.25,
    )
    stream.log("world", rerun.ViewCoordinates.RIGHT_HAND_Z_UP, static=True)
    stream.log(CAMERA, lens, _transform(rerun, camera.T_rig_camera), static=True)
    paths = {WORLD: result.trajectory} | {id: result.bodies[id] for id, car in result.cars.items() if not car.parked}
    for id, path in paths.items():
        strip = rerun.LineStrips3D([path.poses[:, :3, 3]], colors=colour_of(id))
        stream.log(f"world/paths/{id}" if id else "world/path", strip, static=True)


def _log_estimate(rerun: Any, stream: Any, estimate: Estimate) -> None:
    tracks, points = estimate.tracks, np.empty((0, 3))
    colours = np.array([colour_of(label) for label in tracks.labels.tolist()], np.uint8).reshape(-1, 3)
    if estimate.T_world_rig is not None:
        stream.log("world/rig", _transform(rerun, estimate.T_world_rig))
        points = transform(estimate.T_world_rig, tracks.points)
    stream.log("world/landmarks", rerun.Points3D(points, colors=colours, radii=-2.5))
    stream.log(f"{CAMERA}/tracks", rerun.Points2D(tracks.pixels + 0.5, colors=colours, radii=3))
    for body in estimate.bodies:
        stream.log(f"world/bodies/{body.id}", _transform(rerun, body.T_world_body))
        stream.log(f"world/bodies/{body.id}", _marker(rerun, body))


def _transform(rerun: Any, T: Array) -> Any:
    return rerun.Transform3D(translation=T[:3, 3], mat3x3=T[:3, :3])
