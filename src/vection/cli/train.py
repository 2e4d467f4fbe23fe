"""`vection train`: a command for each network."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated

from typer import Option, Typer

from vection.cli.console import progress, say
from vection.data.extras import require_extra

if TYPE_CHECKING:
    from vection.training.loop import Task

group = Typer(help="Train a network, and write it as ONNX.", no_args_is_help=True, rich_markup_mode=None)

Out = Annotated[Path, Option(metavar="MODEL", help="The ONNX file to write. MODEL.checkpoint is kept meanwhile.")]
Steps = Annotated[int, Option(metavar="N", min=1, help="How many batches to learn from.")]
Seed = Annotated[int, Option(metavar="N", min=0, max=2**32 - 1, help="Fixes everything that is random.")]
Device = Annotated[str, Option(metavar="auto|cpu|cuda|mps", help="Where to train; `auto` takes a GPU if there is one.")]
Resume = Annotated[bool, Option("--resume", help="Go on from the checkpoint of a training that was stopped.")]


def keypoints(out: Out, steps: Steps = 7500, seed: Seed = 0, device: Device = "auto", resume: Resume = False) -> None:
    """Train the network that finds the keypoints of cars, on rendered cars."""
    require_extra("train")
    from vection.training.keypoints import KeypointTask

    _train(KeypointTask(), out, steps, seed, device, resume)


def _train(task: "Task", out: Path, steps: int, seed: int, device: str, resume: bool) -> None:
    from vection.training.loop import Training

    training = Training(task, out, steps=steps, seed=seed, device=device, resume=resume)

    def report(scores: dict[str, float]) -> None:
        say(", ".join(f"{name} {value:.3f}" for name, value in scores.items()), label=f"Step {training.step}")

    with progress(f"Training on {training.device}", steps - training.step) as advance:
        training.run(on_step=advance, on_scores=report)
    say(str(out), label="Model")
