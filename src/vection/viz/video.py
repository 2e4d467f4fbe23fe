"""The recording with a cube anchored on the world, and a gem on each body; or with a wireframe on each car."""

from collections.abc import Callable, Iterator
from pathlib import Path

import cv2
import numpy as np

from vection.data.anchor import Anchor
from vection.data.errors import VectionError
from vection.data.estimate import WORLD, Estimate
from vection.data.rig import Camera
from vection.geometry import Array
from vection.geometry.poses import invert, transform
from vection.io.images import eight_bits
from vection.io.replay import Replay
from vection.viz.colours import colour_of
from vection.viz.encoding import encode
from vection.viz.solids import CUBE, GEM, draw_solid
from vection.viz.wireframes import draw_wireframes

SIZE = 0.16  # of its distance when it is placed
PATIENCE_NS = 1_500_000_000  # once the world's object has been outside the image for so long, it is placed anew
HIDDEN_OPACITY = 0.25
NEIGHBOURS = 6


class Stage:
    """Places the objects as their parents come into view, and draws them."""

    def __init__(self, camera: Camera) -> None:
        self._camera = camera
        self._objects: dict[int, tuple[Anchor, float]] = {}
        self._seen_ns: dict[int, int] = {}

    def draw(self, image: Array, estimate: Estimate) -> Array:
        canvas, shown = _in_colour(image), []
        for label in (WORLD, *(body.id for body in estimate.bodies)):
            if label not in self._objects or (not label and estimate.t_ns - self._seen_ns[label] > PATIENCE_NS):
                self._place(label, estimate)
            if label in self._objects and (T := self._objects[label][0].pose_in(self._camera, estimate)) is not None:
                shown.append((label, T))
        for label, T_camera_object in sorted(shown, key=lambda one: -np.linalg.norm(one[1][:3, 3])):
            layer, opacity = canvas.copy(), self._opacity(label, T_camera_object[:3, 3], estimate)
            faces = (GEM if label else CUBE) * self._objects[label][1]
            draw_solid(layer, self._camera, faces, T_camera_object, colour_of(label))
            canvas = cv2.addWeighted(layer, opacity, canvas, 1 - opacity, 0)
            if self._in_image(T_camera_object[:3, 3]):
                self._seen_ns[label] = estimate.t_ns
        return canvas

    def _place(self, label: int, estimate: Estimate) -> None:
        """Amid the tracks of its parent, and towards the middle of the image."""
        tracks, camera = estimate.tracks, self._camera
        own = np.flatnonzero(tracks.labels == label)
        if len(own) < NEIGHBOURS:
            return
        gaps = np.linalg.norm(tracks.pixels[own, None] - tracks.pixels, axis=2)
        room = np.where(tracks.labels != label, gaps, 0.1 * camera.width).min(axis=1, initial=0.1 * camera.width)
        off_centre = np.linalg.norm(tracks.pixels[own] - (camera.width / 2, camera.height / 2), axis=1)
        best = own[np.argmax(room - 0.3 * off_centre)]
        anchor = Anchor.at_pixel(estimate, camera, tuple(tracks.pixels[best]))
        self._objects[label] = anchor, SIZE * float(np.linalg.norm(tracks.points[best]))
        self._seen_ns[label] = estimate.t_ns

    def _in_image(self, position: Array) -> bool:
        pixel = self._camera.lens.project(position)
        return bool(((pixel >= 0) & (pixel < (self._camera.width, self._camera.height))).all())

    def _opacity(self, label: int, position: Array, estimate: Estimate) -> float:
        """Faint where the tracks around it are on something else, and nearer."""
        tracks, camera = estimate.tracks, self._camera
        pixel = camera.lens.project(position)
        around = np.argsort(np.linalg.norm(tracks.pixels - pixel, axis=1))[:NEIGHBOURS]
        distances = np.linalg.norm(transform(invert(camera.T_rig_camera), tracks.points[around]), axis=1)
        hiding = np.count_nonzero((tracks.labels[around] != label) & (distances < 0.9 * np.linalg.norm(position)))
        return float(np.interp(hiding, (NEIGHBOURS / 2, NEIGHBOURS), (1, HIDDEN_OPACITY)))


def augment(replay: Replay) -> Iterator[Array]:
    camera, cars = replay.rig.cameras[0], replay.result.cars
    stage = Stage(camera)
    for frame, estimate in replay:
        if (image := frame.images[0]) is not None:
            yield draw_wireframes(_in_colour(image), camera, estimate) if cars else stage.draw(image, estimate)


def _in_colour(image: Array) -> Array:
    image = eight_bits(image)
    return cv2.cvtColor(image, cv2.COLOR_GRAY2BGR) if image.ndim == 2 else image.copy()


def write_video(replay: Replay, path: Path, on_frame: Callable[[], object] = lambda: None) -> None:
    if len(replay.result.trajectory) < 2:
        raise VectionError(f"{replay.folder} has no poses, so nothing can be anchored. See its report for the cause.")
    camera, fps = replay.rig.cameras[0], round(1e9 / float(np.median(np.diff(replay.result.trajectory.t_ns))), 2)
    encode(path, augment(replay), (camera.width, camera.height), fps, on_frame)
