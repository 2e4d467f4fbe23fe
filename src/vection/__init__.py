"""Track a camera rig through scenes that move.

Only the names in `__all__` are public. Each is imported on first use, so that the command starts quickly.
"""

from importlib import import_module as _import_module
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from vection.checks.checkup import open
    from vection.data.anchor import Anchor
    from vection.data.errors import VectionError
    from vection.data.estimate import Body, Car, Estimate, Tracks
    from vection.data.frame import Frame, ImuSamples
    from vection.data.result import Result, Timing, Trajectory
    from vection.data.rig import Camera, Imu, Rig
    from vection.data.verdict import Doubt
    from vection.geometry.lens import Lens
    from vection.io.recording import Recording
    from vection.io.replay import Replay
    from vection.io.result_reader import read_result
    from vection.runs.run import run
    from vection.settings import Settings
    from vection.tracker import Tracker

    __version__: str

__all__ = [
    "Anchor",
    "Body",
    "Camera",
    "Car",
    "Doubt",
    "Estimate",
    "Frame",
    "Imu",
    "ImuSamples",
    "Lens",
    "Recording",
    "Replay",
    "Result",
    "Rig",
    "Settings",
    "Timing",
    "Tracker",
    "Tracks",
    "Trajectory",
    "VectionError",
    "open",
    "read_result",
    "run",
]

_HOMES = {
    "checks.checkup": ["open"],
    "data.anchor": ["Anchor"],
    "data.errors": ["VectionError"],
    "data.estimate": ["Body", "Car", "Estimate", "Tracks"],
    "data.frame": ["Frame", "ImuSamples"],
    "data.result": ["Result", "Timing", "Trajectory"],
    "data.rig": ["Camera", "Imu", "Rig"],
    "data.verdict": ["Doubt"],
    "geometry.lens": ["Lens"],
    "io.recording": ["Recording"],
    "io.replay": ["Replay"],
    "io.result_reader": ["read_result"],
    "runs.run": ["run"],
    "settings": ["Settings"],
    "tracker": ["Tracker"],
}

if not TYPE_CHECKING:  # or a type checker would accept any name

    def __getattr__(name: str) -> object:
        if name == "__version__":
            return _import_module("importlib.metadata").version(__name__)
        for home, names in _HOMES.items():
            if name in names:
                globals()[name] = getattr(_import_module(f"{__name__}.{home}"), name)
                return globals()[name]
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")


def __dir__() -> list[str]:
    return [*__all__, "__version__"]
