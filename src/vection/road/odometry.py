"""The road method's step."""

from pathlib import Path

import numpy as np

from vection.data.alerts import Alerts
from vection.data.estimate import UNSURE, WORLD, Estimate, Status, Tracks, unsure_tracks
from vection.data.frame import PreparedFrame
from vection.data.result import Hindsight, Trajectory
from vection.data.rig import Rig
from vection.data.spells import Spells
from vection.data.stopwatch import Stopwatch
from vection.data.verdict import Doubt
from vection.geometry import Array
from vection.geometry.poses import invert, transform
from vection.road.course import Course, refit
from vection.road.detections import Detection, detections_of
from vection.road.detector import Detector
from vection.road.ego import Ego
from vection.road.keypoints import KeypointFinder
from vection.road.parking import SIZE_SIGMA
from vection.road.pinhole import Pinhole
from vection.road.route import Route
from vection.road.shape import KEYPOINTS, ShapePrior
from vection.road.traffic import Traffic
from vection.settings import Settings

LOST = "lost, since too few points can be followed. The gap is bridged at the last velocity."
NO_SCALE = "The road was never seen, so there is no scale. Point the camera along the road."
BRIDGED = "Too few points could be followed, so the gap is bridged at the last velocity. Later poses may be offset."
UNMEASURED = "The road was not seen, so the scale is a guess and distances may be wrong. Keep the road in view."
MAX_SCALE_SIGMA = 0.1  # as a share of the scale


