"""Which cells of the image are the background: the paper's pipeline, from scene flow to lasting labels."""

import cv2
import numpy as np

from vection.bodies import masks
from vection.data.rig import Camera
from vection.geometry import Array
from vection.geometry.poses import invert, orthonormalise
from vection.rigid.flow import CELL_PX, Flow, Grid
from vection.rigid.free_space import FreeSpace, is_nearer, nearest_around
from vection.rigid.prediction import Fix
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
        self._inverse_distance = np.full(len(self.grid.pixels), np.nan)
        self.moving = self._claimed.copy()
        """By cell."""
        self.motions = 0
        self.t_ns, self.T_world_rig = 0, np.eye(4)
        """Of the last frame that it has segmented."""
        self._levels: list[Array] = []
        self._flow_per_ns = np.zeros_like(self.grid.pixels)

    @property
    def still(self) -> Array:
        return self._model.labels == BACKGROUND

    @property
    def clear(self) -> Array:
        """The still cells that have no moving neighbour."""
        return self.still & (self._count_around(self.moving) == 0)

    def follow(self, levels: list[Array], other: Array | None, predicted: Fix) -> Flow:
        """The flow since the last pyramid that it was given."""
        flow, self._levels = self.grid.flow(self._levels, levels, other, invert(self._moved(predicted))), levels
        self._model.compensate(flow.before)
        # Where the distance has leapt, something has come or gone, and the label was of another thing.
        was, self._inverse_distance = self._inverse_distance[flow.origins], flow.inverse_distance
        leapt = is_nearer(was, flow.inverse_distance) | is_nearer(flow.inverse_distance, was)
        leapt[flow.cells] = False
        self._model.forget(np.flatnonzero(leapt))
        return flow

    def locate(self, flow: Flow, predicted: Fix) -> Fix:
        """By the cells that were background, if enough agree: the paper's own odometry.

        Until a background is known, it is the farther half of the image.
        """
        chosen, inverse_distance = (self.still & ~self._claimed[flow.origins])[flow.cells], flow.points[:, 3]
        if not self._model.ages.any() and len(inverse_distance):
            chosen = (inverse_distance <= np.median(inverse_distance)) | (not self._segmenting)
        motion = self._segmenter.fit(flow, np.flatnonzero(chosen), self._moved(predicted), predicted.prior)
        if np.count_nonzero(motion.inliers & chosen) < MIN_CELLS:
            return predicted
        return Fix(orthonormalise(self.T_world_rig @ invert(motion.T_now_before)), predicted.prior, measured=True)

    def segment(self, t_ns: int, flow: Flow, fix: Fix, claimed: Array) -> None:
        """Renews the labels. `claimed` are the cells of known movers."""
        self._flow_per_ns = np.nan_to_num(self.grid.pixels - flow.before) / max(t_ns - self.t_ns, 1)
        T_now_before, self.t_ns, self.T_world_rig = self._moved(fix), t_ns, fix.T_world_rig
        if not self._segmenting:
            return
        background, self._claimed = None, claimed
        if fix.measured:
            near = self._segmenter.judge(flow, T_now_before).errors < 1.5 * STRAY_PX
            rows = np.flatnonzero(near & ~(claimed | self.moving)[flow.cells])
            background = self._segmenter.fit(flow, rows, T_now_before, MAP_TRUST)
        motions, segments = self._segmenter.segment(flow, background)
        if background:
            intruders = self._free_space.intruders(t_ns, fix.T_world_rig, flow.inverse_distance, claimed)
            self._add_depth_cues(segments, flow, intruders, claimed)
        self._model.update(segments, self._model.match(segments, len(motions), background is not None))
        moving = (self._model.labels > BACKGROUND) & (self._model.ages > MIN_AGE)
        self.moving, self.motions = moving & (self._count_around(moving) >= MIN_NEIGHBOURS), len(motions)

    def mask(self, t_ns: int, levels: list[Array], depth: Array | None, trusted: Array) -> Array:
        """The probability that each pixel moves, by the cells and by the pixels of the `trusted` tracks."""
        cells = self.grid.pixels + self._flow_per_ns * (t_ns - self.t_ns)  # they have gone on since they were labelled
        pixels, none = np.vstack([cells, trusted]), np.zeros(len(trusted), bool)
        moving, still = np.append(self.moving, none), np.append(self.still, ~none)
        return masks.spread(levels, pixels, moving, still, [], CELL_PX, depth)

    def forget(self) -> None:
        self._model.forget(slice(None))
        self._free_space.forget()

    def claimed_by(self, on_movers: Array, trusted: Array) -> Array:
        """The cells around which the first of these pixels far outnumber the second."""
        theirs, ours = (np.bincount(self.grid.cell_of(one), minlength=len(self.moving)) for one in (on_movers, trusted))
        return self._count_around(theirs > 0) > 2 * self._count_around(ours > 0)

    def _count_around(self, cells: Array) -> Array:
        """For each cell, how many of it and its neighbours are among `cells`, which is a flag for each."""
        return cv2.boxFilter(cells.reshape(self.grid.shape).view(np.uint8), -1, (3, 3), normalize=False).ravel()

    def _moved(self, fix: Fix) -> Array:
        """`T_now_before` of the rig."""
        return invert(fix.T_world_rig) @ self.T_world_rig

    def _add_depth_cues(self, segments: Array, flow: Flow, intruders: Array, claimed: Array) -> None:
        # Beside a nearer cell, the flow may be that of its edge.
        behind = is_nearer(nearest_around(self.grid, flow.inverse_distance), flow.inverse_distance)
        segments[behind & (segments != 0)] = NONE
        if self._has_depth:
            segments[(np.isfinite(flow.inverse_distance) & ~flow.textured) | behind] = 0
        segments[(intruders | (claimed & ~behind)) & (segments <= 0)] = STRAY
