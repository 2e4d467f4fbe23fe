"""Each fault is made by changing the files of a good recording, whose true calibration is known."""

import json
import re
import shutil
import subprocess
import sys
from pathlib import Path

import cv2
import numpy as np
import pytest
import yaml
from recordings import rigid
from rides import SMALL, error_m
from typer.testing import CliRunner

import vection
from vection.cli import app
from vection.io.layouts.euroc_writer import EurocWriter
from vection.simulation import Scene

G = 9.80665
CYCLE = np.array([[0.0, 1, 0], [0, 0, 1], [1, 0, 0]])


class Copy:
    """A recording whose images are links to another's."""

    def __init__(self, source, folder):
        self.folder, self.root = folder, folder / "mav0"
        for sensor in ("cam0", "cam1", "imu0"):
            shutil.copytree(source / "mav0" / sensor, self.root / sensor, ignore=shutil.ignore_patterns("data"))
        for camera in ("cam0", "cam1"):
            self.show(camera, source / "mav0" / camera / "data")

    def show(self, camera, images):
        (self.root / camera / "data").unlink(missing_ok=True)
        (self.root / camera / "data").symlink_to(images)

    def imu(self, shift_s=0.0, gyro=lambda rates: rates, accel=lambda forces: forces):
        path = self.root / "imu0/data.csv"
        header, *lines = path.read_text().splitlines()
        stamps, values = [int(line.split(",")[0]) for line in lines], np.loadtxt(lines, delimiter=",")
        readings = np.hstack([gyro(values[:, 1:4]), accel(values[:, 4:])]).tolist()
        rows = (",".join(map(str, [t + round(shift_s * 1e9), *row])) for t, row in zip(stamps, readings, strict=True))
        path.write_text("\n".join([header, *rows]) + "\n")

    def edit(self, sensor, change):
        path = self.root / sensor / "sensor.yaml"
        document = yaml.safe_load(path.read_text())
        path.write_text(yaml.safe_dump(document | change(document)))

    def mount(self, change, cameras=("cam0", "cam1")):
        def changed(document):
            T = change(np.reshape(document["T_BS"]["data"], (4, 4)))
            return {"T_BS": {"rows": 4, "cols": 4, "data": T.ravel().tolist()}}

        for camera in cameras:
            self.edit(camera, changed)


def written(scene, folder):
    with EurocWriter(folder, scene.rig) as writer:
        for frame in scene:
            writer.add(frame)
    return folder


@pytest.fixture(scope="module")
def scene():
    return Scene("room", seconds=5, size=SMALL, start="rest")


@pytest.fixture(scope="module")
def good(scene, tmp_path_factory):
    return written(scene, tmp_path_factory.mktemp("good"))


@pytest.fixture
def copy(good, tmp_path):
    return Copy(good, tmp_path / "copy")


def command(*arguments):
    return CliRunner().invoke(app, list(map(str, arguments)), catch_exceptions=False)


def check(*arguments):
    """The findings by topic."""
    done = command("check", *arguments, "--json")
    report = json.loads(done.stdout)
    assert done.stderr.splitlines()[-1] == f"Verdict: {report['verdict']}"
    assert done.exit_code == (0 if report["trackable"] else 1)
    assert report["trackable"] == all(finding["level"] != "fault" for finding in report["findings"])
    return {finding["topic"]: finding for finding in report["findings"]}


def refusal(folder, **options):
    """The message, and the first matrix in it."""
    with pytest.raises(vection.VectionError) as raised:
        vection.open(folder, **options)
    message = str(raised.value)
    assert "conflict" not in message
    matrix = re.search(r"\[\[.*?\]\]", message)
    return message, matrix and np.array(json.loads(matrix[0]))


