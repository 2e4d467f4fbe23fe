import shutil

import cv2
import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from recordings import STAMPS, T_IMU_CAMERAS, assert_same_frames, camera_chain, write_euroc, write_video

import vection
from vection import VectionError
from vection.io import images
from vection.io.sources import read_truth, survey
from vection.io.text.sensor_tables import read_imu, read_stamps
from vection.io.text.trajectories import read_trajectory
from vection.io.warnings import Warnings


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    folder = write_euroc(tmp_path_factory.mktemp("folder"))
    (folder / "chain.yaml").write_text(camera_chain())
    (folder / "stamps.txt").write_text("\n".join(map(str, STAMPS)))
    return folder


@pytest.fixture
def given(folder):
    return {"calib": folder / "chain.yaml", "imu": folder / "mav0/imu0/data.csv", "stamps": folder / "stamps.txt"}


def write_images(folder, names, first=0):
    folder.mkdir(parents=True)
    for index, name in enumerate(names):
        (folder / f"{name}.png").write_bytes(cv2.imencode(".png", np.full((64, 80), 10 * index + first, np.uint8))[1])
    return folder


def counting(count):
    """Each frame shows its number in binary, which survives any codec."""
    bits = (np.arange(count)[:, None] >> np.arange(10)) & 1
    return np.repeat(255 * bits.astype(np.uint8), 8, axis=1)[:, None].repeat(64, axis=1)


def number(image):
    return int((image[32, 4::8, 0] > 127) @ 2 ** np.arange(10))


def test_folders_of_images_give_the_euroc_folders_frames(folder, given, tmp_path):
    for camera, side in enumerate(("left", "right")):
        images = write_images(tmp_path / "café walk" / side, [f"Frame{k}" for k in range(12)], camera)
        for litter in ("Thumbs.db", ".DS_Store", "._Frame1.png"):
            (images / litter).write_text("a file manager's")
    assert_same_frames(vection.open(tmp_path / "café walk", **given), vection.open(folder))
    assert_same_frames(vection.open(tmp_path / "café walk/left", **given), vection.open(folder, cameras=0))
    right = vection.open(tmp_path / "café walk", cameras="right", **given)
    assert_same_frames(right, vection.open(folder, cameras=[1]))
    assert_allclose(right.rig.cameras[0].T_rig_camera, T_IMU_CAMERAS[1], atol=1e-12)
    write_images(tmp_path / "café walk/rear", [0])
    with pytest.raises(VectionError, match=r"0 \(left\), 1 \(rear\), 2 \(right\).*--cameras"):
        vection.open(tmp_path / "café walk", **given)


def test_two_videos_give_the_folders_frames(folder, given, tmp_path):
    frames = list(vection.open(folder))
    for camera, name in enumerate(("wide.mkv", "narrow.mkv")):
        write_video(tmp_path / name, [frame.images[camera] for frame in frames])
    for path in (tmp_path, tmp_path / "wide.mkv"):
        read = list(vection.open(path, cameras=f"wide.mkv,{tmp_path}/narrow.mkv", **given))
        for frame in read:
            frame.images[:] = [image[..., 0] for image in frame.images]
        assert_same_frames(read, frames)


