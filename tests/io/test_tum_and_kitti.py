import json
import subprocess
import sys
from pathlib import Path

import cv2
import numpy as np
import pytest
from numpy.testing import assert_allclose
from recordings import helix, rigid
from typer.testing import CliRunner

import vection
from vection import VectionError
from vection.cli import app
from vection.data.result import Trajectory
from vection.evaluation import compare
from vection.io.text.trajectories import read_trajectory, write_tum
from vection.simulation import Scene, as_rgbd

INFO = """image_width: {}
image_height: {}
camera_matrix: {{rows: 3, cols: 3, data: [{}, 0, {}, 0, {}, {}, 0, 0, 1]}}
distortion_model: plumb_bob
distortion_coefficients: {{rows: 1, cols: 4, data: {}}}
"""


def write_tum_folder(folder, frames, lag_ns=10_000_000):
    for kind in ("rgb", "depth"):
        (folder / kind).mkdir(parents=True)
        lines = ["# timestamp filename"]
        for k, frame in enumerate(frames):
            t_ns = 10**18 + frame.t_ns + (lag_ns if kind == "depth" else 0)
            cv2.imwrite(
                str(folder / kind / f"{k}.png"),
                frame.images[0] if kind == "rgb" else (frame.depth * 5000).astype(np.uint16),
            )
            lines.append(f"{t_ns // 10**9}.{t_ns % 10**9 // 1000:06d} {kind}/{k}.png")
        (folder / f"{kind}.txt").write_text("\n".join(lines))
    return folder


def plain_frames(count=6):
    image = np.zeros((480, 640, 3), np.uint8)
    return [vection.Frame(t_ns=k * 10**8, images=[image], depth=np.full((480, 640), 1.0 + k)) for k in range(count)]


def test_colour_and_depth_are_paired_by_time_and_the_name_gives_the_camera(tmp_path):
    recording = vection.open(write_tum_folder(tmp_path / "rgbd_dataset_freiburg2_desk", plain_frames(), -30_000_000))
    assert recording.rig.depth and recording.rig.cameras[0].intrinsics[0] == 520.9
    assert [(frame.t_ns - 10**18, frame.depth[0, 0]) for frame in recording] == [(k * 10**8, 1 + k) for k in range(6)]
    assert next(iter(vection.open(recording.path, depth_scale=1000))).depth[0, 0] == 5
    assert recording.warnings == ()


@pytest.mark.parametrize(("name", "warned"), [("rgbd_bonn_crowd", True), ("fr1", False)])
def test_truth_of_the_marker_body_is_called_so(tmp_path, name, warned):
    folder = write_tum_folder(tmp_path / name, plain_frames(2))
    write_tum(folder / "groundtruth.txt", helix())
    recording = vection.open(folder)
    assert len(recording.truth) == len(helix())
    assert any("marker body" in warning for warning in recording.warnings) == warned


def test_bad_depth_is_left_out_with_a_warning(tmp_path):
    folder = write_tum_folder(tmp_path / "fr1", plain_frames())
    (folder / "depth/1.png").unlink()
    cv2.imwrite(str(folder / "depth/2.png"), np.zeros((480, 640), np.uint16))
    cv2.imwrite(str(folder / "depth/3.png"), np.ones((240, 320), np.uint16))
    recording = vection.open(folder)
    assert [frame.depth is None for frame in recording] == [False, True, True, True, False, False]
    for cause in ("1 file that cannot be found", "near in time", "all zero", "320 x 240, not 640 x 480"):
        assert any(cause in warning for warning in recording.warnings)
    wrong = vection.open(folder, depth_scale=1)
    next(iter(wrong))
    assert "--depth-scale" in wrong.warnings[-1]


def test_what_cannot_be_known_is_refused(tmp_path):
    folder = write_tum_folder(tmp_path / "mine", plain_frames(2))
    (tmp_path / "other.yaml").write_text("name: value")
    for message, make in {
        "--calib": lambda: vection.open(folder),
        "camera-info": lambda: vection.open(folder, calib=tmp_path / "other.yaml"),
        "one clock": lambda: vection.open(write_tum_folder(tmp_path / "fr3", plain_frames(2), 10**10)),
        "depth scale is -1": lambda: vection.open(write_tum_folder(tmp_path / "fr2", plain_frames(2)), depth_scale=-1),
    }.items():
        with pytest.raises(VectionError, match=message):
            make()


