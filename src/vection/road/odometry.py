"""The road method's step."""

from pathlib import Path

import numpy as np

from vection.data.alerts import Alerts
from vection.data.estimate import UNSURE, WORLD, Estimate, Status, Tracks, unsure_tracks
from vection.data.frame import Frame, PreparedFrame
from vection.data.result import Hindsight, Trajectory
from vection.data.rig import Rig
from vection.data.stopwatch import Stopwatch
from vection.geometry import Array
from vection.geometry.poses import LEVEL_CAMERA, invert, pose, transform
from vection.road.detector import Detector
from vection.road.ego import MIN_TRACKS, Ego, Fix
from vection.road.glimpses import glimpses_of
from vection.road.hindsight import Drive, refit
from vection.road.keypoints import KeypointFinder
from vection.road.parking import SIZE_SIGMA
from vection.road.plane import PlaneFinder
from vection.road.scale import Reading, Scale, in_metres, smooth
from vection.road.shape import KEYPOINTS, ShapePrior
from vection.road.surface import Ground, ground_beside
from vection.road.traffic import Traffic
from vection.settings import Settings
from vection.vision.corners import Corners
from vection.vision.patches import PatchTracker, pyramid

KEYFRAME_M, KEYFRAME_S = 0.3, 0.06
THINNED_SHARE = 0.7
PATH_KEYFRAMES = 20
UNSEEN_ROAD_SIGMA = 0.1


