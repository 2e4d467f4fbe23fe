"""One recording, tracked in a process of its own.

So a crash costs no other recording, memory goes back to the system, and a worker's threads do not share one GIL.
The process reads its job from standard input. One more line there stops it as Ctrl-C would; the end of the input
means that its worker has died, and it follows at once, so as not to be in the way of the next attempt.
"""

import json
import os
import signal
import subprocess
import sys
import tempfile
import threading
from collections.abc import Callable
from contextlib import suppress
from dataclasses import asdict, dataclass
from pathlib import Path
from typing import Any

from vection.batch.row import Row
from vection.batch.summary import INDEX
from vection.data.errors import VectionError
from vection.io.result_folder import read_manifest
from vection.runs.interrupts import Terminated

POLL_S = 1
STOPPED = 130
ONE_THREAD = {"OMP_NUM_THREADS": "1", "OPENBLAS_NUM_THREADS": "1"}  # the other cores have their own recordings
COMMAND = (sys.executable, "-P", "-c", f"from {__name__} import main; main()")


@dataclass(frozen=True)
class Job:
    input: str
    out: str
    settings: dict[str, Any]
    options: dict[str, Any]

    @property
    def name(self) -> str:
        return Path(self.out).name


def attempt(job: Job, is_stopped: Callable[[], bool]) -> Row:
    """Runs on a worker."""
    input, folder = os.path.realpath(job.input), Path(job.out).parent
    if is_stopped():
        return Row(job.name, "waiting", input)
    if not (folder / INDEX).exists():
        raise VectionError(f"A worker cannot see {folder}. Mount the storage at the same path on every machine.")
    status, last_words = _watch(job, is_stopped)
    if status == 0:
        return Row.of(job.name, read_manifest(Path(job.out)))
    if status == -signal.SIGTERM:  # before it began to track: systemd sends it to every process of a service
        return Row(job.name, "stopped", input, message=str(Terminated()))
    if status < 0:
        last_words = f"Its process was ended by signal {-status}, as when memory runs out or a library crashes."
    return Row(job.name, "stopped" if status == STOPPED else "failed", input, message=last_words)


def _watch(job: Job, is_stopped: Callable[[], bool]) -> tuple[int, str]:
    """The process's exit status, and the last line that it printed."""
    with tempfile.TemporaryFile() as output:
        with subprocess.Popen(
            COMMAND,
            bufsize=0,
            stdin=subprocess.PIPE,
            stdout=output,
            stderr=output,
            env=ONE_THREAD | os.environ,
            start_new_session=True,  # out of reach of a terminal's Ctrl-C, which may come while it is starting
        ) as process:
            _tell(process, json.dumps(asdict(job)))
            while process.returncode is None:
                try:
                    process.wait(POLL_S)
                except subprocess.TimeoutExpired:
                    if is_stopped():
                        _tell(process, "stop")
                        process.wait()
        output.seek(0)
        return process.returncode, output.read().strip().rpartition(b"\n")[2].decode(errors="replace")


def _tell(process: "subprocess.Popen[bytes]", line: str) -> None:
    if process.stdin:
        with suppress(OSError):  # it has ended, and its status will say why
            process.stdin.write(f"{line}\n".encode())


def main() -> None:
    """The process's side."""
    # Unbuffered, because Python cannot exit while a thread is reading `sys.stdin`.
    orders, stop = os.fdopen(0, "rb", buffering=0, closefd=False), threading.Event()
    job = Job(**json.loads(orders.readline()))

    def listen() -> None:
        while orders.readline():
            stop.set()
        os._exit(1)

    def on_frame() -> None:
        if stop.is_set():
            raise KeyboardInterrupt("Interrupted.")

    threading.Thread(target=listen, daemon=True).start()
    from vection.runs.run import Run
    from vection.settings import Settings

    try:
        options: dict[str, Any] = job.options | {"config": Settings(**job.settings)}
        Run(job.input, job.out, **options).track(on_frame)
    except (Exception, KeyboardInterrupt) as error:
        print(explain(error), file=sys.stderr)
        sys.exit(STOPPED if isinstance(error, KeyboardInterrupt) else 1)


def explain(error: BaseException) -> str:
    """On one line."""
    cause = str(error) if isinstance(error, VectionError | OSError | KeyboardInterrupt) else f"{error!r}."
    return " ".join([cause, *getattr(error, "__notes__", ())]).replace("\n", "\\n")
