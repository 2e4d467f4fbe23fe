"""The page in a browser. Frames are counted from 1, as it shows them."""

import os
import secrets
import shutil
import signal
import subprocess
import sys
import threading
import time
from contextlib import contextmanager
from types import SimpleNamespace

import cv2
import numpy as np
import pytest
from werkzeug.serving import make_server

from vection.io import sources
from vection.io.labels import read_labels, writable_labels
from vection.labelling.images import Images
from vection.labelling.masks import Masks
from vection.labelling.server import make_app

playwright = pytest.importorskip("playwright.sync_api")
pytestmark = pytest.mark.skipif(not shutil.which("chromium"), reason="Chromium is not installed")

CARRIED = "model-labelled, carried"
LEFT = np.indices((300, 480))[1] < 120


@pytest.fixture(scope="module")
def browser():
    with playwright.sync_playwright() as driver:
        yield driver.chromium.launch(executable_path=shutil.which("chromium"))


@pytest.fixture(scope="module")
def context(browser):
    """Its clock moves only when a test moves it, so that a slow machine is not taken for a stalled server."""
    context = browser.new_context(viewport={"width": 900, "height": 700})
    context.clock.install(time=0)
    context.clock.pause_at(3600)
    return context


@pytest.fixture(scope="module")
def pages(context):
    """Shared, since a new one takes a second."""
    return context.new_page(), context.new_page()


class User:
    def __init__(self, page):
        self.page = page

    def open(self, address):
        self.page.goto(address)
        self.wait()
        return self

    def wait(self):
        """Until the page is idle. Playwright's own waiting polls, which is slower."""
        self.page.evaluate(
            """() => new Promise((done, fail) => {
              const check = () => document.body.ariaBusy === "false" && done();
              new MutationObserver(check).observe(document.body, { attributes: true });
              const timeout = new Animation(new KeyframeEffect(null, null, 60_000)); // not by the stopped clock
              Object.assign(timeout, { onfinish: () => fail("The page stays busy") }).play();
              check();
            })"""
        )

    def type_ahead(self, *keys):
        for key in keys:
            self.page.keyboard.press(key)

    def press(self, *keys):
        for key in keys:
            self.type_ahead(key)
            self.wait()

    def go(self, frame):
        box = self.page.locator("#timeline").bounding_box()
        count = int(self.page.inner_text("#where").split()[3])
        self.page.mouse.click(box["x"] + box["width"] * (frame - 0.5) / count, box["y"] + 5)
        self.wait()

    def follows(self, done):
        """Lets the page ask the server until it is `done`, and then gives the user time to look."""
        deadline = time.monotonic() + 120
        while not done():
            assert time.monotonic() < deadline
            self.page.clock.run_for(700)
            self.page.wait_for_timeout(100)
        self.page.clock.run_for(500)

    def reads(self, *places):
        return " ".join(self.page.text_content(f"#{place}") for place in places)

    def alarmed(self):
        return self.page.locator(".failed").count() > 0

    def drag(self, *pixels, button="left", wait=True):
        """Through the centres of these pixels of the image, which is fitted to the stage."""
        box = self.page.locator("#stage").bounding_box()
        scale = min((box["width"] - 24) / 480, (box["height"] - 24) / 300)
        middle = np.array([box["x"] + box["width"] / 2, box["y"] + box["height"] / 2])
        for index, pixel in enumerate(pixels):
            self.page.mouse.move(*(middle + scale * (np.array(pixel) - (239.5, 149.5))).tolist())
            if not index:
                self.page.mouse.down(button=button)
        self.page.mouse.up(button=button)
        if wait:
            self.wait()

    def sees(self):
        return int(self.page.inner_text("#where").split()[1]), self.page.inner_text("#state")

    def green_share(self):
        return self.page.evaluate(
            """() => {
              const {width, height} = stage, {data} = stage.getContext("2d").getImageData(0, 0, width, height);
              let green = 0, all = 0;
              for (let i = 0; i < data.length; i += 4) green += data[i + 1] > data[i] + 20, all += data[i + 3] > 0;
              return green / all;
            }"""
        )


