import errno
import json
import shutil
import signal
import subprocess
import sys
from itertools import count
from pathlib import Path

import numpy as np
import pytest
from rides import SMALL, error_m
from typer.testing import CliRunner

import vection
from vection.cli import app
from vection.io.layouts.euroc_writer import EurocWriter
from vection.io.text.trajectories import read_trajectory
from vection.simulation import Scene

TRUTH = "mav0/state_groundtruth_estimate0/data.csv"


@pytest.fixture(scope="module")
def scene():
    return Scene("room", seconds=2, size=SMALL)


@pytest.fixture(scope="module")
def recording(scene, tmp_path_factory):
    folder = tmp_path_factory.mktemp("recording")
    with EurocWriter(folder, scene.rig) as writer:
        for frame, T_world_rig in zip(scene, scene.truth.poses, strict=True):
            writer.add(frame)
            writer.add_truth(frame.t_ns, T_world_rig)
    return folder


def command(*arguments):
    return CliRunner().invoke(app, list(map(str, arguments)), catch_exceptions=False)


def manifest(out):
    return json.loads((out / "run.json").read_text())


def before_frame(monkeypatch, number, action):
    track, calls = vection.Tracker.track, count(1)

    def patched(tracker, frame):
        if next(calls) == number:
            action()
        return track(tracker, frame)

    monkeypatch.setattr(vection.Tracker, "track", patched)


def test_run_writes_what_python_returns_and_eval_repeats_its_scores(recording, scene, tmp_path):
    out = tmp_path / "[red]result :smile:"
    ran = command("run", recording, "--out", out, "--json")
    summary, written = json.loads(ran.stdout), read_trajectory(out / "trajectory.tum")
    assert ran.exit_code == 0
    assert "inertial, because the rig has stereo" in ran.stderr and str(out / "report.html") in ran.stderr
    assert summary["scores"]["ate_m"] == pytest.approx(error_m(written, scene.truth), abs=1e-7)
    assert summary["scores"]["ate_m"] < 0.03 and f"{summary['scores']['aligned_ate_m']:.4f}" in ran.stderr
    assert summary.pop("out") == str(out) and summary.items() <= manifest(out).items()
    assert (summary["input"], summary["frames"], summary["complete"]) == (str(recording), 40, True)
    assert np.allclose(vection.run(recording).trajectory.poses, written.poses, atol=1e-8)

    for truth in (recording, recording / TRUTH):
        assert json.loads(command("eval", out, truth, "--json").stdout) == pytest.approx(summary["scores"], abs=1e-6)
    table = command("eval", out / "trajectory.tum", out / "trajectory.tum").stdout.splitlines()
    assert table[1].split()[:3] == ["trajectory", "0.0000", "0.0000"] and len(table) == 2


def test_flags_overrule_the_settings_file(recording, tmp_path):
    (tmp_path / "a.toml").write_text('[conflict]\nmode = "off"\nmin_match_ratio = 0.5')
    flags = ["--config", tmp_path / "a.toml", "--conflict", "imu", "--start", 1, "--end", 1.1]
    ran = command("run", recording, "--out", tmp_path / "result", *flags)
    written = manifest(tmp_path / "result")
    assert written["settings"]["conflict"].items() >= {"mode": "imu", "min_match_ratio": 0.5}.items()
    assert (written["frames"], ran.stdout) == (3, "")


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ("run [/absent]", "[/absent] does not exist"),
        ("run RECORDING --conflict maybe", "'maybe'"),
        ("run RECORDING --method magic", "'magic'"),
        ("run RECORDING --config absent.toml", "absent.toml does not exist"),
        ("run RECORDING --calib .", "is a folder"),
        ("run RECORDING --start 60", "lasts 1.95 s"),
        ("run RECORDING --out RECORDING", "not an earlier result"),
        ("eval RECORDING RECORDING", "holds no trajectory.tum"),
        ("eval absent.tum RECORDING", "absent.tum does not exist"),
    ],
)
def test_bad_input_gives_one_message_and_writes_nothing(recording, tmp_path, monkeypatch, arguments, message):
    monkeypatch.chdir(tmp_path)
    ran = command(*(recording if word == "RECORDING" else word for word in arguments.split()))
    [line] = ran.stderr.splitlines()
    assert ran.exit_code == 1 and message in line
    assert not ran.stdout and not list(tmp_path.iterdir())


def test_broken_truth_costs_only_the_scores_and_no_images_cost_the_run(recording, tmp_path):
    copy = shutil.copytree(recording, tmp_path / "copy")
    (copy / TRUTH).write_text("")
    result = vection.run(copy, out=tmp_path / "result", end=1.2)
    assert "not scored" in result.warnings[0] and manifest(tmp_path / "result")["scores"] is None
    shutil.rmtree(copy / "mav0/cam0/data")
    with pytest.raises(vection.VectionError, match="None of the 40 images"):
        vection.run(copy, out=tmp_path / "result")
    assert manifest(tmp_path / "result")["frames"] == 25


@pytest.mark.parametrize(("signals", "status"), [([signal.SIGINT], 130), ([signal.SIGTERM] * 2, 143)])
def test_a_signal_ends_the_frame_and_writes_what_was_tracked(recording, tmp_path, monkeypatch, signals, status):
    signal.signal(signal.SIGINT, signal.default_int_handler)  # a shell's background job inherits it as ignored
    before_frame(monkeypatch, 25, lambda: list(map(signal.raise_signal, signals)))
    ran = command("run", recording, "--out", tmp_path)
    assert ran.exit_code == status and "The first 25 of 40 frames" in ran.stderr
    assert (manifest(tmp_path)["frames"], manifest(tmp_path)["complete"]) == (25, False)
    assert vection.read_result(tmp_path).trajectory.t_ns[-1] == 24 * 50_000_000
    assert signal.getsignal(signal.SIGINT) is signal.default_int_handler
    assert signal.getsignal(signal.SIGTERM) is signal.SIG_DFL


