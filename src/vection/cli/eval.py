"""`vection eval`."""

from pathlib import Path
from typing import Annotated

from typer import Argument, Option

from vection.cli.console import print_json, score_lines, warn
from vection.data.errors import VectionError


def eval(
    result: Annotated[Path, Argument(metavar="RESULT", help="A result folder, or a file of TUM or KITTI poses.")],
    truth: Annotated[
        Path, Argument(metavar="TRUTH", help="A file of TUM, EuRoC or KITTI poses, or a recording's folder.")
    ],
    json: Annotated[bool, Option("--json", help="Print the figures as JSON.")] = False,
) -> None:
    """Score a trajectory against the truth.

    ATE is the RMS position error after the best rigid fit, without scale. RPE is the RMS drift over one second.
    Drift is KITTI's: the error over stretches of the path, in percent of their length.
    The truth is interpolated, and moved into the rig's frame if it is plainly of another.
    """
    from vection.evaluation import assess
    from vection.io.result_folder import FRAMES, LIVE, TRAJECTORY, read_manifest
    from vection.io.sources import read_truth
    from vection.io.text.tables import read_table
    from vection.io.text.trajectories import is_kitti_poses, read_kitti_poses, read_trajectory
    from vection.io.warnings import Warnings

    files, warnings = [result], Warnings()
    if result.is_dir():
        read_manifest(result)  # refuses a newer format
        if (result / LIVE).exists() and not (result / TRAJECTORY).exists():
            raise VectionError(f"The run in {result} has not ended. To score what it has, give {result / LIVE}.")
        if not (result / TRAJECTORY).exists():
            raise VectionError(f"{result} holds no {TRAJECTORY}. Give a result folder or a TUM file, then the truth.")
        files = [result / name for name in (TRAJECTORY, LIVE) if (result / name).exists()]
    estimates = [read_kitti_poses(file) if is_kitti_poses(file) else read_trajectory(file, warnings) for file in files]
    # KITTI's poses have no stamps: they belong to the frames in their order.
    t_ns = (
        read_table(result / FRAMES, {"status": ("status",)}, warnings, text=True).t_ns
        if (result / FRAMES).is_file()
        else estimates[0].t_ns
    )
    true_poses = read_truth(truth, warnings, t_ns)
    warn(warnings)
    figures = assess(estimates, true_poses).scores
    if json:
        print_json(figures)
    else:
        print(*score_lines(figures), sep="\n")
