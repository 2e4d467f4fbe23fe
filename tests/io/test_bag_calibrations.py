"""What a bag says of its own sensors, as ROS's drivers and RealSense's recorder write it."""

import shutil

import numpy as np
import pytest
from bags import camera_info, image, imu, static_frames, write_bag
from numpy.testing import assert_allclose
from realsense import GREY, GYRO, LEFT, RIGHT, STAMPS, T_DEPTH_STREAMS, recorded
from recordings import FIRST_NS, T_IMU_CAMERAS, camera_chain, rigid
from scipy.spatial.transform import Rotation

import vection
from vection import VectionError
from vection.io.sources import survey


@pytest.mark.parametrize("kind", ["ros1", "sqlite3"])
def test_a_file_of_realsenses_recorder_gives_its_rig_its_clock_and_its_depth(tmp_path, kind):
    path = write_bag(tmp_path / ("a.bag" if kind == "ros1" else "a"), recorded(kind != "ros1"), kind)
    pair = survey(path)
    assert [stream.t_ns.tolist() for stream in (*pair.cameras, pair.imu)] == [STAMPS] * 3
    assert pair.imu.gyro[0].tolist() == pair.imu.accel[0].tolist() == [1, 2, 3]
    for camera, stream in zip(pair.calibration.cameras, (LEFT, RIGHT), strict=True):
        assert (camera.intrinsics, camera.distortion[0]) == ((60, 61, 40, 32), -0.2)
        assert_allclose(T_DEPTH_STREAMS[GYRO] @ camera.T_rig_camera, T_DEPTH_STREAMS[stream], atol=1e-9)
    one = survey(path, cameras=0)
    assert_allclose(T_DEPTH_STREAMS[LEFT] @ one.depth_camera.T_rig_camera, np.eye(4), atol=1e-9)
    assert (one.depth_scale, one.depth.first[0, 0]) == (4000, 8000)


@pytest.mark.parametrize(("own_frame", "rectified"), [(False, True), (True, True), (False, False), (True, False)])
def test_the_rectification_and_the_baseline_enter_the_extrinsics(tmp_path, own_frame, rectified):
    R_left, R_right = Rotation.from_rotvec([(0.02, -0.03, 0.01), (-0.01, 0.04, 0.02)]).as_matrix()
    T_imu_left, T_rectified_raw = T_IMU_CAMERAS[0], [np.eye(4), np.eye(4)]
    T_rectified_raw[0][:3, :3], T_rectified_raw[1][:3, :3] = R_left, R_right
    T_imu_rectified = T_imu_left @ T_rectified_raw[0].T @ rigid((0, 0, 0), (0.1, 0, 0))
    T_imu_right, frame = T_imu_rectified @ T_rectified_raw[1], "right" if own_frame else "left"
    messages = [
        static_frames(FIRST_NS, ("imu", "left", T_imu_left), *[("imu", "right", T_imu_right)] * own_frame),
        camera_info("/left/camera_info", FIRST_NS, frame="left", r=R_left.ravel()),
        camera_info("/right/camera_info", FIRST_NS, baseline=0.1, frame=frame, r=R_right.ravel()),
        image(f"/right/image_{'rect' if rectified else 'raw'}", FIRST_NS, GREY, frame=frame),
        imu("/right/imu", FIRST_NS, (0, 0, 0), (0, 0, 9.8)),
    ]
    [camera] = survey(write_bag(tmp_path / "a.bag", messages)).calibration.cameras
    assert_allclose(camera.T_rig_camera, T_imu_rectified if rectified else T_imu_right, atol=1e-9)


def test_a_region_of_interest_moves_the_centre(tmp_path):
    roi = {"x_offset": 30, "y_offset": 10, "width": 80, "height": 64}
    messages = [camera_info("/camera_info", FIRST_NS, (160, 128), roi=roi), image("/image", FIRST_NS, GREY)]
    recording = vection.open(write_bag(tmp_path / "a.bag", messages))
    assert (recording.rig.cameras[0].intrinsics, recording.warnings) == ((60, 61, 10, 22), ())


@pytest.mark.parametrize("frames", [("front", "rear"), ("", "")])
def test_another_cameras_info_is_not_taken(tmp_path, frames):
    messages = [image(f"/{name}/image", FIRST_NS, GREY, frame=frames[name == "rear"]) for name in ("front", "rear")]
    path = write_bag(tmp_path / "a.bag", [camera_info("/rear/camera_info", FIRST_NS, frame=frames[1]), *messages])
    with pytest.raises(VectionError, match="/front/image; /rear/camera_info is another camera's"):
        vection.open(path, cameras="/front/image")


def test_a_reading_with_a_covariance_of_minus_one_is_left_out(tmp_path):
    no_gyro, no_accel = ({f"{name}_covariance": -np.eye(9)[0]} for name in ("angular_velocity", "linear_acceleration"))
    gyro = [imu("/imu", t_ns, (1, 2, 3), (0, 0, 0), **no_accel) for t_ns in STAMPS]
    accel = [imu("/imu", t_ns, (0, 0, 0), (4, 5, 6), **no_gyro) for t_ns in STAMPS]
    both = survey(write_bag(tmp_path / "a.bag", sorted(gyro + accel, key=lambda message: message[1])))
    assert np.c_[both.imu.gyro, both.imu.accel].tolist() == [[1, 2, 3, 4, 5, 6]] * 3 and not list(both.warnings)
    one = survey(write_bag(tmp_path / "b.bag", accel))
    assert one.imu is None and "/imu has no angular_velocity" in next(iter(one.warnings))


def test_parts_that_begin_with_their_number_are_one_recording(tmp_path):
    (tmp_path / "walk").mkdir()
    for part, t_ns in enumerate(STAMPS):
        file = next(write_bag(tmp_path / str(part), [image("/image", t_ns, GREY)], "mcap").glob("*.mcap"))
        shutil.move(file, tmp_path / f"walk/{part}_walk_2026_06_01-10_0{part}_00.mcap")
    assert survey(tmp_path / "walk").cameras[0].t_ns.tolist() == STAMPS


def test_two_views_in_one_message_are_split(tmp_path):
    (chain := tmp_path / "chain.yaml").write_text(camera_chain())
    path = write_bag(tmp_path / "a.bag", [image("/image", FIRST_NS, np.hstack([GREY, GREY + 9]))])
    assert [camera.first.mean() for camera in survey(path, calib=chain).cameras] == [0, 9]


@pytest.mark.parametrize("suffix", ["bag", "db3"])
def test_real_files_of_realsenses_recorder(real_data, suffix):
    pair = survey(path := real_data / f"files/bags/realsense_recorder.{suffix}")
    assert len(pair.cameras) == 2 and len(pair.imu) == 42
    for camera in pair.cameras:
        assert_allclose(camera.t_ns - 1_700_000_000 * 10**9, 35_000_000 * np.arange(6), atol=1000)
    recording = vection.open(path, cameras=0, imu="none")
    assert (recording.rig.cameras[0].intrinsics[0], len(list(recording)), recording.warnings) == (60, 6, ())


def test_real_bags_of_ros_2(real_data):
    bags = real_data / "files/bags"
    assert vection.open(bags / "ros2_roi").rig.cameras[0].intrinsics == (200, 200, 80, 60)
    assert vection.open(bags / "ros2_t265").rig.cameras[0].model == "equidistant"
    assert len(vection.open(bags / "ros2_split")) == 6
    with pytest.raises(VectionError, match="another camera's"):
        vection.open(bags / "ros2_other_cameras_info", cameras="/front/image_raw")
