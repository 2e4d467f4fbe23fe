"""The few frames that a report shows, picked while tracking."""

from collections.abc import Sequence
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
        stretch, through = divmod((self._offered + 0.5) * SHOWN / self._frames, 1)
        slot = in_conflict, min(int(stretch), SHOWN - 1)
        self._offered += 1
        centred = 1 - 3 * (through - 0.5) ** 2  # or two stretches may show one moment, from either side of their border
        image, merit = frame.images[0], _merit(estimate) * centred
        if image is not None and (slot not in self._kept or merit > 1.1 * self._kept[slot].merit):
            cars = wireframes(self._camera, estimate) if self._camera else []
            self._kept[slot] = Snapshot(estimate, (image.shape[1], image.shape[0]), _small(image), merit, cars)

    def chosen(self) -> list[Snapshot]:
        """In order of time: each stretch's frame in conflict, if it has one. One at least is calm, if any was."""
        slots = {stretch: (conflict, stretch) for conflict, stretch in sorted(self._kept)}
        chosen, calm = set(slots.values()), [slot for slot in self._kept if not slot[0]]
        if calm and chosen.isdisjoint(calm):
            best = max(calm, key=lambda slot: self._kept[slot].merit)
            chosen = chosen - {(True, best[1])} | {best} if len(chosen) == SHOWN else chosen | {best}
        return sorted((self._kept[slot] for slot in chosen), key=lambda snapshot: snapshot.estimate.t_ns)


def most_telling(snapshots: Sequence[Snapshot]) -> Snapshot:
    return max(snapshots, key=lambda snapshot: (snapshot.estimate.conflict, snapshot.merit))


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
