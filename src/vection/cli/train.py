"""`vection train`: a command for each network."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

from typer import Argument, Option, Typer

from vection.cli.console import progress, say, warn
from vection.cli.flags import CHECK, INPUT, with_flags
from vection.data.errors import VectionError
from vection.data.extras import require_extra

if TYPE_CHECKING:
    from vection.training.loop import Task

group = Typer(help="Train a network, and write it as ONNX.", no_args_is_help=True, rich_markup_mode=None)

Out = Annotated[Path, Option(metavar="MODEL", help="The ONNX file to write. MODEL.checkpoint is kept meanwhile.")]
Steps = Annotated[int, Option(metavar="N", min=1, help="How many batches to learn from.")]
Seed = Annotated[int, Option(metavar="N", min=0, max=2**32 - 1, help="Fixes everything that is random.")]
Device = Annotated[str, Option(metavar="auto|cpu|cuda|mps", help="Where to train; `auto` takes a GPU if there is one.")]
Resume = Annotated[bool, Option("--resume", help="Go on from the checkpoint of a training that was stopped.")]


@with_flags(INPUT | CHECK)
def odometry(
    recordings: Annotated[list[Path], Argument(metavar="RECORDING...", help="Of one rig, with stereo and an IMU.")],
    out: Out,
    preset: Annotated[
        str, Option(metavar="small|paper", help="`small` learns in minutes; `paper` needs a GPU and hours of data.")
    ] = "small",
    teacher: Annotated[
        str, Option(metavar="auto|inertial|rigid|icp", help="What gives the stereo motions: a method, or ICP.")
    ] = "auto",
    stereo_model: Annotated[
        Path | None, Option(metavar="FILE", help="An ONNX stereo network, in place of semi-global matching.")
    ] = None,
    cache: Annotated[
        Path | None, Option(metavar="DIR", help="Where to keep what stereo teaches. By default, MODEL.supervision.")
    ] = None,
    steps: Steps = 1000,
    seed: Seed = 0,
    device: Device = "auto",
    resume: Resume = False,
    **options: Any,
) -> None:
    """Train the model of --method learned on a rig's own stereo recordings. It needs no ground truth."""
    require_extra("train")
    import vection
    from vection.training.loop import check_out
    from vection.training.odometry.supervision import supervisions
    from vection.training.odometry.task import OdometryTask, checked_preset

    size = checked_preset(preset)
    check_out(out, resume)
    opened = [vection.open(path, **options) for path in recordings]
    taught = supervisions(opened, teacher, stereo_model)
    for one in taught:
        with progress("Matching stereo", len(one.recording)) as advance:
            one.prepare(cache or out.with_name(f"{out.name}.supervision"), advance)
        warn(one.recording.warnings)
    _train(OdometryTask(taught, size), out, steps, seed, device, resume)


def keypoints(out: Out, steps: Steps = 7500, seed: Seed = 0, device: Device = "auto", resume: Resume = False) -> None:
    """Train the network that finds the keypoints of cars, on rendered cars."""
    require_extra("train")
    from vection.training.cars.task import KeypointTask

    _train(KeypointTask(), out, steps, seed, device, resume)


@with_flags(INPUT | CHECK)
def conflict(
    out: Out,
    recordings: Annotated[
        list[Path] | None, Argument(metavar="[RECORDING]...", help="Labelled recordings with an IMU, to fine-tune on.")
    ] = None,
    labels: Annotated[
        list[Path] | None, Option(metavar="DIR", help="Once for each recording, if its labels are not beside it.")
    ] = None,
    preset: Annotated[
        str, Option(metavar="cues|paper|one-image", help="The shipped network, the paper's, or the paper's baseline.")
    ] = "cues",
    steps: Annotated[
        int | None, Option(metavar="N", min=1, help="How many batches: by default 7500, or 1000 with recordings.")
    ] = None,
    seed: Seed = 0,
    device: Device = "auto",
    resume: Resume = False,
    **options: Any,
) -> None:
    """Train the network of --detector network on simulated scenes, or fine-tune it on labelled recordings."""
    require_extra("train")
    import vection
    from vection.io.labels import read_labels
    from vection.training.conflict.recordings import Lessons
    from vection.training.conflict.task import ConflictTask
    from vection.training.loop import check_out

    task, recordings = ConflictTask(preset), recordings or []
    check_out(out, resume)
    if labels and len(labels) != len(recordings):
        raise VectionError("Give --labels once for each recording, in their order, or not at all.")
    if recordings:
        opened = [vection.open(path, **options) for path in recordings]
        lessons = Lessons([(one, read_labels(one, labels[i] if labels else None)) for i, one in enumerate(opened)])
        warn(lessons.warnings)
        with progress("Tracking and reading", lessons.frames) as advance:
            taught, held_out = lessons.split(advance)
        say(f"{len(taught)} frames to learn from, and {len(held_out)} held out.", label="Labels")
        task = ConflictTask(preset, taught, held_out)
    _train(task, out, steps or (1000 if recordings else 7500), seed, device, resume)


def _train(task: "Task", out: Path, steps: int, seed: int, device: str, resume: bool) -> None:
    from vection.training.loop import Training

    training = Training(task, out, steps=steps, seed=seed, device=device, resume=resume)

    def report(scores: dict[str, float]) -> None:
        say(", ".join(f"{name} {value:.3f}" for name, value in scores.items()), label=f"Step {training.step}")

    with progress(f"Training on {training.device}", steps - training.step) as advance:
        training.run(on_step=advance, on_scores=report)
    say(str(out), label="Model")
