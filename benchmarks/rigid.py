"""The rigid-segmentation paper's Tables 5.3 and 5.4."""

import subprocess
import sys
import tempfile
from dataclasses import replace
from pathlib import Path

import numpy as np

import vection
from benchmarks import cases
from benchmarks.cases import Table
from vection.evaluation import Comparison, compare
from vection.io.text.trajectories import read_trajectory
from vection.simulation import Scene, as_rgbd

REAL = ("crowd", "rpy", "drive-0005", "mh01", "mh01-board", "mh01-creep")
SIMULATED = ("fixed-1", "fixed-2", "carried", "creep")


def segmentation() -> Table:
    names = [*(name for name in REAL if cases.folder(name)), *(f"simulated {name}" for name in SIMULATED)]
    heading = ["Case", "`off`", "`selective`", "live", "Drift [%]", "Recall", "Precision", "F", "False", "Bodies", "ms"]
    return [heading, *cases.in_parallel(_measure, names)]


def _measure(name: str) -> list[str]:
    if name.startswith("simulated"):
        scene = Scene(name.split()[1], seconds=12, size=(640, 480), fps=30)
        rig, pairs = as_rgbd(scene)
        frames, masks = zip(*((frame, truth.moving[::4, ::4]) for frame, truth in pairs), strict=True)
        truth = replace(scene.truth, poses=scene.truth.poses @ scene.rig.cameras[0].T_rig_camera)
    else:
        recording, folder = cases.open_real(name), cases.folder(name)
        rig, frames, truth = recording.rig, list(recording), read_trajectory(folder / "truth/trajectory.tum")
        masks = [cases.true_mask(folder, frame) for frame in frames]
    tracker, counts = vection.Tracker(rig, vection.Settings(method="rigid", masks=True)), np.zeros(4)
    for frame, true in zip(frames, masks, strict=True):
        said = tracker.track(frame).mask[::4, ::4] > 127
        counts += 0 if true is None else np.bincount(2 * true.ravel() + said.ravel(), minlength=4)
    result, plain = tracker.finish(), cases.track(rig, frames, method="rigid", conflict={"mode": "off"})
    errors = [compare(path, truth) for path in (plain.trajectory, result.trajectory, result.trajectory_live)]
    still, false, missed, found = counts
    ratios = [
        (found, found + missed),
        (found, found and found + false),
        (2 * found, found and 2 * found + false + missed),
        (false, false + still),
    ]
    return [
        name,
        *map(_cell, errors),
        f"{errors[1].drift_percent:.1f}" if errors[1].drift_percent else "",
        *(f"{part / whole:.3f}" if whole else "" for part, whole in ratios),
        str(len(result.bodies)),
        f"{result.timing.mean_ms - result.timing.stages_ms['masks']:.0f}",
    ]


def for_others() -> Table:
    table = [["Odometry on `crowd`", "ATE / RPE"]]
    if not cases.folder("crowd"):
        return table
    folder, example = cases.folder("crowd"), Path(__file__).parents[1] / "examples/masks_for_opencv.py"
    with tempfile.TemporaryDirectory() as scratch:
        result, out = Path(scratch) / "result", Path(scratch) / "out.tum"
        vection.run(folder / "recording", result, calib=folder / "camera.yaml", masks=True)
        for name, flags in {"OpenCV's": ["--without-masks"], "OpenCV's, with our masks": []}.items():
            subprocess.run([sys.executable, example, result, out, *flags], check=True)
            table.append([name, _cell(compare(read_trajectory(out), read_trajectory(folder / "truth/trajectory.tum")))])
    return table


def _cell(errors: Comparison) -> str:
    return f"{100 * errors.ate_m:.1f} / {100 * errors.rpe_m:.1f} / {errors.rpe_deg:.2f}°"
