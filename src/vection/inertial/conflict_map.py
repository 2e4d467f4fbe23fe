"""The per-pixel conflict detector (Multi-motion MC-VIO, Sec. 5): a network, told the IMU's motion."""

from collections.abc import Callable, Sequence
from pathlib import Path

import cv2
import numpy as np

from vection.data.rig import Camera
from vection.geometry import Array
from vection.geometry.poses import invert
from vection.vision.dense_flow import DenseFlow, fetch
from vection.vision.epipolar import HEIGHT, SHAPES, WIDTH, Earlier, EpipolarLayer, Evidence, shrink
from vection.vision.network import Network

JOB = "conflict"
SHIPPED = Path(__file__).with_name("conflict.onnx")
AGES_NS = (95_000_000, 245_000_000)
"""The least ages of the two earlier images. The first hides little behind a mover, and the second shows a slow one.
An older second, such as training has, shows hardly more, and what a mover has uncovered since is taken to move."""
KEPT_NS = 1_000_000_000
RENEWED_NS = 70_000_000
"""The network is run again after this long. Until then, optical flow carries its map, at a tenth of the cost."""

PoseAt = Callable[[int], Array | None]
"""`T_world_rig` at a stamp, if it is known."""


class Witness:
    """Keeps the last second of images, and gathers a model's evidence against them."""

    def __init__(self, cameras: Sequence[Camera]) -> None:
        self._layer, self._T_rig_camera = EpipolarLayer(cameras), cameras[0].T_rig_camera
        self._images: dict[int, Array] = {}

    def see(self, t_ns: int, image: Array | None) -> Array | None:
        """Returns it shrunk."""
        self._images = {then: kept for then, kept in self._images.items() if t_ns - then < KEPT_NS}
        if image is not None:
            self._images[t_ns] = shrink(image)
        return self._images.get(t_ns)

    def evidence(self, t_ns: int, others: Sequence[Array | None], pose_at: PoseAt) -> Evidence | None:
        """On the frame last seen, whose other cameras took `others`. None if images or poses are lacking."""
        times = [then for then in self._images if t_ns - then >= AGES_NS[0]]
        if not times or t_ns not in self._images:
            return None
        chosen = [max((then for then in times if t_ns - then >= age), default=times[0]) for age in AGES_NS]
        poses = [pose for then in (t_ns, *chosen) if (pose := pose_at(then)) is not None]
        if len(poses) <= len(chosen):
            return None
        now, *before = np.array(poses) @ self._T_rig_camera
        earlier = (
            Earlier(self._images[then], invert(pose) @ now, (t_ns - then) / 1e9)
            for then, pose in zip(chosen, before, strict=True)
        )
        second = others[0] if others else None
        return self._layer(self._images[t_ns], None if second is None else shrink(second), *earlier)


class ConflictMap:
    """M: the probability that each pixel of the newest frame moves."""

    def __init__(self, cameras: Sequence[Camera], model: str | None) -> None:
        self._witness, self._size = Witness(cameras), (cameras[0].width, cameras[0].height)
        takes, gives = [(None, *shape) for shape in SHAPES], [(None, 1, HEIGHT, WIDTH)]
        self._network = Network(Path(model) if model else SHIPPED, JOB, inputs=takes, outputs=gives)
        self._map: Array | None = None
        self._made: tuple[int, Array, Array] | None = None  # the stamp, image and map of the network's last run
        self._flow = DenseFlow()

    def update(self, t_ns: int, images: Sequence[Array | None], pose_at: PoseAt) -> None:
        self._map = None
        if (image := self._witness.see(t_ns, images[0])) is None:
            return
        if self._made and t_ns - self._made[0] < RENEWED_NS:
            self._map = fetch(self._made[2], self._flow(image, self._made[1]))
        elif evidence := self._witness.evidence(t_ns, images[1:], pose_at):
            self._map = self._network(*(part[None] for part in evidence))[0][0, 0].clip(0, 1)
            self._made = t_ns, image, self._map

    @property
    def moving_share(self) -> float:
        """The paper's aggregate, for the frame as a whole. NaN without a map."""
        return np.nan if self._map is None else float(np.mean(self._map > 0.5))

    def at(self, pixels: Array) -> Array:
        """NaN without a map."""
        if self._map is None:
            return np.full(len(pixels), np.nan)
        columns, rows = ((pixels + 0.5) / self._size * (WIDTH, HEIGHT)).astype(int).clip(0, (WIDTH - 1, HEIGHT - 1)).T
        return self._map[rows, columns]

    def mask(self) -> Array:
        """0 to 255, at the image's size."""
        if self._map is None:
            return np.zeros(self._size[::-1], np.uint8)
        return cv2.resize(cv2.convertScaleAbs(self._map, alpha=255), self._size)
