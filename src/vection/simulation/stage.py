"""What there is to see: textured rectangles, each fixed to the world or to a body."""

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import pairwise, product

import numpy as np
from numpy.random import Generator
from numpy.typing import ArrayLike

from vection.data.estimate import WORLD
from vection.geometry import Array
from vection.simulation.motion import Motion, derivatives
from vection.simulation.textures import SIDE

TEXTURES = 10
SEAM_M = 2e-4  # panels overlap by this much, or a ray could slip between two
LEAST_SPEED = 1e-3  # m/s and rad/s: anything slower counts as standing
LIGHT = np.array([0.9, 0.8, 1.0])  # on faces along x, y and z


@dataclass(frozen=True, eq=False)
class Panel:
    body: int
    frame: Array
    """3 x 3. Its columns are two edges and their common corner, in the body's frame."""
    texels: Array
    """2 x 3: from shares (u, v, 1) of the edges to a place in the texture."""
    paint: tuple[int, float, float]
    """The texture, and the gain and offset of its greys."""


class Stage:
    """Built box by box. Body 0 is the world."""

    def __init__(self, rng: Generator) -> None:
        self.rng = rng
        self.panels: list[Panel] = []
        self.motions: dict[int, Motion] = {}
        """`T_world_body` of each body."""

    def add_body(self, motion: Motion) -> int:
        self.motions[len(self.motions) + 1] = motion
        return len(self.motions)

    def add_box(
        self,
        low: ArrayLike,
        high: ArrayLike,
        body: int = WORLD,
        *,
        texel_m: float = 0.004,
        at: Array | None = None,
        without: Sequence[str] = (),
    ) -> None:
        """A box between two corners, moved by the pose `at`. `without` names faces to leave out, such as "-x"."""
        for axis, end in product(range(3), range(2)):
            if "-+"[end] + "xyz"[axis] not in without:
                face = np.array([low, high], float)
                face[:, axis] = face[end, axis]
                self.add_wall(face[0], face[1], body, texel_m=texel_m, at=at)

    def add_wall(
        self, low: ArrayLike, high: ArrayLike, body: int = WORLD, *, texel_m: float = 0.004, at: Array | None = None
    ) -> None:
        """A rectangle between two corners that share a coordinate, in sections so that no pattern repeats on it."""
        corner, size = np.array(low, float), np.subtract(high, low)
        normal = int(np.abs(size).argmin())
        axes = [axis for axis in range(3) if axis != normal]
        cuts = [np.linspace(0, size[axis], int(abs(size[axis]) / (texel_m * SIDE)) + 2) for axis in axes]
        for spans in product(*map(pairwise, cuts)):
            frame = np.column_stack([np.zeros((3, 2)), corner])
            for edge, (axis, span) in enumerate(zip(axes, spans, strict=True)):
                frame[axis, edge] = max(span) - min(span) + 2 * SEAM_M
                frame[axis, 2] += min(span) - SEAM_M
            if at is not None:
                frame = at[:3] @ np.vstack([frame, [0, 0, 1]])
            self.panels.append(self._painted(body, frame, texel_m, LIGHT[normal]))

    def bodies_at(self, seconds: float) -> tuple[dict[int, Array], list[int]]:
        """`T_world_body` of each body, and which of them move."""
        states = {body: derivatives(motion, np.array([seconds])) for body, motion in self.motions.items()}
        moving = [body for body, (_, rates, _) in states.items() if np.abs(rates).max() > LEAST_SPEED]
        return {body: poses[0] for body, (poses, _, _) in states.items()}, moving

    def _painted(self, body: int, frame: Array, texel_m: float, light: float) -> Panel:
        rng = self.rng
        angle = rng.uniform(0, 2 * np.pi)
        turn = np.array([[np.cos(angle), -np.sin(angle)], [np.sin(angle), np.cos(angle)]])
        lengths = np.linalg.norm(frame[:, :2], axis=0) / (texel_m * rng.uniform(0.8, 1.4))
        texels = np.column_stack([turn * lengths, rng.uniform(0, SIDE, 2)])
        contrast, brightness = light * rng.uniform(0.45, 1), light * rng.uniform(110, 150)
        return Panel(body, frame, texels, (int(rng.integers(TEXTURES)), contrast, brightness - 128 * contrast))
