import time
from concurrent.futures import ThreadPoolExecutor
from types import SimpleNamespace

import cv2
import numpy as np
import pytest
from bags import of_frames, write_bag
from numpy.testing import assert_array_equal
from recordings import STAMPS, camera_chain, write_euroc

from vection import Camera
from vection.io import sources
from vection.io.labels import read_labels, writable_labels
from vection.labelling import tools
from vection.labelling.editor import Declined, Editor
from vection.labelling.hindsight import Detection, with_hindsight
from vection.labelling.images import Images
from vection.labelling.masks import Masks, Stale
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
    assert overlap(tools.carried(masks[2], images[2], images[1]), masks[1]) > 0.95 > overlap(masks[2], masks[1])


def test_a_stroke_covers_what_is_within_its_radius():
    y, x = np.indices((64, 80))
    for end in (20, 60):
        distance, drawn = np.hypot(x - x.clip(20, end), y - 30), tools.stroke((64, 80), [(20, 30), (end, 30)], 8)
        assert drawn[distance < 7.5].all() and not drawn[distance > 9].any()


@pytest.fixture
def recording(tmp_path):
    return sources.open(write_euroc(tmp_path / "walk"))


def masks_of(recording, folder=None):
    return Masks(Images(recording).stamps, writable_labels(recording, folder))


@pytest.fixture
def masks(recording):
    return masks_of(recording)


@pytest.fixture
def editor(recording, masks):
    return Editor(Images(recording), masks)


def on_disk(masks):
    return {file: file.read_bytes() for file in masks.labels.folder.rglob("*.png")}


def at(masks, frame):
    return frame, masks.read(frame).revision


def test_every_edit_is_undone_and_redone_on_disk(editor, masks):
    masks.propose(0, LEFT)
    masks.propose(1, ~LEFT)
    history = [on_disk(masks)]
    for edit in (
        lambda: editor.accept(*at(masks, 0)),
        lambda: editor.stroke(*at(masks, 0), [(5, 5), (70, 9)], 3, moving=False),
        lambda: editor.carry(*at(masks, 0), 1),
        lambda: editor.carry(*at(masks, 1), 1),
        lambda: editor.clear(*at(masks, 5)),
        lambda: editor.region(*at(masks, 5), (-9, 900), moving=True),
        lambda: editor.carry(*at(masks, 5), -1),
        lambda: editor.revert(*at(masks, 0)),
        lambda: editor.revert(*at(masks, 1)),
    ):
        edit()
        history.append(on_disk(masks))
        assert history[-1] != history[-2]
    for step, states in ((editor.undo, history[-2::-1]), (editor.redo, history[1:])):
        for files in states:
            step()
            assert on_disk(masks) == files
        with pytest.raises(Declined, match="nothing to"):
            step()


def test_only_the_user_makes_a_mask_reviewed_and_only_the_user_changes_one(editor, masks):
    masks.propose(0, LEFT)
    with pytest.raises(Declined, match="beside the image"):
        editor.stroke(*at(masks, 0), [(-50, -50)], 3, moving=True)
    editor.carry(*at(masks, 0), 1)
    editor.clear(*at(masks, 2))
    for frame in (1, 2):
        masks.propose(frame, ~LEFT)
    with pytest.raises(Declined, match="Frame 3 is reviewed"):
        editor.carry(*at(masks, 1), 1)
    with pytest.raises(Declined, match="has no mask"):
        editor.accept(*at(masks, 3))
    assert masks.states[:4] == ["model-labelled", "model-labelled", "reviewed", None]
    assert overlap(masks.read(1).moving, LEFT) > 0.9 and not masks.read(2).moving.any()


def test_no_edit_of_a_stale_mask_is_saved_even_by_a_second_server(recording, editor, masks):
    masks.propose(0, LEFT)
    editor.accept(*at(masks, 0))
    stale = at(masks, 0)
    Editor(Images(recording), masks_of(recording)).clear(*stale)
    files = on_disk(masks)
    for edit in (
        lambda: editor.accept(*stale),
        lambda: editor.clear(*stale),
        lambda: editor.revert(*stale),
        lambda: editor.carry(*stale, 1),
        lambda: editor.stroke(*stale, [(5, 5)], 3, moving=True),
        lambda: editor.region(*stale, (5, 5), moving=True),
        editor.undo,
    ):
        with pytest.raises(Stale):
            edit()
    assert on_disk(masks) == files


def test_a_proposal_that_came_unseen_is_neither_accepted_nor_painted_on(editor, masks):
    blank = at(masks, 0)
    masks.propose(0, LEFT)
    with pytest.raises(Declined, match="has no mask"):
        editor.accept(*blank)
    moving = editor.stroke(*blank, [(60, 30)], 3, moving=True).moving
    assert moving[30, 60] and not moving[LEFT].any()


