"""The tracker with the network as its detector."""

from dataclasses import replace
from functools import cache

import numpy as np
import pytest
from rides import SMALL, error_m, ride
from typer.testing import CliRunner

from vection import Settings, Tracker, VectionError
from vection.cli import app
from vection.data.estimate import WORLD
from vection.inertial.conflict_map import SHIPPED, ConflictMap
from vection.road import keypoints
from vection.simulation import Scene

NETWORK = {"detector": "network"}


@cache
def filmed():
    scene = Scene("carried", seconds=5.5, size=SMALL)
    frames, masks = zip(*((frame, truth.moving) for frame, truth in scene.with_truth()), strict=True)
    return scene, frames, np.array(masks)


@pytest.mark.parametrize(("cameras", "least", "limit_m"), [(2, 0.85, 0.01), (1, 0.6, 0.1)])
def test_its_map_and_its_flag_show_the_mover(cameras, least, limit_m):
    scene, frames, true = filmed()
    rig = replace(scene.rig, cameras=scene.rig.cameras[:cameras])
    done = ride(rig, (replace(one, images=one.images[:cameras]) for one in frames), masks=True, conflict=NETWORK)
    said, shares = np.array([one.mask > 127 for one in done.estimates]), true.mean(axis=(1, 2))
    assert 2 * (said & true).sum() / (said.sum() + true.sum()) > least
    assert said[shares == 0].mean() < 0.02
    flags = done.result.frames["conflict"]
    assert flags[shares > 0.3].mean() > least > 0.1 > flags[shares == 0].mean()
    assert np.nanmax(np.abs(done.result.frames["moving_share"] - said.mean(axis=(1, 2)))) < 0.01
    assert error_m(done.result.trajectory, scene.truth) < limit_m


def accusing(monkeypatch, accused):
    """A still room from a tripod, with this map in place of the network's."""
    scene = Scene("fixed-1", seconds=1.6, size=SMALL)
    monkeypatch.setattr(ConflictMap, "update", lambda self, *_: setattr(self, "_map", accused.astype(np.float32)))
    return ride(scene.rig, scene, masks=True, conflict=NETWORK)


def test_a_few_tracks_that_it_accuses_lose_trust(monkeypatch):
    accused = np.zeros((128, 192), bool)
    accused[40:64, 80:104] = True
    labels = []
    for estimate in accusing(monkeypatch, accused).estimates[25:]:
        columns, rows = estimate.tracks.pixels.astype(int).T
        labels.extend(estimate.tracks.labels[estimate.mask[rows, columns] == 255])
    assert len(labels) > 10
    assert WORLD not in labels


def test_geometry_overrules_a_map_that_accuses_the_whole_world(monkeypatch):
    done = accusing(monkeypatch, np.ones((128, 192)))
    assert done.estimates[-1].mask.min() == 255
    assert done.result.frames["trusted_tracks"][25:].min() > 150
    assert not done.result.frames["conflict"][25:].any()


def test_missing_images_and_long_gaps_leave_frames_without_a_map():
    scene, frames, _ = filmed()
    blind, one_eyed = range(22, 44), range(50, 54)
    images = (
        [None, None] if k in blind else [f.images[0], None] if k in one_eyed else f.images for k, f in enumerate(frames)
    )
    done = ride(scene.rig, (replace(f, images=i) for f, i in zip(frames[:54], images, strict=False)), conflict=NETWORK)
    shares = done.result.frames["moving_share"]
    assert np.isnan(shares[[0, *blind, 44]]).all()
    assert np.isfinite(shares[[21, *one_eyed]]).all()


def test_the_shipped_model_is_small():
    assert SHIPPED.stat().st_size < 5e6


def test_bad_settings_say_what_to_do(tmp_path):
    rig = filmed()[0].rig
    (cut := tmp_path / "cut.onnx").write_bytes(SHIPPED.read_bytes()[:5000])
    for own_rig, settings, message in [
        (rig, {"conflict": NETWORK, "model": str(cut)}, "Give a whole .onnx file"),
        (rig, {"conflict": NETWORK, "model": str(keypoints.SHIPPED)}, "Give a model for 'conflict'"),
        (rig, {"model": str(SHIPPED)}, "or the detector `network`"),
        (rig, {"conflict": NETWORK | {"mode": "off"}}, "detects nothing"),
        (replace(rig, imu=None), {"conflict": NETWORK}, "with an IMU of 50 Hz"),
        (rig, {"conflict": {"detector": "net"}}, "'geometric' or 'network'"),
    ]:
        with pytest.raises(VectionError, match=message):
            Tracker(own_rig, Settings(**settings))


def test_the_command_takes_the_detector_and_a_model(tmp_path):
    def vection(*words):
        return CliRunner().invoke(app, list(map(str, words)))

    vection("simulate", "room", "--out", room := tmp_path / "room", "--seconds", 1.2, "--size", 320, 200)
    done = vection("run", room, "--out", tmp_path / "out", "--detector", "network", "--model", SHIPPED, "--masks")
    assert done.exit_code == 0, done.output
    assert "moving_share" in (tmp_path / "out/frames.csv").read_text()
    assert len(list(tmp_path.glob("out/masks/*.png"))) == 24
