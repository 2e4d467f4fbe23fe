import shutil
import threading
from dataclasses import replace

import cv2
import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from recordings import IMU_STAMPS, NOISE, STAMPS, T_IMU_CAMERAS, T_WORLD_IMU, camera_chain, rigid, write_euroc

import vection
from vection.io import contents
from vection.io.frames import FRAMES_AHEAD
from vection.io.layouts.euroc_writer import EurocWriter


@pytest.fixture
def folder(tmp_path):
    return write_euroc(tmp_path / "café walk")


def edit(path, old, new):
    assert old in path.read_text()
    path.write_text(path.read_text().replace(old, new))


def image_file(folder, camera, index):
    return folder / f"mav0/cam{camera}/data/{STAMPS[index]}.png"


def imu_stamps(frames):
    return np.concatenate([frame.imu.t_ns for frame in frames]).tolist()


@pytest.mark.parametrize("named", ["café walk", "café walk/mav0", "."])
def test_frames_have_exact_stamps_their_images_and_the_samples_since_the_last(folder, named):
    recording = vection.open(folder.parent / named, check=False)
    frames = list(recording)
    assert len(recording) == 12
    assert [frame.t_ns for frame in frames] == STAMPS
    assert [[image[0, 0] for image in frame.images] for frame in frames] == [[10 * k, 10 * k + 1] for k in range(12)]
    assert imu_stamps(frames[:1]) == IMU_STAMPS[51:151]
    assert imu_stamps(frames[3:4]) == IMU_STAMPS[171:181]
    assert frames[3].imu.t_ns[-1] == STAMPS[3]
    assert [*frames[3].imu.gyro[0], *frames[3].imu.accel[0]] == [171, 0.1, 0.2, 0.3, 0.4, 9.8]
    assert recording.warnings == ()


def test_rig_and_truth_are_in_the_imus_frame_wherever_the_body_is(tmp_path):
    recording = vection.open(write_euroc(tmp_path, T_body_imu=rigid([1, 0.5, -2], [0.3, 0.2, -0.1])))
    assert_allclose([camera.T_rig_camera for camera in recording.rig.cameras], T_IMU_CAMERAS, atol=1e-12)
    assert_allclose(recording.truth.poses, T_WORLD_IMU, atol=1e-12)
    assert recording.rig.cameras[1].distortion == (-0.2, 0.05, 0.001, 0)
    assert recording.rig.imu == vection.Imu(
        rate_hz=200, gyro_noise=1e-4, gyro_walk=2e-5, accel_noise=3e-3, accel_walk=4e-4
    )


def test_without_an_imu_the_rig_frame_is_the_first_cameras(folder):
    shutil.rmtree(folder / "mav0/imu0")
    recording = vection.open(folder)
    assert recording.rig.imu is None and next(iter(recording)).imu is None
    assert_allclose(recording.rig.cameras[0].T_rig_camera, np.eye(4), atol=1e-12)
    assert_allclose(recording.truth.poses, T_WORLD_IMU @ T_IMU_CAMERAS[0], atol=1e-12)


def test_tum_vi_has_its_calibration_beside_mav0_and_16_bit_images(folder):
    for path in list(folder.rglob("sensor.yaml")):
        path.unlink()
    with pytest.raises(vection.VectionError, match=r"no calibration.*--calib"):
        vection.open(folder)
    (folder / "mav0/state_groundtruth_estimate0").rename(folder / "mav0/mocap0")
    (folder / "dso").mkdir()
    (folder / "dso/camchain.yaml").write_text(camera_chain())
    image_file(folder, 0, 0).write_bytes(cv2.imencode(".png", np.full((64, 80), 40000, np.uint16))[1].tobytes())
    without_noise = vection.open(folder)
    assert without_noise.rig.imu.rate_hz == 200 and "noise is not given" in without_noise.warnings[0]

    (folder / "dso/imu_config.yaml").write_text(f"update_rate: 200.0\n{NOISE}")
    recording = vection.open(folder / "mav0")
    assert recording.rig.cameras[0].model == "equidistant" and recording.rig.imu.accel_walk == 4e-4
    assert_allclose([camera.T_rig_camera for camera in recording.rig.cameras], T_IMU_CAMERAS, atol=1e-12)
    assert_allclose(recording.truth.poses, T_WORLD_IMU, atol=1e-12)
    assert next(iter(recording)).images[0][0, 0] == 40000


