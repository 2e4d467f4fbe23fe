import time
from concurrent.futures import ThreadPoolExecutor

import cv2
import numpy as np
import pytest
from bags import of_frames, write_bag
from numpy.testing import assert_array_equal
from recordings import STAMPS, camera_chain, write_euroc

from vection import VectionError
from vection.io import sources
from vection.io.labels import read_labels, writable_labels
from vection.labelling import tools
from vection.labelling.editor import Editor
from vection.labelling.proposer import Proposer, tracker_for
from vection.labelling.server import make_app

LEFT = np.indices((64, 80))[1] < 21
OWN_PAGE = {"Origin": "http://localhost"}


def overlap(one, other):
    return (one & other).sum() / (one | other).sum()


def sliding_card(step, zoom):
    """A card on a wall of the same texture, each with its own motion; and where the card is."""
    noise = cv2.GaussianBlur(np.random.default_rng(0).normal(size=(2, 240, 320)).transpose(1, 2, 0), None, 1.5)
    wall, card = np.clip(128 + 300 * noise, 0, 255).astype(np.uint8).transpose(2, 0, 1)
    mask = np.zeros((240, 320), np.uint8)
    mask[60:170, 80:200] = 1
    mask, card = (np.roll(one, (2 * step, 5 * step), (0, 1)) for one in (mask, card))
    image, mask = (
        cv2.resize(one, None, fx=zoom, fy=zoom) for one in (np.where(mask, card, np.roll(wall, -step, 1)), mask)
    )
    return image, mask > 0


@pytest.mark.parametrize("zoom", [1, 4])
def test_a_click_takes_what_moves_as_one_and_the_flow_carries_it(zoom):
    images, masks = zip(*(sliding_card(step, zoom) for step in range(6)), strict=True)
    assert overlap(tools.region(images[1], [images[2], images[0]], (130 * zoom, 100 * zoom)), masks[1]) > 0.85
    assert overlap(tools.region(images[1], [images[2]], (270 * zoom, 100 * zoom)), ~masks[1]) > 0.85
    mask = masks[0]
    for step in range(5):
        mask = tools.carried(mask, images[step], images[step + 1])
    assert overlap(mask, masks[5]) > 0.85 > 0.6 > overlap(masks[0], masks[5])


def test_a_stroke_covers_what_is_within_its_radius():
    y, x = np.indices((64, 80))
    for end in (20, 60):
        distance, drawn = np.hypot(x - x.clip(20, end), y - 30), tools.stroke((64, 80), [(20, 30), (end, 30)], 8)
        assert drawn[distance < 7.5].all() and not drawn[distance > 9].any()


@pytest.fixture
def recording(tmp_path):
    return sources.open(write_euroc(tmp_path / "walk"))


@pytest.fixture
def editor(recording):
    return Editor(recording, writable_labels(recording))


def on_disk(editor):
    return {file: file.read_bytes() for file in editor.labels.folder.rglob("*.png")}


def test_every_edit_is_undone_and_redone_on_disk(editor):
    editor.propose(0, LEFT)
    editor.propose(1, ~LEFT)
    history = [on_disk(editor)]
    for edit in (
        lambda: editor.accept(0),
        lambda: editor.stroke(0, [(5, 5), (70, 9)], 3, moving=False),
        lambda: editor.carry(0),
        lambda: editor.carry(1),
        lambda: editor.clear(5),
        lambda: editor.region(5, (-9, 900), moving=True),
        lambda: editor.revert(0),
    ):
        edit()
        history.append(on_disk(editor))
        assert history[-1] != history[-2]
    for step, states in ((editor.undo, history[-2::-1]), (editor.redo, history[1:])):
        for files in states:
            step()
            assert on_disk(editor) == files
        with pytest.raises(VectionError, match="nothing to"):
            step()


def test_only_the_user_makes_a_mask_reviewed_and_only_the_user_changes_one(editor):
    editor.propose(0, LEFT)
    editor.stroke(0, [(-50, -50)], 3, moving=True)  # beside the image
    editor.carry(0)
    editor.clear(2)
    for frame in (1, 2):
        editor.propose(frame, ~LEFT)
    with pytest.raises(VectionError, match="next frame is reviewed"):
        editor.carry(1)
    with pytest.raises(VectionError, match="has no mask"):
        editor.accept(3)
    assert editor.states[:4] == ["model-labelled", "model-labelled", "reviewed", None]
    assert overlap(editor.mask(1)[1], LEFT) > 0.9 and not editor.mask(2)[1].any()