@pytest.mark.parametrize(
    ("names", "t_ns"),
    [
        (STAMPS[:3], STAMPS[:3]),
        ([f"cam0_{t // 10**6}" for t in STAMPS[:3]], [t // 10**6 * 10**6 for t in STAMPS[:3]]),
        (["1.1", "1.15", "1.2"], [1_100_000_000, 1_150_000_000, 1_200_000_000]),
        ([0, 33333, 66666], [0, 33_333_000, 66_666_000]),
        ([0, 30, 60], None),
        (["20240101120000001", "20240101120000002", "20240101120000003"], None),
    ],
)
def test_names_that_are_stamps_need_no_flag(tmp_path, names, t_ns):
    path = write_images(tmp_path / "images", names)
    if t_ns is None:
        with pytest.raises(VectionError, match="--fps, or --stamps"):
            survey(path)
        t_ns = [0, 40_000_000, 80_000_000]
    camera = survey(path, fps=25 if t_ns[1] == 40_000_000 else None).cameras[0]
    assert camera.t_ns.tolist() == t_ns and [image[0, 0] for image in camera.read(range(3))] == [0, 10, 20]


@pytest.mark.parametrize(
    "text",
    [
        "100.25\n100.3\n100.35\n",
        "100,25\r\n100,3\r\n100,35",
        "100250\n100300\n100350",
        "# timecode format v2\n100250.000\n100300.000\n100350.000",
        "timestamp_us\n100250000\n100300000\n100350000",
        "Frame timestamp[nanosec],Unix time[nanosec]\n100250000000,7\n100300000000,9\n100350000000,11",
        "Frame;Time (s)\n1;100,25\n2;100,3\n3;100,35",
        "frame,pts\n0,100.25\n1,100.3\n2,100.35",
        "0,100250000000\n1,100300000000\n2,100350000000",
        "00000 100.25 9.1\n00001 100.3 9.1\n00002 100.35 9.2",
        "100.25,a.png\n100.3,b.png\n100.35,c.png",
        "1970-01-01 00:01:40.25\n1970-01-01 00:01:40.3\n1970-01-01 00:01:40.35",
    ],
)
def test_every_form_of_stamps_gives_the_same_times(tmp_path, text):
    (tmp_path / "stamps.txt").write_bytes(text.encode())
    t_ns, frames, length = read_stamps(tmp_path / "stamps.txt", warnings := Warnings())
    assert t_ns.tolist() == [100_250_000_000, 100_300_000_000, 100_350_000_000]
    assert (frames.tolist(), length, list(warnings)) == ([0, 1, 2], 3, [])


def test_a_row_of_units_is_no_frame(tmp_path):
    (tmp_path / "stamps.csv").write_text("frame,time\n-,s\n0,0.5\n1,0.55")
    assert read_stamps(tmp_path / "stamps.csv", Warnings())[1].tolist() == [0, 1]


def test_a_bad_stamp_does_not_shift_the_detections_or_the_masks(given, tmp_path):
    path, masks = write_images(tmp_path / "images", range(12)), tmp_path / "masks"
    (stamps := tmp_path / "stamps.txt").write_text("\n".join(map(str, [*STAMPS[:4], "nan", *STAMPS[5:]])))
    (boxes := tmp_path / "boxes.csv").write_text("".join(f"{k},{k},5,40,30\n" for k in range(12)))
    masks.mkdir()
    for k in range(12):
        cv2.imwrite(str(masks / f"mask{k}.png"), (np.arange(80) < k).astype(np.uint8)[None].repeat(64, axis=0))
    frames = vection.open(path, **given | {"stamps": stamps}, detections=boxes, ignore=masks, check=False)
    found = [(frame.images[0][0, 0] // 10, frame.detections[0, 0], frame.ignore[0].sum()) for frame in frames]
    assert found == [(k, k, k) for k in range(12) if k != 4]


def test_a_bad_stamp_costs_its_own_frame_and_a_wrong_count_is_told(given, tmp_path):
    path, stamps = write_images(tmp_path / "images", range(12)), tmp_path / "stamps.txt"
    given["stamps"] = stamps
    stamps.write_text("\n".join(map(str, ["nan", *STAMPS[1:4], "nan", *STAMPS[5:11]])))
    recording = vection.open(path, **given)
    assert {frame.t_ns: frame.images[0][0, 0] for frame in recording} == {
        STAMPS[k]: 10 * k for k in (1, 2, 3, *range(5, 11))
    }
    assert any("11 stamps" in warning and "12 frames" in warning for warning in recording.warnings)
    stamps.write_text("\n".join(map(str, STAMPS[:6])))
    with pytest.raises(VectionError, match=r"6 stamps.*12 frames"):
        vection.open(path, **given)
    with pytest.raises(VectionError, match="Both --stamps and --fps"):
        vection.open(path, fps=20, **given)


@pytest.mark.parametrize(
    ("name", "codec"), [("a.MP4", "mp4v"), ("a.avi", "MJPG"), ("a.mkv", "mp4v"), ("a.mpg", "PIM1")]
)
def test_a_video_has_its_own_rate_and_can_be_read_in_any_order(tmp_path, name, codec, capfd):
    path, rows = write_video(tmp_path / name, counting(400), codec, fps=25), [0, 1, 300, 301, 7, 7, 399]
    capfd.readouterr()
    camera = survey(path).cameras[0]
    assert_array_equal(camera.t_ns, 40_000_000 * np.arange(400))
    assert list(map(number, camera.read(rows))) == rows and not capfd.readouterr().err


def test_a_video_whose_rate_varies_keeps_its_times(tmp_path):
    path = write_video(tmp_path / "a.avi", counting(30), "MJPG", fps=25)
    data = bytearray(path.read_bytes())
    start = data.index(b"00dc", data.index(b"movi"))
    for _ in range(10):
        start = data.index(b"00dc", start + 4)
    size = int.from_bytes(data[start + 4 : start + 8], "little")
    data[start + 4 : start + 16] = bytes(4) + b"JUNK" + (size - 8).to_bytes(4, "little")  # a frame that was dropped
    path.write_bytes(data[: data.index(b"idx1")])
    camera = survey(path).cameras[0]
    kept = [k for k in range(30) if k != 10]
    assert (camera.t_ns // 40_000_000).tolist() == list(map(number, camera.read(range(29)))) == kept


def test_a_cut_off_video_is_used_or_gets_a_message(tmp_path, capfd):
    for name in ("a.avi", "a.mp4"):
        path = write_video(tmp_path / name, counting(100), "mp4v")
        path.write_bytes(path.read_bytes()[: path.stat().st_size * 3 // 4])
    contents = survey(tmp_path / "a.avi")
    assert "should have 100 frames" in next(iter(contents.warnings))
    assert list(map(number, contents.cameras[0].read(range(40)))) == list(range(40))
    with pytest.raises(VectionError, match=r"cut off.*repair"):
        survey(tmp_path / "a.mp4")
    assert not capfd.readouterr().err


def test_a_video_without_stamps_begins_with_its_imu(given, tmp_path):
    recording = vection.open(write_video(tmp_path / "a.mkv", counting(5)), check=False, **given | {"stamps": None})
    assert [frame.imu.gyro[-1, 0] for frame in recording] == [0, 10, 20, 30, 40]
    assert any("taken to begin together" in warning for warning in recording.warnings)


LOGGERS = {
    "one table": [
        "Timestamp[nanosec],gx[rad/s],gy[rad/s],gz[rad/s],ax[m/s^2],ay,az,Unix time[nanosec]\n{t}000000,1,2,3,4,{k},6,9"
    ],
    "rostopic": [
        "%time,field.header.stamp,field.angular_velocity.x,field.angular_velocity.y,field.angular_velocity.z,"
        "field.linear_acceleration.x,field.linear_acceleration.y,field.linear_acceleration.z\n7,{t}000000,1,2,3,4,{k},6"
    ],
    "phone": ["time,seconds_elapsed,z,y,x\n{t}000000,0,3,2,1", "time,seconds_elapsed,z,y,x\n{t}000000,0,6,{k},4"],
    "action camera": [
        "cts,date,Gyroscope (z) [rad/s],Gyroscope (x) [rad/s],Gyroscope (y) [rad/s]\n{t}.0,2024-01-01,3,1,2",
        "cts,date,Accelerometer (z) [m/s²],Accelerometer (x) [m/s²],Accelerometer (y) [m/s²]\n{t}.0,2024-01-01,6,4,{k}",
    ],
    "gyroflow": [
        "GYROFLOW IMU LOG\nversion,1.3\ntscale,0.005 \ngscale,0.5\nascale,0.0101971621298\nt,gx,gy,gz,ax,ay,az\n"
        "{k},2,4,6,40,{k}0,60,"
    ],
}


@pytest.mark.parametrize("logger", LOGGERS)
def test_the_tables_of_phones_and_action_cameras(tmp_path, logger):
    paths = [tmp_path / f"{index}.csv" for index in range(len(LOGGERS[logger]))]
    for index, (path, text) in enumerate(zip(paths, LOGGERS[logger], strict=True)):
        head, row = text.rsplit("\n", 1)
        path.write_text("\n".join([head, *(row.format(t=5 * k, k=k) for k in range(0, 9, 1 + index))]), "utf-8")
    samples = read_imu(paths, warnings := Warnings())
    assert samples.t_ns.tolist() == [5_000_000 * k for k in range(9)] and not list(warnings)
    assert_allclose(np.hstack([samples.gyro, samples.accel]), [[1, 2, 3, 4, k, 6] for k in range(9)], atol=1e-9)


def test_a_raw_mosaic_is_turned_to_grey_and_a_grey_picture_is_not(given, tmp_path):
    scene = cv2.GaussianBlur(np.random.default_rng(0).uniform(0, 255, (64, 80)), None, 3)
    path = write_images(tmp_path / "images", range(12))
    for gains, expected in ([[1, 1], [1, 1]], 1), ([[1, 0.5], [0.9, 1]], 0.85):
        cv2.imwrite(str(path / "0.png"), np.round(scene * np.tile(gains, (32, 40))).astype(np.uint8))
        recording = vection.open(path, **given)
        assert any("Bayer" in warning for warning in recording.warnings) == (expected < 1)
        assert_allclose(next(iter(recording)).images[0], expected * scene, atol=3)


@pytest.mark.filterwarnings("ignore:Image size")
def test_an_image_over_the_limit_is_refused_by_its_header():
    data = bytearray(cv2.imencode(".bmp", np.zeros((4, 4), np.uint8))[1])
    for side in (9_000, 11_000, 60_000):
        data[18:26] = side.to_bytes(4, "little") * 2
        assert "over 64 megapixels" in images.decode_image(bytes(data))


def test_a_kitti_tracking_drive_is_one_camera_without_an_imu(real_data, tmp_path):
    case = real_data / "road-0003"
    recording = vection.open(case / "recording/image_02/0003")
    [camera], truth = recording.rig.cameras, read_trajectory(case / "truth/trajectory.tum")
    assert recording.rig.imu is None and camera.intrinsics[:2] == pytest.approx((297.445, 492.570), abs=1e-3)
    assert [frame.t_ns for frame in recording] == truth.t_ns.tolist()
    for own in (recording.truth, read_truth(recording.path, Warnings())):
        assert_allclose(
            np.linalg.inv(own.poses[0]) @ own.poses[20], np.linalg.inv(truth.poses[0]) @ truth.poses[20], atol=0.5
        )
    bare = shutil.copytree(recording.path, tmp_path / "image_02/0003")
    with pytest.raises(VectionError, match=r"calib.0003\.txt is not there"):
        vection.open(bare)
    assert vection.open(bare, calib=case / "recording/calib/0003.txt").truth is None


@pytest.mark.parametrize(("name", "depth"), [("depth", None), ("range", "range")])
def test_a_folder_of_depth_beside_the_images(given, tmp_path, name, depth):
    write_images(tmp_path / "color", range(4))
    (tmp_path / name).mkdir()
    for index in range(4):
        cv2.imwrite(str(tmp_path / name / f"{index}.png"), np.full((64, 80), 1500 + 500 * index, np.uint16))
    recording = vection.open(tmp_path, calib=given["calib"], fps=30, depth=depth)
    assert [(frame.images[0][0, 0], frame.depth[0, 0]) for frame in recording] == [
        (0, 1.5),
        (10, 2),
        (20, 2.5),
        (30, 3),
    ]
    assert not recording.warnings
    with pytest.raises(VectionError, match="no folder of images"):
        vection.open(tmp_path, fps=30, depth="elsewhere")


def test_one_video_of_a_calibrated_pair_is_a_warning(given, tmp_path):
    write_video(tmp_path / "right.avi", counting(4))
    assert "--cameras right.avi,OTHER" in vection.open(tmp_path / "right.avi", calib=given["calib"]).warnings[0]
    assert not vection.open(tmp_path / "right.avi", calib=given["calib"], cameras=0).warnings


def test_clocks_that_are_far_apart_get_a_guess_of_their_offset(given, tmp_path):
    (tmp_path / "imu.csv").write_text("".join(f"{812 + k / 200},0,0,0,0,0,9.8\n" for k in range(200)))
    with pytest.raises(VectionError, match=f"began together, it is {812 - STAMPS[0] / 1e9:.3f} s"):
        vection.open(write_images(tmp_path / "images", range(12)), **given | {"imu": tmp_path / "imu.csv"})


def test_small_depth_is_enlarged_another_shape_is_refused_and_beside_a_pair_it_gets_a_warning(tmp_path):
    images = {"left": np.zeros((64, 80), np.uint8), "depth": np.full((32, 40), 1500, np.uint16)}
    for name, image in (images | {"right": images["left"]}).items():
        (tmp_path / "walk" / name).mkdir(parents=True)
        for frame in range(3):
            cv2.imwrite(str(tmp_path / f"walk/{name}/{frame}.png"), image)
    (tmp_path / "chain.yaml").write_text(camera_chain())
    options = {"calib": tmp_path / "chain.yaml", "fps": 10, "check": False}
    assert "depth is not used beside two cameras" in vection.open(tmp_path / "walk", **options).warnings[0]
    recording = vection.open(tmp_path / "walk", cameras="left", **options)
    assert np.array_equal(next(iter(recording)).depth, np.full((64, 80), 1.5)) and "resized" in recording.warnings[0]
    cv2.imwrite(str(tmp_path / "walk/depth/0.png"), images["depth"][:24])
    with pytest.raises(VectionError, match="40 x 24, another shape"):
        vection.open(tmp_path / "walk", cameras="left", **options)
