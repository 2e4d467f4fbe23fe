"""The few frames that a report shows, picked while tracking."""

from dataclasses import dataclass

import cv2
import numpy as np

from vection.data.estimate import WORLD, Estimate
from vection.data.frame import Frame
from vection.data.rig import Camera
from vection.geometry import Array
from vection.io.images import eight_bits
from vection.viz.wireframes import Wireframe, wireframes

SHOWN = 6
MOST_IN_CONFLICT = 4
MAX_SIDE = 800
NEAR_CAR_M = 15


@dataclass(frozen=True, eq=False)
class Snapshot:
    estimate: Estimate
    size: tuple[int, int]
    """The first camera's width and height."""
    image: Array
    """8 bits, and perhaps smaller."""
    merit: float
    cars: list[Wireframe]


class Album:
    """Cuts the run into `SHOWN` stretches, and keeps of each the best frame in conflict and the best out of it."""

    def __init__(self, frames: int, camera: Camera | None = None) -> None:
        """With the first camera, cars are kept too."""
        self._frames, self._camera, self._offered = frames, camera, 0
        self._kept: dict[tuple[bool, int], Snapshot] = {}

    def offer(self, frame: Frame, estimate: Estimate) -> None:
        in_conflict = bool(estimate.conflict) and "road_seen" not in estimate.figures  # on a road it is the rule
        slot = in_conflict, min(self._offered * SHOWN // self._frames, SHOWN - 1)
        self._offered += 1
        image, merit = frame.images[0], _merit(estimate)
        if image is not None and (slot not in self._kept or merit > 1.1 * self._kept[slot].merit):
            cars = wireframes(self._camera, estimate) if self._camera else []
            self._kept[slot] = Snapshot(estimate, (image.shape[1], image.shape[0]), _small(image), merit, cars)

    def chosen(self) -> list[Snapshot]:
        """In order of time, and of both kinds if the run had both."""
        in_conflict, calm = (
            [snapshot for (conflict, _), snapshot in self._kept.items() if conflict == kind] for kind in (True, False)
        )
        in_conflict = sorted(in_conflict, key=lambda snapshot: -snapshot.merit)
        in_conflict = in_conflict[: max(MOST_IN_CONFLICT, SHOWN - len(calm))]
        spread = np.linspace(0, len(calm) - 1, min(SHOWN - len(in_conflict), len(calm))).round().astype(int)
        return sorted([*in_conflict, *(calm[row] for row in spread)], key=lambda snapshot: snapshot.estimate.t_ns)


def _merit(estimate: Estimate) -> float:
    """A frame in conflict tells most when it shows both the mover and the world; one of a road, when cars are near."""
    labels = estimate.tracks.labels
    trusted, moving = np.count_nonzero(labels == WORLD), np.count_nonzero(labels > WORLD)
    if ranges_m := [np.linalg.norm(body.T_body_rig[:3, 3]) for body in estimate.bodies if body.car]:
        return 1e5 * float(np.sum(1 / np.maximum(ranges_m, NEAR_CAR_M)))
    if estimate.conflict:
        return float((trusted + 5) * (moving + 5))
    return float(trusted if estimate.T_world_rig is not None else 0)


def _small(image: Array) -> Array:
    shrink = MAX_SIDE / max(image.shape)
    if shrink < 1:
        image = cv2.resize(image, None, fx=shrink, fy=shrink, interpolation=cv2.INTER_AREA)
    return eight_bits(image)
