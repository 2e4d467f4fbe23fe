"""The rigid method's step."""

import numpy as np

from vection.bodies import masks
from vection.bodies.group import Group
from vection.bodies.landmarks import Landmarks
from vection.bodies.scenery import Scenery
from vection.bodies.sorter import CLEAR_DISAGREEMENT, Sorter
from vection.data.alerts import Alerts
from vection.data.estimate import WORLD, Estimate, Status, unsure_tracks
from vection.data.frame import Frame
from vection.data.result import Hindsight
from vection.data.rig import Rig
from vection.data.stopwatch import Stopwatch
from vection.geometry import Array
from vection.geometry.poses import LEVEL_CAMERA, invert, pose, tidy
from vection.rigid.background import Background
from vection.rigid.flow import CELL_PX
from vection.rigid.local_map import LocalMap
from vection.rigid.locator import Locator
from vection.rigid.prediction import Predictor
from vection.settings import Settings
from vection.vision.depth import DepthRanger
from vection.vision.frontend import Frontend, Ranger
from vection.vision.patches import pyramid
from vection.vision.stereo import StereoMatcher

STATE_GAP_S, HURRIED_GAP_S = 0.19, 0.06
GRID_GAP_S = 0.045
THINNED_SHARE, SCARCE_TRACKS = 0.7, 60
PATIENCE_S = 1.0  # for the background to show again, before tracking starts afresh
GUIDE_TRACKS = 40


