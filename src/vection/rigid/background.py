"""Which cells of the image are the background: the paper's pipeline, from scene flow to lasting labels."""

import cv2
import numpy as np

from vection.data.rig import Camera
from vection.geometry import Array
from vection.rigid.flow import Flow, Grid
from vection.rigid.free_space import FreeSpace, is_nearer, nearest_around
from vection.rigid.spatial import MIN_CELLS, NONE, STRAY, STRAY_PX, Segmenter
from vection.rigid.temporal import BACKGROUND, LabelModel
from vection.vision.frontend import Ranger

MAP_TRUST = np.eye(6) / 3e-3**2  # the information in the motion that the map gives
MIN_AGE, MIN_NEIGHBOURS = 1.5, 4  # of a cell that counts as moving


class Background:
    def __init__(self, camera: Camera, ranger: Ranger, segmenting: bool) -> None:
        self.grid = Grid(camera, ranger)
        self._segmenter = Segmenter(camera.T_rig_camera)
        self._model, self._free_space = LabelModel(self.grid.shape), FreeSpace(self.grid)
        self._has_depth, self._segmenting = ranger.is_dense, segmenting
        self._claimed = np.zeros(len(self.grid.pixels), bool)
        self._nearness = np.full(len(self.grid.pixels), np.nan)
        self.moving = self._claimed.copy()
        """By cell."""
        self.motions = 0
        self._levels: list[Array] = []

    @property
    def still(self) -> Array:
        return self._model.labels == BACKGROUND

    def follow(self, levels: list[Array], other: Array | None, guess: Array) -> Flow:
        """The flow since the last pyramid that it was given."""
        flow, self._levels = self.grid.flow(self._levels, levels, other, guess), levels
        self._model.compensate(flow.before)
        # Where the distance has leapt, something has come or gone, and the label was of another thing.
        was, self._nearness = self._nearness[self.grid.cell_of(flow.before)], flow.nearness
        leapt = is_nearer(was, flow.nearness) | is_nearer(flow.nearness, was)
        leapt[flow.cells] = False
        self._model.forget(leapt)
        return flow

    def motion(self, flow: Flow, guess: Array, prior: Array) -> Array | None:
        """`T_before_now` of the rig by the cells that were background: the paper's own odometry. None if too few are.

        Until a background is known, it is the farther half of the image.
        """
        chosen, nearness = self._were_background(flow), flow.points[:, 3]
        if not self._model.ages.any() and len(nearness):
            chosen = (nearness <= np.median(nearness)) | (not self._segmenting)
        motion = self._segmenter.fit(flow, chosen, guess, prior)
        return motion.T_before_now if np.count_nonzero(motion.inliers & chosen) >= MIN_CELLS else None

    def update(self, t_ns: int, flow: Flow, T_before_now: Array | None, T_world_rig: Array, claimed: Array) -> None:
        """Segments the flow. The rig's motion is None if it is lost. `claimed` are the cells of known movers."""
        if not self._segmenting:
            return
        background, self._claimed = None, claimed
        if T_before_now is not None:
            near = (self._segmenter.judge(flow, T_before_now).errors < 1.5 * STRAY_PX) & ~claimed[flow.cells]
            background = self._segmenter.fit(flow, near & ~self.moving[flow.cells], T_before_now, MAP_TRUST)
        motions, segments = self._segmenter.segment(flow, background)
        if background:
            intruders = self._free_space.intruders(t_ns, T_world_rig, flow.nearness, claimed)
            self._add_depth_cues(segments, flow, intruders, claimed)
        self._model.update(segments, self._model.match(segments, len(motions), background is not None))
        moving = (self._model.labels > BACKGROUND) & (self._model.ages > MIN_AGE)
        self.moving, self.motions = moving & (self.count_around(moving) >= MIN_NEIGHBOURS), len(motions)

    def forget(self) -> None:
        self._model.forget(slice(None))
        self._free_space.forget()

    def count_around(self, cells: Array) -> Array:
        """For each cell, how many of it and its neighbours are among `cells`, which is a flag for each."""
        return cv2.boxFilter(cells.reshape(self.grid.shape).astype(np.uint8), -1, (3, 3), normalize=False).ravel()

    def count_near(self, pixels: Array) -> Array:
        return self.count_around(np.bincount(self.grid.cell_of(pixels), minlength=len(self.moving)) > 0)

    def _were_background(self, flow: Flow) -> Array:
        return self.still[flow.cells] & ~self._claimed[self.grid.cell_of(flow.before[flow.cells])]

    def _add_depth_cues(self, segments: Array, flow: Flow, intruders: Array, claimed: Array) -> None:
        # Beside a nearer cell, the flow may be that of its edge.
        behind = is_nearer(nearest_around(self.grid, flow.nearness), flow.nearness)
        segments[behind & (segments != 0)] = NONE
        if self._has_depth:
            segments[(np.isfinite(flow.nearness) & ~flow.textured) | behind] = 0
        segments[(intruders | (claimed & ~behind)) & (segments <= 0)] = STRAY