def test_a_camera_chain_replaces_the_calibration_and_moves_the_imus_clock(folder, tmp_path):
    first, second = camera_chain(shift_s=0.02).split("cam1:\n")
    T_second_first = np.linalg.inv(T_IMU_CAMERAS[1]) @ T_IMU_CAMERAS[0]
    chain = tmp_path / "chain.yaml"
    chain.write_text(f"{first}cam1:\n  T_cn_cnm1: {T_second_first.ravel().tolist()}\n{second.split(chr(10), 1)[1]}")
    recording = vection.open(folder, calib=chain)
    assert_allclose(recording.rig.cameras[1].T_rig_camera, T_IMU_CAMERAS[1], atol=1e-12)
    frame = next(iter(recording))
    assert frame.t_ns == STAMPS[0] and recording.rig.imu.clock_offset_s == 0.02
    assert frame.imu.t_ns[-1] == STAMPS[0] + 20_000_000  # t_imu = t_cam + shift
    edit(chain, "T_cam_imu", "other")
    with pytest.raises(vection.VectionError, match="camchain-imucam"):
        vection.open(folder, calib=chain)


def test_start_and_end_are_included(folder):
    frames = list(vection.open(folder, start=0.1, end=0.25))
    assert [frame.t_ns for frame in frames] == STAMPS[2:6]
    assert len(frames[0].imu) == 100


@pytest.mark.parametrize(
    "span", [{"start": 5}, {"start": -1}, {"end": np.nan}, {"start": 0.3, "end": 0.1}, {"end": "1"}]
)
def test_an_impossible_span_is_refused(folder, span):
    with pytest.raises(vection.VectionError, match=next(iter(span))):
        vection.open(folder, **span)


