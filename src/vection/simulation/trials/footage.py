"""A draw, rendered once for every suite."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import cv2
import numpy as np
from scipy.spatial.transform import Rotation

from vection.data.frame import Frame
from vection.data.result import Trajectory
from vection.data.rig import Camera, Rig
from vection.geometry import Array
from vection.geometry.poses import invert, pose, so3_log
from vection.simulation.motion import Motion, ramp
from vection.simulation.options import check_choice, stream
from vection.simulation.render import Renderer
from vection.simulation.scenes.rgbd import sensed_depth
from vection.simulation.scenes.scene import SCENES
from vection.simulation.scenes.truth import moving_mask
from vection.simulation.sensors import ImageSensor, feel, head_on_rig, make_rig
from vection.simulation.stage import Stage
from vection.simulation.textures import noise_image
from vection.simulation.trials.draws import STORIES, SUITES, Draw
from vection.simulation.trials.faults import FAULTS, HOUR_NS, Feed

PERIOD_NS = 50_000_000
BLIND_SHARE = 0.25  # of the recording
MAX_HIDDEN = 0.9  # of the view, for a rig without an IMU


@dataclass(frozen=True, eq=False)
class Footage:
    """The rig and the frames have every sensor and no fault."""

    draw: Draw
    rig: Rig
    frames: Sequence[Frame]
    poses: Array
    """The true `T_world_rig` of each frame."""
    moving: Array
    """The share of each first image that moves."""

    def serves(self, suite: str) -> bool:
        """Whether the suite's sensors can know the path."""
        hidden = STORIES[self.draw.scene].needs_imu or self.draw.fault == "dark" or self.moving.max() > MAX_HIDDEN
        return suite != "no-imu" or not hidden

    def feed(self, suite: str) -> Feed:
        """What the suite's sensors give, with the draw's fault."""
        check_choice("suite", suite, SUITES)
        count, depth, imu = 1 if suite in ("mono", "depth") else 2, suite == "depth", suite != "no-imu"
        cameras = _moved(self.rig.cameras[:count], invert(self._origin(suite)))
        frames = [
            replace(one, images=one.images[:count], depth=one.depth if depth else None, imu=one.imu if imu else None)
            for one in self.frames
        ]
        feed, fault = (
            Feed(Rig(cameras=cameras, imu=self.rig.imu if imu else None, depth=depth), frames),
            self.draw.fault_in(suite),
        )
        return FAULTS[fault](feed, self.draw.onset_s) if fault else feed

    def truth(self, suite: str, t_ns: Array) -> Trajectory:
        """For the frames that `feed` stamped so. Faults move a stamp by under half a period, or by an hour."""
        rows = (t_ns + PERIOD_NS // 2) % HOUR_NS // PERIOD_NS
        return Trajectory(t_ns, self.poses[rows] @ self._origin(suite))

    def _origin(self, suite: str) -> Array:
        """The frame of the suite's rig, in the IMU's."""
        return self.rig.cameras[0].T_rig_camera if suite == "no-imu" else np.eye(4)


def film(draw: Draw) -> Footage:
    rig, stage = _rig(draw), Stage(stream(draw.seed, "stage"))
    motion, renderer = _staged(draw, stage, rig), Renderer(rig, stage)
    rng = stream(draw.seed, "images")
    sensors = [ImageSensor(rng, camera, noise=draw.noise, exposure=True) for camera in rig.cameras]
    blindfold = noise_image(rng, *draw.size)

    def shoot(t_ns: int) -> tuple[Frame, float]:
        t = t_ns / 1e9
        if draw.scene == "blind" and 0 <= t - draw.onset_s < BLIND_SHARE * draw.seconds:
            return Frame(t_ns=t_ns, images=[blindfold] * 2, depth=np.zeros(blindfold.shape, np.float32)), 1.0
        opens, T_world_rig, closes = motion(t + draw.exposure_s * np.array([-0.5, 0, 0.5]))
        turn = so3_log(opens[:3, :3].T @ closes[:3, :3])
        bodies, movers = stage.bodies_at(draw.start_s + t)
        views = [renderer.view(index, T_world_rig, bodies) for index in range(2)]
        images = [
            sensor.capture(blur(draw.contrast * view.grey, camera, turn @ camera.T_rig_camera[:3, :3]), t_ns)
            for sensor, camera, view in zip(sensors, rig.cameras, views, strict=True)
        ]
        frame = Frame(t_ns=t_ns, images=images, depth=sensed_depth(renderer.depth(views[0]), rng))
        return frame, moving_mask(renderer.labels(views[0]), movers).mean()

    stamps_ns = np.arange(0, round(draw.seconds * 1e9), PERIOD_NS)
    shots, shares = zip(*map(shoot, stamps_ns.tolist()), strict=True)
    readings = feel(motion, stamps_ns, stream(draw.seed, "imu"))
    frames = [replace(shot, imu=samples) for shot, (samples, _) in zip(shots, readings, strict=True)]
    return Footage(draw, rig, frames, motion(stamps_ns / 1e9), np.array(shares))


def blur(grey: Array, camera: Camera, turn: Array) -> Array:
    """The mean over an exposure in which the camera turns by this rotation vector, to first order at the centre."""
    (x, y, z), (cx, cy), focal = turn, camera.intrinsics[2:], camera.focal_px
    flow = np.array([[0, z, -z * cy - focal * y], [-z, 0, z * cx + focal * x]])
    count = int(np.ceil(focal * np.linalg.norm(turn)))  # a tap for each pixel of smear
    if count < 2:
        return grey
    warps = [np.eye(2, 3) + ((tap + 0.5) / count - 0.5) * flow for tap in range(count)]
    size = camera.width, camera.height
    return np.mean([cv2.warpAffine(grey, warp, size, borderMode=cv2.BORDER_REPLICATE) for warp in warps], axis=0)


def _rig(draw: Draw) -> Rig:
    """The simulator's pair, zoomed, with the IMU any way up and some centimetres away."""
    rng = stream(draw.seed, "rig")
    rig, zoom = make_rig(rng, *draw.size, draw.lens), np.array([draw.zoom, draw.zoom, 1, 1])
    cameras = [replace(camera, intrinsics=tuple(zoom * camera.intrinsics)) for camera in rig.cameras]
    T_new_old = pose(Rotation.from_quat(rng.standard_normal(4)).as_matrix(), rng.normal(0, 0.04, 3))
    return replace(rig, cameras=_moved(cameras, T_new_old))


def _moved(cameras: Sequence[Camera], T_new_old: Array) -> tuple[Camera, ...]:
    return tuple(replace(camera, T_rig_camera=T_new_old @ camera.T_rig_camera) for camera in cameras)


def _staged(draw: Draw, stage: Stage, rig: Rig) -> Motion:
    """Builds the scene, and returns `T_world_rig` against the time since the first frame."""

    def clock(t: Array) -> Array:
        return draw.start_s + ramp(t, draw.start_s + 1, 1) if draw.at_rest else t

    head, T_head_rig = SCENES[STORIES[draw.scene].scene](stage, clock), invert(head_on_rig(rig))
    return lambda t: head(draw.start_s + t) @ T_head_rig
