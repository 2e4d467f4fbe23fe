"""Track a camera rig through scenes that move.

Only the names in `__all__` are public. Each is imported on first use, so that the command starts quickly.
"""

import sys
from importlib import import_module
from types import ModuleType
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from vection.checks.checkup import open
    from vection.data.anchor import Anchor
    from vection.data.errors import VectionError
    from vection.data.estimate import Body, Estimate
    from vection.data.frame import Frame, ImuSamples
    from vection.data.result import Result
    from vection.data.rig import Camera, Imu, Rig
    from vection.io.recording import Recording
    from vection.io.replay import Replay
    from vection.run import run
    from vection.settings import Settings
    from vection.tracker import Tracker

    __version__: str

__all__ = [
    "Anchor",
    "Body",
    "Camera",
    "Estimate",
    "Frame",
    "Imu",
    "ImuSamples",
    "Recording",
    "Replay",
    "Result",
    "Rig",
    "Settings",
    "Tracker",
    "VectionError",
    "open",
    "run",
]

_HOMES = {
    "Anchor": "data.anchor",
    "Body": "data.estimate",
    "Camera": "data.rig",
    "Estimate": "data.estimate",
    "Frame": "data.frame",
    "Imu": "data.rig",
    "ImuSamples": "data.frame",
    "Recording": "io.recording",
    "Replay": "io.replay",
    "Result": "data.result",
    "Rig": "data.rig",
    "Settings": "settings",
    "Tracker": "tracker",
    "VectionError": "data.errors",
    "open": "checks.checkup",
    "run": "run",
}


class _Package(ModuleType):
    def __getattr__(self, name: str) -> object:
        if name == "__version__":
            return import_module("importlib.metadata").version(__name__)
        if name not in _HOMES:
            raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
        return getattr(import_module(f"{__name__}.{_HOMES[name]}"), name)

    def __setattr__(self, name: str, value: object) -> None:
        # Importing the module `vection.run` would bind it over the function of that name.
        if not (name in _HOMES and isinstance(value, ModuleType)):
            super().__setattr__(name, value)

    def __dir__(self) -> list[str]:
        return sorted({*super().__dir__(), *__all__})


sys.modules[__name__].__class__ = _Package
