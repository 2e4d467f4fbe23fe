"""The rigid method's step."""

from dataclasses import dataclass, replace

import numpy as np

from vection.bodies.scenery import Scenery
from vection.data.estimate import WORLD, Estimate, Status, unsure_tracks
from vection.data.frame import Frame
from vection.data.result import Hindsight
from vection.data.rig import Rig
from vection.data.stopwatch import Stopwatch
from vection.estimator.landmarks import Landmarks
from vection.geometry import Array
from vection.geometry.poses import LEVEL_CAMERA, invert, pose
from vection.motion.classifier import Classifier
from vection.motion.group import CLEAR_DISAGREEMENT
from vection.rigid.background import Background
from vection.rigid.flow import Flow
from vection.rigid.health import Health
from vection.rigid.local_map import LocalMap
from vection.rigid.locator import Locator
from vection.rigid.prediction import Fix, Predictor
from vection.settings import Settings
from vection.vision.depth import DepthRanger
from vection.vision.frontend import Frontend, Ranger
from vection.vision.patches import pyramid
from vection.vision.stereo import StereoMatcher

LONGEST_GAP_S, HURRIED_GAP_S = 0.28, 0.06  # between states
GRID_GAP_S = 0.09
THINNED_SHARE, SCARCE_TRACKS = 0.7, 60
PATIENCE_S = 1.0  # for the background to show again, before tracking starts afresh


@dataclass(frozen=True, eq=False)
class _View:
    """A frame as the step's blocks take it."""

    frame: Frame
    seconds: float
    """Since the last one."""
    levels: list[Array]
    other: Array | None
    """The depth, or the second image."""
    scarce: bool
    """Whether few trusted tracks came into it."""
    is_state: bool
    is_for_grid: bool


