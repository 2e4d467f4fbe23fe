"""Made scenes with exact truth, and movers laid over real recordings."""

from vection.simulation.drive import DRIVES, Drive
from vection.simulation.drive_saving import save_drive
from vection.simulation.intervals import random_intervals
from vection.simulation.overlay import Overlay
from vection.simulation.rgbd import as_rgbd
from vection.simulation.saving import save
from vection.simulation.scene import SCENES, Scene
from vection.simulation.truth import BLIND, Truth

__all__ = [
    "BLIND",
    "DRIVES",
    "SCENES",
    "Drive",
    "Overlay",
    "Scene",
    "Truth",
    "as_rgbd",
    "random_intervals",
    "save",
    "save_drive",
]
