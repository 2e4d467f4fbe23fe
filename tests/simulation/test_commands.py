import json
import os
import re
from pathlib import Path

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from typer.testing import CliRunner

import vection
from vection.cli import app
from vection.io.text.trajectories import read_trajectory
from vection.simulation import Scene


def command(*words):
    return CliRunner().invoke(app, [str(word) for word in words])


@pytest.fixture(scope="module")
def ride(tmp_path_factory):
    out = tmp_path_factory.mktemp("simulated") / "ride"
    done = command("simulate", "aboard", "--out", out, "--seed", 2, "--seconds", 5, "--fps", 4, "--size", 188, 120)
    assert done.exit_code == 0, done.output
    return out


def test_the_written_recording_reads_back_as_the_scene(ride):
    recording, scene = vection.open(ride), Scene("aboard", seed=2, seconds=5, fps=4, size=(188, 120))
    for read, drawn in zip(recording, scene, strict=True):
        assert read.t_ns == drawn.t_ns
        assert_array_equal(read.images, drawn.images)
        assert_array_equal(read.imu.accel, drawn.imu.accel)
    assert not recording.warnings
    assert_allclose(recording.rig.cameras[1].T_rig_camera, scene.rig.cameras[1].T_rig_camera, atol=1e-12)
    assert_allclose(recording.truth.poses, scene.truth.poses, atol=1e-8)
    assert_allclose(read_trajectory(ride / "truth/bodies/1.tum").poses, scene.bodies[1].poses, atol=1e-8)
    assert [len(list((ride / "truth" / kind).iterdir())) for kind in ("depth", "labels", "masks")] == [20] * 3


def test_noise_over_a_recording_keeps_its_imu_and_truth(ride, tmp_path):
    assert command("simulate", "noise", "--over", ride, "--out", tmp_path, "--length", 1).exit_code == 0
    [(start, end)] = json.loads((tmp_path / "truth/simulation.json").read_text())["options"]["intervals"]
    assert end - start == pytest.approx(1)
    real, blinded = vection.open(ride), vection.open(tmp_path)
    for before, after in zip(real, blinded, strict=True):
        assert np.array_equal(before.images, after.images) != (start <= before.t_ns / 1e9 < end)
        assert_array_equal(before.imu.gyro, after.imu.gyro)
    assert_allclose(blinded.truth.poses, real.truth.poses, atol=1e-9)


@pytest.mark.skipif("VECTION_DATA" not in os.environ, reason="needs real recordings")
def test_a_board_is_carried_over_a_real_flight(tmp_path):
    flight = Path(os.environ["VECTION_DATA"]) / "mh01/recording"
    done = command("simulate", "carried", "--over", flight, "--out", tmp_path, "--seconds", 4.1, "--length", 1)
    assert done.exit_code == 0, done.output
    pairs = zip(vection.open(flight, end=4.1), vection.open(tmp_path), strict=True)
    changed = [np.mean(real.images[1] != laid.images[1]) for real, laid in pairs]
    assert changed[0] == changed[-1] == 0
    assert max(changed) > 0.5


@pytest.mark.parametrize(
    ("words", "message"),
    [
        ("ship --out NEW", "no scene 'ship'"),
        ("noise --out NEW", "Add --over"),
        ("room --out NEW --count 2", "Add --over"),
        ("noise --out NEW --over RIDE --fps 10", "--fps is for made scenes"),
        ("noise --out NEW --over RIDE --count 3", "fewer or shorter"),
        ("lift --out NEW --over RIDE --length 1", "carried, creep, noise"),
        ("noise --out RIDE --over RIDE", "overwritten"),
    ],
)
def test_bad_input_gets_one_message_and_writes_nothing(ride, tmp_path, words, message):
    done = command("simulate", *({"NEW": tmp_path / "new", "RIDE": ride}.get(word, word) for word in words.split()))
    assert done.exit_code == 1
    assert message in done.output
    assert not list(tmp_path.iterdir())


def test_the_demo_shows_the_illusion_and_its_cure(tmp_path):
    done = command("demo", "--out", tmp_path)
    assert done.exit_code == 0, done.output
    off, selective = map(float, re.findall(r"([\d.]+) m of error", done.stdout))
    assert off > 1
    assert selective < 0.1
    assert Path(done.stdout.splitlines()[-1].removeprefix("Report: ")).is_file()
