"""A seeded drive, seen by one dashboard camera and a car detector."""

from collections import defaultdict
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from numpy.random import Generator

from vection.data.frame import Frame
from vection.data.result import Trajectory
from vection.data.rig import Camera, Rig
from vection.geometry import Array
from vection.geometry.poses import invert, pose, so3_exp, transform
from vection.simulation.cars.model import Car
from vection.simulation.cars.painting import NEAREST_M, Light, paint, project
from vection.simulation.drives.detector import CarInView, detect
from vection.simulation.drives.roads import Layout, Road
from vection.simulation.drives.scenery import Scenery
from vection.simulation.drives.traffic import Traffic, Vehicle
from vection.simulation.intervals import Interval, checked_intervals, within
from vection.simulation.options import check_choice, check_extent, checked_seed, stream
from vection.simulation.sensors import T_HEAD_CAMERA, ImageSensor

DRIVES = {
    "town": Layout(7.5, -4.8, -1.6, (1.6,), (-7.6, 4.4), (-8.8, 5.6), (-3.2,), (0,), bend_m=170, turns=True),
    "highway": Layout(24, -6.3, -2.7, (2.7, 6.3), (), (-10, 10), (-4.5, 4.5), (-8.1, -0.9, 0.9, 8.1), bend_m=600),
    "stop": Layout(7, -1.6, None, (1.6,), (-4.4, 4.4), (-5.6, 5.6), (0,), (), bend_m=250, junction=60),
}


@dataclass(frozen=True, eq=False)
class TrueCar:
    trajectory: Trajectory
    """`T_world_car` at the frames where some of it is inside the image, hidden or not."""
    model: Car
    parked: bool

    @property
    def size(self) -> Array:
        """Length, width and height."""
        return self.model.size


@dataclass(frozen=True, eq=False)
class DriveTruth:
    T_world_rig: Array
    cars: dict[int, CarInView]
    detected: Array
    """The id of the car behind each detection, and 0 for a false one."""
    depth: Array
    """Of the scenery without the cars, in metres along the optical axis."""


