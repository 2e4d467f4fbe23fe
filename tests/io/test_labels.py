import json
import shutil

import cv2
import numpy as np
import pytest
from numpy.testing import assert_array_equal
from recordings import STAMPS, write_euroc

from vection import VectionError
from vection.io import sources
from vection.io.labels import read_labels, writable_labels
from vection.io.recording import camera_stream
from vection.simulation import Scene, save

LEFT, TOP = np.indices((64, 80))[::-1] < 21


@pytest.fixture
def recording(tmp_path):
    return sources.open(write_euroc(tmp_path / "walk"))


@pytest.fixture
def labels(recording):
    labels = writable_labels(recording)
    labels.write(STAMPS[1], LEFT, "reviewed")
    return labels


def test_format_1_is_as_documented(labels, tmp_path):
    folder = tmp_path / "walk.labels"
    manifest = {"format": 1, "program": "vection", "recording": "walk", "camera": 0, "size": [80, 64]}
    assert json.loads((folder / "labels.json").read_text()) == manifest
    assert_array_equal(cv2.imread(str(folder / f"reviewed/{STAMPS[1]}.png"), cv2.IMREAD_UNCHANGED), 255 * LEFT)
    assert len(list(folder.rglob("*"))) == 3


def test_a_reviewed_mask_overrules_even_a_later_proposal(recording, labels):
    for t_ns in STAMPS[:2]:
        labels.write(t_ns, TOP, "model-labelled")
    read = read_labels(recording)
    assert list(read.states().items()) == [(STAMPS[0], "model-labelled"), (STAMPS[1], "reviewed")]
    assert_array_equal([read.read(STAMPS[0]), read.read(STAMPS[1])], [TOP, LEFT])
    labels.delete(STAMPS[1], "reviewed")
    assert_array_equal(read.read(STAMPS[1]), TOP)


def test_a_carried_mask_is_model_labelled_and_lies_between_the_others(recording, labels):
    for t_ns in STAMPS[:2]:
        labels.write(t_ns, TOP, "carried")
        labels.write(t_ns, ~TOP, "model-labelled")
    read = read_labels(recording)
    assert list(read.states().values()) == [read.state(t_ns) for t_ns in STAMPS[:2]] == ["model-labelled", "reviewed"]
    assert_array_equal([read.read(STAMPS[0]), read.read(STAMPS[1])], [TOP, LEFT])
    assert (labels.folder / f"carried/{STAMPS[0]}.png").exists()


def test_a_write_that_fails_leaves_the_old_mask(labels, monkeypatch):
    def full(_):
        raise OSError(28, "No space left on device")

    monkeypatch.setattr("os.fsync", full)
    with pytest.raises(VectionError, match=r"No space left.*--labels"):
        labels.write(STAMPS[1], TOP, "reviewed")
    assert_array_equal(labels.read(STAMPS[1]), LEFT)


def test_a_simulations_true_masks_are_its_labels(tmp_path):
    scene = Scene("aboard", seconds=1, fps=3, size=(94, 64))
    save(scene, tmp_path / "ride")
    labels = read_labels(sources.open(tmp_path / "ride"))
    assert list(labels.states().values()) == ["supplied"] * 3
    for frame, truth in scene.with_truth():
        assert truth.moving.any()
        assert_array_equal(labels.read(frame.t_ns), truth.moving)


def test_bare_masks_may_be_of_ones_and_a_results_are_a_models(recording, tmp_path):
    (folder := tmp_path / "result/masks").mkdir(parents=True)
    cv2.imwrite(str(folder / f"{STAMPS[0]}.png"), np.where(LEFT, 200, TOP).astype(np.uint8))
    assert_array_equal(read_labels(recording, folder).read(STAMPS[0]), LEFT | TOP)
    (folder.parent / "run.json").write_text('{"program": "vection", "files": []}')
    assert read_labels(recording, folder).states() == {STAMPS[0]: "model-labelled"}
    assert_array_equal(read_labels(recording, folder).read(STAMPS[0]), LEFT)
    with pytest.raises(VectionError, match=r"has no labels\.json"):
        writable_labels(recording, folder)


@pytest.mark.parametrize(
    ("file", "content", "message"),
    [
        ("labels.json", b"", "is damaged"),
        ("labels.json", b'{"format": 1, "size": "big"}', "is damaged"),
        ("labels.json", b'{"format": 2}', "format 2. Upgrade"),
        ("labels.json", b'{"format": 1, "recording": "walk", "camera": 0, "size": [8, 6]}', "8 x 6, but .* 80 x 64"),
        (f"reviewed/{STAMPS[1]}.png", b"\x89PNG", "cut off.*Delete that mask"),
        (f"reviewed/{STAMPS[1]}.png", cv2.imencode(".png", np.zeros((6, 8), np.uint8))[1], "8 x 6, but .* 80 x 64"),
    ],
    ids=["empty", "mistyped", "newer", "other size", "cut-off mask", "small mask"],
)
def test_bad_labels_get_a_message(recording, labels, file, content, message):
    (labels.folder / file).write_bytes(content)
    with pytest.raises(VectionError, match=message):
        read_labels(recording)


def test_the_remedy_for_a_lost_manifest_works(recording, labels):
    (labels.folder / "labels.json").unlink()
    with pytest.raises(VectionError) as refusal:
        writable_labels(recording)
    (labels.folder / "labels.json").write_text(str(refusal.value).split("labels.json: ")[1], "utf-16")
    assert_array_equal(read_labels(recording).read(STAMPS[1]), LEFT)


def test_labels_of_something_else_are_refused(recording, labels, tmp_path):
    with pytest.raises(VectionError, match="of camera 0, but the first camera is 1"):
        writable_labels(sources.open(recording.path, cameras=1))
    with pytest.raises(VectionError, match=r"No mask .* has the stamp"):
        read_labels(sources.open(recording.path, start=0.2))
    other = sources.open(shutil.copytree(recording.path, tmp_path / "other"))
    with pytest.raises(VectionError, match="has no labels in"):
        read_labels(other)
    with pytest.raises(VectionError, match="of walk, not other"):
        writable_labels(other, labels.folder)
    labels.folder.rename(tmp_path / "other.labels")  # renamed together
    assert read_labels(other).states() == {STAMPS[1]: "reviewed"}


def test_the_first_camera_is_read_in_any_order(recording):
    camera = camera_stream(sources.open(recording.path, start=0.1))
    assert camera.t_ns.tolist() == STAMPS[2:]
    assert [image[0, 0] for image in camera.read([3, 0])] == [50, 20]
