"""One short training serves the whole file."""

import json
import shutil
from contextlib import nullcontext
from dataclasses import replace

import numpy as np
import onnx
import pytest
import torch
from numpy.testing import assert_allclose
from onnx import TensorProto, helper, numpy_helper
from rides import ride
from typer.testing import CliRunner

import vection
from vection.cli import app
from vection.evaluation import compare
from vection.geometry.poses import invert, pose, so3_exp
from vection.inertial.conflict_map import SHIPPED
from vection.io.text.trajectories import read_trajectory
from vection.learned.pairs import FLOW, FOUND
from vection.learned.view import View, Viewfinder
from vection.simulation import Scene, save
from vection.training import loop
from vection.training.odometry import task as odometry
from vection.training.odometry.clouds import icp, moving, seed, synthetic_flow
from vection.training.odometry.disparity import STRIDE, StereoDepth, semi_global, stereo_network
from vection.training.odometry.ego_motion import fit_motion, flow_field
from vection.training.odometry.networks import Paper
from vection.training.odometry.supervision import Supervision, supervisions
from vection.training.odometry.task import OdometryTask

SIZE = (256, 160)
SCENE = Scene("room", seconds=7, size=SIZE)
STEPS = 60


def command(*words):
    return CliRunner().invoke(app, list(map(str, words)))


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    folder = tmp_path_factory.mktemp("odometry")
    save(SCENE, folder / "room", truth_images=False)
    shutil.rmtree(folder / "room/mav0/state_groundtruth_estimate0")
    return folder


@pytest.fixture(scope="module")
def model(folder):
    """Its training is interrupted once, and its stereo is matched only before that."""
    words = ["train", "odometry", folder / "room", "--end", 4, "--out", folder / "rig.onnx", "--steps", STEPS]
    learn = loop.Training._learn

    def interrupted(training):
        if training.step == 2:
            raise KeyboardInterrupt
        learn(training)

    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(OdometryTask, "validation_batches", 1)
        patch.setattr(loop, "WARM_STEPS", 5)
        patch.setattr(loop.Training, "_learn", interrupted)
        assert "--resume" in command(*words).stderr
        patch.setattr(loop.Training, "_learn", learn)
        patch.delattr(Supervision, "_make")
        assert "Add --resume" in command(*words).stderr
        done = command(*words, "--resume")
    assert not done.exit_code, done.stderr
    return folder / "rig.onnx"


@pytest.fixture(scope="module")
def taught(folder, model):
    (taught,) = supervisions([vection.open(folder / "room", end=4)])
    taught.prepare(folder / "rig.onnx.supervision")
    return taught


@pytest.fixture(scope="module")
def unseen(folder):
    recording = vection.open(folder / "room", start=4, cameras=[0], check=False)
    return recording.rig, list(recording)


def errors(run):
    return compare(run.result.trajectory_live, SCENE.truth)


def test_it_tracks_unseen_frames_with_one_camera(folder, model, tmp_path):
    shutil.copytree(folder / "room", tmp_path / "room")
    for image in (tmp_path / "room/mav0/cam1/data").iterdir():
        image.write_bytes(b"")
    words = ["--method", "learned", "--model", model, "--start", 4, "--out", tmp_path / "result", "--json"]
    done = command("run", tmp_path / "room", *words)
    assert not done.exit_code, done.stderr
    summary, revised = json.loads(done.stdout), read_trajectory(tmp_path / "result/trajectory.tum")
    assert not summary["warnings"] and summary["posed_frames"] >= summary["frames"] - 7
    drift = compare(read_trajectory(tmp_path / "result/trajectory_live.tum"), SCENE.truth)
    assert drift.rpe_m < 0.15 and drift.rpe_deg < 1
    assert revised.poses[-1, 2, :3] @ SCENE.truth.poses[-1, 2, :3] > np.cos(np.radians(3))  # z is up


def test_without_images_the_imu_goes_on_worse_and_is_then_lost(model, unseen):
    rig, frames = unseen
    blank = frames[:8] + [replace(frame, images=[0 * frame.images[0]]) for frame in frames[8:]]
    seeing, blind = (ride(rig, some, method="learned", model=str(model)) for some in (frames, blank))
    assert blind.estimates[-1].status == "inertial_only" and errors(blind).rpe_m > 2 * errors(seeing).rpe_m
    gaps = frames[:10] + [replace(frame, images=[None]) for frame in frames[10:30]] + frames[30:]
    run = ride(rig, gaps, method="learned", model=str(model), imu={"max_coast_s": 0.5})
    assert run.estimates[28].T_world_rig is None and run.estimates[28].status == "lost"
    assert run.estimates[-1].status == "tracking" and "lost" in run.result.warnings[0]


