"""A car's paint, glass, lamps, wheels and plates, drawn at random on its side, front and rear elevations."""

import cv2
import numpy as np
from numpy.random import Generator
from numpy.typing import ArrayLike

from vection.geometry import Array
from vection.simulation.cars.model import BELT, BUMPER, FLOOR, FRONT, LEFT, REAR, ROOF, SHOULDER, Car

Material = tuple[float, float, float, float]
"""From 0 to 1: how much light it scatters, mirrors, gives off, and lets through."""

TEXELS_PER_M = 48
SIDE_M, END_M, HEIGHT_M = 6.2, 2.4, 2.8
"""The sheet holds the side, the front and the rear, in this order."""
RUBBER: Material = (0.02, 0, 0, 0)
HOLLOW: Material = (0.004, 0, 0, 0)
_CENTRES = {LEFT: SIDE_M / 2, FRONT: SIDE_M + END_M / 2, REAR: SIDE_M + 1.5 * END_M}
_FRACTION_BITS = 4
_CIRCLE = np.exp(2j * np.pi * (np.arange(16) + 0.5) / 16)


def random_looks(rng: Generator, car: Car) -> Array:
    """A sheet of materials, (rows, columns, 4) bytes. Both sides share one picture, and each end is symmetric."""
    painter = _Painter(rng, car)
    painter.side()
    painter.front()
    painter.rear()
    return painter.sheet


def texels(car: Car) -> Array:
    """Where each point of the mesh lies on the sheet."""
    (x, y, z), faces = car.mesh.points.T, car.mesh.faces
    across = np.where(faces % 2, x + _CENTRES[LEFT], y + np.where(faces == FRONT, _CENTRES[FRONT], _CENTRES[REAR]))
    tread = [_CENTRES[LEFT] + car.axles[0], 0.04]
    return TEXELS_PER_M * np.where(faces[:, None] < 0, tread, np.column_stack([across, z]))


