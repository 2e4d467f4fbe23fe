import json
import re
import shutil
from dataclasses import replace
from itertools import combinations

import cv2
import numpy as np
import pytest
from long_runs import crowded_hour, hour_of_traffic
from numpy.testing import assert_allclose
from recordings import FIRST_NS, helix, made_result, rigid

from vection import Doubt, Estimate, Frame, Settings
from vection.data.estimate import Tracks
from vection.data.result import Trajectory
from vection.evaluation import assess
from vection.viz.colours import Palette, colour_of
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
    assessment = assess([result.trajectory, result.trajectory_live], truth) if truth else None
    return render_report(result, SUMMARY, snapshots(result.frames["conflict"][:100]), assessment)


def charts(html):
    return json.loads(re.search(r'id="charts">(.*?)</script>', html)[1])


def traces(html, chart):
    return {trace["name"]: trace for trace in charts(html)[chart]["data"]}


def test_the_album_shows_even_one_frame_of_the_rarer_kind():
    for rare in (True, False):
        chosen = snapshots([(index == 217) == rare for index in range(600)])
        assert len(chosen) == 6
        assert [one.estimate.t_ns for one in chosen if one.estimate.conflict == rare] == [FIRST_NS + 217 * 50_000_000]


def test_a_run_that_stopped_in_its_first_stretch_shows_both_kinds():
    album = Album(600)
    for t_ns, conflict in enumerate([False, True]):
        estimate = Estimate(t_ns=t_ns, T_world_rig=np.eye(4), status="tracking", conflict=conflict)
        album.offer(Frame(t_ns=t_ns, images=[np.zeros((8, 8), np.uint8)]), estimate)
    assert [one.estimate.conflict for one in album.chosen()] == [False, True]


def test_large_images_are_kept_small():
    [kept] = snapshots([False], shape=(1200, 1600, 4))
    assert (kept.size, kept.image.shape) == ((1600, 1200), (600, 800, 3)) and 240 < kept.image.max() <= 255


def test_the_truth_is_drawn_onto_the_path():
    truth = Trajectory(helix().t_ns, rigid([1, 2, 0], [9, 9, 9]) @ helix().poses)
    above = traces(report(made_result(), truth), "above")
    assert_allclose([above["truth"]["x"], above["truth"]["y"]], helix().poses[:, :2, 3].T, atol=1e-4)


def test_the_headline_is_of_the_rigs_frame_and_says_so_and_what_is_not_scored():
    path = helix(200)
    marker = Trajectory(path.t_ns[:150], path.poses[:150] @ rigid([0, np.pi / 2, 0], [0, 0, 0]))
    html = report(made_result(200), marker)
    assert "<b>0.0 cm</b><span>and 0.00°" in html and "turned by 90 degrees." in html and "50 of 200 poses" in html


def test_the_map_has_the_start_the_end_and_arrows_with_their_times():
    above = traces(report(made_result()), "above")  # x = 2 cos t, y = sin t
    assert (above["start"]["x"], above["start"]["y"]) == ([2], [0])
    assert above["end"]["x"] == pytest.approx([2 * np.cos(4.95)], abs=1e-3)
    seconds, arrows = np.arange(1, 5), above["times"]
    assert arrows["text"] == ["1 s", "2 s", "3 s", "4 s"]
    assert_allclose(arrows["y"], np.sin(seconds), atol=1e-3)
    assert_allclose(arrows["marker"]["angle"], np.degrees(np.arctan2(-2 * np.sin(seconds), np.cos(seconds))), atol=4)


def test_the_times_of_a_rig_at_rest_are_not_piled_up():
    path = Trajectory(helix(400).t_ns, helix(400).poses[np.minimum(np.arange(400), 70)])
    assert traces(report(made_result(400, trajectory=path)), "above")["times"]["text"] == ["2 s"]


def test_conflicts_are_told_with_their_times_and_bodies():
    html = report(made_result(bodies={2: helix(50), 3: helix(10)}))
    assert "Part of the view moved at 1.7 to 3.3 s." in html
    assert "<th>1.70</th><td>3.30</td><td>33</td><td>body 2</td>" in html


def test_every_column_is_drawn_whatever_the_method_and_its_name():
    result = made_result()
    result = replace(result, frames=result.frames | {"position_sigma_m": np.full(100, 0.25), "novel": np.full(100, 7)})
    html = render_report(result, SUMMARY | {"method": "rigid"}, [], None)
    assert set(traces(html, "position")["uncertainty"]["y"]) == {25}
    assert set(traces(html, "diagnostics")["novel"]["y"]) == {7} and "position_sigma_m" not in html