def test_a_good_recording_passes_and_is_left_as_it_is(good, scene):
    found = check(good)
    assert {finding["level"] for finding in found.values()} == {"good"}
    assert {"stereo", "gyro", "accelerometer", "clock", "camera-IMU", "noise", "travel"} < found.keys()
    assert (found["camera"]["figures"]["rate_hz"], found["IMU"]["figures"]["rate_hz"]) == (20, 200)
    assert found["noise"]["figures"]["accel_noise"] == pytest.approx(scene.rig.imu.accel_noise, rel=0.25)
    recording = vection.open(good)
    assert recording.rig.imu == scene.rig.imu and not recording.warnings


@pytest.mark.parametrize(("shift_s", "cameras"), [(0.15, "0,1"), (-0.15, "0"), (0.02, "1")])
def test_the_clock_offset_is_found(copy, shift_s, cameras):
    copy.imu(shift_s)
    recording = vection.open(copy.folder, cameras=cameras)
    assert recording.rig.imu.clock_offset_s == pytest.approx(shift_s, abs=0.002)
    assert any(("ahead of" if shift_s > 0 else "behind") in warning for warning in recording.warnings)


@pytest.mark.parametrize("declared_s", [0.15, -0.15])
def test_a_declared_offset_is_kept_if_right_and_replaced_if_its_sign_is_wrong(copy, scene, tmp_path, declared_s):
    copy.imu(0.15)
    camera = scene.rig.cameras[0]
    entry = {"camera_model": "pinhole", "distortion_model": "radtan", "distortion_coeffs": list(camera.distortion)}
    entry |= {"intrinsics": list(camera.intrinsics), "resolution": list(SMALL), "timeshift_cam_imu": declared_s}
    entry["T_cam_imu"] = np.linalg.inv(camera.T_rig_camera).tolist()
    (tmp_path / "chain.yaml").write_text(yaml.safe_dump({"cam0": entry}))
    clock = check(copy.folder, "--calib", tmp_path / "chain.yaml", "--cameras", 0)["clock"]
    assert clock["level"] == ("good" if declared_s > 0 else "corrected")
    assert clock["figures"]["clock_offset_s"] == pytest.approx(0.15, abs=0.002)


def test_units_clock_and_noise_all_wrong_at_once_still_track(copy, scene, tmp_path):
    copy.imu(-0.1, np.degrees, lambda forces: forces / G)
    copy.edit("imu0", lambda old: {key: old[key] / 10 for key in old if key.startswith(("gyroscope", "accelerometer"))})
    result = vection.run(copy.folder, tmp_path / "out")
    assert error_m(result.trajectory, scene.truth) < 0.015 and not result.conflicts and len(result.trajectory) > 85
    summary = json.loads((tmp_path / "out/run.json").read_text())
    assert summary["clock_offset_s"] == pytest.approx(-0.1, abs=0.003)
    for words in ("in deg/s", "in g.", "behind the camera's", "noise figures are too small"):
        assert any(words in warning for warning in summary["warnings"])


@pytest.mark.parametrize("cameras", ["0,1", "0"])
def test_an_inverted_transform_is_named_with_the_right_one(copy, scene, cameras):
    copy.mount(np.linalg.inv)
    message, matrix = refusal(copy.folder, cameras=cameras)
    assert "The camera-IMU transform is inverted" in message
    assert np.allclose(matrix, scene.rig.cameras[0].T_rig_camera, atol=1e-5)


def test_swapped_cameras_are_named_with_the_right_transform(copy, good, scene):
    copy.show("cam0", good / "mav0/cam1/data")
    copy.show("cam1", good / "mav0/cam0/data")
    message, matrix = refusal(copy.folder)
    left, right = (camera.T_rig_camera for camera in scene.rig.cameras)
    assert "Left and right are swapped" in message and np.allclose(matrix, np.linalg.inv(left) @ right, atol=1e-5)