@pytest.mark.parametrize("kind", [".png", ".jpg"])
def test_unreadable_images_are_skipped_and_no_imu_sample_is_lost(folder, kind, capfd):
    whole = list(vection.open(folder))
    data = cv2.imencode(kind, np.random.default_rng(0).integers(0, 255, (64, 80), np.uint8))[1].tobytes()
    image_file(folder, 0, 1).write_bytes(data[: len(data) // 2])
    image_file(folder, 0, 2).write_bytes(b"")
    image_file(folder, 0, 3).write_text("not an image")
    for camera, index in [(0, 4), (0, 5), (1, 7)]:
        image_file(folder, camera, index).unlink()
    edit(folder / "mav0/cam1/data.csv", f"{STAMPS[8]},{STAMPS[8]}.png\n", "")
    recording = vection.open(folder, check=False)
    list(recording)
    frames = list(recording)
    assert [frame.t_ns for frame in frames] == STAMPS[:1] + STAMPS[6:]
    assert [frame.t_ns for frame in frames if frame.images[1] is None] == STAMPS[7:9]
    assert imu_stamps(frames) == imu_stamps(whole)
    assert len(recording.warnings) == 6 and f"{STAMPS[1]}.png" in recording.warnings[0]
    assert "there were 5 skipped frames" in recording.warnings[3]
    assert not capfd.readouterr().err


def test_dropped_frames_are_reported_with_their_time(folder):
    edit(folder / "mav0/cam0/data.csv", "".join(f"{t_ns},{t_ns}.png\n" for t_ns in STAMPS[3:7]), "")
    assert vection.open(folder, check=False).warnings == ("No frames for 0.25 s after 0.10 s.",)


def test_decoding_stays_a_few_frames_ahead_and_ends_with_the_loop(folder, monkeypatch):
    threads = []
    recording = vection.open(folder, check=False)
    monkeypatch.setattr(
        contents, "read_image", lambda _: threads.append(threading.current_thread()) or np.zeros((64, 80), np.uint8)
    )
    for _ in recording:
        break
    assert 2 <= len(threads) <= 2 * (FRAMES_AHEAD + 1)
    assert len(set(threads)) == 1 and not threads[0].is_alive()


@pytest.mark.parametrize(
    ("file", "old", "new", "message"),
    [
        ("cam1/sensor.yaml", "intrinsics", "other", r"cam1.sensor\.yaml has no 'intrinsics'"),
        ("cam0/sensor.yaml", "[60, 61,", "[60,5, 61,", "'intrinsics' is .* a list of 4 numbers"),
        ("cam0/sensor.yaml", "pinhole", "ocam", "'ocam', which is not supported"),
        ("cam0/sensor.yaml", "[80, 64]", "[80.5, 64]", r"sensor\.yaml: The image size"),
        ("cam0/sensor.yaml", "[80, 64]", "[80, 64", "not valid YAML at line"),
        ("imu0/sensor.yaml", "data: [1.0", "data: [-1.0", "'T_BS' is not a rigid transform"),
        ("imu0/sensor.yaml", "2e-5", "-1", r"imu0.sensor\.yaml: The IMU's gyro_walk"),
        ("imu0/data.csv", "\n14036", "\n15036", "one clock"),
        ("cam1/data.csv", "\n14036", "\n15036", "triggered together"),
    ],
)
def test_a_fault_is_named(folder, file, old, new, message):
    edit(folder / "mav0" / file, old, new)
    with pytest.raises(vection.VectionError, match=message):
        vection.open(folder)


def test_what_is_no_recording_is_named(folder):
    shutil.copytree(folder, folder.parent / "second")
    (folder / "mav0/imu0/data.csv").unlink()
    for path, message in {
        folder / "absent": "does not exist",
        folder / "mav0/cam0/data.csv": "is a file",
        folder / "mav0/imu0": "holds no mav0",
        folder.parent: "holds 2 recordings",
        folder: r"imu0.data\.csv does not exist",
        None: "Give a path",
    }.items():
        with pytest.raises(vection.VectionError, match=message):
            vection.open(path)


def test_what_the_writer_writes_reads_back(folder, tmp_path):
    original = vection.open(folder)
    frames = list(original)
    frames[2] = replace(frames[2], images=[frames[2].images[0], None])
    with EurocWriter(tmp_path / "copy", original.rig, fps=20) as writer:
        for frame, T_world_rig in zip(frames, T_WORLD_IMU, strict=True):
            writer.add(frame)
            writer.add_truth(frame.t_ns, T_world_rig)
    copy = vection.open(tmp_path / "copy")
    assert copy.rig.imu == original.rig.imu
    assert_allclose([camera.T_rig_camera for camera in copy.rig.cameras], T_IMU_CAMERAS, atol=1e-12)
    assert_allclose(copy.truth.poses, T_WORLD_IMU, atol=1e-12)
    for written, read in zip(frames, copy, strict=True):
        assert read.t_ns == written.t_ns
        assert_array_equal(read.images[1], written.images[1])
        assert_array_equal(read.imu.gyro, written.imu.gyro)


def test_the_writer_puts_the_imu_on_the_cameras_clock(folder, tmp_path):
    (tmp_path / "chain.yaml").write_text(camera_chain(shift_s=0.02))
    original = vection.open(folder, calib=tmp_path / "chain.yaml", check=False)
    with EurocWriter(tmp_path / "copy", original.rig) as writer:
        for frame in original:
            writer.add(frame)
    samples = next(iter(vection.open(tmp_path / "copy", check=False))).imu
    assert (samples.t_ns[-1], IMU_STAMPS[int(samples.gyro[-1, 0])]) == (STAMPS[0], STAMPS[0] + 20_000_000)


def test_the_real_flight_has_its_baseline_and_gravity(real_data):
    recording = vection.open(real_data / "mh01/recording", end=0.2)
    left, right = (camera.T_rig_camera for camera in recording.rig.cameras)
    assert_allclose((np.linalg.inv(left) @ right)[:3, 3], [0.11, 0, 0], atol=0.002)
    frame = next(iter(recording))
    assert frame.images[1].shape == (480, 752)
    up = recording.truth.poses[0, :3, :3] @ frame.imu.accel.mean(axis=0)
    assert up[2] > 0.98 * np.linalg.norm(up)


def test_a_third_camera_gets_a_warning_unless_the_cameras_are_chosen(folder):
    shutil.copytree(folder / "mav0/cam1", folder / "mav0/cam2")
    assert ["so not cam2" in warning for warning in vection.open(folder, check=False).warnings] == [True]
    assert not vection.open(folder, cameras="0,1", check=False).warnings
