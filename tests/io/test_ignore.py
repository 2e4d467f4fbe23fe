import cv2
import numpy as np
import pytest
from numpy.testing import assert_array_equal
from recordings import STAMPS, write_euroc

import vection


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    return write_euroc(tmp_path_factory.mktemp("folder"))


def bonnet(height, width, rows=16):
    """The bottom `rows` of 64."""
    return (np.arange(height)[:, None] >= height - rows * height // 64).repeat(width, axis=1)


@pytest.mark.parametrize(
    ("name", "mask"),
    [
        ("ones.png", bonnet(64, 80).astype(np.uint8)),
        ("large.jpg", 255 * bonnet(640, 480).astype(np.uint8)),
        ("small.png", 65535 * bonnet(16, 20).astype(np.uint16)),
        ("red.png", bonnet(64, 80)[..., None] * np.array([0, 0, 255], np.uint8)),
        ("black on clear.png", bonnet(64, 80)[..., None] * np.array([0, 0, 0, 255], np.uint8)),
    ],
)
def test_one_mask_of_any_size_serves_every_frame(folder, tmp_path, name, mask):
    cv2.imwrite(str(tmp_path / name), mask)
    assert_array_equal([frame.ignore for frame in vection.open(folder, ignore=tmp_path / name)], [bonnet(64, 80)] * 12)


@pytest.mark.parametrize("names", [[f"mask{k}" for k in range(12)], STAMPS[:11], [f"{t}.png" for t in STAMPS[:11]]])
def test_each_frame_may_have_its_own(folder, tmp_path, names):
    for k, name in enumerate(names):
        cv2.imwrite(str(tmp_path / f"{name}.png"), bonnet(64, 80, k).astype(np.uint8))
    recording = vection.open(folder, ignore=tmp_path, start=0.1, check=False)
    rows = [frame.ignore[:, 0].sum() for frame in recording if frame.ignore is not None]
    assert rows == list(range(2, len(names))) and len(recording.warnings) == 12 - len(names)


def test_a_mask_that_cannot_be_meant_is_refused(folder, tmp_path):
    cv2.imwrite(str(tmp_path / "white.png"), np.full((8, 8), 255, np.uint8))
    for name, message in {"white.png": "whole image", "absent.png": "not there", ".": "1 masks for 12"}.items():
        with pytest.raises(vection.VectionError, match=message):
            vection.open(folder, ignore=tmp_path / name)
