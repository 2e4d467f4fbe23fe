import errno
import json
import re
from contextlib import suppress
from itertools import count
from pathlib import Path

import pytest
from recordings import FIRST_NS, add_frames, helix, made_result

from vection import VectionError
from vection.io import result_folder
from vection.io.result_folder import Draft, check_folder, folder_for_partial, read_manifest


def write(out, report="first", bodies=(), complete=True):
    check_folder(out)
    result = made_result(3, bodies=dict.fromkeys(bodies, helix(2)))
    with Draft(out, {}) as draft:
        add_frames(draft, result)
        draft.add_hindsight(result, {})
        draft.publish({"complete": complete}, report)


def contents(folder):
    return {path.relative_to(folder).as_posix(): path.read_text() for path in folder.rglob("*") if path.is_file()}


def test_the_files_of_format_1(tmp_path):
    write(tmp_path / "new/result", bodies=[4])
    files = contents(tmp_path / "new/result")
    assert set(files) == {
        "trajectory.tum",
        "trajectory_live.tum",
        "frames.csv",
        "landmarks.csv",
        "bodies/4.tum",
        "run.json",
        "report.html",
    }
    assert files["frames.csv"].splitlines()[:3] == [
        "t_ns,status,conflict,match_ratio,landmark_error_px",
        f"{FIRST_NS},tracking,0,,1",
        f"{FIRST_NS + 50_000_000},tracking,1,0.25,1",
    ]
    assert files["trajectory.tum"].startswith("1403636579.763555583 2.000000000 0.000000000 ")
    assert json.loads(files["run.json"])["format"] == 1


def test_an_earlier_result_is_replaced_and_the_users_files_in_it_stay(tmp_path):
    write(tmp_path, bodies=[1, 2])
    for name in ("notes.txt", "bodies/plot.png"):
        (tmp_path / name).write_text("mine")
    write(tmp_path, "second", bodies=[2])
    files = contents(tmp_path)
    assert (files["report.html"], files["notes.txt"], files["bodies/plot.png"]) == ("second", "mine", "mine")
    assert "bodies/1.tum" not in files and "bodies/2.tum" in files


@pytest.mark.parametrize("name", ["notes.txt", "trajectory.tum", "run.json", "mav0/cam0/data.csv"])
def test_a_folder_of_other_things_is_refused(tmp_path, name):
    (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
    (tmp_path / name).write_text('{"format": 1, "files": ["run.json"]}')
    before = contents(tmp_path)
    for out, message in [(tmp_path, "not an earlier result"), (tmp_path / name, "not a folder")]:
        with pytest.raises(VectionError, match=message):
            check_folder(out)
    with pytest.raises(VectionError, match="Cannot write"):
        check_folder(tmp_path / name / "result")
    assert contents(tmp_path) == before


@pytest.mark.parametrize("name", ["report.html", "bodies", "bodies/7.tum"])
def test_a_link_or_a_users_file_in_the_way_is_refused(tmp_path, name):
    out, own = tmp_path / "result", tmp_path / "own"
    write(out)
    own.mkdir()
    (out / name).parent.mkdir(exist_ok=True)
    (out / name).unlink(missing_ok=True)
    (out / name).write_text("mine") if name.endswith(".tum") else (out / name).symlink_to(own)
    with pytest.raises(VectionError, match="in the way"):
        check_folder(out)


def test_only_a_results_own_names_are_removed_whatever_run_json_lists(tmp_path):
    out = tmp_path / "result"
    write(out)
    manifest = json.loads((out / "run.json").read_text())
    for name in ("../outside.txt", "notes.txt"):
        (out / name).write_text("mine")
        manifest["files"].append(name)
    (out / "run.json").write_text(json.dumps(manifest))
    write(out, "second")
    assert (tmp_path / "outside.txt").read_text() == (out / "notes.txt").read_text() == "mine"


def test_a_link_to_a_folder_stays_a_link(tmp_path):
    (tmp_path / "disk").mkdir()
    (tmp_path / "disk/.DS_Store").touch()
    (tmp_path / "result").symlink_to(tmp_path / "disk")
    write(tmp_path / "result")
    assert (tmp_path / "result").is_symlink() and (tmp_path / "disk/report.html").read_text() == "first"


def test_a_full_disk_leaves_the_earlier_result_whole(tmp_path, monkeypatch):
    def full(*_):
        raise OSError(errno.ENOSPC, "No space left on device")

    write(tmp_path, bodies=[1])
    before = contents(tmp_path)
    monkeypatch.setattr(result_folder, "write_tum", full)
    with pytest.raises(VectionError, match="No space"):
        write(tmp_path, "second")
    after = contents(tmp_path)
    assert after.items() > before.items() and after["partial/frames.csv"] == before["frames.csv"]


@pytest.mark.parametrize("earlier", [None, "partial", "complete"])
def test_a_run_that_dies_at_any_step_leaves_a_whole_result_and_a_folder_that_the_next_takes(tmp_path, earlier):
    def step(real):
        def dying(*arguments):
            if next(steps) == fatal:
                raise SystemExit
            return real(*arguments)

        return dying

    for fatal in count():
        out, steps = tmp_path / str(fatal), count()
        if earlier:
            write(out, bodies=[1], complete=earlier == "complete")
        with pytest.MonkeyPatch.context() as patch, suppress(SystemExit):
            for name in ("replace", "unlink"):
                patch.setattr(Path, name, step(getattr(Path, name)))
            write(out, "second", bodies=[2])
            break
        assert earlier != "complete" or "trajectory.tum" in {path.name for path in out.rglob("*")}
        if (manifest := read_manifest(out)).get("complete"):
            assert contents(out)["report.html"] == "first" and contents(out).keys() >= set(manifest["files"])
        write(out, "third")
        assert contents(out)["report.html"] == "third" and not (out / "bodies").exists()
    assert fatal >= 2


def test_a_folder_that_a_run_is_writing_to_is_refused(tmp_path):
    for folder in (tmp_path, tmp_path / "partial"):
        with Draft(tmp_path, {}) as draft:
            add_frames(draft, made_result(2))
            with pytest.raises(VectionError, match=re.escape(f"Another run is writing to {folder}.")):
                check_folder(tmp_path)
        write(tmp_path)


def test_a_partial_result_never_replaces_a_complete_one(tmp_path):
    write(tmp_path, complete=False)
    assert folder_for_partial(tmp_path) == tmp_path
    write(tmp_path)
    assert folder_for_partial(tmp_path) == tmp_path / "partial"
    (tmp_path / "partial").write_text("mine")
    assert folder_for_partial(tmp_path) == tmp_path / "partial-2"


def test_a_run_json_past_the_limit_is_not_ours(tmp_path, monkeypatch):
    (tmp_path / "run.json").write_text(json.dumps({"program": "vection", "files": ["frames.csv"] * 100}))
    assert read_manifest(tmp_path)
    monkeypatch.setattr(result_folder, "MAX_MANIFEST_CHARS", 1000)
    assert not read_manifest(tmp_path)
