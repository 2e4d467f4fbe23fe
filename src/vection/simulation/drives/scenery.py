"""What stands still along a road, built a block at a time as the camera comes near."""

from collections.abc import Callable
from functools import lru_cache
from itertools import pairwise

import cv2
import numpy as np
from numpy.random import Generator

from vection.data.rig import Camera
from vection.geometry import Array
from vection.geometry.poses import invert, pose, so3_exp, transform
from vection.simulation.drives.roads import JUNCTION_M, Road
from vection.simulation.motion import place
from vection.simulation.render import cast, pixel_rays
from vection.simulation.stage import TEXTURES, Panel, Stage
from vection.simulation.textures import SIDE, collage, levels, make_textures

Pair = tuple[float, float]
Paint = tuple[int, float, float]

BLOCK_M = 40.0
KERB_M, PAVEMENT_M, VERGE_M = 0.13, 2.5, 45.0
MARK_M, MARK_LIFT_M = 0.14, 0.005
TEXEL_M = np.array([0.05, 0.015])  # of the ground, along and across: it is seen at a grazing angle
ASPHALT = TEXTURES
CARRIAGEWAY = 1
"""In place of a panel's body: it is part of the road itself."""
HORIZON_M = 3000.0


class Scenery:
    def __init__(self, rng: Callable[[str], Generator], road: Road, camera: Camera) -> None:
        self._rng, self._road, self._rays = rng, road, pixel_rays(camera)
        looks = rng("looks")
        self._textures = np.array([*make_textures(looks, TEXTURES), levels(_asphalt(looks))])
        self._grey, self._contrast = looks.uniform(85, 135), looks.uniform(0.6, 1.1)
        self._backdrop = _packed(_backdrop(looks))
        self._ahead = 4 if road.layout.urban else 8
        self._block = lru_cache(self._ahead + 2)(self._build)

    def view(self, along: float, T_world_camera: Array, *, bare: bool) -> tuple[Array, Array]:
        """The image and the depth of a camera that is `along` the road. A `bare` road is plain grey."""
        here = int(along // BLOCK_M)
        blocks = [self._block(index) for index in range(here - 1, here + self._ahead + 1)]
        frames, texels, paints, bodies = map(np.concatenate, zip(self._backdrop, *blocks, strict=True))
        frames[: len(self._backdrop[0]), :, 2] += T_world_camera[:3, 3]  # which puts it infinitely far away
        T_camera_world = invert(T_world_camera)
        frames = T_camera_world[:3, :3] @ frames
        frames[..., 2] += T_camera_world[:3, 3]
        if bare:
            paints[bodies == CARRIAGEWAY, 1:] = 0, self._grey
        ahead = frames[:, 2, 2] + np.maximum(frames[:, 2, :2], 0).sum(axis=1) > 0
        view = cast(self._rays, frames[ahead], texels[ahead], paints[ahead], self._textures)
        return cv2.convertScaleAbs(view.grey), view.depth(self._rays)

    def _build(self, index: int) -> tuple[Array, ...]:
        stage, start = Stage(self._rng(f"block {index}")), index * BLOCK_M
        for first in np.arange(start, start + BLOCK_M, JUNCTION_M):
            before, middle, after = self._road.point(first + JUNCTION_M * np.array([0, 0.5, 1]), 0)
            sag = np.linalg.norm((before + after) / 2 - middle)
            cuts = np.linspace(first, first + JUNCTION_M, int(np.sqrt(sag / 0.025)) + 2)
            for span in pairwise(cuts):
                stage.panels += self._ground(*span, junction=first == self._road.layout.junction)
        for side in (-1, 1):
            self._roadside(stage, start, side)
        return _packed(stage.panels)

    def _ground(self, first: float, last: float, *, junction: bool) -> list[Panel]:
        layout = self._road.layout
        strips: list[tuple[int, Pair, Pair, Paint]] = []
        asphalt = (ASPHALT, self._contrast, self._grey - 128 * self._contrast)
        white = (ASPHALT, 1.2, 55.0)
        for side, kerb in zip((-1, 1), layout.kerbs, strict=True):
            back, far = kerb + side * PAVEMENT_M, kerb + side * VERGE_M
            strips.append((CARRIAGEWAY, (0, kerb + side * 0.1), (0, 0), asphalt))
            if junction:
                strips.append((CARRIAGEWAY, (kerb, far), (0, 0), asphalt))
                continue
            grass = (1, 0.35, 45.0)
            strips.append((0, (kerb, kerb + side * 0.03), (-0.02, KERB_M), (ASPHALT, 1.0, 35.0)))
            strips.append((0, (kerb, back + side * 0.1), (KERB_M, KERB_M), (0, 0.3, 105.0) if layout.urban else grass))
            strips.append((0, (back, far), (KERB_M, KERB_M + (0 if layout.urban else 1.5)), grass))
        panels = [self._strip((first, last), *strip) for strip in strips]
        dash = first // JUNCTION_M * JUNCTION_M + 4
        for places, end in [(layout.lines, last), (layout.dashes, min(last, dash))]:
            for across in places if end > first and not junction else ():
                edges = (across - MARK_M / 2, across + MARK_M / 2)
                panels.append(self._strip((first, end), CARRIAGEWAY, edges, (MARK_LIFT_M, MARK_LIFT_M), white))
        return panels

    def _strip(self, span: Pair, body: int, edges: Pair, lifts: Pair, paint: Paint) -> Panel:
        """A parallelogram as long as the strip's longer edge, so that in a bend it overlaps the next."""
        corners = self._road.point(np.array(span)[:, None], edges) + np.outer(lifts, [0, 0, 1])
        chords, across = corners[1] - corners[0], (corners[:, 1] - corners[:, 0]).mean(axis=0)
        length = np.linalg.norm(chords, axis=1).max() + 0.1
        along = chords[0] * length / np.linalg.norm(chords[0])
        frame = np.column_stack([along, across, corners[:, 0].mean(axis=0) - along / 2])
        corner = np.array([(sum(span) - length) / 2, edges[0]]) / TEXEL_M % SIDE
        sides = np.array([length, np.copysign(np.linalg.norm(across), edges[1] - edges[0])]) / TEXEL_M
        return Panel(body, frame, np.column_stack([np.diag(sides), corner]), paint)

    def _roadside(self, stage: Stage, start: float, side: int) -> None:
        draw, layout = stage.rng.uniform, self._road.layout
        kerb = layout.kerbs[side > 0]

        def site(along: float, back: float, half: Pair) -> Array | None:
            """A level pose `back` from the kerb, unless what stands there would be in a street."""
            crown = self._road.point(along + np.arange(-60, 61.0, 2), kerb)
            heading = crown[31] - crown[29]
            x, y, z = self._road.point(along, kerb + side * (back + half[1]))
            at = place(x, y, z, np.arctan2(heading[1], heading[0]))
            in_junction = layout.junction and abs(along - layout.junction - JUNCTION_M / 2) < JUNCTION_M / 2 + half[0]
            in_road = (abs(transform(invert(at), crown)[:, :2]) < np.add(half, 0.4 * back)).all(axis=1).any()
            return None if in_junction or in_road else at

        for along in start + BLOCK_M * np.array([0.25, 0.75]):
            half, back = (draw(5, 9.5), draw(4, 7)), PAVEMENT_M + 25 * draw() ** 3 + (0 if layout.urban else 20)
            if draw() < (0.75 if layout.urban else 0.15) and (at := site(along, back, half)) is not None:
                hidden = ("-z", "+z", "+y" if side > 0 else "-y")
                stage.add_box([-half[0], -half[1], -2], [*half, draw(4, 14)], texel_m=0.025, at=at, without=hidden)
        for along in start + draw(0, BLOCK_M, 3):
            if (at := site(along, 1.5 + 30 * draw() ** 2 + (0 if layout.urban else 3), (0.3, 0.3))) is not None:
                _tree(stage, at)
        if (at := site(start + draw(0, BLOCK_M), 0.7, (0.1, 0.1))) is not None:
            _post(stage, at, 0.07, height := draw(2.5, 7))
            stage.add_wall([-0.1, -0.35, height - 0.7], [-0.1, 0.35, height], at=at)


def _post(stage: Stage, at: Array, radius: float, height: float) -> None:
    stage.add_box([-radius, -radius, -0.5], [radius, radius, height], texel_m=0.02, at=at, without=("-z", "+z", "+x"))


def _tree(stage: Stage, at: Array) -> None:
    first, rng = len(stage.panels), stage.rng
    radius = rng.uniform(1, 2.2)
    _post(stage, at, radius / 10, height := 2.5 + 1.5 * radius)
    for _ in range(5):
        bough = pose(so3_exp(rng.normal(0, 0.7, 3)), rng.normal([0, 0, height], radius / 3))
        stage.add_wall([0, -radius, -radius], [0, radius, radius], texel_m=0.008, at=at @ bough)
    stage.panels[first:] = [_tinted(panel, 0.45, 70) for panel in stage.panels[first:]]


def _backdrop(rng: Generator) -> list[Panel]:
    """Hazy hills and a faintly clouded sky, around the origin."""
    hills, sky = Stage(rng), Stage(rng)
    for bearing in np.linspace(0, 2 * np.pi, 24, endpoint=False):
        top = place(yaw=bearing) @ pose(so3_exp(rng.normal(0, [0.1, 0, 0])), np.array([rng.uniform(0.8, 1), 0, 0]))
        top[:3, 3] *= HORIZON_M
        hills.add_wall([0, -650, -1000], [0, 650, rng.uniform(30, 170)], texel_m=2, at=top)
    sky.add_box(np.full(3, -2 * HORIZON_M), np.full(3, 2 * HORIZON_M), texel_m=20)
    return [_tinted(panel, 0.18, 135) for panel in hills.panels] + [_tinted(panel, 0.03, 225) for panel in sky.panels]


def _tinted(panel: Panel, contrast: float, grey: float) -> Panel:
    return Panel(panel.body, panel.frame, panel.texels, (panel.paint[0], contrast, grey - 128 * contrast))


def _asphalt(rng: Generator) -> Array:
    """Grit and stains at every scale, over faint repairs."""
    image = 128 + 0.1 * (collage(rng).astype(np.float32) - 128)
    for cells in (512, 256, 128, 64, 16):
        image += 4 * cv2.resize(rng.standard_normal((cells, cells), np.float32), (SIDE, SIDE))
    return image.astype(np.uint8)


def _packed(panels: list[Panel]) -> tuple[Array, ...]:
    rows = [(panel.frame, panel.texels, panel.paint, panel.body) for panel in panels]
    return tuple(map(np.array, zip(*rows, strict=True)))
