"""`vection simulate`."""

import shlex
from pathlib import Path
from typing import Annotated, Any

from typer import Argument, Option

from vection.cli.console import progress, say, warn
from vection.data.errors import VectionError

SCENE_HELP = (
    "room, carried, creep, cabin, aboard, bodies, swarm, fixed-1, fixed-2, lift or return. "
    "A drive: town, highway or stop. With --over: carried, creep or noise."
)


def simulate(
    scene: Annotated[str, Argument(metavar="SCENE", help=SCENE_HELP)],
    out: Annotated[Path, Option(metavar="DIR", help="The recording's folder: new, empty, or an earlier simulation.")],
    seed: Annotated[int, Option(metavar="N", help="Fixes everything that is random.")] = 0,
    seconds: Annotated[
        float | None, Option(metavar="S", help="How long: by default 12 s, 24 s of a drive, or all of the recording.")
    ] = None,
    size: Annotated[
        tuple[int, int] | None, Option(metavar="W H", help="In pixels; by default 752 480, or 620 188 for a drive.")
    ] = None,
    fps: Annotated[float | None, Option(metavar="N", help="Frames a second; by default 20.")] = None,
    at_rest: Annotated[bool, Option("--at-rest", help="The rig stands still at first.")] = False,
    lens: Annotated[str | None, Option(metavar="radial-tangential|equidistant", help="The lens model.")] = None,
    no_noise: Annotated[bool, Option("--no-noise", help="No image grain, and no IMU noise or biases.")] = False,
    no_exposure: Annotated[bool, Option("--no-exposure", help="No changes of exposure.")] = False,
    blind: Annotated[
        tuple[float, float] | None, Option(metavar="A B", help="Fill the view with noise from A to B seconds.")
    ] = None,
    bare: Annotated[
        tuple[float, float] | None, Option(metavar="A B", help="In a drive: a plain grey road from A to B seconds.")
    ] = None,
    over: Annotated[Path | None, Option(metavar="RECORDING", help="Lay a mover over this recording.")] = None,
    count: Annotated[int | None, Option(metavar="N", help="With --over: how many intervals; by default 1.")] = None,
    length: Annotated[float | None, Option(metavar="S", help="With --over: how long each is; by default 5.")] = None,
) -> None:
    """Make a recording with exact truth, or lay a mover over a real one."""
    from vection.io import sources
    from vection.simulation import DRIVES, SCENES, Overlay, Scene, random_intervals, save
    from vection.simulation.options import check_choice

    of_scene = _given(size=size, fps=fps, lens=lens, blind=blind and [blind], start="rest" if at_rest else None)
    of_scene |= _given(noise=False if no_noise else None, exposure=False if no_exposure else None)
    of_overlay = _given(count=count, length=length)
    if scene in DRIVES:
        if others := (of_scene | of_overlay | _given(over=over)).keys() - {"size", "fps"}:
            raise VectionError(f"{_flag(min(others))} is not for drives. Leave it out.")
        _drive(scene, out, of_scene | _given(seed=seed, seconds=seconds, bare=bare and [bare]))
        return
    if bare:
        raise VectionError(f"--bare is for drives: {', '.join(DRIVES)}. Leave it out, or use --blind A B.")
    source: Scene | Overlay
    if over is None:
        if of_overlay or scene == "noise":
            name = f"--{min(of_overlay)}" if of_overlay else "`noise`"
            raise VectionError(f"{name} is for laying over a recording. Add --over RECORDING, or use --blind A B.")
        check_choice("scene", scene, [*SCENES, *DRIVES])
        source = Scene(scene, seed=seed, **_given(seconds=seconds), **of_scene)
    else:
        if of_scene:
            raise VectionError(f"{_flag(min(of_scene))} is for made scenes. Leave it out, or leave out --over.")
        if over.resolve().is_relative_to(out.resolve()):
            raise VectionError(f"The recording {over} would be overwritten. Give --out another folder.")
        recording = sources.open(over, end=seconds)
        t_ns = [frame.t_ns for frame in recording] or [0]
        warn(recording.warnings)
        plan: dict[str, Any] = {"count": 1, "length": 5.0} | of_overlay
        intervals = random_intervals(**plan, seconds=(t_ns[-1] - t_ns[0]) / 1e9, seed=seed)
        source = Overlay(recording, scene, intervals, seed=seed)
        say(", ".join(f"{first:.2f} to {last:.2f} s" for first, last in intervals), label="Intervals")
    with progress("Simulating", len(source)) as advance:
        save(source, out, on_frame=advance)
    say(str(out), label="Recording")


def _drive(kind: str, out: Path, options: dict[str, Any]) -> None:
    from vection.simulation.drives.drive import Drive
    from vection.simulation.drives.saving import DETECTIONS, IMAGES, save_drive

    drive = Drive(kind, **options)
    with progress("Simulating", len(drive)) as advance:
        save_drive(drive, out, on_frame=advance)
    say(str(out), label="Recording")
    words = ["vection", "run", out / IMAGES, "--method", "road", "--detections", out / DETECTIONS]
    words += ["--camera-height", drive.rig.camera_height_m, "--out", f"{out}-result"]
    say(shlex.join(map(str, words)), label="Next")


def _flag(option: str) -> str:
    return {"start": "--at-rest", "noise": "--no-noise", "exposure": "--no-exposure"}.get(option, f"--{option}")


def _given(**options: object) -> dict[str, Any]:
    return {name: value for name, value in options.items() if value is not None}
