import csv
import json
import re
import shutil
import subprocess
import sys
from dataclasses import replace

import numpy as np
import pytest
from numpy.testing import assert_allclose
from recordings import add_frames
from streets import FOCAL, FRAMES, street_result, write_street

import vection
from vection.data.result import Trajectory
from vection.io.result_folder import Draft
from vection.viz import viewer
from vection.viz.colours import PARKED_COLOUR, colour_of
from vection.viz.report import Album, render_report
from vection.viz.video import augment
from vection.viz.wireframes import wireframes

SUMMARY = {"version": "1", "method": "road", "settings": vection.Settings().model_dump(), "timing": {"wall_s": 1.0}}


def publish(out, images, result):
    about = {"input": str(images), "options": {"detections": str(out / "moved.csv")}}
    with Draft(out, about) as draft:
        add_frames(draft, result)
        draft.add_cars(result, [])
        counts = {"frames": FRAMES, "posed_frames": len(result.trajectory)}
        rest = {"complete": True, "clock_offset_s": None, "warnings": [], "timing": vars(result.timing)}
        draft.add_hindsight(result, about | counts | rest)
        draft.publish(about | counts | rest, "")
    return vection.Replay(out)


@pytest.fixture(scope="module")
def images(tmp_path_factory):
    return write_street(tmp_path_factory.mktemp("street"))


@pytest.fixture
def replay(images, tmp_path):
    return publish(tmp_path / "result", images, street_result())


def test_the_table_has_speeds_and_sizes_and_is_read_back(replay):
    with (replay.folder / "cars.csv").open() as file:
        rows = [[row[name] for name in ("id", "parked", "length_m", "mean_speed_mps")] for row in csv.DictReader(file)]
    assert rows == [["1", "0", "4.000", "12.500"], ["2", "1", "4.000", "0.000"], ["3", "0", "4.000", ""]]
    bodies = list(replay)[12][1].bodies
    assert [(body.id, body.car.parked, body.car.score) for body in bodies] == [(1, 0, 0.75), (2, 1, 0.75), (3, 0, 0.75)]
    assert_allclose(bodies[0].car.keypoints, street_result().cars[1].keypoints, atol=1e-3)


@pytest.mark.parametrize("cut", [slice(-40), slice(1500)])
def test_a_damaged_table_is_refused(replay, cut):
    table = replay.folder / "cars.csv"
    table.write_text(table.read_text()[cut])
    with pytest.raises(vection.VectionError, match=r"cars\.csv .* Run the recording again"):
        vection.Replay(replay.folder)


def test_a_result_without_cars_replaces_one_with_them(replay, images):
    empty = publish(replay.folder, images, replace(street_result(), bodies={}, cars={}))
    assert not empty.result.cars and len(list(augment(empty))) == FRAMES


def test_the_video_has_each_car_where_it_is(replay):
    frames, estimates = list(augment(replay)), [estimate for _, estimate in replay]
    captions = [car.caption for car in wireframes(replay.rig.cameras[0], estimates[12])]
    assert captions == ["3", "1: 45 km/h", "2: parked"]
    rows, columns = np.nonzero(frames[8][122:, :, 2] > frames[8][122:, :, 0] + 60.0)  # below the caption, and orange
    assert colour_of(1)[0] > 200 and abs(columns.mean() - 320) < 2
    assert np.ptp(columns) == pytest.approx(FOCAL * 1.7 / 12.5, abs=6)
    assert 122 + rows.max() == pytest.approx(120 + FOCAL * 1.5 / 12.7, abs=2)
    shows_parked = [(frame == PARKED_COLOUR[::-1]).all(axis=2).any() for frame in frames]
    assert all(shows_parked[:17]) and not any(shows_parked[20:])  # nothing is drawn of what is behind the camera


def test_the_viewer_has_boxes(replay, tmp_path):
    viewer.save(replay, tmp_path / "out.rrd")
    command = [sys.executable, "-m", "rerun", "rrd", "print", tmp_path / "out.rrd"]
    listing = subprocess.run(command, capture_output=True, text=True, check=True).stdout
    assert re.search("world/bodies/2 .*Boxes3D", listing) and "world/paths/1" in listing


def report(result, replay):
    album = Album(FRAMES, replay.rig.cameras[0])
    for frame, estimate in replay:
        album.offer(frame, estimate)
    return render_report(result, SUMMARY | {"input": "street"}, album.chosen(), None)


def test_the_birds_eye_view_has_footprints_where_the_cars_were(replay):
    html = report(street_result(), replay)
    charts = json.loads(re.search(r'id="charts">(.*?)</script>', html)[1])
    shapes = {trace["name"]: np.array([trace["x"], trace["y"]], float) for trace in charts["above"]["data"]}
    assert_allclose([np.nanmin(shapes["parked"], 1), np.nanmax(shapes["parked"], 1)], [(18, -4.9), (22, -3.1)])
    assert shapes["car 1"][:, shapes["car 1"][1] == 0].tolist() == [[14, 26.5, 39], [0, 0, 0]]  # its nose, each second
    lines = {trace["name"]: trace for trace in charts["traffic"]["data"]}
    assert set(lines["camera"]["y"]) == {36} and lines["no road in view"]["x"] == [2.4, 2.9]
    assert "When something moved" not in html and "2 moving, 1 parked" in html


def test_a_drive_without_a_pose_has_a_report(replay):
    nothing = Trajectory.of({})
    result = replace(street_result(), trajectory=nothing, trajectory_live=nothing, bodies={}, cars={})
    assert "None was found" in report(result, replay)


def test_a_browser_draws_the_report(replay, tmp_path):
    playwright = pytest.importorskip("playwright.sync_api")
    if not shutil.which("chromium"):
        pytest.skip("Chromium is not installed")
    file, faults = tmp_path / "report.html", []
    file.write_text(report(street_result(), replay), "utf-8")
    with playwright.sync_playwright() as driver:
        page = driver.chromium.launch(executable_path=shutil.which("chromium")).new_page(offline=True)
        page.on("pageerror", lambda error: faults.append(error))
        page.on("console", lambda message: message.type == "error" and faults.append(message.text))
        page.goto(file.as_uri())
        page.wait_for_selector("#above .scatterlayer path.js-fill", state="attached")
        cells = page.locator("#cars tbody tr").first.inner_text().split("\t")
        assert cells == ["car 1", "moving", "0.0 to 2.9", "45", "45", "4.00", "1.80", "1.50", "0.75"]
        assert page.locator("#frames .car text", has_text="1: 45 km/h").count() == 6
    assert not faults
