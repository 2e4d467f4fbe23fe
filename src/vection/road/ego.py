"""The camera's own car, in metres: keyframe odometry, at the scale that the road gives (Sec. IV-A, B)."""

import numpy as np

from vection.data.rig import Camera
from vection.data.stopwatch import Stopwatch
from vection.geometry import Array
from vection.geometry.poses import LEVEL_CAMERA, invert, pose
from vection.road.ground import Ground, ground_beside
from vection.road.keyframes import MIN_TRACKS, Fix, Keyframes
from vection.road.plane import PlaneFinder
from vection.road.route import Route
from vection.road.scale import Scale, in_metres
from vection.settings import RoadSettings
from vection.vision.corners import Corners, spacing_for
from vection.vision.patches import PatchTracker, pyramid

KEYFRAME_M, KEYFRAME_S = 0.3, 0.06
THINNED_SHARE = 0.7
PATH_KEYFRAMES = 20
UNSEEN_ROAD_SIGMA = 0.1


class Ego:
    """For each image: `follow`, `shun` the movers, `add_keyframe` if it `needs_keyframe`, and `fix`."""

    def __init__(self, camera: Camera, height_m: float, settings: RoadSettings, stopwatch: Stopwatch) -> None:
        self._height_m, self._wanted, self._lap = height_m, settings.tracks, stopwatch.lap
        self._spacing_px = spacing_for(settings.tracks, camera)
        self.T_world_camera = self._T_world_before = pose(LEVEL_CAMERA, np.zeros(3))
        self.tracks, self._tracks_at_keyframe = PatchTracker(camera), 0
        self._keyframes = Keyframes(self.T_world_camera, camera.focal_px)
        self.scale = Scale(self._keyframes, PlaneFinder(camera, height_m, settings.range_m), height_m)
        self.fixes: list[Fix] = []
        self.seconds = 0.0
        """Since the image before."""
        self._t_ns = self._keyframe_ns = 0
        self._before, self._located = self._keyframes.fix(0), False

    @property
    def is_lost(self) -> bool:
        return bool(self.fixes) and not self._located

    @property
    def is_metric(self) -> bool:
        """Standing at the start needs no scale."""
        return self.scale.is_known or not self.T_world_camera[:3, 3].any()

    @property
    def speed(self) -> float:
        moved_m = np.linalg.norm((self.T_world_camera - self._T_world_before)[:3, 3])
        return float(moved_m / self.seconds) if self.seconds else 0.0

    @property
    def needs_keyframe(self) -> bool:
        moved_m = np.linalg.norm(self._keyframes.fix(self._t_ns).T_key_camera[:3, 3]) * self.scale.metres
        is_thin = len(self.tracks) < THINNED_SHARE * self._tracks_at_keyframe
        if not self._located or is_thin or (moved_m and not self._keyframes.has_map):
            return True
        return bool(moved_m > KEYFRAME_M and (self._t_ns - self._keyframe_ns) / 1e9 > KEYFRAME_S)

    def follow(self, image: Array, t_ns: int) -> None:
        self.seconds, self._t_ns = (t_ns - self._t_ns) / 1e9 if self.fixes else 0.0, t_ns
        self._before, self._T_world_before = self._keyframes.fix(t_ns), self.T_world_camera
        self.tracks.follow(pyramid(image), invert(self._keyframes.step(self.seconds)))
        self._lap("tracking")
        self._located = bool(self.fixes) and self._keyframes.locate(self.tracks, self.seconds)
        self._advance()
        self._lap("pose")

    def shun(self, shunned: Array) -> None:
        """Drops the tracks on which this image is true."""
        self.tracks.keep(~_at(shunned, self.tracks.pixels))

    def add_keyframe(self, shunned: Array, covered: Array) -> None:
        """No track starts on what is `shunned`, and what is `covered` is not taken for road."""
        corners = Corners(self.tracks.levels[1]).pick(self._spacing_px, 2 * self._wanted, self.tracks.pixels)
        self.tracks.add(corners[~_at(shunned, corners)])
        self._lap("corners")
        self._keyframes.add(self._t_ns, self.tracks)
        self._tracks_at_keyframe, self._keyframe_ns = len(self.tracks), self._t_ns
        self._lap("window")
        self.scale.add_keyframe(self.tracks.levels, covered)
        self._advance()
        self._lap("road")

    def fix(self) -> bool:
        """Keeps the image's pose, and says so, if it was found. The first needs only enough tracks."""
        if found := self._located if self.fixes else len(self.tracks) >= MIN_TRACKS:
            self.fixes.append(self._keyframes.fix(self._t_ns))
        return found

    def points(self) -> Array:
        """Of the tracks, in the camera's frame; NaN where the distance is not known."""
        return self._keyframes.points(self.tracks) * self.scale.metres

    def ground(self, points: Array) -> Ground:
        """Beside points in the camera's frame, by the path so far."""
        path = invert(self._keyframes.T_odometry_camera) @ np.array(self._keyframes.poses[-PATH_KEYFRAMES:])
        path[:, :3, 3] *= self.scale.metres
        ground = ground_beside(points, path, self.scale.up)
        if self.scale.is_known:
            return ground
        return ground._replace(sigma_m=ground.sigma_m + UNSEEN_ROAD_SIGMA * np.linalg.norm(points, axis=1))

    def route(self) -> Route:
        """Every fix, at the scale that all the readings give."""
        t_ns, keys, steps = map(np.array, zip(*self.fixes, strict=True))
        logs = self.scale.revise()
        steps[:, :3, 3] *= np.exp(logs)[keys, None]
        poses = in_metres(np.array(self._keyframes.poses), logs)[keys] @ steps
        travelled = np.cumsum(np.linalg.norm(np.diff(poses[:, :3, 3], axis=0, prepend=poses[:1, :3, 3]), axis=1))
        return Route((t_ns - t_ns[0]) / 1e9, poses, travelled, self.scale.up, self._height_m)

    def _advance(self) -> None:
        """Moves the live pose on by the odometry's step. So it never jumps when the scale is revised."""
        T_odometry_camera, scale = self._keyframes.T_odometry_camera, self.scale
        if len(scale.readings) <= 1 and scale.road_seen:  # the first scale is also that of the steps so far
            position = T_odometry_camera[:3, 3] * scale.metres
        else:
            position = self._T_world_before[:3, 3] + self._keyframes.moved_since(self._before) * scale.metres
        self.T_world_camera = pose(T_odometry_camera[:3, :3], position)


def _at(image: Array, pixels: Array) -> Array:
    columns, rows = pixels.astype(int).T
    return image[rows, columns]
