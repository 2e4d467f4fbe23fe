"""One run: tracking, scoring, and keeping what was tracked if it stops early."""

import signal
from collections.abc import Callable
from contextlib import closing, nullcontext, suppress
from dataclasses import asdict, replace
from importlib.metadata import version
from pathlib import Path
from time import perf_counter
from typing import Any, Unpack

from vection.data.errors import VectionError
from vection.data.judgement import NO_POSE, with_doubts
from vection.data.result import Result
from vection.data.verdict import Doubt
from vection.evaluation import Assessment, assess
from vection.io.cars.kitti_labels import kitti_labels
from vection.io.files import PathLike, as_path
from vection.io.options import among
from vection.io.result_folder import Draft, check_folder
from vection.runs.interrupts import Stop, Terminated, stop_deferred
from vection.runs.opening import open_with_doubts
from vection.runs.options import RunOptions, refuse_unused, resolve
from vection.tracker import Tracker
from vection.viz.reasons import reasons
from vection.viz.report import Album, render_report

STOPPED = "The run stopped early, so the rest of the recording was not tracked. The warnings say why."


def run(input: PathLike, out: PathLike | None = None, *, strict: bool = False, **options: Unpack[RunOptions]) -> Result:
    """Tracks a recording, and writes the result folder `out` if one is given. The options are `vection run`'s.

    On Ctrl-C or a failure, what was tracked is written before the exception goes on, with a note of where.
    On SIGTERM likewise, and the signal then ends the process, unless the program has a handler of its own.
    With `strict`, a verdict other than `good` is a `VectionError`, raised once the result is written.
    """
    job = Run(input, out, **options)
    try:
        result = job.track()
    except Terminated:
        signal.raise_signal(signal.SIGTERM)  # a program that catches Ctrl-C must not outlive it
        raise
    if strict and result.verdict != "good":
        worst = reasons(result.doubts, result.frames["t_ns"][0])[0]
        where = f" The result is in {job.out}." if job.out else ""
        raise VectionError(f"The verdict is {result.verdict}. At {worst.when}: {worst.text}{where}")
    return result


class Run:
    """`run` in two steps, for those who show its progress. All that can be checked is checked on making it."""

    def __init__(self, input: PathLike, out: PathLike | None = None, **options: Unpack[RunOptions]) -> None:
        self._began = perf_counter()
        settings, self._options = resolve(**options)
        self.recording, self._doubts = open_with_doubts(settings, input, self._options["check"], among(self._options))
        self.tracker = Tracker(self.recording.rig, settings)
        refuse_unused(self._options, self.tracker.method)
        self.out = None if out is None else as_path(out, "result folder")
        if self.out:
            check_folder(self.out)
        self.result: Result | None = None
        """Once tracked, or stopped with something to keep."""
        self.summary: dict[str, Any] = {}
        """What run.json holds, once tracked."""
        self._album, self._tracked = Album(len(self.recording), self.recording.rig.cameras[0]), 0
        self._draft: Draft | None = None

    def track(self, on_frame: Callable[[], object] = lambda: None) -> Result:
        draft = Draft(self.out, self._about()) if self.out else nullcontext()
        with stop_deferred() as stop, draft as self._draft:
            try:
                self._track_frames(on_frame, stop)
            except (Exception, KeyboardInterrupt) as error:
                if self._tracked and self._draft:
                    self._salvage(self._draft.folder, error)
                raise
            result = self._conclude()
        if stop.is_asked():  # too late to stop this run, but a caller's loop over recordings must end
            raise stop.error(f"The whole result is in {self.out}." if self.out else "All frames were tracked.")
        return result

    def _track_frames(self, on_frame: Callable[[], object], stop: Stop) -> None:
        with closing(iter(self.recording)) as frames:
            for frame in frames:
                if stop.is_asked():
                    raise stop.error()
                estimate = self.tracker.track(frame)
                if self._draft:
                    self._draft.add(estimate)
                    self._album.offer(frame, estimate)
                self._tracked += 1
                on_frame()
        if not self._tracked:
            raise VectionError(
                f"None of the {len(self.recording)} frames of {self.recording.path} has a readable first image. "
                "Check that the images which its index lists are there, and whole."
            )

    def _salvage(self, folder: Path, error: BaseException) -> None:
        """Writes what was tracked. Whatever goes wrong with that must not hide `error`."""
        cause = str(error) or ("Ctrl-C." if isinstance(error, KeyboardInterrupt) else type(error).__name__)
        share = f"{self._tracked} of {len(self.recording)} frames"
        try:
            self._conclude(stopped=f"The run stopped after {share}: {cause}")
        except Exception as second:
            lack = "without a report" if self.result else "as live poses only"
            error.add_note(f"The first {share} are in {folder}, but {lack}: {second}")
        else:
            kept = "" if folder == self.out else f" The earlier result in {self.out} is kept."
            error.add_note(f"The first {share} are in {folder}.{kept}")

    def _conclude(self, stopped: str | None = None) -> Result:
        result, notes = self.tracker.finish(), [stopped] if stopped else []
        assessment: Assessment | None = None
        try:
            if len(result.trajectory) and (truth := self.recording.truth):
                assessment = assess([result.trajectory, result.trajectory_live], truth)
        except VectionError as error:
            notes.append(f"The run is not scored. {error}")
        if not len(result.trajectory):
            notes.append(NO_POSE)
        if stopped:
            self._doubts.append(Doubt(int(result.frames["t_ns"][-1]), self.recording.span_ns[1], "doubtful", STOPPED))
        result = with_doubts(result, self._doubts)
        result = replace(result, warnings=(*notes, *self.recording.warnings, *result.warnings))
        self.summary = self._summarise(result, assessment, complete=not stopped)
        if self._draft:
            if self.tracker.method == "road":
                self._draft.add_cars(result, kitti_labels(result, self.recording))
            self._draft.add_hindsight(result, self.summary)
        self.result = result
        if draft := self._draft:
            try:
                draft.publish(self.summary, render_report(result, self.summary, self._album.chosen(), assessment))
            except (Exception, KeyboardInterrupt) as error:
                error.add_note(f"The result in {draft.folder} has all but its report.")
                raise
        return result

    def _about(self) -> dict[str, Any]:
        return {
            "version": version("vection"),
            "input": str(self.recording.path.resolve()),
            "options": self._options,
            "working_folder": _working_folder(),
            "method": self.tracker.method,
            "settings": self.tracker.settings.model_dump(mode="json"),
        }

    def _summarise(self, result: Result, assessment: Assessment | None, *, complete: bool) -> dict[str, Any]:
        return {
            **self._about(),
            "complete": complete,
            "verdict": result.verdict,
            "doubts": list(map(asdict, result.doubts)),
            "frames": len(result.frames["t_ns"]),
            "posed_frames": len(result.trajectory),
            "conflict_frames": int(result.frames["conflict"].sum()),
            "conflicts": result.conflicts,
            "bodies": list(result.bodies),
            "clock_offset_s": result.clock_offset_s,
            "warnings": list(result.warnings),
            "timing": {**asdict(result.timing), "wall_s": perf_counter() - self._began},
            "scores": assessment.scores if assessment else None,
        }


def _working_folder() -> str | None:
    with suppress(OSError):  # it has been deleted
        return str(Path.cwd())
    return None