@pytest.mark.parametrize("axes", [CYCLE, np.diag([1.0, -1, -1])])
def test_permuted_axes_are_named_and_the_matrix_mends_them(copy, axes):
    copy.imu(0.05, lambda rates: rates @ axes.T, lambda forces: forces @ axes.T)
    message, matrix = refusal(copy.folder, cameras=0)
    assert "The IMU's axes are permuted" in message
    assert ("calibration's y, z, x" if axes is CYCLE else "calibration's x, -y, -z") in message
    copy.mount(lambda _: matrix, ["cam0"])
    assert check(copy.folder, "--cameras", 0)["camera-IMU"]["level"] == "good"


def test_left_handed_axes_get_a_matrix_for_the_readings(copy):
    axes = CYCLE @ np.diag([1, 1, -1])
    copy.imu(gyro=lambda rates: rates @ axes.T)
    message, matrix = refusal(copy.folder)
    assert "mirror image" in message and np.array_equal(matrix @ axes, np.eye(3))


def test_an_accelerometer_of_the_opposite_sign_is_named(copy):
    copy.imu(0.05, accel=lambda forces: -forces / G)
    assert "the accelerometer has the opposite sign" in refusal(copy.folder, cameras=0)[0]


def test_a_real_accelerometer_with_other_axes_than_the_gyro_gets_its_matrix(real_data, tmp_path):
    Copy(real_data / "mh01/recording", tmp_path).imu(accel=lambda forces: forces @ CYCLE.T)
    message, matrix = refusal(tmp_path)
    assert "other axes than the gyro" in message and np.array_equal(matrix @ CYCLE, np.eye(3))


@pytest.mark.parametrize(("degrees", "level"), [(1, "good"), (6, "warning"), (30, "fault")])
def test_a_rotation_that_is_off_is_measured(copy, scene, degrees, level):
    copy.mount(lambda T: rigid(np.radians(degrees) * np.array([0.6, 0, 0.8]), 0) @ T)
    found = check(copy.folder)["camera-IMU"]
    assert found["level"] == level
    if level != "good":
        R = np.array(found["figures"]["T_imu_camera"])[:3, :3]
        assert np.allclose(R, scene.rig.cameras[0].T_rig_camera[:3, :3], atol=0.02)


@pytest.mark.parametrize(("error_px", "level"), [(2, "warning"), (8, "fault")])
def test_the_epipolar_error_is_measured(copy, error_px, level):
    copy.edit("cam1", lambda old: {"intrinsics": np.add(old["intrinsics"], [0, 0, 0, error_px]).tolist()})
    found = check(copy.folder, "--imu", "none")["stereo"]
    assert found["level"] == level and found["figures"]["epipolar_error_px"] == pytest.approx(error_px, rel=0.15)


@pytest.mark.parametrize(
    ("accel", "fix"), [(lambda forces: forces - forces.mean(axis=0), "gravity left in"), (lambda f: 100 * f, "Convert")]
)
def test_an_accelerometer_without_gravity_is_refused_unless_it_is_unused(copy, accel, fix):
    copy.imu(accel=accel)
    assert fix in refusal(copy.folder, end=1)[0]
    assert len(vection.run(copy.folder, method="rigid", end=0.3).trajectory)


def test_a_run_is_refused_before_it_writes_and_no_check_lets_it_through(copy, tmp_path):
    copy.mount(np.linalg.inv)
    refused = command("run", copy.folder, "--out", tmp_path / "out", "--end", 0.3)
    assert refused.exit_code == 1 and "inverted" in refused.stderr and not (tmp_path / "out").exists()
    assert command("run", copy.folder, "--out", tmp_path / "out", "--end", 0.3, "--no-check").exit_code == 0


def test_at_rest_nothing_is_known_and_nothing_is_changed(copy):
    copy.imu(0.1)
    found = check(copy.folder, "--end", 0.9)
    assert {found[topic]["level"] for topic in ("clock", "camera-IMU", "gyro")} == {"unknown"}
    assert vection.open(copy.folder, end=0.9).rig.imu.clock_offset_s == 0


