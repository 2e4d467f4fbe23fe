import resource
import shutil
import signal

import numpy as np
import pytest

from vection import VectionError
from vection.viz.encoding import encode

PLAY = """async video => {
  await video.play();
  if (!video.ended) await new Promise(ended => video.onended = ended);
  const canvas = new OffscreenCanvas(1, 1).getContext("2d");
  canvas.drawImage(video, 0, 0, 1, 1);
  return [video.videoWidth, video.duration, ...canvas.getImageData(0, 0, 1, 1).data.slice(0, 3)];
}"""


def test_a_browser_plays_each_kind_to_its_last_frame(tmp_path, capfd):
    playwright = pytest.importorskip("playwright.sync_api")
    if not shutil.which("chromium"):
        pytest.skip("Chromium is not installed")
    names, images = ["a.mp4", "a.MP4", "a.webm"], [np.full((63, 80, 3), (40, 120, 20 * k), np.uint8) for k in range(11)]
    for name in names:
        encode(tmp_path / name, images, (80, 63), 50, lambda: None)
    assert not capfd.readouterr().err
    (tmp_path / "a.html").write_text("".join(f'<video muted src="{name}"></video>' for name in names))
    with playwright.sync_playwright() as driver:
        browser = driver.chromium.launch(
            executable_path=shutil.which("chromium"), args=["--allow-file-access-from-files"]
        )
        (page := browser.new_page()).goto((tmp_path / "a.html").as_uri())
        played = [video.evaluate(PLAY) for video in page.locator("video").all()]
    assert len(played) == 3
    for width, seconds, *colour in played:
        assert (width, seconds) == pytest.approx((80, 0.22), abs=0.021)
        assert colour == pytest.approx([200, 120, 40], abs=12)


@pytest.mark.parametrize("name", ["a.mp4", "a.webm"])
def test_a_video_that_the_disk_cuts_short_is_an_error_and_spares_the_earlier_one(tmp_path, name):
    (tmp_path / name).write_text("mine")
    noise = np.random.default_rng(0).integers(0, 256, (8, 64, 80, 3), np.uint8)
    limits, handler = resource.getrlimit(resource.RLIMIT_FSIZE), signal.signal(signal.SIGXFSZ, signal.SIG_IGN)
    resource.setrlimit(resource.RLIMIT_FSIZE, (6000, limits[1]))
    try:
        with pytest.raises(VectionError, match="Cannot write all of"):
            encode(tmp_path / name, noise, (80, 64), 20, lambda: None)
    finally:
        resource.setrlimit(resource.RLIMIT_FSIZE, limits)
        signal.signal(signal.SIGXFSZ, handler)
    assert [(path.name, path.read_text()) for path in tmp_path.iterdir()] == [(name, "mine")]
