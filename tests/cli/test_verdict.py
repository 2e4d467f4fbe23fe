"""The verdict's way to the user. The method's doubts are put in by hand, so that little is tracked."""

import json
import shutil
from pathlib import Path

import numpy as np
import pytest
from typer.testing import CliRunner

import vection
from vection.checks import checkup
from vection.checks.findings import Finding
from vection.cli import app
from vection.data.result import Hindsight
from vection.runs.run import STOPPED

STORED = Path(__file__).parents[1] / "promises/format-1"
RIDE = STORED / "ride"
DARK = vection.Doubt(200_000_000, 700_000_000, "doubtful", "It was [red]dark.")


class Standing:
    """A method that stands still, with the doubts that it is given."""

    def __init__(self):
        self.warnings, self.doubts, self.poses, self.broken_ns, self.fails_ns = [], (), {}, None, None

    def track(self, frame):
        if frame.t_ns == self.fails_ns:
            raise vection.VectionError("The disk is gone.")
        self.poses[frame.t_ns] = np.eye(4) * (np.nan if frame.t_ns == self.broken_ns else 1)
        return vection.Estimate(t_ns=frame.t_ns, T_world_rig=self.poses[frame.t_ns], status="tracking")

    def finish(self):
        return Hindsight(vection.Trajectory.of(self.poses), doubts=self.doubts)


@pytest.fixture
def method(monkeypatch):
    method = Standing()
    monkeypatch.setattr("vection.tracker.start_method", lambda *_: method)
    return method


def run(out, *flags):
    return CliRunner().invoke(app, ["run", str(RIDE), "--no-check", "--out", str(out), *flags], catch_exceptions=False)


def test_a_good_run_ends_by_saying_so_and_is_strict_enough(method, tmp_path):
    ran = run(tmp_path, "--strict")
    assert ran.exit_code == 0 and ran.stderr.splitlines()[-1].startswith("Verdict: good.")
    assert vection.run(RIDE, check=False, strict=True).verdict == vection.read_result(tmp_path).verdict == "good"


@pytest.mark.parametrize(("flags", "status"), [((), 0), (("--strict",), 1)])
def test_doubts_are_printed_and_stored_and_fail_only_a_strict_run(method, tmp_path, flags, status):
    method.doubts = (DARK,)
    ran, stored = run(tmp_path, "--json", *flags), vection.read_result(tmp_path)
    assert ran.exit_code == status and ran.stderr.splitlines()[-1] == "  0.2 to 0.7 s, doubtful: It was [red]dark."
    assert (stored.verdict, stored.doubts) == ("doubtful", (DARK,))
    assert json.loads(ran.stdout)["doubts"] == [vars(DARK)]


def test_strict_in_python_raises_once_the_result_is_written(method, tmp_path):
    method.doubts = (DARK,)
    with pytest.raises(vection.VectionError, match=r"verdict is doubtful\. At 0\.2 to 0\.7 s: It was"):
        vection.run(RIDE, tmp_path, check=False, strict=True)
    assert len(vection.read_result(tmp_path).trajectory) == 25


def test_many_doubts_take_few_lines_with_the_worst_first(method, tmp_path):
    method.doubts = tuple(vection.Doubt(k * 10**9, k * 10**9, "doubtful", f"Cause {k % 20}.") for k in range(999))
    method.doubts += (vection.Doubt(2 * 10**9, 2 * 10**9, "bad", "Lost."),)
    lines = run(tmp_path).stderr.partition("Verdict: ")[2].splitlines()
    assert lines[1:3] == ["  2.0 s, bad: Lost.", "  0.0 s, 20.0 s, 40.0 s, 60.0 s and 46 more, doubtful: Cause 0."]
    assert len(lines) == 8 and "15 more" in lines[-1] and len(vection.read_result(tmp_path).doubts) == 1000


def test_with_conflict_off_it_is_not_checked(method, tmp_path):
    printed = run(tmp_path, "--conflict", "off").stderr
    assert "conflict was not checked" in printed and "in conflict" not in printed
    assert "<span>In conflict</span><b>not checked</b>" in (tmp_path / "report.html").read_text("utf-8")


def test_a_run_that_stops_early_is_not_good(method, tmp_path):
    method.fails_ns = 2 * 10**9
    ran = run(tmp_path)
    assert ran.exit_code == 1 and "Verdict: doubtful" in ran.stderr
    assert vection.read_result(tmp_path).doubts == (vection.Doubt(19 * 10**8, 24 * 10**8, "doubtful", STOPPED),)


def test_a_pose_that_is_not_finite_leaves_a_bad_result_that_opens(method, tmp_path):
    method.broken_ns = 10**9
    assert run(tmp_path).exit_code == 0
    stored = vection.read_result(tmp_path)
    assert (stored.verdict, len(stored.trajectory), len(stored.trajectory_live)) == ("bad", 24, 24)


def test_failed_hindsight_is_doubtful(method):
    method.finish = lambda: 1 / 0
    [doubt] = vection.run(RIDE, check=False).doubts
    assert doubt.verdict == "doubtful" and "Hindsight failed" in doubt.reason


@pytest.mark.parametrize(
    ("finding", "verdict"),
    [
        (Finding("clock", "corrected", "The clock is ahead."), "good"),
        (Finding("camera-IMU", "warning", "It could not be confirmed."), "good"),
        (Finding("camera-IMU", "warning", "It is 6° off. Calibrate again.", {"mistake": "rotated"}), "doubtful"),
        (Finding("stereo", "warning", "Points lie 2.50 px off."), "doubtful"),
    ],
)
def test_only_a_fault_that_the_checks_leave_is_a_doubt(method, monkeypatch, finding, verdict):
    monkeypatch.setattr(checkup, "_compare", lambda recording, *_: ([finding], recording))
    result = vection.run(RIDE)
    assert result.verdict == verdict and finding.message in result.warnings


def test_a_result_from_before_verdicts_is_not_judged():
    result = vection.read_result(STORED / "ride-result")
    assert (result.verdict, result.doubts) == (None, ())


@pytest.mark.parametrize("damage", [{"verdict": "fine"}, {"doubts": 3}, {"doubts": [vars(DARK) | {"last_ns": None}]}])
def test_a_damaged_verdict_is_refused(tmp_path, damage):
    file = shutil.copytree(STORED / "drive-result", tmp_path / "result") / "run.json"
    file.write_text(json.dumps(json.loads(file.read_text()) | damage))
    with pytest.raises(vection.VectionError, match="is damaged"):
        vection.read_result(file.parent)
