"""Recordings drawn at random, for the benchmarks and the tests: `rig, frames = film(draw(7)).feed("stereo")`."""

from vection.simulation.trials.draws import SUITES, Draw, draw
from vection.simulation.trials.footage import Footage, film

__all__ = ["SUITES", "Draw", "Footage", "draw", "film"]
