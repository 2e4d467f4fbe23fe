"""Scenes in a furnished room. Each builds its stage and returns the motion of the rig's head."""

from collections.abc import Sequence

import numpy as np

from vection.geometry import Array
from vection.simulation.intervals import Interval
from vection.simulation.motion import Motion, Signal, glide, place, ramp, step, sway, to_and_fro
from vection.simulation.stage import Stage

EYE_M = 1.4
OUT_OF_VIEW = 2.0  # radians to the side


def room(stage: Stage, clock: Signal) -> Motion:
    """Nothing moves but the rig, which roams and looks all around."""
    furnish(stage)
    return handheld(stage, _roam(stage), clock)


def carried(stage: Stage, clock: Signal) -> Motion:
    """A board is carried across most of the view, for a while."""
    furnish(stage)
    path, onset = _roam(stage), stage.rng.uniform(2, 3)
    end = onset + stage.rng.uniform(5.5, 7)
    carry_board(stage, lambda t: path(clock(t)), [(onset, end)], lambda t: to_and_fro(t, end + 3))
    return handheld(stage, path, clock)


def creep(stage: Stage, clock: Signal) -> Motion:
    """A large crate stands in front of the rig, then pulls away slowly."""
    rng = stage.rng
    furnish(stage)
    onset, speed = rng.uniform(3, 4.5), rng.uniform(0.04, 0.09)
    seconds, heading = 1.2 / speed, rng.choice([-1, 1]) * rng.uniform(0.8, 1.5)

    def motion(t: Array) -> Array:
        gone = speed * glide(to_and_fro(t, onset + seconds + 2), onset, onset + seconds)
        return place(0.4 + gone * np.cos(heading), gone * np.sin(heading))

    width = rng.uniform(1.1, 1.35)
    stage.add_box((0, -width, 0.05), (0.6, width, rng.uniform(2.1, 2.4)), stage.add_body(motion), texel_m=0.003)
    return handheld(stage, _watch(stage, -1.3), clock)


def bodies(stage: Stage, clock: Signal) -> Motion:
    """Three boxes fly and tumble in view at once, each in its own way."""
    rng = stage.rng
    furnish(stage)
    for side in (-1, 0, 1):
        home = place(rng.uniform(0.7, 1.1) - 0.4 * abs(side), 1.25 * side, rng.uniform(1.1, 1.7), rng.uniform(-1, 1))
        motion = _waking(home, sway(rng, (0.4, 0.3, 0.45), 0.6, (3, 7)), rng.uniform(1.5, 3))
        half = rng.uniform(0.28, 0.42, 3)
        stage.add_box(-half, half, stage.add_body(motion), texel_m=0.003)
    return handheld(stage, _watch(stage, -1.5), clock)


def fixed(stage: Stage, clock: Signal, count: int) -> Motion:
    """The rig is on a tripod. Boxes are waved about close before it, coming in from the sides."""
    rng = stage.rng
    furnish(stage)

    def waved(side: float, onset: float) -> Motion:
        wave = sway(rng, (0.25, 0.45, 0.2), 0.3, (2.5, 5))
        return lambda t: (
            place(-0.1 + 0.2 * side, side * (0.45 * (count - 1) + 3 * (1 - step(t, onset, 2.5))), EYE_M) @ wave(t)
        )

    for index in range(count):
        half = rng.uniform((0.1, 0.3, 0.3), (0.15, 0.45, 0.45))
        stage.add_box(-half, half, stage.add_body(waved((-1) ** index, 0.5 + index)), texel_m=0.002)
    return lambda t: place(0 * t - 1.4, 0, EYE_M)


def swarm(stage: Stage, clock: Signal) -> Motion:
    """Eight boxes in two rows, each swaying in its own way."""
    rng = stage.rng
    furnish(stage)
    for side in (-1.5, -0.5, 0.5, 1.5):
        for height in (0.95, 1.85):
            home = place(0.45 - 0.25 * abs(side), 0.85 * side, height, rng.uniform(-0.3, 0.3) + 0.35 * side)
            motion = _waking(home, sway(rng, (0.15, 0.08, 0.08), 0.25, (2, 4)), rng.uniform(1.5, 3))
            stage.add_box(np.full(3, -0.28), np.full(3, 0.28), stage.add_body(motion), texel_m=0.003)
    return handheld(stage, _watch(stage, -1.5), clock)