class RoadOdometry:
    """Fig. 2 of the paper. The odometry and the cars work in the first camera's frame, which starts level."""

    def __init__(
        self, rig: Rig, height_m: float, settings: Settings, prior: ShapePrior | None, stopwatch: Stopwatch
    ) -> None:
        self._camera = camera = rig.cameras[0]
        self._height_m, self._settings, self._lap = height_m, settings, stopwatch.lap
        self._T_camera_rig = invert(camera.T_rig_camera)
        self._tracks, self._tracks_at_keyframe = PatchTracker(camera), 0
        self._T_world_camera = pose(LEVEL_CAMERA, np.zeros(3))
        self._ego = Ego(self._T_world_camera, camera.focal_px)
        self._scale = Scale(self._ego, PlaneFinder(camera, height_m, settings.road.range_m), height_m)
        self._traffic = Traffic(camera, height_m, prior or ShapePrior.shipped())
        self._find_keypoints = KeypointFinder() if settings.road.keypoints else None
        self._detect = Detector(Path(settings.model)) if settings.model else None
        self._alerts = Alerts()
        self._fixes: list[Fix] = []
        self._last_ns = self._keyframe_ns = 0

    @property
    def warnings(self) -> list[str]:
        return self._alerts.warnings

    def track(self, frame: PreparedFrame) -> Estimate:
        self._alerts.seconds(frame.t_ns)
        if (image := frame.images[0]) is None:
            return self._unposed(frame)
        seconds, self._last_ns = (frame.t_ns - self._last_ns) / 1e9 if self._fixes else 0.0, frame.t_ns
        ego, traffic, before = self._ego, self._traffic, self._ego.fix(frame.t_ns)

        self._tracks.follow(pyramid(image), invert(ego.step(seconds)))
        self._lap("tracking")
        located = ego.locate(self._tracks, seconds) if self._fixes else False
        self._lap("pose")
        detections, keypoints = self._cars_in(frame, image)
        glimpses = glimpses_of(len(self._fixes), detections, keypoints, self._camera)
        traffic.associate(glimpses, self._advanced(before), seconds)
        self._lap("association")
        shunned = traffic.paint(self._advanced(before), parked_too=False)
        shunned = shunned if frame.ignore is None else shunned | (frame.ignore != 0)
        self._tracks.keep(~_at(shunned, self._tracks.pixels))
        if not located or self._keyframe_is_due(frame.t_ns):
            self._add_keyframe(frame.t_ns, shunned, shunned | traffic.paint(self._advanced(before), parked_too=True))
        T_before, self._T_world_camera = self._T_world_camera, self._advanced(before)
        self._alerts.watch(
            not located and bool(self._fixes),
            frame.t_ns,
            "lost, since too few points can be followed. The gap is bridged at the last velocity.",
        )
        if not (located or (not self._fixes and len(self._tracks) >= MIN_TRACKS)):
            return self._unposed(frame)
        self._fixes.append(ego.fix(frame.t_ns))
        speed = float(np.linalg.norm((self._T_world_camera - T_before)[:3, 3])) / seconds if seconds else 0.0
        traffic.update(self._T_world_camera, self._ground)
        self._lap("cars")
        return self._posed(frame, speed) if self._is_metric() else self._unposed(frame)

    def finish(self) -> Hindsight:
        """The rig's trajectory and the cars', with hindsight."""
        from vection.road.graph import optimise  # GTSAM takes a while to load

        if not self._fixes:
            return Hindsight(Trajectory.of({}))
        readings = list(self._scale.readings.values())
        drive = self._drive(readings)
        courses = {car.id: refit(car, drive, self._traffic.focal) for car in self._traffic.cars}
        for course in courses.values():  # how far a parked car seems says how far the camera has gone
            if (standing := course.standing(drive)) and standing.sigma < SIZE_SIGMA / 2:
                key = self._fixes[course.frames[len(course.frames) * 2 // 3]].key
                readings.append(Reading(key, self._scale.logs[key] - np.log(standing.factor), SIZE_SIGMA))
        if not (readings or self._is_metric()):
            self.warnings.append("The road was never seen, so there is no scale. Point the camera along the road.")
            return Hindsight(Trajectory.of({}))
        drive = self._drive(readings)
        for id, course in courses.items():
            if standing := course.standing(drive):
                courses[id] = course.parked(standing.factor)
        cameras, cars = optimise(drive, courses, self._settings.road.confidences) if courses else (drive.poses, {})
        t_ns = np.array([fix.t_ns for fix in self._fixes])
        bodies = {
            id: Trajectory(t_ns[course.frames[0] : course.frames[-1] + 1], cars[id]) for id, course in courses.items()
        }
        shapes = {id: course.car for id, course in courses.items()}
        return Hindsight(Trajectory(t_ns, cameras @ self._T_camera_rig), bodies, shapes)

    def _cars_in(self, frame: PreparedFrame, image: Array) -> tuple[Array, Array | None]:
        """Their boxes and keypoints."""
        detections, keypoints = np.empty((0, 5)) if frame.detections is None else frame.detections, frame.keypoints
        if self._detect and frame.detections is None:
            detections = self._detect(image if frame.colour is None else frame.colour)
            self._lap("detection")
        if self._find_keypoints:
            keypoints = np.full((len(detections), KEYPOINTS, 3), np.nan) if keypoints is None else keypoints.copy()
            lacking = np.isnan(keypoints[..., 2]).all(axis=1)
            keypoints[lacking] = self._find_keypoints(image, detections[lacking])
        self._lap("keypoints")
        return detections, keypoints

    def _keyframe_is_due(self, t_ns: int) -> bool:
        moved_m = np.linalg.norm(self._ego.fix(t_ns).T_key_camera[:3, 3]) * self._scale.metres
        if len(self._tracks) < THINNED_SHARE * self._tracks_at_keyframe or (moved_m and not self._ego.has_map):
            return True
        return bool(moved_m > KEYFRAME_M and (t_ns - self._keyframe_ns) / 1e9 > KEYFRAME_S)

    def _add_keyframe(self, t_ns: int, shunned: Array, covered: Array) -> None:
        tracks, wanted = self._tracks, self._settings.road.tracks
        spacing_px = np.sqrt(0.55 * self._camera.width * self._camera.height / wanted)
        corners = Corners(tracks.levels[1]).pick(spacing_px, 2 * wanted, tracks.pixels)
        tracks.add(corners[~_at(shunned, corners)])
        self._lap("corners")
        self._ego.add_keyframe(tracks)
        self._tracks_at_keyframe, self._keyframe_ns = len(tracks), t_ns
        self._lap("window")
        self._scale.add_keyframe(tracks.levels, covered)
        self._lap("road")

    def _advanced(self, before: Fix) -> Array:
        """The live pose, moved on by the odometry since `before`. So it never jumps when the scale is revised."""
        T_odometry_camera, moved = self._ego.T_odometry_camera, self._ego.moved_since(before) * self._scale.metres
        if len(self._scale.readings) <= 1 and self._scale.road_seen:  # the first scale is also that of the steps so far
            return pose(T_odometry_camera[:3, :3], T_odometry_camera[:3, 3] * self._scale.metres)
        return pose(T_odometry_camera[:3, :3], self._T_world_camera[:3, 3] + moved)

    def _is_metric(self) -> bool:
        """Standing at the start needs no scale."""
        return bool(self._scale.readings) or not self._T_world_camera[:3, 3].any()

    def _ground(self, points: Array) -> Ground:
        path = invert(self._ego.T_odometry_camera) @ np.array(self._ego.poses[-PATH_KEYFRAMES:])
        ground = ground_beside(points, path[:, :3, 3] * self._scale.metres, path[:, :3, :3] @ self._scale.up)
        if self._scale.readings:
            return ground
        return ground._replace(sigma_m=ground.sigma_m + UNSEEN_ROAD_SIGMA * np.linalg.norm(points, axis=1))

    def _drive(self, readings: list[Reading]) -> Drive:
        scale, keys = self._scale, np.array([fix.key for fix in self._fixes])
        scale.logs = smooth(np.array(scale.logs), np.array(self._ego.drifts), readings)
        steps = np.array([fix.T_key_camera for fix in self._fixes])
        steps[:, :3, 3] *= np.exp(scale.logs)[keys, None]
        poses = in_metres(np.array(self._ego.poses), np.array(scale.logs))[keys] @ steps
        travelled = np.cumsum(np.linalg.norm(np.diff(poses[:, :3, 3], axis=0, prepend=poses[:1, :3, 3]), axis=1))
        seconds = np.array([fix.t_ns - self._fixes[0].t_ns for fix in self._fixes]) / 1e9
        return Drive(seconds, poses, travelled, scale.up, self._height_m)

    def _unposed(self, frame: Frame) -> Estimate:
        status: Status = "lost" if self._scale.readings else "starting"
        tracks = unsure_tracks(self._tracks.pixels[: 0 if frame.images[0] is None else None])
        figures = {"tracks": len(tracks.pixels), "cars": 0, "road_seen": 0, "scale_sigma": np.nan, "speed_mps": np.nan}
        return Estimate(t_ns=frame.t_ns, T_world_rig=None, status=status, tracks=tracks, figures=figures)

    def _posed(self, frame: Frame, speed: float) -> Estimate:
        T_world_rig, scale = self._T_world_camera @ self._T_camera_rig, self._scale
        bodies = self._traffic.bodies(T_world_rig)
        points = transform(self._camera.T_rig_camera, self._ego.points(self._tracks) * scale.metres)
        labels = np.where(np.isnan(points[:, 0]), UNSURE, WORLD)
        return Estimate(
            t_ns=frame.t_ns,
            T_world_rig=T_world_rig,
            status="tracking",
            conflict=bool(self._traffic.moving()),
            bodies=bodies,
            tracks=Tracks(pixels=self._tracks.pixels.copy(), labels=labels, points=points),
            mask=self._traffic.mask(self._T_world_camera) if self._settings.masks else None,
            figures={
                "tracks": len(points),
                "cars": len(bodies),
                "road_seen": int(scale.road_seen),
                "scale_sigma": np.sqrt(scale.variance) if scale.readings else np.nan,
                "speed_mps": speed,
            },
        )


def _at(image: Array, pixels: Array) -> Array:
    columns, rows = pixels.astype(int).T
    return image[rows, columns]
