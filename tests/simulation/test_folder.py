import cv2
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from vection.data.errors import VectionError
from vection.simulation import Scene
from vection.simulation.folder import replacing_simulation
from vection.simulation.scenes.saving import write_truth_images


def fill(out, name, *, interrupt=False):
    with replacing_simulation(out, {}) as draft:
        (draft / "mav0").mkdir()
        (draft / "mav0" / name).write_text(name)
        if interrupt:
            raise KeyboardInterrupt


def test_an_earlier_simulation_is_replaced_only_by_a_whole_one(tmp_path):
    out = tmp_path / "ride"
    fill(out, "first")
    with pytest.raises(KeyboardInterrupt):
        fill(out, "second", interrupt=True)
    assert [path.name for path in (out / "mav0").iterdir()] == ["first"]
    (out / "mav0/.DS_Store").touch()  # a file manager has shown it
    fill(out, "third")
    assert [path.name for path in (out / "mav0").iterdir()] == ["third"]
    assert list(tmp_path.iterdir()) == [out]


@pytest.mark.parametrize("earlier", [False, True])
def test_other_files_are_never_destroyed(tmp_path, earlier):
    out = tmp_path / "ride"
    if earlier:
        fill(out, "first")
    notes = out / "mav0" / "notes.txt"
    notes.parent.mkdir(parents=True, exist_ok=True)
    notes.write_text("mine")
    with pytest.raises(VectionError, match=r"notes\.txt"):
        fill(out, "second")
    with pytest.raises(VectionError, match="is a file"):
        fill(notes, "second")
    assert notes.read_text() == "mine"


def test_truth_images_read_back(tmp_path):
    _, truth = Scene("aboard", size=(188, 120)).at(0)
    write_truth_images(tmp_path, 7, truth)
    depth, labels, mask = (
        cv2.imread(str(tmp_path / "truth" / kind / "7.png"), cv2.IMREAD_UNCHANGED)
        for kind in ("depth", "labels", "masks")
    )
    assert_allclose(depth / 1000, truth.depth, atol=6e-4)
    assert_array_equal(labels, truth.labels)
    assert_array_equal(mask == 255, truth.moving)
