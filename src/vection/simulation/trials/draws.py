"""What a seed decides about a trial. Nothing is rendered here."""

from dataclasses import dataclass, replace
from typing import Any, NamedTuple

from vection.geometry.lens import LensModel
from vection.simulation.options import checked_seed, stream
from vection.simulation.trials.faults import FAULTS, IMU_FAULTS

SUITES = ("stereo", "mono", "depth", "no-imu")
LENS_MODELS: tuple[LensModel, ...] = ("radial-tangential", "equidistant")
SIZES = ((320, 240), (376, 240), (424, 240), (480, 300))


class Story(NamedTuple):
    scene: str
    """One of `SCENES`."""
    latest_start_s: float
    """Early enough that the world can be told from what moves."""
    needs_imu: bool = False
    """Whether the images alone cannot give the path."""


STORIES = {
    "still": Story("room", 60),
    "carried": Story("carried", 3),
    "creep": Story("creep", 2),
    "cabin": Story("cabin", 1.5, needs_imu=True),
    "aboard": Story("aboard", 60, needs_imu=True),
    "blind": Story("room", 60, needs_imu=True),
    "bodies": Story("bodies", 6),
    "swarm": Story("swarm", 2),
    "lift": Story("lift", 1.5, needs_imu=True),
    "return": Story("return", 3),
}
ROTA = (*STORIES, "still")
"""Seeds take scenes and faults in turn, so that a few dozen cover all. Its length is prime, so every pair comes up."""


@dataclass(frozen=True, kw_only=True)
class Draw:
    seed: int
    """Also fixes the place, the motions, the IMU's extrinsics and the noise."""
    scene: str
    """One of `STORIES`."""
    start: float
    """As a share of the scene's latest start."""
    at_rest: bool
    lens: LensModel
    zoom: float
    """Scales the lens's usual focal length."""
    size: tuple[int, int]
    noise: float
    """Scales the images' usual grain."""
    contrast: float
    exposure_s: float
    fault: str | None
    onset: float
    """Of the fault and of the blind stretch, as a share of the recording."""
    seconds: float = 10.0

    @property
    def start_s(self) -> float:
        return self.start * STORIES[self.scene].latest_start_s

    @property
    def onset_s(self) -> float:
        return self.onset * self.seconds

    def fault_in(self, suite: str) -> str | None:
        return None if suite == "no-imu" and self.fault in IMU_FAULTS else self.fault


def draw(seed: int, **fixed: Any) -> Draw:
    """Odd seeds have a fault. `fixed` sets fields of the `Draw`, and leaves the others as they were drawn."""
    rng = stream(checked_seed(seed), "draw")
    drawn = Draw(
        seed=seed,
        scene=ROTA[seed % len(ROTA)],
        start=rng.random(),
        at_rest=rng.random() < 0.3,
        lens=LENS_MODELS[rng.integers(len(LENS_MODELS))],
        zoom=rng.uniform(0.95, 1.25),
        size=SIZES[rng.integers(len(SIZES))],
        noise=rng.uniform(0.5, 2.5),
        contrast=rng.uniform(0.4, 1),
        exposure_s=rng.uniform(0.001, 0.02),
        fault=list(FAULTS)[seed // 2 % len(FAULTS)] if seed % 2 else None,
        onset=rng.uniform(0.3, 0.5),
    )
    return replace(drawn, **fixed)