def test_the_bodies_of_a_chart_have_colours_that_can_be_told_apart():
    ids = [1, 2, 13, 25, 14, 37, 6, 49, 61, 600, 73, 85]
    palette = Palette(ids)
    lab = cv2.cvtColor(np.float32([[palette[id] for id in [0, *ids]]]) / 255, cv2.COLOR_RGB2Lab)[0]
    assert min(np.linalg.norm(one - other) for one, other in combinations(lab, 2)) > 25
    assert all(palette[id] == colour_of(id) for id in (1, 2, 6, 600))  # as in the video
    html = report(made_result(bodies={1: helix(50), 13: helix(60)}))
    among, motion = (
        [traces(html, chart)[f"body {id}"]["line"]["color"] for id in (1, 13)] for chart in ("among", "motion")
    )
    assert among == motion and among[0] != among[1] and f'{among[1]}"></u>body 13' in html


def test_no_line_is_drawn_through_frames_without_a_pose():
    kept = np.r_[0:30, 60:100]
    result = made_result(trajectory=Trajectory(helix().t_ns[kept], helix().poses[kept]))
    assert traces(report(result), "above")["result"]["x"].index(None) == 30


def test_an_hour_is_thinned_without_hiding_a_peak_a_gap_or_a_conflict():
    result, posed = crowded_hour(bodies=2), np.r_[:30_000, 30_200:72_000]
    result.frames["landmark_error_px"][12_345], result.frames["match_ratio"][12_345] = 99, 0.01
    result.frames["conflict"][:] = np.arange(72_000) == 50_001
    result.trajectory.poses[[777, 50_001], :3, 3] = (-40, 0, 5), (3, 50, 0)
    html = report(replace(result, trajectory=Trajectory(result.trajectory.t_ns[posed], result.trajectory.poses[posed])))
    timeline, above = traces(html, "diagnostics"), traces(html, "above")
    errors, (begins, ends), live = timeline["landmark_error_px"], timeline["something moves"]["x"], above["live"]["x"]
    assert (errors["x"][errors["y"].index(99)], min(timeline["match_ratio"]["y"])) == (12_345 / 20, 0.01)
    assert begins <= 50_001 / 20 < ends < begins + 4 and 50 in above["something moves"]["y"] and min(live) == -40
    heights = traces(html, "position")["result"]
    assert 5 in heights["y"] and heights["y"].count(None) == 1
    gap = heights["y"].index(None)
    assert (heights["x"][gap - 1], heights["x"][gap + 1]) == (29_999 / 20, 30_200 / 20)


@pytest.mark.parametrize(
    ("make", "method", "notes"),
    [
        (
            crowded_hour,
            "inertial",
            ["Of 600 bodies, the 12 that", "Of 600 bodies, the table has the 100", "Of 400 stretches"],
        ),
        (hour_of_traffic, "road", ["Of 501 moving cars, the 30 that", "Of 999 parked cars, the table has the 100"]),
    ],
)
def test_the_page_of_an_hour_is_small_and_says_what_it_leaves_out(make, method, notes):
    result = replace(make(), warnings=("A frame is missing.",) * 5000)
    html, empty = render_report(result, SUMMARY | {"method": method}, [], None), report(made_result(1))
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
    page = render_report(made_result(), SUMMARY | {"method": method}, [], None).partition("<script")[0]
    assert set(re.findall(r"<th>([a-z]+)\.", page)) == set(sections.split())
    assert ("When something moved" in page) == ("In conflict" in page) == ("conflict" in sections)


@pytest.mark.parametrize(("verdict", "shown"), [("good", "good"), (None, "not judged")])
def test_the_verdict_comes_first(verdict, shown):
    html = report(made_result(verdict=verdict))
    assert re.search(r"<main>\s*<section[^>]*><h2>(.*?)<", html)[1] == f"Verdict: {shown}"
    assert not {"doubtful", "bad"} & traces(html, "position").keys()


def test_doubts_are_marked_on_every_timeline():
    doubts = Doubt(FIRST_NS + 10**9, FIRST_NS + 2 * 10**9, "doubtful", "Dark."), Doubt(*[FIRST_NS] * 2, "bad", "Lost.")
    html = report(made_result(verdict="bad", doubts=doubts, bodies={2: helix(50)}))
    assert html.index("Lost.") < html.index("1 more reason") < html.index("1.0 to 2.0 s") < html.index('id="moved"')
    for chart in ("position", "diagnostics", "motion"):
        assert (traces(html, chart)["doubtful"]["x"], traces(html, chart)["bad"]["x"]) == ([1, 2.05], [0, 0.05])


