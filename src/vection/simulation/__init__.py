"""Made scenes with exact truth, and movers laid over real recordings."""

from vection.simulation.drives.drive import DRIVES, Drive
from vection.simulation.drives.saving import save_drive
from vection.simulation.intervals import random_intervals
from vection.simulation.scenes.overlay import Overlay
from vection.simulation.scenes.rgbd import as_rgbd
from vection.simulation.scenes.saving import save
from vection.simulation.scenes.scene import SCENES, Scene
from vection.simulation.scenes.truth import BLIND, Truth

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