@pytest.mark.parametrize("kind", ["ros1", "sqlite3", "mcap"])
def test_a_bag_is_shown_in_any_order_by_several_threads_and_labelled_beside_itself(recording, tmp_path, kind):
    (tmp_path / "chain.yaml").write_text(camera_chain())
    bag = sources.open(write_bag(tmp_path / "walk.bag", of_frames(recording), kind), calib=tmp_path / "chain.yaml")
    editor = Editor(bag, writable_labels(bag))
    with ThreadPoolExecutor(4) as threads:
        assert [image[0, 0] for image in threads.map(editor.image, [9, 2, 11, 0])] == [90, 20, 110, 0]
    editor.clear(2)
    assert list(on_disk(editor)) == [tmp_path / f"walk.bag.labels/reviewed/{STAMPS[2]}.png"]


def propose_all(recording, editor):
    with Proposer(recording, tracker_for(recording), editor) as proposer:
        while proposer.tracked < len(recording) and not proposer.fault:
            time.sleep(0.05)
    return proposer


def test_proposals_find_the_mover_and_leave_reviewed_masks_alone(ride, tmp_path):
    recording = sources.open(ride)
    editor, truth = Editor(recording, writable_labels(recording, tmp_path)), read_labels(recording)
    editor.clear(43)
    assert not propose_all(recording, editor).fault
    assert editor.states[0] is None  # the tracker was starting
    assert editor.states[43:] == ["reviewed", "model-labelled"] and not editor.mask(43)[1].any()
    assert overlap(editor.mask(44)[1], truth.read(editor.stamps[44])) > 0.7


def test_a_failure_to_propose_is_told(ride, tmp_path):
    recording = sources.open(ride)
    editor = Editor(recording, writable_labels(recording, tmp_path))
    (tmp_path / "model-labelled").touch()
    assert "Cannot write labels" in propose_all(recording, editor).fault


@pytest.fixture
def client(recording, editor):
    return make_app("secret", "walk", editor, Proposer(recording, tracker_for(recording), editor)).test_client()


@pytest.mark.parametrize(
    ("path", "headers", "status"),
    [
        ("/secret/frames/0/clear", OWN_PAGE, 200),
        ("/stale/frames/0/clear", OWN_PAGE, 403),
        ("/frames/0/clear", OWN_PAGE, 403),
        ("/secret/frames/0/clear", {}, 403),
        ("/secret/frames/0/clear", {"Origin": "null"}, 403),
        ("/secret/frames/0/clear", {"Origin": "http://localhost:9"}, 403),
        ("/secret/frames/0/clear", {"Origin": "http://other.invalid", "Host": "other.invalid"}, 400),
        ("/secret/frames/12/clear", OWN_PAGE, 404),
        ("/secret/frames/0/stroke", OWN_PAGE, 400),
    ],
)
def test_only_a_sound_edit_from_the_page_itself_is_written(client, editor, path, headers, status):
    assert client.post(path, headers=headers).status_code == status
    assert bool(on_disk(editor)) == (status == 200)


def test_nothing_is_served_but_the_page_and_the_frames(client):
    assert [client.get(f"/secret/{path}").status_code for path in ("page/main.js", "frames/0/image")] == [200, 200]
    assert client.get("/stale/frames/0/image").status_code == 403
    for path in ("page/../server.py", "page/%2e%2e/server.py", "frames/-1/image", "frames/0/clear"):
        assert client.get(f"/secret/{path}").status_code in (404, 405)


def test_a_damaged_image_or_mask_is_told_and_the_rest_goes_on(client, editor, recording):
    (recording.path / f"mav0/cam0/data/{STAMPS[1]}.png").write_bytes(b"")
    editor.clear(0)
    (editor.labels.folder / f"reviewed/{STAMPS[0]}.png").write_bytes(b"")
    assert "Skip this frame" in client.get("/secret/frames/1/image").text
    assert "label its frame again" in client.get("/secret/frames/0/mask").text
    assert client.post("/secret/frames/0/clear", headers=OWN_PAGE).json["states"] == "r" + "-" * 11
    assert_array_equal(editor.mask(0)[1], False)
