import csv
import json
import os
import re
import shutil
import socket
import sys
from pathlib import Path

import pytest
from playwright.sync_api import sync_playwright
from typer.testing import CliRunner

import vection
from vection.batch import cluster
from vection.batch.attempt import attempt
from vection.batch.plan import plan
from vection.batch.row import Row
from vection.batch.summary import write_summary
from vection.cli import app

NAMES = ["=1+1", "0003", "2011-09-26", "<b id='injected'>$name #1?", 'Köln, "Süd"']


@pytest.fixture(scope="module")
def finished(ride, tmp_path_factory):
    out = tmp_path_factory.mktemp("finished")
    vection.run(ride, out / "ride", end=0.1)
    return out


@pytest.fixture
def out(finished, tmp_path):
    return shutil.copytree(finished, tmp_path / "out")


def names(inputs, out, **options):
    return [job.name for job in plan(inputs, out, **options).jobs]


def test_every_recording_gets_a_folder_of_its_own(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    Path("run.bag").touch()
    Path("run.mp4").touch()
    wanted = {"a/x/walk": "a-x-walk", "b/x/walk": "b-x-walk", "y/Walk": "y-Walk", "lift": "lift"}
    wanted |= {"run.bag": "run-1", "run.mp4": "run-2", "z/summary.csv": "z-summary.csv"}
    assert names([*wanted, "./lift/", "out"], "out") == list(wanted.values())


def test_a_result_keeps_its_folder_whatever_inputs_come_later(ride, out, tmp_path):
    work = plan([tmp_path / "new/ride", ride], out, end=0.1)
    assert ([job.name for job in work.jobs], work.finished) == (["new-ride"], 1)
    work = plan([tmp_path / "new/ride"], out)
    assert {name: row.status for name, row in work.rows.items()} == {"ride": "done", "new-ride": "waiting"}


def test_an_earlier_failure_stays_in_the_summary_while_its_recording_is_there(ride, out, tmp_path):
    (tmp_path / "bad.bag").touch()
    write_summary(out, [Row(name, "failed", str(tmp_path / f"{name}.bag"), message="No.") for name in ("bad", "typo")])
    rows = plan([tmp_path / "new/bad"], out).rows
    assert {name: row.status for name, row in rows.items()} == {"ride": "done", "bad": "failed", "new-bad": "waiting"}


@pytest.mark.parametrize(
    ("options", "why"),
    [
        ({"end": 0.1, "conflict": "selective", "method": "auto"}, None),
        ({}, "made with another --end"),
        ({"end": 0.1, "check": False}, "made with another --no-check"),
        ({"end": 0.1, "masks": True}, "made with other settings"),
        ({"end": 0.1, "config": vection.Settings(inertial={"tracks": 99})}, "made with other settings"),
    ],
)
def test_only_a_result_of_the_same_options_is_finished(ride, out, options, why):
    work = plan([ride], out, **options)
    assert (list(work.outdated), [job.name for job in work.jobs]) == (([why], ["ride"]) if why else ([], []))


def test_an_edited_file_or_a_damaged_result_is_not_finished(ride, out, tmp_path):
    file = out / "ride/run.json"
    manifest = json.loads(file.read_text())
    (out / "ride/trajectory.tum").rename(tmp_path / "away")
    assert list(plan([ride], out, end=0.1).outdated) == ["missing a file"]
    (tmp_path / "away").rename(out / "ride/trajectory.tum")

    (calib := tmp_path / "rig.yaml").touch()
    manifest["options"]["calib"] = str(calib)
    file.write_text(json.dumps(manifest))
    assert not plan([ride], out, end=0.1, calib=calib).jobs
    os.utime(calib, (0, file.stat().st_mtime + 1))
    assert list(plan([ride], out, end=0.1, calib=calib).outdated) == ["older than the file of --calib"]

    os.utime(calib, (0, 0))
    for damage in ({"complete": False}, {"timing": None}):
        file.write_text(json.dumps(manifest | damage))
        assert names([ride], out, end=0.1, calib=calib) == ["ride"]


def test_a_file_that_the_settings_name_is_checked_too(ride, out, tmp_path):
    with pytest.raises(vection.VectionError, match="absent does not exist"):
        plan([ride], out, config=vection.Settings(road={"car_shape": tmp_path / "absent"}))


def test_a_worker_without_the_shared_folder_writes_nothing(ride, tmp_path):
    [job] = plan([ride], tmp_path / "out").jobs
    with pytest.raises(vection.VectionError, match="same path on every machine"):
        attempt(job, lambda: False)
    assert not list(tmp_path.iterdir())


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        ("--out new --conflict maybe", "'maybe'"),
        ("--out new --calib absent.yaml", "absent.yaml does not exist"),
        ("--out .", "holds notes.txt and is not an earlier batch"),
        ("--out notes.txt", "not a folder"),
        ("--out new --scheduler CLOSED", "Cannot reach a Dask scheduler"),
        ("--out new --scheduler CLOSED --workers 2", "Leave one out"),
    ],
)
def test_bad_input_gives_one_message_and_writes_nothing(tmp_path, monkeypatch, flags, message):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(cluster, "CONNECT_S", 0.2)
    Path("notes.txt").touch()
    with socket.socket() as closed:
        closed.bind(("127.0.0.1", 0))
        flags = flags.replace("CLOSED", f"127.0.0.1:{closed.getsockname()[1]}")
        ran = CliRunner().invoke(app, ["batch", "walk", *flags.split()], catch_exceptions=False)
    [line] = ran.stderr.splitlines()
    assert ran.exit_code == 1 and message in line and [path.name for path in tmp_path.iterdir()] == ["notes.txt"]


