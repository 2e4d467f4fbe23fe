import shutil
import signal
import socket
import subprocess
import sys
from contextlib import contextmanager

import numpy as np
import pytest
from recordings import write_euroc
from typer.testing import CliRunner

from vection.cli import app
from vection.io import sources
from vection.io.labels import read_labels


def refusal(*words):
    done = CliRunner().invoke(app, ["label", *map(str, words)])
    assert done.exit_code == 1
    [line] = done.output.splitlines()
    return line


def test_bad_input_gets_one_message_and_leaves_nothing(tmp_path):
    walk = write_euroc(tmp_path / "walk")
    with socket.create_server(("127.0.0.1", 0)) as taken:
        assert "is in use. Give another --port" in refusal(walk, "--port", taken.getsockname()[1])
    assert "Give --labels a writable folder" in refusal(walk, "--no-check", "--labels", walk / "mav0/cam0/data.csv/x")
    assert "has no labels.json" in refusal(walk, "--no-check", "--labels", walk)
    shutil.rmtree(walk / "mav0/imu0")
    assert "has no IMU" in (message := refusal(walk)) and "--imu" in message
    assert list(tmp_path.iterdir()) == [walk]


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


class User:
    def __init__(self, page):
        self.page = page

    def open(self, address):
        self.page.goto(address)
        self.press()

    def press(self, *keys):
        for key in keys:
            self.page.keyboard.press(key)
        self.page.wait_for_selector("body[aria-busy=false]")

    def drag(self, *pixels, button="left"):
        """Through the centres of these pixels of the image, which is fitted to the stage."""
        box = self.page.locator("#stage").bounding_box()
        scale = min((box["width"] - 24) / 480, (box["height"] - 24) / 300)
        middle = np.array([box["x"] + box["width"] / 2, box["y"] + box["height"] / 2])
        for index, pixel in enumerate(pixels):
            self.page.mouse.move(*(middle + scale * (np.array(pixel) - (239.5, 149.5))).tolist())
            if not index:
                self.page.mouse.down(button=button)
        self.page.mouse.up(button=button)
        self.press()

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


def label_some(user, saved, true):
    user.page.wait_for_selector("#proposing", state="hidden", timeout=120_000)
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

    user.press("End", "Shift+ArrowLeft", *["ArrowRight"] * 5)
    assert user.sees() == (40, "model-labelled")
    user.press("Enter", "x", "r")
    assert user.sees() == (41, "reviewed") and not saved(41).any()
    user.drag(np.argwhere(true(41)).mean(axis=0)[::-1])
    assert (saved(41) == true(41)).mean() > 0.9 > 0.7 > (~true(41)).mean()
    user.page.click("[data-do=carry]")
    user.press()
    assert user.sees() == (42, "model-labelled") and (saved(42) == true(42)).mean() > 0.9


def test_a_user_labels_in_a_browser_and_loses_nothing_in_a_crash(ride, tmp_path):
    playwright = pytest.importorskip("playwright.sync_api")
    if not shutil.which("chromium"):
        pytest.skip("Chromium is not installed")
    recording, faults, requests = sources.open(ride), [], []

    def saved(frame, folder=tmp_path):
        return read_labels(recording, folder).read((frame - 1) * 100_000_000)

    with playwright.sync_playwright() as driver:
        page = driver.chromium.launch(executable_path=shutil.which("chromium")).new_page()
        page.on("pageerror", lambda error: faults.append(error))
        page.on("console", lambda message: message.type == "error" and faults.append(message.text))
        page.on("request", lambda request: requests.append(request.url))
        user = User(page)
        with serving(ride, tmp_path) as (_, address):
            user.open(address)
            assert page.inner_text("h1") == ride.name and not page.locator("#injected").count()
            label_some(user, saved, lambda frame: saved(frame, None))
        assert not faults and all(url.startswith(address) for url in requests)
        user.press("Enter")
        assert "does not answer" in page.inner_text("#message") and page.inner_text("#saved") == "Not done"

        carried = saved(42)
        with serving(ride, tmp_path) as (server, address):
            user.open(address)
            assert user.sees() == (42, "model-labelled")
            page.wait_for_selector("#proposing", state="hidden", timeout=120_000)
            user.press("ArrowLeft")
            assert user.green_share() == pytest.approx(saved(41).mean(), abs=0.03)
            server.send_signal(signal.SIGINT)
            assert "of 45 frames, 3 are reviewed" in server.stderr.read() and server.wait() == 0
        assert np.array_equal(saved(42), carried)