TERMINATED_IN_FRAME_5 = """
import itertools, signal, sys, vection
track, frames = vection.Tracker.track, itertools.count(1)
vection.Tracker.track = lambda *both: (next(frames) == 5 and signal.raise_signal(signal.SIGTERM)) or track(*both)
try:
    vection.run(*sys.argv[1:], check=False)
except KeyboardInterrupt:
    pass
"""


def test_sigterm_still_ends_a_program_that_catches_ctrl_c(recording, tmp_path):
    ended = subprocess.run([sys.executable, "-c", TERMINATED_IN_FRAME_5, recording, tmp_path])
    assert ended.returncode == -signal.SIGTERM and len(vection.read_result(tmp_path).frames["t_ns"]) == 5


def test_a_programs_own_handler_of_sigterm_is_left_alone(recording, monkeypatch):
    heard = []
    before_frame(monkeypatch, 2, lambda: signal.raise_signal(signal.SIGTERM))
    before = signal.signal(signal.SIGTERM, lambda *_: heard.append(1))
    try:
        assert len(vection.run(recording, end=0.1, check=False).frames["t_ns"]) == 3 and heard == [1]
    finally:
        signal.signal(signal.SIGTERM, before)


@pytest.mark.parametrize("earlier", [False, True])
def test_a_disk_that_fills_at_the_report_leaves_a_result_that_opens(recording, tmp_path, monkeypatch, earlier):
    def write_text(path, text, *encoding, real=Path.write_text, **errors):
        real(path, text[:100_000], *encoding, **errors)
        if len(text) > 100_000:
            raise OSError(errno.ENOSPC, "No space left on device")

    left = tmp_path / "partial" if earlier else tmp_path
    if earlier:
        vection.run(recording, tmp_path, end=0.1, check=False)
    with monkeypatch.context() as patch:
        patch.setattr(Path, "write_text", write_text)
        ran = command("run", recording, "--out", tmp_path, "--end", 1.2, "--no-check")
    assert ran.exit_code == 1 and "No space" in ran.stderr and f"{left} has all but its report" in ran.stderr
    assert len(vection.read_result(left).trajectory) == 25 and command("eval", left, recording).exit_code == 0
    assert {path.name for path in left.iterdir()} == set(manifest(left)["files"])
    assert (tmp_path / "report.html").exists() == earlier
    vection.run(recording, tmp_path, end=0.1, check=False)
    assert {path.name for path in tmp_path.iterdir()} == set(manifest(tmp_path)["files"])


def test_a_failure_midway_is_raised_and_spares_the_earlier_result(recording, tmp_path, monkeypatch):
    vection.run(recording, out=tmp_path, end=0.1)
    before_frame(monkeypatch, 6, lambda: 1 / 0)
    with pytest.raises(ZeroDivisionError, match="The first 5 of 40 frames are in"):
        vection.run(recording, out=tmp_path)
    assert (manifest(tmp_path)["frames"], manifest(tmp_path / "partial")["frames"]) == (3, 5)
    assert "stopped after 5 of 40 frames" in manifest(tmp_path / "partial")["warnings"][0]


KILLED_AFTER_30_FRAMES = """
import itertools, os, signal, sys
from vection.runs.run import Run
frames = itertools.count(1)
Run(*sys.argv[1:], masks=True).track(lambda: next(frames) == 30 and os.kill(os.getpid(), signal.SIGKILL))
"""


@pytest.mark.parametrize("earlier", [False, True])
def test_a_killed_process_leaves_what_was_tracked(recording, tmp_path, earlier):
    def files():
        return {path.name: path.read_text() for path in tmp_path.iterdir() if path.is_file()}

    if earlier:
        vection.run(recording, out=tmp_path, end=0.1)
    before, left = files(), tmp_path / "partial" if earlier else tmp_path
    killed = subprocess.run([sys.executable, "-c", KILLED_AFTER_30_FRAMES, recording, tmp_path])
    assert killed.returncode == -signal.SIGKILL and files().items() >= before.items()
    live, frames = ((left / name).read_text() for name in ("trajectory_live.tum", "frames.csv"))
    assert live.splitlines()[-1].startswith("1.450000000 ") and len(frames.splitlines()) == 1 + 30
    assert len(list(left.glob("masks/*.png"))) in (29, 30) and not manifest(left)["complete"]
    assert "was killed" in command("view", left, "--video", tmp_path / "a.mp4").stderr
    assert str(left / "trajectory_live.tum") in command("eval", left, recording).stderr

    vection.run(recording, out=tmp_path)
    assert files()["trajectory_live.tum"].startswith(live) and files()["frames.csv"].startswith(frames)
    assert {path.name for path in tmp_path.iterdir()} == set(manifest(tmp_path)["files"])


def test_a_run_imports_no_other_method_nor_their_libraries(recording, tmp_path):
    program = "import sys, vection; vection.run(*sys.argv[1:], end=0.3); print(*sys.modules)"
    imported = set(subprocess.check_output([sys.executable, "-c", program, recording, tmp_path], text=True).split())
    others = {f"vection.{method}.odometry" for method in ("rigid", "road", "learned")}
    assert "vection.inertial.odometry" in imported and not imported & {*others, "scipy", "gtsam", "onnxruntime"}