def test_the_missing_extra_says_how_to_install_it(tmp_path, monkeypatch):
    monkeypatch.setitem(sys.modules, "distributed", None)
    ran = CliRunner().invoke(app, ["batch", "walk", "--out", str(tmp_path)])
    assert ran.exit_code == 1 and "pip install 'vection[batch]'" in ran.stderr


def test_the_manuals_cost_follows_from_its_rate():
    page = (Path(__file__).parents[2] / "docs/batch.md").read_text("utf-8")
    core_hours = 10_000 * 20 * float(re.search(r"The rate is \*\*([\d.]+) ms", page)[1]) / 1000
    row = f"| At this rate | {core_hours:,.0f} | {core_hours / 256:.1f} | ${0.04 * core_hours:.0f} |"
    assert re.findall(r"\| At this rate .*", page) == [row]


def judge(folder, **changes):
    manifest = json.loads((folder / "run.json").read_text()) | changes
    (folder / "run.json").write_text(json.dumps(manifest))
    return manifest


@pytest.mark.parametrize(
    ("verdict", "flags", "status"), [("bad", "", 0), ("bad", "--strict", 1), ("good", "--strict", 0)]
)
def test_strict_judges_the_inputs_that_were_finished_earlier(ride, out, verdict, flags, status):
    judge(shutil.copytree(out / "ride", out / "other"), input="/other", verdict="doubtful", doubts=[])
    judge(out / "ride", verdict=verdict, doubts=[])
    ran = CliRunner().invoke(app, ["batch", str(ride), "--out", str(out), "--end", "0.1", "--json", *flags.split()])
    assert ran.exit_code == status and "Skipping: 1" in ran.stderr and f"1 {verdict}" in ran.stderr
    assert json.loads(ran.stdout)["verdicts"] == {"good": 0, "doubtful": 1, "bad": 0} | {verdict: 1}


def test_a_result_without_a_verdict_is_tracked_again_only_if_strict(ride, out):
    judge(out / "ride", verdict=None, doubts=[])
    assert (names([ride], out, end=0.1), names([ride], out, end=0.1, strict=True)) == ([], ["ride"])


def test_the_summary_has_the_worst_verdict_first_with_its_reason_as_text(out):
    told = judge(out / "ride", doubts=[])
    doubts = [vars(vection.Doubt(0, 1, "doubtful", "Dark.")), vars(vection.Doubt(2, 3, "bad", "=<b>Lost."))]
    changes = {
        "a": {"verdict": "good", "settings": {"conflict": {"mode": "off"}}},
        "b": {"verdict": None},
        "c": {"verdict": "bad", "doubts": doubts},
    }
    write_summary(out, [Row.of(name, told | change) for name, change in changes.items()])
    page, table = ((out / name).read_text("utf-8-sig") for name in ("summary.html", "summary.csv"))
    assert re.findall(r"done</em></td><td><em[^>]*>(.*?)<", page) == ["bad", "not judged", "good"]
    assert "=&lt;b&gt;Lost." in page and page.count("not checked") == 1
    cells = [(row["verdict"], row["reason"]) for row in csv.DictReader(table.splitlines())]
    assert cells == [("good", ""), ("", ""), ("bad", "'=<b>Lost.")]


def test_names_stay_text_in_the_table(tmp_path):
    write_summary(tmp_path, [Row(name, "failed", f"/data/{name}", message=name) for name in NAMES])
    with (tmp_path / "summary.csv").open(encoding="utf-8-sig", newline="") as file:
        rows = list(csv.DictReader(file))
    assert {tmp_path / row["folder"] for row in rows} == {tmp_path / name for name in NAMES}
    assert all(row["folder"].startswith("./") for row in rows)
    assert not any(cell.startswith("=") for row in rows for cell in row.values())
    write_summary(tmp_path, [Row("a;=1", "failed", "/data/a;=1")])
    assert ";" not in re.sub('"[^"]*"', "", (tmp_path / "summary.csv").read_text("utf-8"))


@pytest.mark.skipif(not shutil.which("chromium"), reason="Chromium is not installed")
def test_the_page_shows_failures_first_and_names_as_text_and_leads_to_the_reports(out):
    manifest = json.loads((out / "ride/run.json").read_text())
    for name in NAMES:
        (out / name).mkdir()
        (out / name / "report.html").write_text(f"<title>{NAMES.index(name)}</title>")
    write_summary(out, [*(Row.of(name, manifest) for name in NAMES), Row("z", "failed", NAMES[3], message=NAMES[3])])
    with sync_playwright() as playwright:
        page = playwright.chromium.launch(executable_path=shutil.which("chromium")).new_page()
        page.goto((out / "summary.html").as_uri())
        first, *others = page.locator("tbody th").all_inner_texts()
        assert (first, set(others), page.locator("#injected").count()) == ("z", set(NAMES), 0)
        assert "5 of 6" in page.inner_text("#cards") and NAMES[3] in page.locator("tbody tr").first.inner_text()
        page.get_by_role("link", name=NAMES[3]).click()
        assert page.title() == "3"