def test_without_the_imu_the_images_go_on(model, unseen):
    rig, frames = unseen
    run = ride(rig, [replace(frame, imu=None) for frame in frames], method="learned", model=str(model))
    assert "silent" in run.result.warnings[0] and errors(run).rpe_deg < 3


def test_another_rig_is_named_and_the_status_update_mends_its_mount(model, unseen):
    rig, frames = unseen
    turned = rig.cameras[0].T_rig_camera @ pose(so3_exp(np.radians([6, 0, 8])), np.zeros(3))
    rig = replace(rig, cameras=[replace(rig.cameras[0], T_rig_camera=turned)], imu=replace(rig.imu, rate_hz=100))
    updated, frozen = (
        ride(rig, frames, method="learned", model=str(model), learned={"status_update": on}) for on in (True, False)
    )
    assert "sits 10.0 degrees" in updated.result.warnings[0] and "100 Hz, not 200" in updated.result.warnings[0]
    assert updated.result.frames["mount_deg"][-1] == pytest.approx(10, abs=2.5)
    assert errors(updated).rpe_m < errors(frozen).rpe_m / 3


def test_a_model_that_is_not_for_odometry_is_refused(model, unseen, tmp_path):
    (tmp_path / "cut.onnx").write_bytes(model.read_bytes()[:5000])
    bare = onnx.load(model)
    del bare.metadata_props[:]
    onnx.save(bare, tmp_path / "bare.onnx")
    refusals = {
        None: "needs a model",
        SHIPPED: "not for 'odometry'",
        "cut.onnx": "Cannot load",
        "bare.onnx": "what rig",
    }
    for name, message in refusals.items():
        with pytest.raises(vection.VectionError, match=message):
            vection.Tracker(unseen[0], vection.Settings(method="learned", model=name and str(tmp_path / name)))
    with pytest.raises(vection.VectionError, match="no IMU"):
        vection.Tracker(replace(unseen[0], imu=None), vection.Settings(method="learned", model=str(model)))


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        (["--cameras", 0], "has one camera"),
        (["--imu", "none"], "has no IMU"),
        (["--end", 1], "21 frames"),
        (["--preset", "huge"], "small, paper"),
        (["--teacher", "truth"], "no teacher"),
        (["--stereo-model", SHIPPED], "not for 'stereo'"),
    ],
)
def test_what_cannot_be_learnt_from_is_refused_at_once(folder, tmp_path, flags, message):
    done = command("train", "odometry", folder / "room", "--out", tmp_path / "m.onnx", "--no-check", *flags)
    assert done.exit_code == 1 and message in done.stderr and not list(tmp_path.iterdir())


def test_too_little_motion_is_refused(tmp_path):
    save(Scene("room", seconds=1.5, size=SIZE, start="rest"), tmp_path / "rest", truth_images=False)
    done = command("train", "odometry", tmp_path / "rest", "--out", tmp_path / "m.onnx", "--no-check")
    assert done.exit_code == 1 and "too little to learn from" in done.stderr


def test_lessons_keep_the_physics(taught):
    """Mirrored, reversed or with frames skipped, the IMU and the images must tell of the same motion as the teacher."""
    task = OdometryTask([taught])
    cells, _, motion, covariance, _, truth, maps = map(
        torch.cat, zip(*(task.batch(0, s) for s in (0, 30)), strict=True)
    )
    error = (truth - motion).double()
    assert (error * torch.linalg.solve(covariance.double(), error)).sum(dim=1).quantile(0.8) < 25
    assert (truth[:, 3:] - motion[:, 3:]).norm(dim=1).median() < 0.6 * truth[:, 3:].norm(dim=1).median()
    miss = (cells[:, FLOW] - maps[:, :2]).norm(dim=1).where(cells[:, FOUND][:, 0] > 0, torch.nan)
    assert miss.flatten(1).nanmedian(dim=1)[0].max() < 0.5


