"""`vection run`."""

from pathlib import Path
from typing import Annotated, Any

from typer import Option

from vection.cli.console import print_json, progress, say, score_lines, warn
from vection.cli.inputs import Input, NoCheck, with_input_flags


@with_input_flags
def run(
    input: Input,
    out: Annotated[Path, Option(metavar="DIR", help="The result folder: new, empty, or an earlier result.")] = Path(
        "result"
    ),
    method: Annotated[
        str | None,
        Option(metavar="auto|inertial|rigid|road|learned", help="How to track. By default it is picked from the rig."),
    ] = None,
    config: Annotated[Path | None, Option(metavar="FILE", help="Settings, as TOML or YAML.")] = None,
    conflict: Annotated[
        str | None,
        Option(
            metavar="off|imu|selective",
            help="When part of the view moves: trust the majority, the IMU alone, or what agrees with the IMU "
            "(the default).",
        ),
    ] = None,
    detector: Annotated[
        str | None,
        Option(
            metavar="geometric|network",
            help="With `inertial`, what finds the conflict: the tracks' geometry (the default), or also a network "
            "that judges every pixel.",
        ),
    ] = None,
    model: Annotated[
        Path | None,
        Option(
            metavar="FILE",
            help="With --detector network, your own weights. With `road`, a YOLO-style ONNX detector, in place of "
            "--detections. With `learned`, what `vection train odometry` wrote.",
        ),
    ] = None,
    car_shape: Annotated[
        Path | None, Option(metavar="DIR", help="With `road`, your own meanShape.txt and basisVectors.txt.")
    ] = None,
    masks: Annotated[bool, Option("--masks", help="Write, for each frame, how likely each pixel is to move.")] = False,
    no_check: NoCheck = False,
    json: Annotated[bool, Option("--json", help="Print a summary for scripts on standard output.")] = False,
    **inputs: Any,
) -> None:
    """Track a recording, and write trajectories and a report."""
    from vection.io.result_folder import REPORT
    from vection.run import Run

    job = Run(
        input,
        out,
        method=method,
        config=config,
        conflict=conflict,
        detector=detector,
        model=model,
        car_shape=car_shape,
        masks=masks or None,
        check=not no_check,
        **inputs,
    )
    if job.tracker.settings.method == "auto":
        say(f"{job.tracker.method}, because {job.tracker.reason}.", label="Method")
    try:
        with progress("Tracking", len(job.recording)) as advance:
            result = job.track(advance)
    except BaseException:
        warn(job.recording.warnings)
        raise

    summary, folder = job.summary, job.out or out
    warn(result.warnings)
    found = f"{summary['conflict_frames']} are in conflict. Moving bodies: {len(result.bodies)}"
    if job.tracker.method == "learned":
        found = f"{(result.frames['status'] == 'inertial_only').sum()} of those are from the IMU alone"
    if job.tracker.method == "road":
        parked, seen = sum(car.parked for car in result.cars.values()), result.frames["road_seen"].sum()
        found = f"{seen:.0f} show the road. Cars: {len(result.cars) - parked} moving, {parked} parked"
    say(
        f"{summary['frames']} frames at {result.timing.mean_ms:.1f} ms each; {summary['posed_frames']} have a pose, "
        f"and {found}.",
        label="Tracked",
    )
    for line in score_lines(summary["scores"]) if summary["scores"] else ():
        say(line)
    say(str(folder / REPORT), label="Report")
    if json:
        print_json({"out": str(folder.resolve()), **summary})