class _Painter:
    """Places are complex numbers, in metres: along the elevation from its middle, and up from the road."""

    def __init__(self, rng: Generator, car: Car) -> None:
        self.rng, self.car, self.draw = rng, car, rng.uniform
        shade = [self.draw(0.008, 0.05), self.draw(0.05, 0.3), self.draw(0.3, 0.85)][rng.choice(3, p=[0.4, 0.3, 0.3])]
        self.paint: Material = (shade, self.draw(0.3, 1), 0, 0)
        self.plastic: Material = (self.draw(0.01, 0.07), 0.15, 0, 0)
        self.chrome: Material = (self.draw(0.3, 0.8), 1, 0, 0)
        self.glass: Material = (self.draw(0, 0.04), self.draw(0.4, 1), 0, 0)
        self.clear: Material = (*self.glass[:3], self.draw(0, 0.8) ** 2)
        self.seam: Material = (shade * self.draw(0.3, 0.9), 0.3, 0, 0)
        self.bumper = self.plastic if self.chance(0.5 if car.kind == "van" else 0.15) else self.paint
        self.panelled = car.kind == "van" and self.chance(0.4)
        self.sheet = np.zeros((round(HEIGHT_M * TEXELS_PER_M), round((SIDE_M + 2 * END_M) * TEXELS_PER_M), 4), np.uint8)
        self.face = LEFT
        cv2.rectangle(self.sheet, (0, 0), self.sheet.shape[1::-1], [255 * part for part in self.paint], -1)

    def side(self) -> None:
        self.face, car, draw = LEFT, self.car, self.draw
        edge = car.rings[:, LEFT, :, 0] + 1j * car.rings[:, LEFT, :, 2]
        (rear_axle, front_axle), radius = car.axles, car.measures.wheel_radius
        for end, axle in ((3.1, front_axle), (-3.1, rear_axle)):
            self.box(axle, end, 0, edge[BUMPER, -(end < 0)].imag, self.bumper)
        self.box(rear_axle, front_axle, 0, draw(0.2, 0.36), self.plastic if self.chance(0.5) else self.seam)
        if self.chance(0.5):
            self.box(rear_axle, front_axle, low := draw(0.45, 0.65), low + draw(0.02, 0.08), self.trim())
        foot, head = edge[BELT, 0] - draw(0.1, 0.25), edge[ROOF, 0] - 0.06 - 0.05j
        pillar = head.real - draw(0.35, 0.6)
        post = draw(0.12, 0.45) if car.kind != "van" else draw(0.15, 0.3)
        heel, nape = edge[BELT, -1] + post + 1j * draw(-0.03, 0.08), edge[ROOF, -1] + post * draw(0.6, 1.2) - 0.06j
        if self.panelled:
            heel, nape = pillar + 1j * foot.imag, pillar + 1j * head.imag
        window = np.array([foot, head, (head + nape) / 2 + 0.04j, nape, heel])
        self.fill(window + 0.025 * np.array([1 - 1j, 1j, 1j, 1j - 1, -1 - 1j]), self.trim())
        self.fill(window, self.glass)
        self.fill((window - window.mean()) * draw(0.6, 0.9) + window.mean() + draw(-0.1, 0.1), self.clear)
        posts = self.paint if self.chance(0.4) else self.plastic
        for x in (pillar, pillar - draw(0.75, 1.1))[: 1 + (car.kind != "saloon" and self.chance(0.7))]:
            if x > nape.real:
                self.box(x - draw(0.03, 0.08), x + 0.04, foot.imag, head.imag + 0.04, posts)
                self.box(x - 0.005, x + 0.005, 0.3, foot.imag, self.seam)
                self.box(x + 0.08, x + 0.26, foot.imag - 0.14, foot.imag - 0.11, self.trim())
        self.box(foot.real, foot.real + 0.01, 0.3, foot.imag, self.seam)
        rim: Material = (draw(0.15, 0.8) if self.chance(0.85) else 0.04, 0.3, 0, 0)
        gap, hub, spokes, slot = draw(1.08, 1.25), draw(0.58, 0.76), self.rng.integers(5, 9), draw(0, 0.36)
        lip = self.seam if self.chance(0.7) else self.plastic
        for axle in car.axles:
            centre = axle + 1j * radius
            for size, material in ((gap + 0.1, lip), (gap, HOLLOW), (1.02, RUBBER), (hub, rim)):
                self.fill(centre + radius * size * _CIRCLE, material)
            for spoke in np.arange(spokes) + draw(0, 1):
                angles = (spoke + np.array([0, -slot, slot])) * 2 * np.pi / spokes
                self.fill(centre + radius * hub * np.exp(1j * angles) * [0.35, 0.88, 0.88], self.plastic)

    def front(self) -> None:
        self.face, draw = FRONT, self.draw
        floor, bumper, shoulder, foot, head = self.end_corners()
        self.box(0, 1.2, 0, bumper.imag, self.bumper)
        self.box(0, 1.2, 0, floor.imag + draw(0, 0.06), self.plastic)
        self.blob(0, low := floor.imag + draw(0.08, 0.16), draw(0.3, 0.7), draw(0.03, 0.1), self.plastic)
        if self.chance(0.6):
            self.blob(draw(0.55, 0.68), low, draw(0.04, 0.12), draw(0.03, 0.06), self.trim())
        level, tall, wide = shoulder.imag - draw(0.02, 0.1), draw(0.045, 0.1), draw(0.1, 0.21)
        grille, depth = draw(0.25, 0.45), draw(0.04, 0.14)
        if self.chance(0.4):
            self.blob(0, level - 0.04, grille + 0.025, depth + 0.025, self.chrome)
        self.blob(0, level - 0.04, grille, depth, self.plastic)
        self.blob(0, level - 0.02, 0.05, 0.045, self.trim())
        lamp: Material = (draw(0.12, 0.7), 1, draw(0, 1) * self.chance(0.2), 0)
        self.lamp(shoulder.real + 0.08 - wide, level, wide, tall, lamp)
        self.plate(draw(floor.imag + 0.12, bumper.imag))
        self.window(foot - 0.04 + 0.03j, head - 0.04 - 0.01j)

    def rear(self) -> None:
        self.face, draw = REAR, self.draw
        floor, bumper, shoulder, foot, head = self.end_corners()
        self.box(0, 1.2, 0, bumper.imag, self.bumper)
        self.box(0, draw(0.6, 1.2), 0, floor.imag + draw(0, 0.16), self.plastic)
        self.box(0, 1.2, bumper.imag - draw(0, 0.06), bumper.imag, self.trim())
        self.box(hatch := draw(0.5, 0.7), hatch + 0.005, bumper.imag, foot.imag, self.seam)
        upright = self.chance({"van": 0.9, "saloon": 0.05}.get(self.car.kind, 0.35))
        wide, tall = (draw(0.06, 0.11), draw(0.12, 0.26)) if upright else (draw(0.12, 0.26), draw(0.05, 0.11))
        level = draw(bumper.imag + tall, max(shoulder.imag - (0 if upright else tall), bumper.imag + tall))
        lamp: Material = (draw(0.04, 0.3), 0.8, draw(0, 0.7) * self.chance(0.2), 0)
        self.lamp(shoulder.real + 0.1 - wide, level, wide, tall, lamp)
        height = draw(floor.imag + 0.13, bumper.imag) if self.chance(0.4) else bumper.imag + draw(0.1, 0.26)
        self.blob(0, height + 0.08, draw(0.26, 0.42), draw(0.01, 0.035), self.trim())
        self.plate(height)
        self.blob(0, shoulder.imag - draw(-0.02, 0.06), 0.04, 0.04, self.trim())
        if not self.panelled or self.chance(0.6):
            inset = draw(0.04, 0.15)
            self.window(foot - inset + 1j * draw(0.02, 0.09), head - inset - 1j * draw(0.01, 0.13))
        if self.car.kind == "van" and self.chance(0.5):
            self.box(0, draw(0.005, 0.05), bumper.imag, head.imag, self.seam)

    def end_corners(self) -> Array:
        corners = self.car.rings[[FLOOR, BUMPER, SHOULDER, BELT, ROOF], self.face, 0]
        return abs(corners[:, 1]) + 1j * corners[:, 2]

    def window(self, foot: complex, head: complex) -> None:
        """With the far window showing through it, behind the seats."""
        pane = np.array([1j * foot.imag, foot - 0.06, foot + 0.05j, head - 0.04j, head - 0.06, 1j * (head.imag + 0.02)])
        self.fill(pane, self.glass)
        low = foot.imag + self.draw(0.03, 0.2)
        self.box(0, head.real * self.draw(0.6, 0.95), low, max(low, head.imag - 0.06), self.clear)
        self.blob(self.draw(0.28, 0.4), low + 0.03, 0.12, self.draw(0.06, 0.16), self.glass)

    def lamp(self, across: float, level: float, wide: float, tall: float, material: Material) -> None:
        """It wraps around the corner, on to the side."""
        self.blob(across, level, wide, tall, material, slant=self.draw(-0.05, 0.3))
        bulb: Material = (self.draw(0.05, 0.8), 1, material[2], 0)
        self.blob(across + wide * self.draw(-0.4, 0.4), level + tall * self.draw(-0.5, 0.5), wide / 2, tall / 3, bulb)
        end, self.face = self.face, LEFT
        corner = self.car.rings[SHOULDER, end, 0, 0]
        self.blob(corner, level + 0.02, self.draw(0.08, 0.3), tall, material)
        self.face = end

    def plate(self, height: float) -> None:
        if self.chance(0.93):
            wide, tall = (0.26, 0.05) if self.chance(0.85) else (0.155, 0.075)
            white = self.draw(0.5, 1)
            self.box(0, wide, height - tall, height + tall, (white, 0.2, self.draw(0, 0.12), 0))
            for x in self.draw(0, wide - 0.04, 3):
                self.box(x, x + 0.01, height - 0.02, height + 0.02, (0.3 * white, 0.2, 0, 0))

    def trim(self) -> Material:
        return (self.plastic, self.plastic, self.chrome, self.seam)[self.rng.integers(4)]

    def chance(self, probability: float) -> bool:
        return self.rng.random() < probability

    def box(self, left: float, right: float, low: float, high: float, material: Material) -> None:
        self.fill([left + 1j * low, right + 1j * low, right + 1j * high, left + 1j * high], material)

    def blob(self, x: float, z: float, wide: float, tall: float, material: Material, slant: float = 0) -> None:
        """Between an ellipse and a rectangle."""
        u, v = np.copysign(abs(round_ := np.array([_CIRCLE.real, _CIRCLE.imag])) ** self.draw(0.2, 0.9), round_)
        self.fill(x + wide * u + 1j * (z + tall * v + slant * wide * u), material)

    def fill(self, outline: ArrayLike, material: Material) -> None:
        """A convex shape, and on an end its mirror image too."""
        places = np.asarray(outline)
        for half in [places] if self.face == LEFT else [places, -places.conj()]:
            corners = ((half + _CENTRES[self.face]) * (TEXELS_PER_M << _FRACTION_BITS)).view(float).astype(np.int32)
            colour = [255 * part for part in material]
            cv2.fillConvexPoly(self.sheet, corners.reshape(-1, 2), colour, cv2.LINE_8, _FRACTION_BITS)