@pytest.fixture(scope="module")
def wall(tmp_path_factory):
    """100 frames of one image."""
    folder = tmp_path_factory.mktemp("wall")
    png = cv2.imencode(".png", np.full(LEFT.shape, 128, np.uint8))[1].tobytes()
    (camera := folder / "mav0/cam0/data").mkdir(parents=True)
    stamps = range(0, 5_000_000_000, 50_000_000)
    for t_ns in stamps:
        (camera / f"{t_ns}.png").write_bytes(png)
    (camera.parent / "data.csv").write_text("#timestamp [ns],filename\n" + "".join(f"{t},{t}.png\n" for t in stamps))
    (camera.parent / "sensor.yaml").write_text(
        f"T_BS: {{rows: 4, cols: 4, data: {np.eye(4).ravel().tolist()}}}\nresolution: [480, 300]\n"
        "camera_model: pinhole\nintrinsics: [300, 300, 240, 150]\n"
        "distortion_model: radial-tangential\ndistortion_coefficients: [0, 0, 0, 0]\n"
    )
    return sources.open(folder)


class Site:
    """A server that a test can stall, stop and start. Frames 1 to 5, 30 to 34 and 88 have a proposal."""

    def __init__(self, recording, folder, pages):
        self.recording, self.labels, self.pages = recording, writable_labels(recording, folder), iter(pages)
        self.answering = threading.Event()
        self.answering.set()
        self.start()
        for frame in (*range(1, 6), *range(30, 35), 88):
            self.masks.propose(frame - 1, LEFT)

    def start(self):
        def gated(*request):
            self.answering.wait()
            return app(*request)

        images = Images(self.recording)
        self.masks = Masks(images.stamps, self.labels)
        self.token = secrets.token_hex()
        app = make_app(self.token, "wall", images, self.masks, SimpleNamespace(tracked=100, fault=""))
        self.server = make_server("127.0.0.1", 0, gated, threaded=True)
        threading.Thread(target=self.server.serve_forever, args=[0.01]).start()

    def stop(self):
        self.answering.set()
        self.server.shutdown()
        self.server.server_close()

    @contextmanager
    def stalled(self, user):
        self.answering.clear()
        yield
        self.answering.set()
        user.wait()

    def tab(self):
        return User(next(self.pages)).open(f"http://127.0.0.1:{self.server.port}/{self.token}/")

    def file(self, frame, layer="reviewed"):
        return self.labels.folder / f"{layer}/{self.masks.stamps[frame - 1]}.png"

    def saved(self, frame):
        return self.labels.read(self.masks.stamps[frame - 1])

    def reviewed(self):
        return [frame for frame in range(1, 101) if self.file(frame).exists()]


@pytest.fixture
def site(wall, tmp_path, pages):
    site, faults = Site(wall, tmp_path, pages), []

    def note(error):
        faults.append(error)

    for page in pages:
        page.on("pageerror", note)
    yield site
    site.stop()
    for page in pages:
        page.remove_listener("pageerror", note)
    assert not faults


def test_work_goes_on_where_it_stopped(site):
    user = site.tab()
    user.go(88)
    user.press("Enter")
    os.utime(site.file(88), (1e9, 1e9))  # some disks count whole seconds
    user.go(30)
    user.press(*["Enter"] * 4)
    user.page.reload()
    user.wait()
    assert user.sees() == (34, "model-labelled")
    user.press("z", "ArrowLeft")
    user.page.reload()
    user.wait()
    assert user.sees() == (32, "reviewed")  # a reload keeps the frame and the undo history
    user.press("y")
    site.stop()
    site.start()
    assert site.tab().sees() == (34, "model-labelled")


def test_without_a_server_the_frame_stays_and_the_page_says_why(site):
    user = site.tab()
    user.press("Enter")
    site.stop()
    user.press("ArrowLeft")
    assert user.sees() == (2, "model-labelled") and "does not answer" in user.reads("server")
    user.press("Enter")
    assert user.reads("saved") == "Not saved" and "no mask" not in user.reads("message", "hint", "server")
    user.drag((300, 50), (400, 50))
    assert user.green_share() == 0 and user.sees() == (2, "model-labelled") and site.reviewed() == [1]