class Drive:
    """Iterate over it for `Frame`s with detections, or over `with_truth()`. Every pass gives the same bytes.

    During the `bare` intervals the road is plain grey, without its marks.
    """

    def __init__(
        self,
        kind: str,
        *,
        seed: int = 0,
        seconds: float = 24.0,
        size: tuple[int, int] = (620, 188),
        fps: float = 10.0,
        bare: Iterable[Interval] = (),
    ) -> None:
        check_choice("drive", kind, DRIVES)
        check_extent(seconds, fps, size)
        self.kind, self.seed, self.seconds, self.fps = kind, checked_seed(seed), seconds, fps
        self.bare, self._size = checked_intervals(bare), (int(size[0]), int(size[1]))
        self.options = {"name": kind, "seed": seed, "seconds": seconds, "size": size, "fps": fps, "bare": self.bare}
        rng = self._rng("rig")
        focal, centre = size[0] * rng.uniform(0.52, 0.66), np.multiply(size, rng.uniform([0.48, 0.45], [0.52, 0.5]))
        self._intrinsics, height = np.array([focal, focal, *centre]), round(rng.uniform(1.2, 1.75), 2)
        camera = Camera(width=size[0], height=size[1], intrinsics=tuple(self._intrinsics), distortion=(0, 0, 0, 0))
        self.rig = Rig(cameras=(camera,), camera_height_m=height)
        mounting = so3_exp(np.radians(rng.uniform([-1.5, -2, -2.5], [1.5, 3, 2.5])))
        self.T_car_camera = pose(mounting, np.array([*rng.uniform([0, -0.3], [0.7, 0.3]), height])) @ T_HEAD_CAMERA
        """From the road under the middle of the wheelbase, with the springs at rest."""
        self._sensor = ImageSensor(rng, camera, noise=True, exposure=True)
        self._light = replace(Light.random(rng), gamma=0.7)
        self._road = Road(self._rng("road"), DRIVES[kind])
        self._traffic = Traffic(self._rng, self._road)

    def __len__(self) -> int:
        return max(round(self.seconds * self.fps), 1)

    def __iter__(self) -> Iterator[Frame]:
        return (frame for frame, _ in self.with_truth())

    def with_truth(self) -> Iterator[tuple[Frame, DriveTruth]]:
        return (self.at(index / self.fps) for index in range(len(self)))

    def at(self, seconds: float) -> tuple[Frame, DriveTruth]:
        """One moment, without drawing those before it."""
        t_ns = round(seconds * 1e9)
        t = np.array([seconds := t_ns / 1e9])
        T_world_camera = self._traffic.body(t)[0] @ self.T_car_camera
        image, depth = self._scenery.view(self._traffic.progress(t)[0], T_world_camera, bare=within(self.bare, seconds))
        cars = self._paint_cars(image, depth, seconds, T_world_camera)
        detections, detected = detect(self._rng, cars, t_ns, self._size)
        frame = Frame(t_ns=t_ns, images=[self._sensor.capture(image.astype(np.float32), t_ns)], detections=detections)
        return frame, DriveTruth(T_world_camera, cars, detected, depth)

    @cached_property
    def truth(self) -> Trajectory:
        """`T_world_camera` at every frame. The world's z is up."""
        t_ns = np.rint(np.arange(len(self)) / self.fps * 1e9).astype(np.int64)
        return Trajectory(t_ns, self._traffic.body(t_ns / 1e9) @ self.T_car_camera)

    @cached_property
    def cars(self) -> dict[int, TrueCar]:
        """Every car that comes into view, by id, without drawing."""
        poses: dict[int, dict[int, Array]] = defaultdict(dict)
        vehicles = {}
        for t_ns, T_world_camera in zip(self.truth.t_ns.tolist(), self.truth.poses, strict=True):
            for vehicle, T_world_car, _ in self._in_view(t_ns / 1e9, T_world_camera):
                poses[vehicle.id][t_ns] = T_world_car
                vehicles[vehicle.id] = replace(vehicle.car), vehicle.parked  # a copy, which has no mesh to keep
        return {number: TrueCar(Trajectory.of(poses[number]), *vehicles[number]) for number in sorted(poses)}

    @cached_property
    def _scenery(self) -> Scenery:
        return Scenery(self._rng, self._road, self.rig.cameras[0])

    def _rng(self, purpose: str) -> Generator:
        return stream(self.seed, f"{purpose} in {self.kind}")

    def _in_view(self, seconds: float, T_world_camera: Array) -> list[tuple[Vehicle, Array, Array]]:
        """Each car with its pose and its box, the farthest first."""
        found, T_camera_world, limits = [], invert(T_world_camera), np.subtract(self._size, 1)
        for vehicle in self._traffic.near(seconds):
            T_world_car = vehicle.motion(np.array([seconds]))[0]
            points = transform(T_camera_world @ T_world_car, vehicle.car.outline)
            u, v = project(self._intrinsics, points[points[:, 2] > NEAREST_M]).T
            inside = (u >= 0) & (u <= limits[0])
            if (inside & (v >= 0) & (v <= limits[1])).any():
                box = np.clip([u.min(), v[inside].min(), u.max(), v[inside].max()], 0, np.tile(limits, 2))
                found.append((vehicle, T_world_car, box))
        return sorted(found, key=lambda car: -np.linalg.norm((car[1] - T_world_camera)[:3, 3]))

    def _paint_cars(self, image: Array, depth: Array, seconds: float, T_world_camera: Array) -> dict[int, CarInView]:
        T_camera_world, scenery = invert(T_world_camera), image.copy()
        light = replace(self._light, sun=T_camera_world[:3, :3] @ T_HEAD_CAMERA[:3, :3] @ self._light.sun)
        labels, painted = np.zeros(image.shape, np.int32), []
        for vehicle, T_world_car, box in self._in_view(seconds, T_world_camera):
            T_camera_car = T_camera_world @ T_world_car
            mask = paint(image, vehicle.car, vehicle.looks, light, self._intrinsics, T_camera_car)
            # Scenery hides a car only where it is nearer than all of it, and than the road just before it.
            covered = depth < float(0.9 * T_camera_car[2, 3] - vehicle.car.size[0])
            np.copyto(image, scenery, where=covered)
            np.copyto(labels, vehicle.id, where=mask & ~covered)
            painted.append((vehicle.id, T_world_car, box, int(np.count_nonzero(mask)) or 1))
        return {
            number: CarInView(T_world_car, box, int(np.count_nonzero(labels == number)) / area)
            for number, T_world_car, box, area in painted
        }
