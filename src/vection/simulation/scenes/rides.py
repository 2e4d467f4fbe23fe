"""Scenes in which the rig rides in something. Each builds its stage and returns the motion of the rig's head."""

from collections.abc import Callable
from itertools import pairwise

import numpy as np

from vection.geometry import Array
from vection.simulation.motion import Motion, Signal, circuit, place, ramp, step, sway, to_and_fro, waves
from vection.simulation.scenes.rooms import EYE_M, furnish, handheld
from vection.simulation.stage import Stage

CLEARANCE_M = 3.2  # from the middle of the road to anything that stands beside it
FLOOR_M = 0.15  # of the vehicle, above the road
STOREY_M = 3.6


def cabin(stage: Stage, clock: Signal) -> Motion:
    """The rig walks into a parked vehicle, which then drives off. The world stays in view only in its windows."""
    rng = stage.rng
    boarded = rng.uniform(3.2, 3.8)
    vehicle, seat = _vehicle(stage, boarded - rng.uniform(0, 0.4)), _seat(stage)
    aside = rng.choice([-1, 1]) * rng.uniform(0.9, 1.2)

    def path(t: Array) -> Array:
        outside = 1 - step(t, -1, boarded + 1.5)
        return vehicle(t) @ place(-2.8 * outside, yaw=aside * (1 - step(t, 0.3, boarded))) @ seat(t)

    stage.motions[1] = lambda t: vehicle(clock(t))
    return handheld(stage, path, clock)


def aboard(stage: Stage, clock: Signal) -> Motion:
    """The recording starts inside the vehicle, which is already under way."""
    vehicle = _vehicle(stage, -stage.rng.uniform(5, 30))
    head = handheld(stage, _seat(stage), clock)
    return lambda t: vehicle(t) @ head(t)


def lift(stage: Stage, clock: Signal) -> Motion:
    """A lift's doors close, it travels one storey with no view out, and they open on another room."""
    rng = stage.rng
    closes, travel, rise = rng.uniform(2, 2.8), rng.uniform(3.8, 4.6), rng.choice([-1, 1]) * STOREY_M
    leaves = closes + 1.5
    opens = leaves + travel
    front, side, door, top = -0.5, rng.uniform(1, 1.2), rng.uniform(0.6, 0.75), 2.3
    for floor in (0, rise):
        furnish(stage, floor, open_at=front)

    def car(t: Array) -> Array:
        return place(z=rise * step(to_and_fro(t, opens + 4), leaves, travel))

    def leaf(sign: int) -> Motion:
        def motion(t: Array) -> Array:
            own = to_and_fro(t, opens + 4)
            return car(t) @ place(y=sign * door * (1 - step(own, closes, 1.5) + step(own, opens, 1.5)))

        return motion

    body = stage.add_body(car)
    stage.add_box((front - 2.2, -side, 0), (front, side, top), body, texel_m=0.0025, without=["+x"])
    for sign in (-1, 1):
        stage.add_wall((front, sign * door, 0), (front, sign * side, top), body, texel_m=0.0025)
        # Just inside the front wall, so that no chink is left between them.
        low, high = (front - 0.002, 0, 0), (front - 0.002, sign * (door + 0.01), top)
        stage.add_wall(low, high, stage.add_body(leaf(sign)), texel_m=0.0025)
    drift = sway(rng, (0.2, 0.25, 0.1), (0.05, 0.1, 0.3), (4, 9))
    head = handheld(stage, lambda t: place(front - 1.1, 0, EYE_M) @ drift(t), clock)
    return lambda t: car(t) @ head(t)


def _vehicle(stage: Stage, departs: float) -> Motion:
    """A yard, and a vehicle that drives round it at changing speed, rocking on its springs."""
    rng = stage.rng
    radius, speed = rng.uniform(13, 17), rng.uniform(2, 3.5)
    road, start = circuit(rng, radius), rng.uniform(0, 2 * np.pi)
    surge, rocking = waves(rng, 0.7 * speed, (7, 13)), sway(rng, (0, 0, 0.015), (0.015, 0.01, 0), (0.9, 2.2))

    def motion(t: Array) -> Array:
        own = ramp(t, departs, 3.5)
        return road(start + (speed * own + surge(own)) / radius) @ place(z=FLOOR_M) @ rocking(own)

    _yard(stage, road, 1.15 * radius + 8)
    _coachwork(stage, stage.add_body(motion))
    return motion


def _yard(stage: Stage, road: Callable[[Array], Array], half: float) -> None:
    """A roofed yard, with blocks and pillars on both sides of the road."""
    rng = stage.rng
    stage.add_box((-half, -half, 0), (half, half, 9), texel_m=0.02, without=["-z"])
    stage.add_wall((-half, -half, 0), (half, half, 0), texel_m=0.01)
    centre_line = road(np.linspace(0, 2 * np.pi, 400))[:, :2, 3]
    for index, T_world_road in enumerate(road(np.linspace(0, 2 * np.pi, 44, endpoint=False))):
        size = rng.uniform(0.3, 1.3, 2)
        reach = np.linalg.norm(size) + CLEARANCE_M
        at = T_world_road @ place(y=(-1) ** index * (reach + rng.uniform(0.1, 2.5)), yaw=rng.uniform(0, np.pi))
        if np.linalg.norm(centre_line - at[:2, 3], axis=1).min() > reach:
            stage.add_box((*-size, 0), (*size, rng.uniform(2, 6)), texel_m=0.008, at=at, without=["-z"])


def _coachwork(stage: Stage, body: int) -> None:
    """Open at the back, with windows ahead and on both sides, and a few lockers."""
    rng = stage.rng
    back, front, side, top = -1.0, rng.uniform(1.7, 2.1), rng.uniform(1, 1.2), rng.uniform(2.1, 2.3)
    sill, lintel = rng.uniform(1.1, 1.2), rng.uniform(1.7, 1.8)

    def wall(first: Array, second: Array, low: float, high: float) -> None:
        stage.add_wall((*first, low), (*second, high), body, texel_m=0.003)

    for height in (0, top):
        wall(np.array([back, -side]), np.array([front, side]), height, height)
    for first, second in pairwise(np.array([[back, side], [front, side], [front, -side], [back, -side]])):
        wall(first, second, 0, sill)
        wall(first, second, lintel, top)
        post = rng.uniform(0.05, 0.09)
        for start, end in [(0, 1.5 * post), (0.5 - post, 0.5 + post), (1 - 1.5 * post, 1)]:
            wall(first + start * (second - first), first + end * (second - first), sill, lintel)
    for sign in (-1, 1):
        inner = (front - rng.uniform(0.4, 0.8), sign * rng.uniform(0.2, 0.6), 0.01)
        stage.add_box(inner, (front - 0.01, sign * (side - 0.01), rng.uniform(0.7, 1.05)), body, texel_m=0.003)


def _seat(stage: Stage) -> Motion:
    """A passenger who shifts about and looks around."""
    fidget = sway(stage.rng, (0.3, 0.3, 0.1), (0.05, 0.15, 0.7), (4, 10))
    return lambda t: place(z=EYE_M) @ fidget(t)