def test_a_stale_tab_changes_nothing_and_catches_up(site):
    one, other = site.tab(), site.tab()
    one.press("x")
    other.press("Enter")
    assert other.reads("saved") == "Not saved" and "another tab" in other.reads("message")
    assert other.sees() == (1, "reviewed") and other.green_share() == 0 and not site.saved(1).any()
    other.press("Backspace")  # too soon after the screen changed
    assert site.reviewed() == [1]

    one.drag((50, 50), (400, 50))
    other.follows(other.green_share)
    assert other.green_share() == pytest.approx(site.saved(1).mean(), abs=0.03)


def test_a_tab_undoes_only_its_own_edits(site):
    one = site.tab()
    one.press("Enter", "x")
    other = site.tab()
    other.press("z")
    assert "nothing to undo" in other.reads("message")
    other.go(2)
    other.drag((50, 50))
    one.press("z")
    assert "Frame 2 was changed" in one.reads("message") and site.saved(2).any()
    one.page.clock.run_for(500)
    one.press("z")
    assert site.reviewed() == [2]


def test_keys_never_act_on_a_mask_that_nobody_saw(site):
    user = site.tab()
    with site.stalled(user):
        user.type_ahead("Enter", "Enter", "x", "ArrowRight", "x", "z")
    assert site.reviewed() == [1] and site.saved(1).any()
    assert user.sees() == (3, "model-labelled") and "ignored" in user.reads("message")

    with site.stalled(user):  # what follows from the user's own marks was foreseen
        user.drag((300, 50), wait=False)
        user.drag((400, 50), wait=False)
        user.type_ahead("Enter")
    assert user.sees() == (4, "model-labelled") and site.saved(3)[50, [50, 300, 400]].all()

    user.press("ArrowLeft")
    with site.stalled(user):
        user.type_ahead("Backspace", "Enter")
    assert site.reviewed() == [1] and user.sees() == (3, "model-labelled")


def test_a_stall_is_told_and_drops_keys_but_no_stroke(site):
    user = site.tab()
    with site.stalled(user):
        user.type_ahead("Enter", "ArrowRight")
        user.page.clock.run_for(1000)
        assert "Waiting for the server" in user.reads("server")
        user.type_ahead("End", "x")
    assert user.sees() == (2, "model-labelled") and site.reviewed() == [1] and not user.reads("server")
    with site.stalled(user):
        user.type_ahead("Enter")
        user.page.clock.run_for(1000)
        user.drag((300, 50), wait=False)
    assert user.sees() == (2, "reviewed") and site.saved(2)[50, 300] and site.reviewed() == [1, 2]


def test_a_double_click_or_a_held_key_accepts_one_frame(site):
    user = site.tab()
    user.page.hover("[data-do=accept]")
    for count in (1, 2):
        user.page.mouse.down(click_count=count)
        user.page.mouse.up(click_count=count)
        user.wait()
    assert site.reviewed() == [1]
    for _ in range(3):
        user.page.keyboard.down("Enter")
        user.wait()
    assert site.reviewed() == [1, 2]


def test_only_a_lost_edit_is_red(site):
    user = site.tab()
    user.press("x", "z")
    for key, note in (("z", "nothing to undo"), ("Backspace", "no edit"), ("Shift+C", "no image before")):
        user.press(key)
        assert note in user.reads("message") and user.reads("saved") == "Saved" and not user.alarmed()
    site.file(1).parent.rmdir()
    site.file(1).parent.touch()
    user.press("x")
    assert user.reads("saved") == "Not saved" and "Cannot write" in user.reads("message") and user.alarmed()


@pytest.mark.parametrize(("key", "frame"), [("c", 4), ("Shift+C", 2)])
def test_a_mask_is_carried_either_way_over_a_proposal_that_revert_brings_back(site, key, frame):
    user = site.tab()
    user.go(3)
    user.press("x", key)
    assert user.sees() == (frame, CARRIED) and not site.saved(frame).any()
    user.press("x", "Backspace")
    assert user.sees() == (frame, CARRIED)
    user.press("Backspace")
    assert user.sees() == (frame, "model-labelled") and np.array_equal(site.saved(frame), LEFT)