def test_a_real_clip_with_room_for_one_stretch_gives_its_offset_and_no_false_gap(real_data, tmp_path):
    Copy(real_data / "mh01/recording", tmp_path).imu(0.2)
    recording = vection.open(tmp_path, end=2)
    assert recording.rig.imu.clock_offset_s == pytest.approx(0.2, abs=0.002) and len(recording.warnings) == 1


def test_a_gap_is_reported_and_does_not_hide_the_offset(copy):
    copy.imu(0.1)
    lines = (copy.root / "imu0/data.csv").read_text().splitlines(keepends=True)
    (copy.root / "imu0/data.csv").write_text("".join(lines[:500] + lines[619:]))
    found = check(copy.folder)
    assert (found["IMU"]["figures"]["gaps"], found["IMU"]["figures"]["longest_gap_s"]) == (1, 0.6)
    assert found["clock"]["figures"]["clock_offset_s"] == pytest.approx(0.1, abs=0.003) and "clock step" not in found


@pytest.mark.parametrize(
    ("sensors", "whose", "step_s"),
    [(["imu0"], "IMU's", 0.1), (["imu0"], "IMU's", 60), (["cam0", "cam1"], "camera's", -2)],
)
def test_a_step_forward_of_one_clock_is_told_from_a_gap(copy, sensors, whose, step_s):
    for table in (copy.root / sensor / "data.csv" for sensor in sensors):
        header, *rows = table.read_text().splitlines()
        for row in range(len(rows) * 3 // 5, len(rows)):
            stamp, rest = rows[row].split(",", 1)
            rows[row] = f"{int(stamp) + round(abs(step_s) * 1e9)},{rest}"
        table.write_text("\n".join([header, *rows]) + "\n")
    found = check(copy.folder)
    assert f"The {whose} clock steps" in found["clock step"]["message"] and found["clock"]["level"] == "good"
    assert found["clock step"]["figures"]["step_s"] == pytest.approx(step_s, abs=1e-3)


def test_noise_figures_of_zero_are_passed_on(copy):
    copy.edit("imu0", lambda old: {key: 0 for key in old if key.startswith(("gyroscope", "accelerometer"))})
    imu = vection.open(copy.folder, end=1).rig.imu
    assert (imu.gyro_noise, imu.gyro_walk, imu.accel_noise, imu.accel_walk) == (0, 0, 0, 0)


def test_what_is_ignored_does_not_count(copy, good, tmp_path):
    """A rough bonnet, fixed in the image, has most of the corners."""
    copy.imu(0.1)
    hidden, images = np.zeros(SMALL[::-1], bool), tmp_path / "images"
    hidden[130:] = True
    bonnet = cv2.resize(np.random.default_rng(0).integers(0, 256, (60, 96), np.uint8), SMALL)
    images.mkdir()
    for file in (good / "mav0/cam0/data").iterdir():
        cv2.imwrite(str(images / file.name), np.where(hidden, bonnet, cv2.imread(str(file), cv2.IMREAD_GRAYSCALE)))
    cv2.imwrite(str(tmp_path / "mask.png"), hidden * np.uint8(255))
    copy.show("cam0", images)
    assert vection.open(copy.folder, cameras=0).rig.imu.clock_offset_s == 0
    masked = vection.open(copy.folder, cameras=0, ignore=tmp_path / "mask.png")
    assert masked.rig.imu.clock_offset_s == pytest.approx(0.1, abs=0.005)


def test_large_colour_images_of_16_bits_and_broken_ones(copy, good, tmp_path):
    copy.imu(-0.1)
    (tmp_path / "images").mkdir()
    for index, file in enumerate(sorted((good / "mav0/cam0/data").iterdir())):
        large = cv2.resize(cv2.imread(str(file)).astype(np.uint16) * 16, None, fx=2.2, fy=2.2)
        encoded = cv2.imencode(".ppm", large)[1].tobytes()  # much quicker than PNG
        (tmp_path / "images" / file.name).write_bytes(b"" if index % 17 == 16 else encoded)
    copy.show("cam0", tmp_path / "images")
    assert vection.open(copy.folder, cameras=0).rig.imu.clock_offset_s == pytest.approx(-0.1, abs=0.003)


@pytest.mark.parametrize("options", [{"name": "aboard"}, {"name": "room", "blind": [(0, 4)]}])
def test_a_view_that_moves_or_is_blind_is_no_fault_and_no_offset(tmp_path, options):
    scene = Scene(**options, seconds=4, size=(376, 240))
    found = check(written(scene, tmp_path))
    assert not {finding["level"] for finding in found.values()} & {"fault", "corrected"}
    assert found["clock"]["figures"]["clock_offset_s"] == 0


def test_without_a_calibration_the_streams_and_units_are_still_told(copy):
    copy.imu(accel=lambda forces: forces / G)
    for file in copy.root.glob("*/sensor.yaml"):
        file.unlink()
    found = check(copy.folder)
    assert found["input"]["level"] == "fault" and "--calib" in found["input"]["message"]
    assert found["camera"]["figures"]["count"] == 100 and found["accelerometer"]["figures"]["unit"] == "g"


@pytest.mark.parametrize("shift_s", [0.1, -0.1])
def test_a_real_flight_gives_its_offset_and_units(real_data, tmp_path, shift_s):
    copy = Copy(real_data / "mh01/recording", tmp_path)
    copy.imu(shift_s, np.degrees, lambda forces: forces / G)
    recording, clean = vection.open(tmp_path, start=5), vection.open(real_data / "mh01/recording", start=5)
    assert recording.rig.imu.clock_offset_s == pytest.approx(shift_s, abs=0.002) and not clean.warnings
    own, true = (next(iter(one)).imu for one in (recording, clean))
    row = np.searchsorted(own.t_ns, true.t_ns[50] + round(shift_s * 1e9))
    assert np.allclose([own.gyro[row], own.accel[row]], [true.gyro[50], true.accel[50]])


@pytest.mark.parametrize("cameras", ["0,1", "0"])
def test_a_real_flight_has_its_inverted_transform_named(real_data, tmp_path, cameras):
    Copy(real_data / "mh01/recording", tmp_path).mount(np.linalg.inv)
    assert "The camera-IMU transform is inverted" in refusal(tmp_path, cameras=cameras)[0]


@pytest.mark.parametrize(
    ("name", "facts"),
    [
        ("ardrone_imu.bag", ["4308 samples", "44 gaps of up to 1.00 s", "gravity in m/s²", "holds no images"]),
        ("aruco_images.bag", ["1 image of 1280 x 960", "only one frame"]),
        ("ros2_mcap_imu", ["at 10 Hz", "only from 50 Hz", "header stamps", "wild for rad/s", "holds no images"]),
    ],
)
def test_what_can_be_said_of_bags_that_cannot_be_tracked(real_data, name, facts):
    done = command("check", real_data / "files/bags" / name)
    assert done.exit_code == 1 and done.stderr.splitlines()[-1].startswith("Verdict: It cannot be tracked")
    assert [fact for fact in facts if done.stderr.count(fact) != 1] == []
    assert done.stderr.splitlines()[-2].startswith("fault")
    assert max(map(len, done.stderr.splitlines())) < 400


def test_the_live_sensor_example_follows_the_truth(good, scene):
    example = Path(__file__).parents[2] / "examples/live_sensor.py"
    printed = subprocess.run([sys.executable, example, good], capture_output=True, text=True, check=True).stdout
    travelled_m = np.linalg.norm(scene.truth.poses[-1, :3, 3] - scene.truth.poses[0, :3, 3])
    assert float(re.search(r"Ended ([\d.]+) m from", printed)[1]) == pytest.approx(travelled_m, abs=0.03)
