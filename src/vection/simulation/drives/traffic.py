"""Who drives where: the car that carries the camera, and the cars around it."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import cached_property, lru_cache
from math import ceil

import numpy as np
from numpy.random import Generator

from vection.geometry import Array
from vection.geometry.poses import pose, so3_exp
from vection.simulation.cars.looks import random_looks
from vection.simulation.cars.model import Car
from vection.simulation.drives.roads import JUNCTION_M, Layout, Road, resting
from vection.simulation.motion import Motion, Signal, place, ramp, step, waves

LEADER, NEIGHBOUR, CROSSING = 1, 2, 3
"""Ids. Parked and oncoming cars have higher ones."""
HALF_WHEELBASE_M = 1.35
DIVE, LEAN = 0.004, 0.007  # radians of pitch and of roll for each m/s²
SETS_OFF_S, BRAKES_S, CROSSES_S, DRIVES_ON_S, EASE_S = 1.5, 8.0, 14.5, 17.5, 4.0
CROSSING_SPEED = 4.0
PARKED_SIGHT_M, MOVING_SIGHT_M = 70.0, 110.0


@dataclass(frozen=True, eq=False)
class Vehicle:
    id: int
    car: Car
    motion: Motion
    """`T_world_car`."""
    parked: bool
    rng: Generator

    @cached_property
    def looks(self) -> Array:
        return random_looks(self.rng, self.car)


class Traffic:
    def __init__(self, rng: Callable[[str], Generator], road: Road) -> None:
        self._rng, self._road, layout = rng, road, road.layout
        own = rng("driver")
        self.progress = _progress(own, layout)
        """How far along the road the rear axle of the camera's car is."""
        self._line = self._wandering(own, layout.lane)
        self._bumps = waves(own, [0.004, 0.006, 0.012], (0.6 * layout.speed, 1.6 * layout.speed))
        self._cast = [self._leader()]
        if layout.next_lane is not None:
            self._cast.append(self._neighbour(layout.next_lane))
        # Files of cars: where across, how fast against the road, and the metres from one slot to the next.
        self._files = [(across, 0.0, 6.5) for across in layout.parking]
        self._files += [(across, layout.speed * own.uniform(1, 1.2), 4 * layout.speed) for across in layout.oncoming]
        self._slot = lru_cache(64)(self._fill)
        self._crossing = None if layout.junction is None else self._crosser(layout.junction + JUNCTION_M / 4)

    def body(self, t: Array) -> Array:
        """The poses of the camera's car, on its springs, from the middle of its wheelbase."""
        along = self.progress((t[:, None] + [-0.25, 0, 0.25]).ravel())
        before, axle, after = self._road.axle(along, self._line).reshape(-1, 3, 4, 4).swapaxes(0, 1)
        push = np.einsum("nij,ni->nj", axle[:, :3, :3], (before - 2 * axle + after)[:, :3, 3]) / 0.25**2
        roll, pitch, heave = self._bumps(along[1::3]).T
        tilt = np.column_stack([roll + LEAN * push[:, 1], pitch - DIVE * push[:, 0], 0 * t])
        return axle @ pose(so3_exp(tilt), np.column_stack([HALF_WHEELBASE_M + 0 * t, 0 * t, heave]))

    def near(self, seconds: float) -> Iterator[Vehicle]:
        """The cars that may be in view."""
        yield from self._cast
        if self._crossing and abs(seconds - CROSSES_S) * CROSSING_SPEED < 40:
            yield self._crossing
        here = float(self.progress(np.array(seconds)))
        for file, (_, speed, pitch) in enumerate(self._files):
            first, sight = here + speed * seconds, MOVING_SIGHT_M if speed else PARKED_SIGHT_M
            slots = range(max(int(first / pitch) - 1, 0), ceil((first + sight) / pitch))
            yield from filter(None, (self._slot(file, slot) for slot in slots))

    def _wandering(self, rng: Generator, lane: float) -> Signal:
        speed = self._road.layout.speed
        wander = waves(rng, 0.25, (8 * speed, 20 * speed))
        return lambda along: lane + wander(along)

    def _leader(self) -> Vehicle:
        """It stays 30 to 60 m ahead."""
        rng = self._rng("leader")
        gap, line = waves(rng, 10, (200, 500)), self._wandering(rng, self._road.layout.lane)
        return _vehicle(LEADER, rng, lambda t: self._road.axle((s := self.progress(t)) + 46 + gap(s), line))

    def _neighbour(self, lane: float) -> Vehicle:
        """A van in the next lane. Every 40 s it pulls in, which hides the leader, and out again."""
        rng, layout = self._rng("neighbour"), self._road.layout
        gap, line, first = waves(rng, 5, (15, 30)), self._wandering(rng, lane), rng.uniform(2.2, 3)

        def weaving(along: Array) -> Array:
            clock = along / layout.speed % 40
            return line(along) + (layout.lane - lane) * (step(clock, first, 4.5) - step(clock, first + 3.5, 4.5))

        return _vehicle(NEIGHBOUR, rng, lambda t: self._road.axle(self.progress(t) + 18 + gap(t), weaving), "van")

    def _crosser(self, along: float) -> Vehicle:
        def axle(t: Array) -> Array:
            across = CROSSING_SPEED * (t[:, None] - CROSSES_S) + [0, 1.3, -1.3, 0, 0]
            return resting(self._road.point(along + np.array([0, 0, 0, -0.75, 0.75]), across))

        return _vehicle(CROSSING, self._rng("crossing"), axle, "van")

    def _fill(self, file: int, slot: int) -> Vehicle | None:
        (across, speed, pitch), junction = self._files[file], self._road.layout.junction
        rng, number = self._rng(f"slot {slot} of file {file}"), CROSSING + 1 + slot * len(self._files) + file
        start = pitch * (slot + rng.uniform(0, 0.6 if speed else 0.1))
        in_the_way = junction and abs(start - speed * CROSSES_S - junction - JUNCTION_M / 2) < 9 + 3 * speed
        if in_the_way or rng.random() > (0.55 if speed else 0.3):
            return None
        way = -1 if across > 0 else 1
        if speed:
            line = self._wandering(rng, across)
            return _vehicle(number, rng, lambda t: self._road.axle(start - speed * t, line, way))
        aside, skew = rng.normal(0, [0.08, 0.025])
        T = self._road.axle(np.array([start]), lambda along: across + aside + skew * (along - start), way)
        return _vehicle(number, rng, lambda t: T.repeat(len(t), axis=0), parked=True)


def _vehicle(number: int, rng: Generator, axle: Motion, kind: str | None = None, *, parked: bool = False) -> Vehicle:
    car = Car.random(rng, kind)
    T_axle_car = place(-car.axles[0])
    return Vehicle(number, car, lambda t: axle(t) @ T_axle_car, parked, rng)


def _progress(rng: Generator, layout: Layout) -> Signal:
    if layout.junction is None:
        surge = waves(rng, 7 if layout.urban else 17, (20, 40) if layout.urban else (30, 60))
        return lambda t: layout.speed * t + surge(t) - surge(np.zeros(()))
    start = layout.junction - rng.uniform(8, 11) - layout.speed * (BRAKES_S - SETS_OFF_S)
    changes = [(1, SETS_OFF_S), (-1, BRAKES_S), (1, DRIVES_ON_S)]
    return lambda t: start + layout.speed * np.sum([sign * ramp(t, at, EASE_S) for sign, at in changes], axis=0)