def test_the_papers_preset_takes_a_step(taught, monkeypatch):
    """At the paper's size it has 2 GB of weights, so only shapes are followed there. The step is with a smaller OFF."""
    monkeypatch.setattr(odometry, "BATCH", 2)
    monkeypatch.setattr(torch, "autocast", lambda *_, **__: nullcontext())  # it refuses the meta device
    task = OdometryTask([taught], "paper")
    batch = task.batch(0, 0)
    with torch.device("meta"):
        whole = task.network()
    task.loss(whole, [one.to("meta") for one in batch]).backward()
    assert whole.fc_fusion[1].weight.grad.shape == (4096, 6 + 1024 * 6 * 20)
    assert (whole.lstm_imu.lstm.hidden_size, whole.lstm_imu.lstm.num_layers) == (6, 2)
    network = Paper(task.card.view_focal_px, task.card.nearness, shape=(1, 2)).eval()
    before = task.loss(network, batch)
    before.backward()
    torch.optim.SGD(network.parameters(), 1e-4).step()
    assert task.loss(network, batch) < before


def test_the_layer_finds_the_motion_of_an_exact_flow_despite_a_mover():
    view, rng = View(240, 160, 150), np.random.default_rng(0)
    nearness, turn, travel = (
        rng.uniform(0.7, 1.3, (40, 60)),
        np.array([2e-3, -1e-3, 3e-3]),
        np.array([0.03, 0.01, 0.05]),
    )
    flow = synthetic_flow(view, nearness, pose(so3_exp(turn), travel))
    flow[:8, :20] = (3, -6)
    ends = view.rays(STRIDE)[..., :2] + flow / view.focal_px
    flow, ends = (torch.tensor(one.reshape(1, -1, 2).mT).float() for one in (flow, ends))
    ones = torch.ones(1, 2400)
    motion = fit_motion(5 * flow_field(ends), 5 * flow, ones, 10 * ones, torch.zeros(1, 3))[0][0] / view.focal_px
    assert_allclose(motion[:3], turn, atol=0.1 / view.focal_px)
    assert_allclose(motion[3:], travel, atol=3e-3)


@pytest.mark.parametrize("lens", ["radial-tangential", "equidistant"])
def test_stereo_gives_the_true_depth_and_motion_and_leaves_the_mover_out(lens):
    scene = Scene("carried", size=(480, 300), lens=lens)
    (first, _), view = scene.rig.cameras, View.of(scene.rig.cameras[0])
    depth, finder = StereoDepth(*scene.rig.cameras, view, semi_global()), Viewfinder(first, view)
    columns, rows = np.moveaxis(first.lens.project(view.rays(STRIDE)).round().astype(int), -1, 0)
    for seconds, with_mover in ((0.1, False), (6, True)):
        frames, truths = zip(scene.at(seconds), scene.at(seconds + 0.1), strict=True)
        clouds = np.array([depth(*frame.images) for frame in frames])
        images = np.array([finder(frame.images[0]) for frame in frames])
        step = invert(truths[0].T_world_rig @ first.T_rig_camera) @ truths[1].T_world_rig @ first.T_rig_camera
        true_depth, moves = (
            one[rows.clip(0, 299), columns.clip(0, 479)] for one in (truths[0].depth, truths[0].moving)
        )
        assert np.nanmedian(np.abs(clouds[0] * true_depth - 1)) < 0.05 and np.isfinite(clouds).mean() > 0.7
        left_out = moving(view, clouds, images, step, depth.nearness_per_px)
        assert left_out[moves == 0].mean() < 0.1
        if with_mover:
            assert left_out[moves > 0].mean() > 0.5
        else:
            found = icp(view, clouds, seed(view, clouds[0], images), depth.nearness_per_px)
            assert_allclose(found, step, atol=0.01)


def test_a_users_stereo_network_is_scaled_to_the_images(tmp_path):
    """It says 8 pixels everywhere, at a width of 64."""
    takes = [helper.make_tensor_value_info(name, TensorProto.FLOAT, (1, 3, 32, 64)) for name in ("left", "right")]
    gives = helper.make_tensor_value_info("disparity", TensorProto.FLOAT, (1, 1, 32, 64))
    node = helper.make_node(
        "Constant", [], ["disparity"], value=numpy_helper.from_array(np.full((1, 1, 32, 64), 8, "f"))
    )
    graph = helper.make_graph([node], "flat", takes, [gives])
    onnx.save(helper.make_model(graph, ir_version=9, opset_imports=[helper.make_opsetid("", 18)]), tmp_path / "s.onnx")
    image = np.zeros((100, 160), np.uint8)
    assert_allclose(stereo_network(tmp_path / "s.onnx")(image, image), np.full((100, 160), 20), rtol=1e-5)
