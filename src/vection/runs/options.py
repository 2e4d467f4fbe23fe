"""The options of a run. A new one is a line in `RunOptions`, and a flag in cli/flags.py."""

from operator import attrgetter
from typing import Annotated, Any, Unpack, get_type_hints

from vection.data.errors import VectionError
from vection.io.config import read_settings
from vection.io.files import PathLike, as_path
from vection.io.options import InputOptions, checked
from vection.settings import PATHS, ConflictMode, Detector, Method, Settings, overruled


class RunOptions(InputOptions, total=False):
    """None is the same as leaving one out. Most stand for a setting, which they name, and overrule `config`."""

    config: PathLike | Settings | None
    method: Annotated[Method | None, "method"]
    conflict: Annotated[ConflictMode | None, "conflict.mode"]
    detector: Annotated[Detector | None, "conflict.detector"]
    model: Annotated[PathLike | None, "model"]
    keypoint_model: Annotated[PathLike | None, "road.keypoint_model"]
    car_shape: Annotated[PathLike | None, "road.car_shape"]
    masks: Annotated[bool | None, "masks"]
    check: bool | None


_SETTING_OF: dict[str, str] = {
    name: hint.__metadata__[0]
    for name, hint in get_type_hints(RunOptions, include_extras=True).items()
    if name not in InputOptions.__optional_keys__ and hasattr(hint, "__metadata__")
}
IN_SETTINGS = {"config", *_SETTING_OF}
"""The options that only give settings."""


def resolve(**given: Unpack[RunOptions]) -> tuple[Settings, dict[str, Any]]:
    """The settings that the options give, and all the options as run.json holds them. It needs no recording."""
    rest: dict[str, Any] = dict(given)
    config, check = rest.pop("config", None), rest.pop("check", None)
    options = {name: rest.pop(name, None) for name in _SETTING_OF}
    inputs, settings = checked(rest), _configured(config)
    options |= {name: _absolute(options[name]) for name, setting in _SETTING_OF.items() if setting in PATHS}
    changes = {setting: _absolute(attrgetter(setting)(settings)) for setting in PATHS}
    changes |= {_SETTING_OF[name]: value for name, value in options.items() if value is not None}
    settings = overruled(settings, changes)
    if settings.model and inputs["detections"]:
        raise VectionError("Both --detections and --model give the cars. Leave one out.")
    file = None if isinstance(config, Settings) else _absolute(config)
    return settings, {**options, "config": file, "check": check is None or bool(check), **inputs}


def refuse_unused(options: dict[str, Any], method: str) -> None:
    given = [name for name in ("detections", "keypoint_model", "car_shape") if options[name] is not None]
    if given and method != "road":
        raise VectionError(
            f"--{given[0].replace('_', '-')} is for the method `road`, but the method is `{method}`. "
            "Give --method road and --camera-height, or leave it out."
        )


def _configured(config: PathLike | Settings | None) -> Settings:
    if isinstance(config, Settings):
        return config
    return Settings() if config is None else read_settings(as_path(config, "settings file"))


def _absolute(path: PathLike | None) -> str | None:
    return None if path is None else str(as_path(path, "path").resolve())
