"""The manual names what exists, and its commands and Python blocks work."""

import re
import shlex
from functools import cache
from itertools import islice
from pathlib import Path

import numpy as np
import pytest
import typer

import vection
from vection.cli import app
from vection.simulation import Drive, Scene, save

ROOT = Path(__file__).parents[2]
PAGES = [ROOT / "README.md", *sorted(ROOT.glob("docs/*.md"))]
EXAMPLES = sorted(ROOT.glob("examples/*.py"))
FENCED = re.compile(r"^```(\w*)\n(.*?)^```$", re.MULTILINE | re.DOTALL)
FOREIGN_FLAGS = {"--nthreads"}  # Dask's


def each(pages):
    return pytest.mark.parametrize("page", pages, ids=lambda page: page.name)


def prose(page):
    return FENCED.sub("", page.read_text("utf-8"))


def quoted(page):
    return re.findall(r"`([^`]+)`", prose(page))


def blocks(page, *languages):
    return [code for language, code in FENCED.findall(page.read_text("utf-8")) if language in languages]


def anchors(page):
    headings = re.findall(r"^#+ (.*)", prose(page), re.MULTILINE)
    return {re.sub(r"[^\w -]", "", heading.lower()).replace(" ", "-") for heading in headings}


@each(PAGES)
def test_links_lead_somewhere(page):
    def leads_somewhere(file, anchor):
        target = page.parent / file if file else page
        return target.exists() and (not anchor or anchor in anchors(target))

    links = re.findall(r"\]\((?!https?:)([^)#]*)#?([^)]*)\)", prose(page))
    assert [link for link in links if not leads_somewhere(*link)] == []


def test_the_readme_lists_every_page():
    assert [page.name for page in PAGES[1:] if f"(docs/{page.name})" not in prose(PAGES[0])] == []


@each([page for page in PAGES if page.name != "calibration.md"])  # which cites other programs' sources
def test_the_sources_that_are_named_exist(page):
    """Folders count on the architecture page only: elsewhere they are a recording's or a result's."""
    folders = [ROOT / name for name in ("src", "native", "benchmarks", "examples", "tests")]
    sources = [path.as_posix() for folder in folders for path in (folder, *folder.rglob("*"))]
    ending = r"(\.(pyi?|[ch]pp)|/)" if page.name == "architecture.md" else r"\.(pyi?|[ch]pp)"
    named = [text.rstrip("/") for text in quoted(page) if re.fullmatch(rf"[\w/]+{ending}", text)]
    assert [name for name in named if not any(source.endswith(f"/{name}") for source in sources)] == []


def test_each_measured_table_has_its_benchmark():
    from benchmarks.__main__ import PAGE, TABLES

    assert sorted(re.findall(r"<!-- ([\w-]+) -->", PAGE.read_text("utf-8"))) == sorted(TABLES)


@cache
def cli():
    return typer.main.get_command(app)


def command_of(words):
    """The command that the words after `vection` name, and the rest of them."""
    command = cli()
    while hasattr(command, "commands") and words and words[0].islower() and not words[0].startswith("-"):
        command, words = command.commands[words[0]], words[1:]
    return command, words


def flags_of(command):
    own = {flag for option in command.params for flag in (*option.opts, *option.secondary_opts)}
    return own.union(["--help"], *map(flags_of, getattr(command, "commands", {}).values()))


@each(PAGES + EXAMPLES)
def test_command_lines_parse(page):
    shown = page.read_text("utf-8").split('"""')[1] if page in EXAMPLES else "".join(blocks(page, "", "sh"))
    for line in re.findall(r"(?:^|\s)vection (.*)", shown):
        command, words = command_of(shlex.split(line, comments=True))
        command.make_context(f"vection {line}", words)


@each(PAGES)
def test_the_flags_that_are_named_exist(page):
    unknown = set()
    for words in map(str.split, quoted(page)):
        if words[0] == "vection" or words[0].startswith("--"):
            command = command_of(words[1:])[0] if words[0] == "vection" else cli()
            unknown |= {word for word in words if word.startswith("--")} - flags_of(command) - FOREIGN_FLAGS
    assert not unknown


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    """Where a reader stands: beside a recording, and a result of it."""
    folder = tmp_path_factory.mktemp("manual")
    save(Scene("aboard", seconds=3), folder / "MH_01_easy", truth_images=False)
    vection.run(folder / "MH_01_easy", out=folder / "result")
    return folder


def anchoring():
    replay = vection.Replay("result")
    *_, (_, estimate), (_, later_estimate) = replay
    ahead = np.eye(4)
    ahead[2, 3] = 1
    return {
        "camera": replay.rig.cameras[0],
        "estimate": estimate,
        "later_estimate": later_estimate,
        "T_world_content": ahead,
        "T_body_content": ahead,
    }


def own_sensor():
    recording = vection.open("MH_01_easy", end=1, check=False)
    return {
        "calibration": [(one.intrinsics, one.distortion, one.T_rig_camera) for one in recording.rig.cameras],
        "sensor": [(one.t_ns, *one.images, one.imu.t_ns, one.imu.gyro, one.imu.accel) for one in recording],
    }


def dashcam():
    drive = Drive("town", seconds=2)
    return {"camera": drive.rig.cameras[0], "dashcam": [(one.t_ns, one.images[0], one.detections) for one in drive]}


GIVEN = {"ar.md": anchoring, "python.md": own_sensor, "road.md": dashcam}
"""The names that a page leaves to its reader."""


@each([page for page in PAGES if blocks(page, "python")])
def test_python_blocks_run(page, folder, monkeypatch, capsys):
    monkeypatch.chdir(folder)
    names = {"vection": vection, **GIVEN.get(page.name, dict)()}
    for source in (Scene, Drive):  # drawing a whole one is slow
        monkeypatch.setattr(source, "with_truth", lambda self, whole=source.with_truth: islice(whole(self), 5))
    for code in blocks(page, "python"):
        exec(compile(code, f"a block of {page.name}", "exec"), names)
        assert "print(" not in code or capsys.readouterr().out.strip(), code
