import json
import re
import shutil
from dataclasses import replace

import numpy as np
import pytest
from long_runs import crowded_hour, hour_of_traffic
from numpy.testing import assert_allclose
from recordings import FIRST_NS, helix, made_result, rigid

from vection import Doubt, Estimate, Frame, Settings
from vection.data.estimate import Tracks
from vection.data.result import Trajectory
from vection.evaluation import compare
from vection.viz.report import Album, render_report

MARKUP = "</script><b id='injected'>$name"
SUMMARY = {
    "input": f"/data/{MARKUP}",
    "version": "1",
    "method": "inertial",
    "settings": Settings().model_dump(),
    "timing": {"wall_s": 1.0},
}


def snapshots(conflicts, shape=(64, 80)):
    album, image = Album(len(conflicts)), np.full(shape, 4000, np.uint16)
    tracks = Tracks(pixels=np.array([[10.0, 20], [30, 40], [50, 60]]), labels=np.array([0, 2, -1]))
    for index, conflict in enumerate(conflicts):
        t_ns = FIRST_NS + 50_000_000 * index
        estimate = Estimate(t_ns=t_ns, T_world_rig=np.eye(4), status="tracking", conflict=conflict, tracks=tracks)
        album.offer(Frame(t_ns=t_ns, images=[image]), estimate)
    return album.chosen()


def report(result, truth=None):
    comparisons = [compare(result.trajectory, truth)] * 2 if truth else []
    return render_report(result, SUMMARY, snapshots(result.frames["conflict"][:100]), truth, comparisons)


def charts(html):
    return json.loads(re.search(r'id="charts">(.*?)</script>', html)[1])


def traces(html, chart):
    return {trace["name"]: trace for trace in charts(html)[chart]["data"]}


def test_the_album_shows_even_one_frame_of_the_rarer_kind():
    for rare in (True, False):
        chosen = snapshots([(index == 217) == rare for index in range(600)])
        assert len(chosen) == 6
        assert [one.estimate.t_ns for one in chosen if one.estimate.conflict == rare] == [FIRST_NS + 217 * 50_000_000]


def test_large_images_are_kept_small():
    [kept] = snapshots([False], shape=(1200, 1600, 4))
    assert (kept.size, kept.image.shape, kept.image.max()) == ((1600, 1200), (600, 800, 3), 255)


def test_the_truth_is_drawn_onto_the_path():
    truth = Trajectory(helix().t_ns, rigid([1, 2, 0], [9, 9, 9]) @ helix().poses)
    above = traces(report(made_result(), truth), "above")
    assert_allclose([above["truth"]["x"], above["truth"]["y"]], helix().poses[:, :2, 3].T, atol=1e-4)


def test_no_line_is_drawn_through_frames_without_a_pose():
    kept = np.r_[0:30, 60:100]
    result = made_result(trajectory=Trajectory(helix().t_ns[kept], helix().poses[kept]))
    assert traces(report(result), "above")["revised"]["x"].index(None) == 30


def test_an_hour_is_thinned_without_hiding_a_peak_a_gap_or_a_conflict():
    result, posed = crowded_hour(bodies=2), np.r_[:30_000, 30_200:72_000]
    result.frames["landmark_error_px"][12_345], result.frames["match_ratio"][12_345] = 99, 0.01
    result.frames["conflict"][:] = np.arange(72_000) == 50_001
    result.trajectory.poses[[777, 50_001], :3, 3] = (-40, 0, 5), (3, 50, 0)
    html = report(replace(result, trajectory=Trajectory(result.trajectory.t_ns[posed], result.trajectory.poses[posed])))
    timeline, above = traces(html, "timeline"), traces(html, "above")
    errors, (begins, ends), live = timeline["landmark error"], timeline["conflict"]["x"], above["live"]["x"]
    assert (errors["x"][errors["y"].index(99)], min(timeline["match ratio"]["y"])) == (12_345 / 20, 0.01)
    assert begins <= 50_001 / 20 < ends < begins + 4 and 50 in above["conflict"]["y"] and min(live) == -40
    heights = traces(html, "position")["revised"]
    assert 5 in heights["y"] and heights["y"].count(None) == 1
    gap = heights["y"].index(None)
    assert (heights["x"][gap - 1], heights["x"][gap + 1]) == (29_999 / 20, 30_200 / 20)