def returning(stage: Stage, clock: Signal) -> Motion:
    """A box moves in view, leaves it, and comes back."""
    rng = stage.rng
    furnish(stage)
    leaves, side = rng.uniform(2.5, 3.2), rng.choice([-1, 1])
    turnabout, tumble = leaves + 3 + rng.uniform(0, 0.5), sway(rng, (0.2, 0.35, 0.25), 0.4, (3, 6))

    def motion(t: Array) -> Array:
        bearing = side * OUT_OF_VIEW * step(to_and_fro(t, turnabout), leaves, 3)
        return place(-0.8, 0, EYE_M, bearing) @ place(1.7) @ tumble(t)

    half = rng.uniform((0.2, 0.45, 0.4), (0.3, 0.6, 0.55))
    stage.add_box(-half, half, stage.add_body(motion), texel_m=0.003)
    return handheld(stage, _watch(stage, -0.8), clock)


def furnish(stage: Stage, floor: float = 0.0, *, open_at: float | None = None) -> None:
    """A room with cupboards along its walls and a clear middle. `open_at` ends it at that x, with no wall there."""
    rng = stage.rng
    half, height = rng.uniform(3.6, 5.5, 2), rng.uniform(2.8, 3.4)
    low, high = np.array([*-half, floor]), np.array([*half, floor + height])
    if open_at is not None:
        low[0] = open_at
    stage.add_box(low, high, texel_m=0.006, without=[] if open_at is None else ["-x"])
    count = int(rng.integers(10, 17))
    for angle in (np.arange(count) + rng.uniform(0, 0.6, count)) * 2 * np.pi / count:
        outward = np.array([np.cos(angle), np.sin(angle)])
        x, y = outward / np.abs(outward).max() * (half - rng.uniform(0.3, 0.7))
        size, top = rng.uniform(0.2, 0.55, 2), rng.uniform(0.5, 2.4)
        if x > low[0] + 1 or open_at is None:
            stage.add_box((*-size, 0), (*size, top), at=place(x, y, floor, rng.uniform(0, np.pi)), without=["-z"])


def handheld(stage: Stage, path: Motion, clock: Signal) -> Motion:
    """`path`, with the wobble and the tremor of a hand."""
    vigour = stage.rng.uniform(0.7, 1.4)
    wobble = sway(stage.rng, 0.05 * vigour, 0.09 * vigour, (1.2, 3))
    tremor = sway(stage.rng, 0.002 * vigour, 0.005 * vigour, (0.25, 0.6))
    return lambda t: path(own := clock(t)) @ wobble(own) @ tremor(own)


def carry_board(stage: Stage, bearer: Motion, intervals: Sequence[Interval], clock: Signal = np.asarray) -> None:
    """A board that keeps near `bearer`. In each interval it swings in from one side, and out to the other."""
    rng = stage.rng
    distance, side = rng.uniform(0.95, 1.2), rng.choice([-1, 1])
    swing = sway(rng, (0.12, 0.25, 0.12), 0.2, (2.5, 6))

    def motion(t: Array) -> Array:
        bearing, own = np.ones_like(t), clock(t)
        for index, (start, end) in enumerate(intervals):
            seconds = min(2, (end - start) / 3)
            bearing -= (-1) ** index * (step(own, start, seconds) + step(own, end - seconds, seconds))
        return bearer(t) @ place(yaw=side * OUT_OF_VIEW * bearing) @ place(distance) @ swing(t)

    half = np.array([0.02, *distance * rng.uniform((0.65, 0.5), (0.8, 0.6))])
    stage.add_box(-half, half, stage.add_body(motion), texel_m=0.002)


def _roam(stage: Stage) -> Motion:
    rng = stage.rng
    pace = rng.uniform(0.7, 1.3)
    shift, look = sway(rng, (1.5, 1.5, 0.4), 0, (6 / pace, 14 / pace)), sway(rng, 0, (0.1, 0.25, 0.9), (5, 12))
    heading, spin = rng.uniform(0, 2 * np.pi), rng.choice([-1, 1]) * rng.uniform(0.1, 0.3)
    return lambda t: shift(t) @ place(z=EYE_M, yaw=heading + spin * t) @ look(t)


def _watch(stage: Stage, x: float) -> Motion:
    """Stays near one spot, and faces along x."""
    drift = sway(stage.rng, (0.35, 0.5, 0.2), (0.05, 0.1, 0.2), (4, 9))
    return lambda t: place(x, 0, EYE_M) @ drift(t)


def _waking(home: Array, motion: Motion, onset: float) -> Motion:
    return lambda t: home @ motion(ramp(t, onset, 1))