class RigidOdometry:
    """The grid says what is background. Tracks on it, held by a local map, say where the rig is."""

    def __init__(self, rig: Rig, settings: Settings, stopwatch: Stopwatch) -> None:
        camera, self._settings, self._lap = rig.cameras[0], settings, stopwatch.lap
        ranger: Ranger = DepthRanger(camera) if rig.depth else StereoMatcher(*rig.cameras[:2])
        self._has_depth, self._segmenting = rig.depth, settings.conflict.mode != "off"
        self._frontend = Frontend(camera, ranger, settings.rigid.tracks)
        self._landmarks = Landmarks(np.array([camera.T_rig_camera, ranger.T_rig_second]))
        self._classifier = Classifier(self._landmarks)
        self._map = LocalMap(self._classifier, self._segmenting, stereo=not rig.depth)
        self._background = Background(camera, ranger, self._segmenting)
        self._locator = Locator(camera, ranger, self._frontend, self._landmarks)
        self._predictor = Predictor(pose(LEVEL_CAMERA @ camera.T_rig_camera[:3, :3].T, np.zeros(3)))
        self._scenery, self._health = Scenery(upright=False), Health()
        self._alerts = self._health.alerts
        self._last_ns: int | None = None
        self._located_ns: int | None = None
        self._trusted_at_state = 0

    @property
    def warnings(self) -> list[str]:
        return self._alerts.warnings

    def track(self, frame: Frame) -> Estimate:
        if not (view := self._view(frame)):
            return self._unposed(frame, None)
        predicted = self._predictor.predict(view.seconds)
        flow, by_grid = self._follow_grid(view, predicted) if view.is_for_grid else (None, predicted)
        self._follow_tracks(view, by_grid)
        tracked = self._locate(view, predicted, by_grid)
        if flow:
            self._segment(view, flow, tracked)
        if tracked.measured:
            self._map.window.add_frame(frame.t_ns, tracked.T_world_rig)
        revised = self._add_state(view, tracked) if view.is_state else tracked
        estimate = self._posed(view, by_grid, revised) if revised.measured else self._unposed(frame, view)
        self._health.note_frame(frame.t_ns, estimate.status == "lost")
        self._predictor.note(view.seconds, tracked, revised, self._map.guide())
        return estimate

    def finish(self) -> Hindsight:
        """The rig's trajectory and the bodies', with hindsight."""
        self._map.window.settle(self._map.settled)
        trajectory, bodies = self._scenery.finish(self._map.settled.trajectory())
        return Hindsight(trajectory, bodies, doubts=self._health.doubts(self._scenery.atlas.bridges))

    def _view(self, frame: Frame) -> _View | None:
        t_ns, image, times = frame.t_ns, frame.images[0], self._landmarks.t_ns
        self._alerts.seconds(t_ns)
        if image is None:
            return None
        seconds = 0.0 if self._last_ns is None else min((t_ns - self._last_ns) / 1e9, PATIENCE_S)
        self._last_ns, trusted = t_ns, self._trusted()
        scarce = trusted < SCARCE_TRACKS
        thinned = trusted <= max(THINNED_SHARE * self._trusted_at_state, SCARCE_TRACKS / 2)
        gap_s = HURRIED_GAP_S if thinned else LONGEST_GAP_S - seconds
        is_state = not len(times) or (t_ns - int(times[-1])) / 1e9 > gap_s
        # While all is calm the grid takes about ten frames a second. Slow movers then show better.
        is_calm = not (scarce or self._predictor.is_turning)
        is_for_grid = is_state or not is_calm or (t_ns - self._background.t_ns) / 1e9 > GRID_GAP_S
        other = frame.depth if self._has_depth else frame.images[1]
        view = _View(frame, seconds, pyramid(image), other, scarce, is_state, is_for_grid)
        self._lap("tracking")
        return view

    def _follow_grid(self, view: _View, predicted: Fix) -> tuple[Flow, Fix]:
        flow = self._background.follow(view.levels, view.other, predicted)
        by_grid = self._background.locate(flow, predicted)
        self._lap("scene flow")
        return flow, by_grid

    def _follow_tracks(self, view: _View, guess: Fix) -> None:
        self._frontend.follow(view.levels, invert(guess.T_world_rig) @ self._predictor.T_world_rig, view.frame.ignore)
        self._classifier.follow(view.frame.t_ns, self._rows(), self._frontend.tracks.observations)
        self._lap("tracking")

    def _locate(self, view: _View, predicted: Fix, by_grid: Fix) -> Fix:
        """By the tracks; or by the grid, where blur has left too few."""
        guided = self._predictor.by_guide(view.seconds) if view.scarce else None
        # The grid may have gone with a mover that has only just come, so the tracks are not held to its pose.
        fix = self._locator.locate(guided or predicted, by_grid, view.other, revive=view.is_state or view.scarce)
        fix = by_grid if by_grid.measured and not fix.measured else fix
        self._lap("pose")
        return fix if self._is_anchored(view.frame.t_ns) else replace(fix, measured=False)

    def _segment(self, view: _View, flow: Flow, fix: Fix) -> None:
        self._background.segment(view.frame.t_ns, flow, fix, self._claimed())
        self._lap("segmentation")

    def _rows(self) -> Array:
        return self._landmarks.find(self._frontend.tracks.ids)

    def _labels(self) -> Array:
        return self._landmarks.labels[self._rows()]

    def _trusted(self) -> int:
        return int(np.count_nonzero(self._labels() == WORLD))

    def _is_anchored(self, t_ns: int) -> bool:
        return self._located_ns is not None and (t_ns - self._located_ns) / 1e9 <= PATIENCE_S

    def _claimed(self) -> Array:
        """The cells among the tracks of known movers, which may be too slow to show in one frame's flow."""
        if not self._map.movers:
            return np.zeros_like(self._background.moving)
        labels, pixels = self._labels(), self._frontend.tracks.pixels
        on_movers = np.any([labels == group.label for group in self._map.movers], axis=0)
        return self._background.claimed_by(pixels[on_movers], pixels[labels == WORLD])

    def _add_state(self, view: _View, fix: Fix) -> Fix:
        """Renews the tracks, adjusts the local map, and looks for known bodies and places."""
        tracks, landmarks, background, local = self._frontend.tracks, self._landmarks, self._background, self._map
        t_ns, located, scarce = view.frame.t_ns, fix.measured, self._trusted() < SCARCE_TRACKS
        lasting = [g.label for g in self._classifier.groups if g.disagreement > CLEAR_DISAGREEMENT and len(g.poses) > 3]
        self._frontend.replenish(self._labels(), lasting)
        landmarks.add_state(t_ns, tracks.ids, *self._frontend.observe(view.other, fix.noise_px))
        self._lap("corners and depth")
        rows, cells = self._rows(), background.grid.cell_of(tracks.pixels)
        # In a fast turn few tracks would outlive their probation, so those well clear of movers are spared it.
        spared = rows[background.clear[cells]] if scarce and located else rows[:0]
        local.add_state(t_ns, fix.T_world_rig, spared, rows[background.moving[cells]])
        self._health.note_state(t_ns, self._classifier.explanation, local.held_m)
        if not self._is_anchored(t_ns) and (located := local.start_afresh(rows[~self._claimed()[cells]])):
            self._restarted(t_ns)
        background.T_world_rig = T_world_rig = local.window.poses[-1].copy()
        local.slide()
        hopeless = self._classifier.conclude()
        self._lap("local map")
        if located and self._segmenting:
            times, poses = local.window.recent_times, local.window.recent_poses
            self._scenery.add_state(self._classifier, times, poses, local.moving, tracks, local.sigma_m)
            self._scenery.look()
        tracks.remember(landmarks.rows["id"][landmarks.members(WORLD)])
        tracks.keep(~hopeless[rows])
        self._trusted_at_state = self._trusted()
        self._lap("bodies and places")
        return replace(fix, T_world_rig=T_world_rig, measured=located)

    def _restarted(self, t_ns: int) -> None:
        self._background.forget()
        self._map.window.add_frame(t_ns, self._map.window.poses[-1])
        if self._located_ns is not None:
            self._scenery.lose_track()
            self._health.restarted(t_ns)

    def _posed(self, view: _View, expected: Fix, fix: Fix) -> Estimate:
        t_ns = self._located_ns = view.frame.t_ns
        felt_shift = (expected.T_world_rig - self._predictor.T_world_rig)[:3, 3]
        T_world_rig, jump_m = self._scenery.place_rig(fix.T_world_rig, felt_shift)
        bodies, seen = self._scenery.locate(
            t_ns, self._classifier, self._frontend.tracks, self._rows(), fix.T_world_rig
        )
        self._lap("bodies and places")
        figures = self._figures(jump_m)
        return Estimate(
            t_ns=t_ns,
            T_world_rig=T_world_rig,
            status="tracking",
            conflict=figures["moving_share"] > self._settings.conflict.max_moving_share,
            bodies=bodies,
            tracks=seen,
            mask=self._mask(view),
            figures=figures,
        )

    def _unposed(self, frame: Frame, view: _View | None) -> Estimate:
        status: Status = "starting" if self._located_ns is None else "lost"
        if status == "starting" and self._alerts.seconds(frame.t_ns) > 2 * PATIENCE_S:
            cause = "the depth" if self._has_depth else "the stereo calibration"
            message = f"tracking cannot start: too few points have a distance. Check the light, and {cause}."
            self._alerts.tell(frame.t_ns, message, most=1)
        figures = self._figures(np.nan)
        return Estimate(
            t_ns=frame.t_ns,
            T_world_rig=None,
            status=status,
            conflict=figures["moving_share"] > self._settings.conflict.max_moving_share,
            tracks=unsure_tracks(self._frontend.tracks.pixels[: None if view else 0]),
            mask=self._mask(view) if view else None,
            figures=figures,
        )

    def _mask(self, view: _View) -> Array | None:
        if not self._settings.masks:
            return None
        trusted = self._frontend.tracks.pixels[self._labels() == WORLD]
        mask = self._background.mask(view.frame.t_ns, view.levels, view.frame.depth, trusted)
        self._lap("masks")
        return mask

    def _figures(self, jump_m: float) -> dict[str, float]:
        labels, background = self._labels(), self._background
        return {
            "tracks": len(labels),
            "trusted_tracks": int(np.count_nonzero(labels == WORLD)),
            "moving_tracks": sum(int(np.count_nonzero(labels == group.label)) for group in self._map.moving),
            "motions": background.motions,
            "background_share": int(np.count_nonzero(background.still)) / len(background.moving),
            "moving_share": int(np.count_nonzero(background.moving)) / len(background.moving),
            "position_sigma_m": self._map.sigma_m if np.isfinite(jump_m) else np.nan,
            "jump_m": jump_m,
        }
