"""`vection batch` as a process, on real clusters on loopback."""

import json
import os
import shutil
import signal
import subprocess
import sys
import time
from contextlib import suppress

import psutil
import pytest

import vection

ON_LOOPBACK = ["--host", "127.0.0.1", "--no-dashboard", "--dashboard-address", "127.0.0.1:0"]


@pytest.fixture
def start(tmp_path):
    """Starts `python -m ...` as a terminal would, and ends it with the test."""
    started = []

    def start(*words):
        with (tmp_path / f"{len(started)}.log").open("w") as log:
            command = [sys.executable, "-m", *map(str, words)]
            started.append(subprocess.Popen(command, stdout=subprocess.PIPE, stderr=log, start_new_session=True))
        started[-1].log = tmp_path / log.name
        return started[-1]

    before = signal.signal(signal.SIGINT, signal.default_int_handler)  # if it is ignored, children ignore it too
    yield start
    signal.signal(signal.SIGINT, before)
    for process in started:
        process.kill()
        process.communicate()


def until(find):
    deadline = time.monotonic() + 180
    while not (found := find()):
        assert time.monotonic() < deadline
        time.sleep(0.02)
    return found


def tracking_under(parent):
    """The process of an attempt that has written a frame, and its folder."""
    for child in psutil.Process(parent.pid).children():
        with suppress(psutil.Error):
            for file in child.open_files():
                if file.path.endswith("frames.csv") and file.mode == "w":
                    return child, file.path
    return None


def ended(batch):
    printed = batch.communicate(timeout=300)[0]
    assert "Traceback" not in batch.log.read_text()
    return batch.returncode, {row["name"]: row for row in json.loads(printed)["recordings"]}


def statuses(rows):
    return {name: row["status"] for name, row in rows.items()}


def test_a_killed_worker_and_a_bad_recording_cost_no_other_recording(ride, start, tmp_path):
    inputs = [shutil.copytree(ride, tmp_path / day / "walk") for day in ("monday", "tuesday")]
    (bad := tmp_path / "=bad.bag").write_text("no bag")
    file, out = tmp_path / "scheduler.json", tmp_path / "out"
    start("dask", "scheduler", *ON_LOOPBACK, "--port", 0, "--scheduler-file", file)
    address = json.loads(until(lambda: file.exists() and file.read_text()))["address"]
    flags = [*ON_LOOPBACK, "--no-nanny", "--nthreads", 1, "--local-directory", tmp_path]
    workers = [start("dask", "worker", address, *flags) for _ in range(2)]
    command = ["vection", "batch", *inputs, bad, "--out", out, "--scheduler", address, "--conflict", "off", "--json"]

    batch = start(*command)
    until(lambda: any(tracking_under(worker) and not worker.kill() for worker in workers))
    status, rows = ended(batch)
    assert sorted(worker.poll() or 0 for worker in workers) == [-signal.SIGKILL, 0]
    assert (status, statuses(rows)) == (1, {"=bad": "failed", "monday-walk": "done", "tuesday-walk": "done"})
    assert str(bad) in rows["=bad"]["message"] and rows["=bad"]["message"] in batch.log.read_text()
    alone = vection.run(ride, tmp_path / "alone", conflict="off")
    for name in ("monday-walk", "tuesday-walk"):
        assert (out / name / "trajectory.tum").read_text() == (tmp_path / "alone/trajectory.tum").read_text()
        assert json.loads((out / name / "run.json").read_text())["settings"]["conflict"]["mode"] == "off"
        assert (rows[name]["frames"], rows[name]["posed_frames"]) == (60, len(alone.trajectory))

    made = {path: path.stat().st_mtime_ns for path in out.glob("*/*")}
    command.remove(bad)
    status, rows = ended(start(*command))
    assert (status, list(statuses(rows).values())) == (0, ["failed", "done", "done"])  # it is no input now
    assert made == {path: path.stat().st_mtime_ns for path in out.glob("*/*")}


def test_the_local_cluster_is_on_loopback_and_outlives_a_crash_and_ctrl_c_loses_nothing(ride, start, tmp_path):
    inputs = [shutil.copytree(ride, tmp_path / name) for name in "abcd"]
    out = tmp_path / "out"
    batch = start("vection", "batch", *inputs, "--out", out, "--workers", 1, "--json")
    crashed, first = until(lambda: tracking_under(batch))
    crashed.kill()
    sockets = psutil.Process(batch.pid).net_connections()
    assert {socket.laddr.ip for socket in sockets if socket.status == psutil.CONN_LISTEN} == {"127.0.0.1"}

    held, _ = until(lambda: (found := tracking_under(batch)) and found[1] != first and found)
    held.suspend()  # so that it cannot reach its end before it is told to stop
    try:
        os.killpg(batch.pid, signal.SIGINT)
        time.sleep(3)
    finally:
        held.resume()
    status, rows = ended(batch)
    assert (status, sorted(statuses(rows).values())) == (130, ["failed", "stopped", "waiting", "waiting"])
    by_status = {row["status"]: row for row in rows.values()}
    assert "signal 9" in by_status["failed"]["message"]
    manifest = json.loads((out / by_status["stopped"]["name"] / "run.json").read_text())
    assert f"The first {manifest['frames']} of 60 frames are in" in by_status["stopped"]["message"]

    again = [rows[name]["input"] for name in rows if (out / name).exists()]
    status, rows = ended(start("vection", "batch", *again, "--out", out, "--end", 0.2, "--json"))
    assert (status, [row["frames"] for row in rows.values() if row["status"] == "done"]) == (0, [5, 5])