def test_a_damaged_mask_is_not_shown_as_unlabelled(site):
    site.file(2).parent.mkdir()
    site.file(2).write_bytes(b"")
    user = site.tab()
    user.go(2)
    assert user.sees() == (2, "reviewed") and "Cannot read" in user.reads("hint")
    user.press("x")
    assert not user.alarmed() and not site.saved(2).any()


@contextmanager
def serving(ride, folder):
    # A shell's background job inherits a Ctrl-C that is ignored.
    start = "import signal, vection.cli; signal.signal(signal.SIGINT, signal.default_int_handler); vection.cli.main()"
    command = [sys.executable, "-c", start, "label", ride, "--labels", folder, "--no-check"]
    with subprocess.Popen(command, stderr=subprocess.PIPE, text=True) as server:
        try:
            yield server, next(line.split()[1] for line in server.stderr if line.startswith("Open:"))
        finally:
            server.kill()


def label_some(user, saved, true):
    user.follows(lambda: user.page.is_hidden("#proposing"))
    user.press("Enter")
    assert user.sees() == (1, "unlabelled") and "no mask" in user.page.inner_text("#message")
    user.drag((100, 50), (300, 50))
    assert np.argwhere(saved(1)).mean(axis=0) == pytest.approx([50, 200], abs=1)
    user.drag((200, 20), (200, 80), button="right")
    user.press("e", "[", "[")
    user.drag((260, 50))
    assert saved(1)[50, [150, 190, 250, 255, 290]].tolist() == [True, False, True, False, True]
    user.press("Control+z")
    assert saved(1)[50, [200, 260]].tolist() == [False, True]

    user.press("End", "Shift+ArrowLeft", "ArrowRight")
    assert user.sees() == (36, "model-labelled") and (saved(36) & true(36)).sum() > 0.6 * true(36).sum() > 0
    user.go(40)
    assert user.sees() == (40, "model-labelled")
    user.press("Enter", "x", "r")
    assert user.sees() == (41, "reviewed") and not saved(41).any()
    user.drag(np.argwhere(true(41)).mean(axis=0)[::-1])
    assert (saved(41) == true(41)).mean() > 0.9 > 0.7 > (~true(41)).mean()
    user.page.click("[data-do=carry]")
    user.wait()
    assert user.sees() == (42, CARRIED) and (saved(42) == true(42)).mean() > 0.9


def test_a_user_labels_in_a_browser_and_loses_nothing_in_a_crash(ride, tmp_path, context):
    recording, faults, requests = sources.open(ride), [], []

    def saved(frame, folder=tmp_path):
        return read_labels(recording, folder).read((frame - 1) * 100_000_000)

    page = context.new_page()
    page.on("pageerror", lambda error: faults.append(error))
    page.on("console", lambda line: line.type == "error" and "422" not in line.text and faults.append(line.text))
    page.on("request", lambda request: requests.append(request.url))
    user = User(page)
    with serving(ride, tmp_path) as (_, address):
        user.open(address)
        assert page.inner_text("h1") == ride.name and not page.locator("#injected").count()
        label_some(user, saved, lambda frame: saved(frame, None))
        assert not faults and all(url.startswith(address) for url in requests)
    user.press("Enter")
    assert "does not answer" in user.reads("server") and user.reads("saved") == "Not saved"

    carried = saved(42)
    with serving(ride, tmp_path) as (server, address):
        user.open(address)
        assert user.sees() == (42, CARRIED)
        user.press("ArrowLeft")
        assert user.green_share() == pytest.approx(saved(41).mean(), abs=0.03)
        server.send_signal(signal.SIGINT)
        assert "of 45 frames, 3 are reviewed" in server.stderr.read() and server.wait() == 0
    assert np.array_equal(saved(42), carried)
    page.close()