def test_one_frame_without_a_pose_has_a_report():
    html = report(made_result(1, trajectory=Trajectory.of({}), trajectory_live=Trajectory.of({})))
    assert "0 of 1" in html and traces(html, "above")["result"]["x"] == []


@pytest.fixture(scope="module")
def page(tmp_path_factory):
    playwright = pytest.importorskip("playwright.sync_api")
    if not shutil.which("chromium"):
        pytest.skip("Chromium is not installed")
    file, faults, requests = tmp_path_factory.mktemp("report") / "report.html", [], []
    doubts = tuple(Doubt(FIRST_NS, FIRST_NS + 10**9, "bad", MARKUP + "." * count) for count in range(9))
    result = made_result(warnings=(MARKUP,), bodies={2: helix(50)}, verdict="bad", doubts=doubts)
    file.write_text(report(result, helix()), "utf-8")
    with playwright.sync_playwright() as driver:
        page = driver.chromium.launch(executable_path=shutil.which("chromium")).new_page(offline=True)
        page.on("pageerror", lambda error: faults.append(error))
        page.on("console", lambda message: message.type == "error" and faults.append(message.text))
        page.on("request", lambda request: requests.append(request.url))
        page.goto(file.as_uri())
        for chart in ("above", "position", "among", "motion"):
            page.wait_for_selector(f"#{chart} path.js-line", state="attached")
        yield page
    assert not faults
    assert [url for url in requests if not url.startswith("data:")] == [file.as_uri()]


def test_users_text_stays_text(page):
    assert page.inner_text("#warnings li") == page.inner_text("#verdict li div") == MARKUP
    assert not page.locator("#injected").count()


@pytest.mark.parametrize(("width", "height"), [(390, 844), (1366, 700)])
def test_the_first_screen_has_the_verdict_the_pictures_and_the_path(page, width, height):
    page.set_viewport_size({"width": width, "height": height})
    page.wait_for_function("above.querySelector('svg').clientWidth === above.clientWidth")
    page.wait_for_function(f"document.documentElement.scrollWidth === {width}")
    page.evaluate("scrollTo(0, 0)")
    for part in ("#verdict", "#enlarged svg", "#frames", "#above .nsewdrag"):
        box = page.locator(part).bounding_box()
        assert box["height"] > 30 and box["y"] + box["height"] <= height, part


def test_a_picture_is_enlarged_by_a_click(page):
    assert page.locator("#frames circle.moving").count() == page.locator("#frames figure").count() == 6
    assert "something moves" in page.inner_text("#enlarged")
    page.locator("#frames button").first.click()
    assert page.inner_text("#enlarged b") == page.inner_text("#frames b") and not page.locator("#enlarged em").count()


def test_equations_are_for_specialists_and_all_has_headings_and_time_axes(page):
    assert "Eq." not in page.inner_text("body")
    page.click("#specialists summary")
    page.wait_for_selector("#diagnostics path.js-line", state="attached")
    assert "Eq. 11" in page.text_content("#diagnostics")
    for table in page.locator("table").all():
        headings = table.locator("thead th").all_inner_texts()
        assert all(headings) and len(headings) == table.locator("tbody tr").first.locator("> *").count()
    for chart, panels in {"position": 4, "motion": 2, "diagnostics": 2}.items():
        assert page.locator(f"#{chart} .annotation").count() == panels
        assert page.locator(f"#{chart} .xaxislayer-above text", has_text=re.compile("^2 s$")).count() == panels
    for legend in page.locator(".legend").all():
        box, toolbar = legend.bounding_box(), legend.locator("+ div .modebar").bounding_box()
        assert toolbar["y"] > box["y"] + box["height"]


def test_the_panels_zoom_together_and_the_legend_hides_a_line(page):
    def span():
        first, last = page.evaluate("position._fullLayout.xaxis.range")
        return last - first

    whole, panel = span(), page.locator("#position .nsewdrag").last
    panel.scroll_into_view_if_needed()
    box = panel.bounding_box()
    page.mouse.move(box["x"] + 50, box["y"] + box["height"] / 2)
    page.mouse.down()
    page.mouse.move(box["x"] + 150, box["y"] + box["height"] / 2, steps=5)
    page.mouse.up()
    assert span() < whole / 2
    page.locator("#position [data-title='Reset axes']").click()
    assert span() == pytest.approx(whole, rel=0.1)
    page.locator("#bodies .legend button", has_text="body 2").first.click()
    assert page.evaluate("among.data.filter(one => one.visible === false).map(one => one.name)") == [
        "body 2",
        "body 2: ends",
    ]