@pytest.mark.parametrize("kind", ["ros1", "sqlite3", "mcap"])
def test_a_bag_is_shown_in_any_order_by_several_threads_and_labelled_beside_itself(recording, tmp_path, kind):
    (tmp_path / "chain.yaml").write_text(camera_chain())
    bag = sources.open(write_bag(tmp_path / "walk.bag", of_frames(recording), kind), calib=tmp_path / "chain.yaml")
    images, masks = Images(bag), masks_of(bag)
    with ThreadPoolExecutor(4) as threads:
        assert [image[0, 0] for image in threads.map(images.read, [9, 2, 11, 0])] == [90, 20, 110, 0]
    Editor(images, masks).clear(*at(masks, 2))
    assert list(on_disk(masks)) == [tmp_path / f"walk.bag.labels/reviewed/{STAMPS[2]}.png"]


def propose_all(recording, masks, tracker):
    with Proposer(recording, tracker, masks) as proposer:
        while proposer.tracked < len(recording) and not proposer.fault:
            time.sleep(0.05)
    return proposer


def test_proposals_cover_a_movers_first_frames_and_leave_reviewed_masks_alone(ride, tmp_path):
    recording = sources.open(ride)
    masks, truth = masks_of(recording, tmp_path), read_labels(recording)
    Editor(Images(recording), masks).clear(*at(masks, 43))
    assert not propose_all(recording, masks, tracker_for(recording)).fault
    assert masks.states[0] is None  # the tracker was starting
    assert masks.states[43:] == ["reviewed", "model-labelled"] and not masks.read(43).moving.any()
    assert masks.shares[:33].max() < 0.01  # the board is not yet in view
    for frame in (36, 37, 38, 44):
        assert overlap(masks.read(frame).moving, truth.read(masks.stamps[frame])) > 0.7


def test_hindsight_ends_where_the_mover_stood_still():
    """The camera moves to the right, and the card stands on the wall until frame 10. It is detected from frame 15."""
    camera = Camera(width=320, height=240, intrinsics=(300, 300, 160, 120))
    detections, truths = [], []
    for frame in range(36):
        image, true = sliding_card(max(frame - 10, 0), 1)
        image, true = (np.roll(one, -min(frame, 10), 1) for one in (image, true))
        T_world_rig = np.eye(4)
        T_world_rig[0, 3] = 0.01 * frame
        detections.append(Detection(frame * 100_000_000, image, true & (frame >= 15), T_world_rig))
        truths.append(true)
    stamps, proposals = zip(*with_hindsight(detections, camera), strict=True)
    assert stamps == tuple(detection.t_ns for detection in detections)
    assert not np.any(proposals[:10]) and min(map(overlap, proposals[10:], truths[10:])) > 0.8


def test_a_failure_to_propose_is_told_and_keeps_what_was_tracked(recording, masks):
    def track(frame):
        if frame.t_ns == STAMPS[5]:
            raise MemoryError
        return SimpleNamespace(mask=LEFT * np.uint8(255), T_world_rig=np.eye(4))

    tracker = SimpleNamespace(track=track)
    (masks.labels.folder / "model-labelled").touch()
    assert "frame 1: Cannot write labels" in propose_all(recording, masks, tracker).fault
    (masks.labels.folder / "model-labelled").unlink()
    assert "frame 6: MemoryError" in propose_all(recording, masks, tracker).fault
    assert masks.states[:6] == ["model-labelled"] * 5 + [None]


@pytest.fixture
def client(recording, masks):
    proposer = Proposer(recording, tracker_for(recording), masks)
    return make_app("secret", "walk", Images(recording), masks, proposer).test_client()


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
def test_only_a_sound_edit_from_the_page_itself_is_written(client, masks, path, headers, status):
    assert client.post(path, headers=headers, json={"revision": ""}).status_code == status
    assert bool(on_disk(masks)) == (status == 200)


def test_nothing_is_served_but_the_page_and_the_frames(client):
    assert [client.get(f"/secret/{path}").status_code for path in ("page/main.js", "frames/0/image")] == [200, 200]
    assert client.get("/stale/frames/0/image").status_code == 403
    for path in ("page/../server.py", "page/%2e%2e/server.py", "frames/-1/image", "frames/0/clear"):
        assert client.get(f"/secret/{path}").status_code in (404, 405)


def test_a_damaged_image_or_mask_is_told_and_the_rest_goes_on(client, editor, masks, recording):
    (recording.path / f"mav0/cam0/data/{STAMPS[1]}.png").write_bytes(b"")
    editor.clear(*at(masks, 0))
    (masks.labels.folder / f"reviewed/{STAMPS[0]}.png").write_bytes(b"")
    assert "Skip this frame" in client.get("/secret/frames/1/image").text
    damaged = client.get("/secret/frames/0/mask").json["mask"]
    assert "label its frame again" in damaged["fault"]
    assert "press X" in client.post("/secret/frames/0/accept", headers=OWN_PAGE, json=damaged).text
    cleared = client.post("/secret/frames/0/clear", headers=OWN_PAGE, json=damaged).json
    assert cleared["overview"]["states"] == "r" + "-" * 11
    assert_array_equal(masks.labels.read(STAMPS[0]), False)