@pytest.mark.parametrize(
    ("make", "method", "notes"),
    [
        (crowded_hour, "inertial", ["Of 600 bodies, the 12 that", "Of 600 bodies, the table has the 100"]),
        (hour_of_traffic, "road", ["Of 501 moving cars, the 30 that", "Of 999 parked cars, the table has the 100"]),
    ],
)
def test_the_page_of_an_hour_is_small_and_says_what_it_leaves_out(make, method, notes):
    result = replace(make(), warnings=("A frame is missing.",) * 5000)
    html, empty = render_report(result, SUMMARY | {"method": method}, [], None, []), report(made_result(1))
    lines = [line for chart in charts(html).values() for line in chart["data"]]
    assert len(html) - len(empty) < 1_500_000 and html.count("<") - empty.count("<") < 6000
    assert len(lines) < 150 and sum(len(line["x"]) for line in lines) < 80_000
    assert sum(len(line.get("text", ())) for line in lines) < 200  # each is an element, unlike a line's points
    assert all(note in html for note in [*notes, "The first 100 of 5000"])


@pytest.mark.parametrize(
    ("method", "sections"),
    [("inertial", "conflict imu inertial"), ("rigid", "conflict rigid"), ("learned", "imu learned")],
)
def test_only_the_settings_and_sections_of_the_method_are_shown(method, sections):
    page = render_report(made_result(), SUMMARY | {"method": method}, [], None, []).partition("<script")[0]
    assert set(re.findall(r"<th>(\w+)\.", page)) == set(sections.split())
    assert ("Motion conflict" in page) == ("In conflict" in page) == ("conflict" in sections)


@pytest.mark.parametrize(("verdict", "shown"), [("good", "good"), (None, "not judged")])
def test_the_verdict_comes_first(verdict, shown):
    html = report(made_result(verdict=verdict))
    assert re.search(r"<main>\s*<section[^>]*><h2>(.*?)<", html)[1] == f"Verdict: {shown}"
    assert not {"doubtful", "bad"} & traces(html, "position").keys()


def test_doubts_are_marked_on_every_timeline():
    doubts = Doubt(FIRST_NS + 10**9, FIRST_NS + 2 * 10**9, "doubtful", "Dark."), Doubt(*[FIRST_NS] * 2, "bad", "Lost.")
    html = report(made_result(verdict="bad", doubts=doubts, bodies={2: helix(50)}))
    assert html.index("Lost.") < html.index("1.0 to 2.0 s") < html.index('id="cards"')
    for chart in ("position", "timeline", "motion"):
        assert (traces(html, chart)["doubtful"]["x"], traces(html, chart)["bad"]["x"]) == ([1, 2.05], [0, 0.05])


def test_one_frame_without_a_pose_has_a_report():
    html = report(made_result(1, trajectory=Trajectory.of({}), trajectory_live=Trajectory.of({})))
    assert "0 of 1" in html and traces(html, "above")["revised"]["x"] == []


def use_the_controls(page):
    def span():
        first, last = page.evaluate("document.getElementById('timeline').layout.xaxis.range")
        return last - first

    whole, timeline = span(), page.locator("#timeline")
    timeline.scroll_into_view_if_needed()
    box = page.locator("#timeline .nsewdrag").last.bounding_box()
    page.mouse.move(box["x"] + 100, box["y"] + box["height"] / 2)
    page.mouse.down()
    page.mouse.move(box["x"] + 300, box["y"] + box["height"] / 2, steps=5)
    page.mouse.up()
    assert span() < whole / 2
    timeline.locator("[data-title='Reset axes']").click()
    assert span() == pytest.approx(whole, rel=0.1)
    page.locator("#above .legend .traces", has_text="body 2").locator(".legendtoggle").click()
    page.wait_for_function("document.getElementById('above').data.some(t => t.visible === 'legendonly')")


def test_a_browser_draws_it_offline_and_users_text_stays_text(tmp_path):
    playwright = pytest.importorskip("playwright.sync_api")
    if not shutil.which("chromium"):
        pytest.skip("Chromium is not installed")
    file, faults, requests = tmp_path / "report.html", [], []
    doubts = (Doubt(FIRST_NS, FIRST_NS + 10**9, "bad", MARKUP),)
    result = made_result(warnings=(MARKUP,), bodies={2: helix(50)}, verdict="bad", doubts=doubts)
    file.write_text(report(result, helix()), "utf-8")
    with playwright.sync_playwright() as driver:
        page = driver.chromium.launch(executable_path=shutil.which("chromium")).new_page(offline=True)
        page.on("pageerror", lambda error: faults.append(error))
        page.on("console", lambda message: message.type == "error" and faults.append(message.text))
        page.on("request", lambda request: requests.append(request.url))
        page.goto(file.as_uri())
        for chart in ("above", "position", "timeline", "motion"):
            page.wait_for_selector(f"#{chart} .scatterlayer path.js-line", state="attached")
        assert page.inner_text("#warnings li") == MARKUP and not page.locator("#injected").count()
        assert page.inner_text("#verdict li div") == MARKUP
        assert page.locator("#frames circle.moving").count() == page.locator("#frames figure").count() == 6
        assert "50 frames" in page.inner_text("#bodies table")
        use_the_controls(page)
    assert not faults
    assert [url for url in requests if not url.startswith("data:")] == [file.as_uri()]
