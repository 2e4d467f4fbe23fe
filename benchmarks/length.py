"""Whether time and memory stay flat in a long run. It needs Linux, and the `train` extra for `learned`'s model."""

import subprocess
import sys
from concurrent.futures import ProcessPoolExecutor
from multiprocessing import get_context
from pathlib import Path
from tempfile import TemporaryDirectory
from time import process_time, thread_time

import numpy as np

from benchmarks.cases import Table, memory_mb
from benchmarks.laps import FPS, Lap
from vection.runs.run import Run

HEADINGS = [
    *("Method", "Seconds", "A frame, first / last lap [ms]", "Growth", "Memory, first / last lap / peak [MB]"),
    *("`finish` / the rest [s]", "Report [MB]", "In conflict", "Bodies", "ATE / live [cm]"),
]
PROBE_EVERY = 10  # frames
PROBE = np.random.default_rng(0).random((60, 20, 20))


def methods() -> Table:
    table = [HEADINGS]
    with TemporaryDirectory() as scratch:
        lap, model = Lap(Path(scratch, "recording"), 20), Path(scratch, "model.onnx")
        for laps in (1, 10):
            lap.repeat(laps)
            if not model.exists():
                train = ["train", "odometry", lap.folder, "--out", model, "--end", "5", "--steps", "20"]
                subprocess.run([sys.executable, "-m", "vection", *train], check=True)
            table += [_row(lap, "inertial"), _row(lap, "rigid"), _row(lap, "learned", model)]
    return [table[0], *sorted(table[1:], key=lambda row: row[0])]


def hour(laps: int = 24) -> Table:
    with TemporaryDirectory() as scratch:
        lap = Lap(Path(scratch, "recording"), 150)
        lap.repeat(laps)
        return [HEADINGS, _row(lap, "inertial")]


def _row(lap: Lap, method: str, model: Path | None = None) -> list[str]:
    """In a process of its own, so that the memory is the run's alone."""
    with ProcessPoolExecutor(1, get_context("spawn")) as pool, TemporaryDirectory() as out:
        return pool.submit(_measure, lap.folder, Path(out), lap.seconds * FPS, method, model).result()


def _measure(recording: Path, out: Path, lap_frames: int, method: str, model: Path | None) -> list[str]:
    run, meter = Run(recording, out, method=method, model=model), _Meter(lap_frames)
    ending: list[float] = []

    def on_frame() -> None:
        meter.count()
        if meter.frames == len(run.recording):
            ending.append(process_time())
            run.tracker.finish()  # it keeps its result for the run
            ending.append(process_time())

    result = run.track(on_frame)
    finish_s, writing_s = np.diff([*ending, process_time()])
    (first_ms, first_probe, first_mb), (last_ms, last_probe, last_mb) = meter.laps[0], meter.laps[-1]
    long, scores = len(meter.laps) > 1, run.summary["scores"]
    return [
        f"`{method}`",
        str(meter.frames // FPS),
        f"{first_ms:.1f}" + f" / {last_ms:.1f}" * long,
        f"{last_ms / last_probe / (first_ms / first_probe) - 1:+.0%}" * long,
        f"{first_mb:.0f} / {last_mb:.0f} / {memory_mb():.0f}",
        f"{finish_s:.2f} / {writing_s:.1f}",
        f"{(out / 'report.html').stat().st_size / 2**20:.1f}",
        f"{result.frames['conflict'].mean():.0%}",
        str(len(result.bodies)),
        f"{100 * scores['ate_m']:.1f} / {100 * scores['live_ate_m']:.1f}",
    ]


class _Meter:
    """The CPU time of all threads, by lap. A fixed job between frames, the probe, shows the machine's pace."""

    def __init__(self, lap_frames: int) -> None:
        self.frames, self.laps = 0, list[tuple[float, float, float]]()
        """For each lap: a frame's and a probe's milliseconds, and the memory at its end."""
        self._lap_frames, self._began, self._probes = lap_frames, process_time(), list[float]()

    def count(self) -> None:
        self.frames += 1
        if self.frames % PROBE_EVERY == 0:
            began = thread_time()
            for matrix in PROBE:
                matrix @ matrix.T + np.sort(matrix)
            self._probes.append(thread_time() - began)
        if self.frames % self._lap_frames == 0:
            frame_ms = 1000 * (process_time() - self._began - sum(self._probes)) / self._lap_frames
            self.laps.append((frame_ms, 1000 * float(np.mean(self._probes)), memory_mb("VmRSS")))
            print("Lap {}: {:.2f} ms, probe {:.3f} ms, {:.0f} MB".format(len(self.laps), *self.laps[-1]), flush=True)
            self._began, self._probes = process_time(), []