class RoadOdometry:
    """Fig. 2 of the paper. The odometry and the cars work in the first camera's frame, which starts level."""

    def __init__(
        self, rig: Rig, height_m: float, settings: Settings, prior: ShapePrior | None, stopwatch: Stopwatch
    ) -> None:
        camera = rig.cameras[0]
        self._settings, self._lap, self._T_camera_rig = settings, stopwatch.lap, invert(camera.T_rig_camera)
        self._pinhole, self._prior = Pinhole(camera), prior or ShapePrior.shipped()
        self._ego = Ego(camera, height_m, settings.road, stopwatch)
        self._traffic = Traffic(self._pinhole, height_m, self._prior)
        self._find_keypoints = KeypointFinder(settings.road.keypoint_model) if settings.road.keypoints else None
        self._detect = Detector(Path(settings.model)) if settings.model else None
        self._alerts = Alerts()
        self._lost, self._unmeasured = Spells(BRIDGED, bad_s=1), Spells(UNMEASURED, doubtful_s=2)

    @property
    def warnings(self) -> list[str]:
        return self._alerts.warnings

    def track(self, frame: PreparedFrame) -> Estimate:
        self._alerts.seconds(frame.t_ns)
        if (image := frame.images[0]) is None:
            return self._unposed(frame)
        ego, traffic = self._ego, self._traffic

        ego.follow(image, frame.t_ns)
        traffic.associate(self._detections(frame, image), ego.T_world_camera, ego.seconds)
        self._lap("association")
        ego.shun(movers := self._hidden(frame, parked_too=False))
        if ego.needs_keyframe:
            ego.add_keyframe(movers, covered=self._hidden(frame, parked_too=True))
        self._alerts.watch(ego.is_lost, frame.t_ns, LOST)
        self._lost.watch(ego.is_lost, frame.t_ns)
        is_vague = ego.scale.is_known and ego.scale.variance > MAX_SCALE_SIGMA**2
        self._unmeasured.watch(is_vague or not ego.is_metric, frame.t_ns)
        if not ego.fix():
            return self._unposed(frame)
        traffic.update(ego.T_world_camera, ego.ground)
        self._lap("cars")
        return self._posed(frame) if ego.is_metric else self._unposed(frame)

    def finish(self) -> Hindsight:
        """The rig's trajectory and the cars', with hindsight."""
        from vection.road.graph import optimise  # GTSAM takes a while to load

        ego, histories = self._ego, self._traffic.histories
        if not ego.fixes:
            return Hindsight(Trajectory.of({}))

        route = ego.route()
        courses = {id: refit(history, route, self._prior, self._pinhole.focal) for id, history in histories.items()}
        for course in courses.values():
            self._steady_scale(course, route)
        if not ego.is_metric:
            self.warnings.append(NO_SCALE)
            return Hindsight(Trajectory.of({}), doubts=(Doubt(ego.fixes[0].t_ns, ego.fixes[-1].t_ns, "bad", NO_SCALE),))
        route = ego.route()
        courses = {id: course.parked_if_standing(route) for id, course in courses.items()}
        cameras, paths = optimise(route, courses, self._settings.road.confidences)

        t_ns = np.array([fix.t_ns for fix in ego.fixes])
        return Hindsight(
            Trajectory(t_ns, cameras @ self._T_camera_rig),
            bodies={id: Trajectory(t_ns[course.span], paths[id]) for id, course in courses.items()},
            cars={id: course.car for id, course in courses.items()},
            doubts=self._lost.doubts + self._unmeasured.doubts,
        )

    def _detections(self, frame: PreparedFrame, image: Array) -> list[Detection]:
        """The frame's own boxes and keypoints, and the networks' where it has none."""
        detections = np.empty((0, 5)) if frame.detections is None else frame.detections
        if self._detect and frame.detections is None:
            detections = self._detect(image if frame.colour is None else frame.colour)
            self._lap("detection")
        given = frame.keypoints
        keypoints = np.full((len(detections), KEYPOINTS, 3), np.nan) if given is None else given.copy()
        if self._find_keypoints:
            lacking = np.isnan(keypoints[..., 2]).all(axis=1)
            keypoints[lacking] = self._find_keypoints(image, detections[lacking])
        self._lap("keypoints")
        return detections_of(len(self._ego.fixes), detections, keypoints, self._pinhole)

    def _hidden(self, frame: PreparedFrame, *, parked_too: bool) -> Array:
        """An image that is true on cars, and on what the user ignores."""
        cars = self._traffic.paint(self._ego.T_world_camera, parked_too=parked_too)
        return cars if frame.ignore is None else cars | (frame.ignore != 0)

    def _steady_scale(self, course: Course, route: Route) -> None:
        """How far a parked car seems says how far the camera has gone."""
        if (standing := course.standing(route)) and standing.sigma < SIZE_SIGMA / 2:
            fix = self._ego.fixes[course.frames[len(course.frames) * 2 // 3]]
            self._ego.scale.suggest(fix.key, 1 / standing.factor, SIZE_SIGMA)

    def _unposed(self, frame: PreparedFrame) -> Estimate:
        status: Status = "lost" if self._ego.scale.is_known else "starting"
        tracks = unsure_tracks(self._ego.tracks.pixels[: 0 if frame.images[0] is None else None])
        figures = {"tracks": len(tracks.pixels), "cars": 0, "road_seen": 0, "scale_sigma": np.nan, "speed_mps": np.nan}
        return Estimate(t_ns=frame.t_ns, T_world_rig=None, status=status, tracks=tracks, figures=figures)

    def _posed(self, frame: PreparedFrame) -> Estimate:
        ego, traffic = self._ego, self._traffic
        T_world_rig = ego.T_world_camera @ self._T_camera_rig
        bodies = traffic.bodies(T_world_rig)
        points = transform(invert(self._T_camera_rig), ego.points())
        labels = np.where(np.isnan(points[:, 0]), UNSURE, WORLD)
        return Estimate(
            t_ns=frame.t_ns,
            T_world_rig=T_world_rig,
            status="tracking",
            conflict=bool(traffic.moving()),
            bodies=bodies,
            tracks=Tracks(pixels=ego.tracks.pixels.copy(), labels=labels, points=points),
            mask=traffic.mask(ego.T_world_camera) if self._settings.masks else None,
            figures={
                "tracks": len(points),
                "cars": len(bodies),
                "road_seen": int(ego.scale.road_seen),
                "scale_sigma": np.sqrt(ego.scale.variance) if ego.scale.is_known else np.nan,
                "speed_mps": ego.speed,
            },
        )
