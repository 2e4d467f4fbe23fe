"""`vection demo`."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated

from typer import Option

from vection.cli.console import progress, say, warn
from vection.cli.verdict import say_verdict

if TYPE_CHECKING:
    from vection.settings import ConflictMode

SECONDS, SIZE = 10, (640, 400)
MODES: dict["ConflictMode", str] = {
    "off": "trusting most of the image",
    "selective": "trusting what agrees with the IMU",
}


def demo(
    out: Annotated[Path, Option(metavar="DIR", help="Where the ride and the results go.")] = Path("vection-demo"),
) -> None:
    """Track a simulated ride in a vehicle, with conflict handling off and on. Needs no data."""
    from vection.io.result_folder import REPORT, check_folder
    from vection.runs.run import Run
    from vection.simulation import Scene, save
    from vection.viz.reasons import checks_conflict

    for mode in MODES:
        check_folder(out / mode)
    say("A camera rig boards a vehicle, which drives off. From then on the world shows only in its windows.")
    scene = Scene("cabin", seconds=SECONDS, size=SIZE)
    with progress("Simulating", len(scene)) as advance:
        save(scene, out / "recording", truth_images=False, on_frame=advance)
    for mode, meaning in MODES.items():
        job = Run(out / "recording", out / mode, conflict=mode)
        with progress("Tracking", len(scene)) as advance:
            result = job.track(advance)
        warn(result.warnings)
        scores = job.summary["scores"]
        error = f"{scores['aligned_ate_m']:.3f} m of error" if scores else "not tracked"
        print(f"--conflict {mode:<9}  {error}, {meaning}", flush=True)
        say_verdict(result, checked=checks_conflict(job.summary))
    print(f"Report: {(out / 'selective' / REPORT).resolve()}")
