"""The public surface, held against its listing in surface.txt."""

import dataclasses
import inspect
import re
from pathlib import Path
from typing import Literal, get_args, get_origin, get_type_hints

import typer.main
from pydantic import BaseModel

import vection
from vection.cli import app, flags
from vection.io.options import InputOptions
from vection.runs.options import RunOptions

HERE = Path(__file__).parent
LISTED = [line for line in (HERE / "surface.txt").read_text("utf-8").splitlines() if line and line[0] != "#"]
PROTOCOLS = ("__getitem__", "__iter__", "__len__")
NOT_MADE_BY_USERS = (vection.Lens, vection.Recording, vection.Settings, vection.VectionError)


def choices(name, hint):
    if get_origin(hint) is Literal:
        yield from (f"{name} may be {choice!r}" for choice in get_args(hint))
    elif get_args(hint):
        for part in get_args(hint):
            yield from choices(name, part)


def call(name, function):
    """What each call must give, and in which order, is one line. So only optional keywords can be added."""
    head, optional = [], []
    for parameter in inspect.signature(function).parameters.values():
        plain = str(parameter.replace(annotation=parameter.empty)).replace("<factory>", "...")
        if parameter.kind == parameter.VAR_KEYWORD:
            for key, hint in get_type_hints(get_args(parameter.annotation)[0]).items():
                optional += [f"{name}(..., {key}=None)", *choices(f"{name}(..., {key})", hint)]
        elif parameter.kind != parameter.KEYWORD_ONLY:
            head += [plain] * (plain != "self")
        elif parameter.default is parameter.empty:
            head += ["*"] * ("*" not in head) + [plain]
        else:
            optional.append(f"{name}(..., {plain})")
    return [f"{name}({', '.join(head)})", *optional]


def members(name, kind, example):
    hints = get_type_hints(kind) if dataclasses.is_dataclass(kind) else {}
    names = {*hints, *vars(kind), *getattr(example, "__dict__", ())}
    for member in sorted(one for one in names if one in PROTOCOLS or not one.startswith("_")):
        if member not in PROTOCOLS and inspect.isroutine(found := getattr(kind, member, None)) and callable(found):
            yield from call(f"{name}.{member}", found)
        else:
            yield f"{name}.{member}"
            yield from choices(f"{name}.{member}", hints.get(member))


def python():
    recording = vection.open(HERE / "format-1/ride", check=False)
    replay = vection.Replay(HERE / "format-1/ride-result", recording=recording.path)
    examples = {
        type(one): one for one in (recording, replay, recording.rig.cameras[0].lens, vection.Tracker(replay.rig))
    }
    for name in vection.__all__:
        thing = getattr(vection, name)
        yield from [name] if thing in NOT_MADE_BY_USERS else call(name, thing)
        if inspect.isclass(thing) and thing is not vection.Settings:
            yield from members(name, thing, examples.get(thing))


def settings(section=vection.Settings, prefix=""):
    for key, field in section.model_fields.items():
        if isinstance(field.default, BaseModel):
            yield from settings(field.annotation, f"{prefix}{key}.")
            continue
        signs = {"gt": ">", "ge": ">=", "lt": "<", "le": "<="}
        bounds = [
            f"{sign} {getattr(one, op):g}" for one in field.metadata for op, sign in signs.items() if hasattr(one, op)
        ]
        yield ", ".join([f"setting {prefix}{key} = {field.default!r}", *bounds])
        yield from choices(f"setting {prefix}{key}", field.annotation)


def command_line(command=None, name="vection"):
    command = command or typer.main.get_command(app)
    options = [one for one in command.params if one.param_type_name == "option"]
    needed = [one.metavar for one in command.params if one not in options]
    yield " ".join([name, *needed, *(one.opts[0] for one in options if one.required)])
    for option in options:
        default = option.default is not None and f"= {option.default}"
        words = [name, "/".join(option.opts + option.secondary_opts), option.metavar, option.multiple and "(repeated)"]
        yield " ".join(filter(None, [*words, not option.is_flag and default]))
    for word, inner in getattr(command, "commands", {}).items():
        yield from command_line(inner, f"{name} {word}")


def test_the_surface_is_as_listed():
    found = [*python(), *settings(), *command_line()]
    gone, new = [line for line in LISTED if line not in found], [line for line in found if line not in LISTED]
    assert not gone, "\n".join(
        [
            "Users' programs rely on these lines of surface.txt. Bring them back, and add what is new beside them.",
            "Edit a line only to retune a number in the settings or --steps, widen a range, or add a choice.",
            *gone,
            *(["Found instead:", *new] if new else []),
        ]
    )
    assert not new, "\n".join(
        ["These would be kept for good. Make them private, or document them and add them to surface.txt:", *new]
    )


def test_python_and_the_command_have_the_same_options():
    assert flags.RUN.keys() == RunOptions.__optional_keys__
    assert (flags.INPUT | flags.CARS).keys() == InputOptions.__optional_keys__


def test_the_manual_names_every_public_name_member_and_setting():
    manual = "".join((HERE.parents[1] / "docs" / page).read_text("utf-8") for page in ("python.md", "cli.md", "ar.md"))
    words = set(re.findall(r"\w+", " ".join(re.findall(r"`([^`]+)`", manual.replace("```", "`")))))
    names = {re.match(r"(?:setting )?([\w.]+)", line)[1].split(".")[-1] for line in (*python(), *settings())}
    assert names - words - set(PROTOCOLS) == set()