def test_a_run_on_a_tum_folder_and_its_masks_in_another_odometry(tmp_path):
    rig, pairs = as_rgbd(Scene("carried", seconds=6, size=(320, 240), fps=30, exposure=False))
    frames, truths = zip(*pairs, strict=True)
    folder, camera = write_tum_folder(tmp_path / "ride", frames), rig.cameras[0]
    truth = Trajectory.of({10**18 + f.t_ns: t.T_world_rig for f, t in zip(frames, truths, strict=True)})
    write_tum(folder / "groundtruth.txt", truth)
    fx, fy, cx, cy = camera.intrinsics
    (tmp_path / "info.yaml").write_text(INFO.format(320, 240, fx, cx, fy, cy, list(camera.distortion)))
    arguments = ["run", folder, "--calib", tmp_path / "info.yaml", "--out", tmp_path / "result", "--masks", "--json"]
    run = CliRunner().invoke(app, list(map(str, arguments)))
    assert "rigid, because the rig has depth" in run.stderr
    assert json.loads(run.stdout)["scores"]["ate_m"] < 0.03

    errors = []
    for flags in ([], ["--without-masks"]):
        example = Path(__file__).parents[2] / "examples/masks_for_opencv.py"
        subprocess.run([sys.executable, example, tmp_path / "result", tmp_path / "other.tum", *flags], check=True)
        errors.append(compare(read_trajectory(tmp_path / "other.tum"), truth).rpe_m)
    assert errors[0] < errors[1]


def write_kitti_poses(path, poses):
    path.parent.mkdir(exist_ok=True)
    np.savetxt(path, poses[:, :3].reshape(-1, 12))


def test_a_kitti_sequence_with_its_poses(tmp_path):
    folder = tmp_path / "sequences/04"
    for camera in (2, 3):
        (folder / f"image_{camera}").mkdir(parents=True)
        for k in range(3):
            cv2.imwrite(str(folder / f"image_{camera}/{k:06d}.png"), np.full((70, 90), 10 * k + camera, np.uint8))
    (folder / "times.txt").write_text("0.000000e+00\n1.036224e-01\n2.070026e-01\n")
    (folder / "calib.txt").write_text(
        "".join(f"P{i}: 700 0 45 {x} 0 700 35 0 0 0 1 0\n" for i, x in enumerate((0, -378, 42, -336)))
    )
    write_kitti_poses(tmp_path / "poses/04.txt", helix(3).poses)
    recording = vection.open(folder)
    assert [(frame.t_ns, frame.images[1][0, 0]) for frame in recording] == [(0, 3), (103622400, 13), (207002600, 23)]
    assert_allclose([camera.T_rig_camera[0, 3] for camera in recording.rig.cameras], [0, 0.54], atol=1e-12)
    assert_allclose(recording.truth.poses, helix(3).poses @ rigid([0, 0, 0], [-0.06, 0, 0]), atol=1e-12)
    (folder / "times.txt").write_text("0\nsoon\n")
    with pytest.raises(VectionError, match="line 2"):
        vection.open(folder)


def test_a_real_kitti_drive(real_data):
    recording = vection.open(next(real_data.glob("drive-0005/recording/*/*_sync")))
    truth, (first, second) = read_trajectory(real_data / "drive-0005/truth/trajectory.tum"), recording.rig.cameras
    assert next(iter(recording)).t_ns == 1317042272351950336
    assert_allclose(first.T_rig_camera[:3, 2:], [[1, 1.08], [0, -0.31], [0, 0.73]], atol=0.02)  # KITTI's drawing
    assert np.linalg.norm((second.T_rig_camera - first.T_rig_camera)[:3, 3]) == pytest.approx(0.537, abs=1e-3)
    assert vection.Tracker(recording.rig).method == "rigid"
    receiver = compare(recording.truth, truth)
    assert receiver.ate_m < 2 and receiver.rpe_deg < 0.2


def test_eval_reads_kitti_poses_and_gives_the_drift(tmp_path):
    straight = np.array([rigid([0, 0, 0], [0, 0, 1.0 * k]) for k in range(400)])
    write_kitti_poses(tmp_path / "truth.txt", straight)
    (tmp_path / "truth.txt").write_text("# a comment\n\n" + (tmp_path / "truth.txt").read_text())
    straight[:, 2, 3] *= 1.02
    write_kitti_poses(tmp_path / "own.txt", straight)
    write_tum(tmp_path / "own.tum", Trajectory(103_000_000 * np.arange(400), straight))
    for name in ("own.txt", "own.tum"):
        run = CliRunner().invoke(app, ["eval", str(tmp_path / name), str(tmp_path / "truth.txt"), "--json"])
        assert json.loads(run.stdout)["drift_percent"] == pytest.approx(2)
    write_kitti_poses(tmp_path / "own.txt", straight[:50])
    assert (
        "one pose for every frame"
        in CliRunner().invoke(app, ["eval", str(tmp_path / "own.txt"), str(tmp_path / "truth.txt")]).stderr
    )


def test_millimetres_in_this_layout_are_noticed(tmp_path):
    image = np.zeros((480, 640, 3), np.uint8)
    frames = [vection.Frame(t_ns=k * 10**8, images=[image], depth=np.full((480, 640), 2.5 / 5)) for k in range(3)]
    folder = write_tum_folder(tmp_path / "fr1", frames)
    assert "--depth-scale 1000" in vection.open(folder).warnings[0]
    assert not vection.open(folder, depth_scale=1000).warnings
    for scale, level in ((1000, "good"), (1, "warning")):
        printed = CliRunner().invoke(app, ["check", str(folder), "--depth-scale", str(scale), "--json"]).stdout
        (found,) = (finding for finding in json.loads(printed)["findings"] if finding["topic"] == "depth scale")
        assert found["level"] == level and "median depth is 2.5" in found["message"]
