"""Time per frame. Run it on a quiet Linux machine with two cores or more."""

import json
import os
import subprocess
import sys
from pathlib import Path
from tempfile import TemporaryDirectory
from time import perf_counter

import numpy as np

import vection
from benchmarks import cases
from benchmarks.cases import Table
from vection.data.result import Timing

RUNS = 5
# A child's peak memory starts from its parent's, so a small process stands between.
GO_BETWEEN = (
    "import os, subprocess, sys; u = os.wait4(subprocess.Popen(sys.argv[1:]).pid, 0)[2]; print(u[0] + u[1], u[2])"
)


def inertial_stages() -> Table:
    return _stages("mh01", "mh01-board")


def rigid_stages() -> Table:
    return _stages("crowd", "drive-0005")


def commands() -> Table:
    table = [["Case", "A frame [ms]", "In yardsticks", "Slow frames", "Whole command", "CPU [ms]", "Memory [MB]"]]
    for name in filter(cases.folder, ("mh01", "mh01-board", "cabin", "crowd")):
        yardsticks, runs = [_yardstick_ms()], []
        for _ in range(RUNS):
            runs.append(_command(cases.folder(name)))
            yardsticks.append(_yardstick_ms())
        paces = np.array(runs)[:, :3] / np.convolve(yardsticks, [0.5, 0.5], "valid")[:, None]
        (mean_ms, _, _, cpu_ms, peak_mb), spread = np.median(runs, axis=0), (paces.min(axis=0), paces.max(axis=0))
        cells = ("{:.3f} ({:.2f}-{:.2f})".format(*pace) for pace in zip(np.median(paces, axis=0), *spread, strict=True))
        table.append([name, f"{mean_ms:.1f}", *cells, f"{cpu_ms:.1f}", f"{peak_mb:.0f}"])
    return table


def _command(folder: Path) -> list[float]:
    """A frame's milliseconds: mean, slow, of the whole command, and of all its threads. Then the peak memory."""
    case = json.loads((folder / "case.json").read_text())
    with TemporaryDirectory() as out:
        run = [sys.executable, "-m", "vection", "run", case["input"], *case["args"], "--out", out]
        began = perf_counter()
        usage = subprocess.run([sys.executable, "-S", "-c", GO_BETWEEN, *run], cwd=folder, capture_output=True)
        wall_s, summary = perf_counter() - began, json.loads(Path(out, "run.json").read_text())
    (cpu_s, peak_kb), timing, per_frame = map(float, usage.stdout.split()), summary["timing"], 1000 / summary["frames"]
    return [timing["mean_ms"], timing["p95_ms"], wall_s * per_frame, cpu_s * per_frame, peak_kb / 1024]


def _stages(*names: str) -> Table:
    columns: dict[str, list[dict[str, float]]] = {}
    for name in filter(cases.folder, names):
        recording = cases.open_real(name)
        frames = list(recording)
        for _ in range(RUNS):
            yardstick_ms = _yardstick_ms()
            for heading, cores in {f"{name}, one core": 1, f"{name}, two": 2}.items():
                timing = _timing(recording.rig, frames, cores)
                whole = {"**all**": timing.mean_ms, "slow frames": timing.p95_ms, "a yardstick": yardstick_ms}
                pace = {"**all, in yardsticks**": timing.mean_ms / yardstick_ms}
                columns.setdefault(heading, []).append({**timing.stages_ms, **whole, **pace})
    stages = next(iter(columns.values()), [{}])[0]
    return [
        ["Stage [ms]", *columns],
        *(
            [stage, *(f"{np.median([run[stage] for run in runs]):.2f}" for runs in columns.values())]
            for stage in stages
        ),
    ]


def _timing(rig: vection.Rig, frames: list[vection.Frame], cores: int) -> Timing:
    allowed = os.sched_getaffinity(0)
    _confine(set(sorted(allowed)[:cores]))
    try:
        return cases.track(rig, frames).timing
    finally:
        _confine(allowed)


def _confine(cores: set[int]) -> None:
    for thread in Path("/proc/self/task").iterdir():
        os.sched_setaffinity(int(thread.name), cores)


def _yardstick_ms() -> float:
    script = os.environ.get("VECTION_YARDSTICK")
    return float(subprocess.check_output([sys.executable, script])) if script else np.nan