class RigidOdometry:
    """The grid says what is background. Tracks on it, held by a local map, say where the rig is."""

    def __init__(self, rig: Rig, settings: Settings, stopwatch: Stopwatch) -> None:
        camera, self._settings, self._lap = rig.cameras[0], settings, stopwatch.lap
        ranger: Ranger = DepthRanger(camera) if rig.depth else StereoMatcher(*rig.cameras[:2])
        self._has_depth, self._segmenting = rig.depth, settings.conflict.mode != "off"
        self._frontend = Frontend(camera, ranger, settings.rigid.tracks)
        self._landmarks = Landmarks(np.array([camera.T_rig_camera, ranger.T_rig_second]))
        self._sorter = Sorter(self._landmarks)
        self._map = LocalMap(self._sorter, self._segmenting)
        self._background = Background(camera, ranger, self._segmenting)
        self._locator = Locator(camera, ranger, self._frontend, self._landmarks)
        self._predictor, self._scenery, self._alerts = Predictor(), Scenery(upright=False), Alerts()
        self._T_world_rig = pose(LEVEL_CAMERA @ camera.T_rig_camera[:3, :3].T, np.zeros(3))
        self._grid_ns, self._T_at_grid = 0, self._T_world_rig
        self._last_ns: int | None = None
        self._located_ns: int | None = None
        self._trusted_at_state = 0

    @property
    def warnings(self) -> list[str]:
        return self._alerts.warnings

    def track(self, frame: Frame) -> Estimate:
        self._alerts.seconds(frame.t_ns)
        if frame.images[0] is None:
            return self._unposed(frame, None)
        seconds = 0.0 if self._last_ns is None else min((frame.t_ns - self._last_ns) / 1e9, PATIENCE_S)
        self._last_ns = frame.t_ns
        levels, other = pyramid(frame.images[0]), frame.depth if self._has_depth else frame.images[1]
        T_before, scarce, due = self._T_world_rig, self._trusted() < SCARCE_TRACKS, self._state_is_due(frame.t_ns)

        step, prior = self._predictor.step(seconds)
        flow, by_grid = None, None
        # At a high frame rate the grid takes every other frame while all is calm. Slow movers then show better.
        if scarce or due or self._predictor.is_turning or (frame.t_ns - self._grid_ns) / 1e9 > GRID_GAP_S:
            guess = tidy(invert(self._T_at_grid) @ T_before @ step)
            flow = self._background.follow(levels, other, guess)
            by_grid = self._background.motion(flow, guess, prior)
        T_predicted = T_before @ step if by_grid is None else self._T_at_grid @ by_grid
        self._lap("scene flow")
        self._frontend.follow(levels, invert(T_predicted) @ T_before, frame.ignore)
        self._sorter.follow(frame.t_ns, self._rows(), self._frontend.tracks.sightings)
        self._lap("tracking")
        guided = self._predictor.by_guide(seconds) if scarce else None
        fix = self._locator.locate(*guided or (T_predicted, prior), other, revive=due or scarce)
        self._T_world_rig = T_tracked = tidy(fix.T_world_rig if fix.holds or by_grid is None else T_predicted)
        located = self._is_anchored(frame.t_ns) and (fix.holds or by_grid is not None)
        self._lap("pose")
        if flow:
            moved = invert(self._T_at_grid) @ T_tracked if located else None
            self._background.update(frame.t_ns, flow, moved, T_tracked, self._claimed())
            self._lap("segmentation")
            located = self._add_state(frame.t_ns, other, fix.noise_px, located) if due else located
            self._grid_ns, self._T_at_grid = frame.t_ns, self._T_world_rig
        self._predictor.note(seconds, T_before, T_tracked, self._T_world_rig, self._guide(), located)
        return self._posed(frame, (T_predicted - T_before)[:3, 3]) if located else self._unposed(frame, levels)

    def finish(self) -> Hindsight:
        """The rig's trajectory and the bodies', with hindsight."""
        return Hindsight(*self._scenery.finish(self._map.trajectory()))

    def _rows(self) -> Array:
        return self._landmarks.find(self._frontend.tracks.ids)

    def _trusted(self) -> int:
        return int(np.count_nonzero(self._landmarks.labels[self._rows()] == WORLD))

    def _guide(self) -> Group | None:
        """The mover that fills most of the view, if one is large."""
        large = (group for group in self._map.movers if self._sorter.in_view(group.label) >= GUIDE_TRACKS)
        return max(large, key=lambda group: self._sorter.in_view(group.label), default=None)

    def _is_anchored(self, t_ns: int) -> bool:
        return self._located_ns is not None and (t_ns - self._located_ns) / 1e9 <= PATIENCE_S

    def _claimed(self) -> Array:
        """The cells among the tracks of known movers, which may be too slow to show in one frame's flow."""
        labels, pixels = self._landmarks.labels[self._rows()], self._frontend.tracks.pixels
        on_movers = np.any(labels[:, None] == [group.label for group in self._map.movers], axis=1)
        return self._background.count_near(pixels[on_movers]) > 2 * self._background.count_near(pixels[labels == WORLD])

    def _state_is_due(self, t_ns: int) -> bool:
        thinned = self._trusted() <= max(THINNED_SHARE * self._trusted_at_state, SCARCE_TRACKS / 2)
        gap_s = HURRIED_GAP_S if thinned else STATE_GAP_S
        return not len(self._map.times) or (t_ns - self._map.times[-1]) / 1e9 > gap_s

    def _add_state(self, t_ns: int, other: Array | None, noise_px: float, located: bool) -> bool:
        """Returns whether the rig is located after it."""
        tracks, landmarks, background = self._frontend.tracks, self._landmarks, self._background
        scarce = self._trusted() < SCARCE_TRACKS
        lasting = [g.label for g in self._sorter.groups if g.disagreement > CLEAR_DISAGREEMENT and len(g.poses) > 3]
        self._frontend.replenish(landmarks.labels[self._rows()], lasting)
        landmarks.add_state(tracks.ids, *self._frontend.sight(other, noise_px))
        self._lap("corners and depth")
        rows, cells = self._rows(), background.grid.cell_of(tracks.pixels)
        # In a fast turn few tracks would outlive their probation, so those well clear of movers are spared it.
        clear = background.still & (background.count_around(background.moving) == 0) & scarce & located
        self._map.add_state(t_ns, self._T_world_rig, rows[clear[cells]], rows[background.moving[cells]])
        if not self._is_anchored(t_ns) and (located := self._map.start_afresh(rows[~self._claimed()[cells]])):
            self._restarted(t_ns)
        self._T_world_rig = self._map.poses[-1].copy()
        self._map.slide()
        self._lap("local map")
        if located and self._segmenting:
            window = self._map
            self._scenery.add_state(
                self._sorter, window.recent_times, window.recent_poses, window.moving, tracks, window.sigma_m
            )
            self._scenery.look()
        tracks.remember(landmarks.rows["id"][self._sorter.members(WORLD)])
        tracks.keep(~self._sorter.hopeless()[rows])
        self._trusted_at_state = self._trusted()
        self._lap("bodies and places")
        return located

    def _restarted(self, t_ns: int) -> None:
        self._background.forget()
        if self._located_ns is not None:
            self._scenery.lose_track()
            self._alerts.tell(t_ns, "tracking starts afresh after being lost, and is off until a place is known again.")

    def _posed(self, frame: Frame, felt_shift: Array) -> Estimate:
        self._located_ns, tracks = frame.t_ns, self._frontend.tracks
        self._map.add_frame(frame.t_ns, self._T_world_rig)
        T_world_rig, jump_m = self._scenery.place_rig(self._T_world_rig, felt_shift)
        bodies, seen = self._scenery.locate(frame.t_ns, self._sorter, tracks, self._rows(), self._T_world_rig)
        self._lap("bodies and places")
        return Estimate(
            t_ns=frame.t_ns,
            T_world_rig=T_world_rig,
            status="tracking",
            conflict=self._in_conflict(),
            bodies=bodies,
            tracks=seen,
            mask=self._mask(frame, tracks.levels),
            figures=self._figures(jump_m),
        )

    def _unposed(self, frame: Frame, levels: list[Array] | None) -> Estimate:
        status: Status = "starting" if self._located_ns is None else "lost"
        if status == "starting" and self._alerts.seconds(frame.t_ns) > 2 * PATIENCE_S:
            cause = "the depth" if self._has_depth else "the stereo calibration"
            self._alerts.tell(
                frame.t_ns,
                f"tracking cannot start: too few points have a distance. Check the light, and {cause}.",
                most=1,
            )
        return Estimate(
            t_ns=frame.t_ns,
            T_world_rig=None,
            status=status,
            conflict=self._in_conflict(),
            tracks=unsure_tracks(self._frontend.tracks.pixels[: None if levels else 0]),
            mask=self._mask(frame, levels) if levels else None,
            figures=self._figures(np.nan),
        )

    def _in_conflict(self) -> bool:
        return bool(self._background.moving.mean() > self._settings.conflict.max_moving_share)

    def _mask(self, frame: Frame, levels: list[Array]) -> Array | None:
        if not self._settings.masks:
            return None
        background, tracks = self._background, self._frontend.tracks
        trusted = tracks.pixels[self._landmarks.labels[self._rows()] == WORLD]
        pixels, none = np.vstack([background.grid.pixels, trusted]), np.zeros(len(trusted), bool)
        moving, still = np.append(background.moving, none), np.append(background.still, ~none)
        mask = masks.spread(levels, pixels, moving, still, [], CELL_PX, frame.depth)
        self._lap("masks")
        return mask

    def _figures(self, jump_m: float) -> dict[str, float]:
        labels = self._landmarks.labels[self._rows()]
        return {
            "tracks": len(labels),
            "trusted_tracks": int(np.count_nonzero(labels == WORLD)),
            "moving_tracks": sum(int(np.count_nonzero(labels == group.label)) for group in self._map.moving),
            "motions": self._background.motions,
            "background_share": float(self._background.still.mean()),
            "moving_share": float(self._background.moving.mean()),
            "jump_m": jump_m,
        }
