import gc
import shutil
import sqlite3
import struct
import tempfile
import tracemalloc
from contextlib import closing

import bags
import cv2
import numpy as np
import pytest
from bags import camera_info, compressed, header, image, imu, of_frames, static_frames, write_bag
from numpy.testing import assert_allclose, assert_array_equal
from recordings import FIRST_NS, STAMPS, T_IMU_CAMERAS, assert_same_frames, camera_chain, rigid, write_euroc

import vection
from vection import VectionError
from vection.io.ros import storage
from vection.io.ros.bag import KINDS
from vection.io.sources import survey

GREY = np.random.default_rng(0).integers(0, 255, (64, 80), np.uint8)
BGR = np.full((64, 80, 3), (30, 120, 220), np.uint8)
METRES = np.linspace(1, 4, 64 * 80, dtype=np.float32).reshape(64, 80)
MILLIMETRES = np.round(1000 * METRES).astype(np.uint16)


@pytest.fixture(scope="module")
def chain(tmp_path_factory):
    path = tmp_path_factory.mktemp("chain") / "chain.yaml"
    path.write_text(camera_chain())
    return path


@pytest.fixture(scope="module")
def frames(tmp_path_factory):
    return list(vection.open(write_euroc(tmp_path_factory.mktemp("folder"))))


def noisy(count, side=256):
    """Images that do not compress, with their index in the corner, so that a bag has many chunks."""
    yield camera_info("/camera_info", FIRST_NS, (side, side))
    for index in range(count):
        pixels = np.random.default_rng(index).integers(0, 255, (side, side), np.uint8)
        pixels[0, 0] = index % 256
        yield image("/image", FIRST_NS + 50_000_000 * index, pixels)


def only_file(path):
    return path if path.is_file() else next(file for file in path.iterdir() if file.suffix != ".yaml")


def said(recording, words):
    return [warning for warning in recording.warnings if words in warning]


@pytest.mark.parametrize(
    ("kind", "compression"),
    [
        *(("ros1", compression) for compression in (None, "bz2", "lz4")),
        *(("sqlite3", compression) for compression in (None, "file", "message")),
        *(("mcap", compression) for compression in (None, "file", "message", "storage")),
    ],
)
def test_a_bag_gives_the_folders_frames(tmp_path, frames, chain, kind, compression):
    (tmp_path / "café #1?").mkdir()
    path = write_bag(tmp_path / "walk.bag", of_frames(frames), kind, compression, chunk_bytes=20_000)
    path = path.rename(tmp_path / "café #1?/walk.bag")
    for named in {path, path.parent if kind == "ros1" else path / "metadata.yaml", only_file(path)}:
        recording = vection.open(named, calib=chain)
        assert_same_frames(recording, frames)
        assert len(recording.warnings) == len(said(recording, "noise"))


@pytest.mark.parametrize("kind", ["ros1", "sqlite3", "mcap"])
def test_a_split_bag_is_one_even_if_its_last_part_is_empty(tmp_path, frames, chain, kind):
    (folder := tmp_path / "walk").mkdir()
    for index, frame in enumerate(frames):
        part = only_file(write_bag(tmp_path / f"{index}.bag", of_frames([frame]), kind))
        part.rename(folder / f"walk_{index}{part.suffix}")
    (folder / f"walk_12{part.suffix}").touch()
    (folder / f"._walk_0{part.suffix}").write_text("a file manager's")
    recording = vection.open(folder, calib=chain)
    assert_same_frames(recording, frames)
    assert "is empty" in said(recording, "walk_12")[0]
    (folder / f"other{part.suffix}").touch()
    with pytest.raises(VectionError, match="not named as the parts of one"):
        vection.open(folder, calib=chain)


def test_a_bag_without_definitions_or_metadata(tmp_path, frames, chain):
    path = write_bag(tmp_path / "walk", of_frames(frames), "sqlite3")
    (path / "metadata.yaml").unlink()
    with closing(sqlite3.connect(only_file(path))) as database:  # as Foxy wrote them
        database.executescript("DROP TABLE message_definitions; DROP TABLE schema; DROP TABLE metadata")
    assert_same_frames(vection.open(path, calib=chain), frames)


def test_the_copy_of_a_compressed_file_goes_with_the_recording(tmp_path, frames, chain, monkeypatch):
    path = write_bag(tmp_path / "walk", of_frames(frames), "sqlite3", "file")
    (scratch := tmp_path / "scratch").mkdir()
    monkeypatch.setattr(tempfile, "tempdir", str(scratch))
    recording = vection.open(path, calib=chain)
    assert list(scratch.iterdir())
    del recording
    gc.collect()
    assert not list(scratch.iterdir())


@pytest.mark.parametrize("kind", ["ros1", "sqlite3", "mcap"])
def test_header_stamps_count_and_not_the_order_of_arrival(tmp_path, frames, chain, kind):
    messages, rng = list(of_frames(frames)), np.random.default_rng(1)
    late = [(topic, t_ns + int(rng.integers(2e8)), *rest) for topic, t_ns, *rest in messages + messages[-9:]]
    recording = vection.open(write_bag(tmp_path / "a.bag", sorted(late, key=lambda m: m[1]), kind), calib=chain)
    assert_same_frames(recording, frames)
    assert "dropped 7 repeated" in said(recording, "/imu0")[0]


def test_without_header_stamps_the_bags_own_time_is_used(tmp_path, frames, chain):
    messages = [(*message[:3], message[3] | {"header": header(0)}) for message in of_frames(frames)]
    recording = vection.open(write_bag(tmp_path / "a.bag", messages), calib=chain)
    assert [(frame.t_ns - bags.DELAY_NS, frame.images[1][0, 0]) for frame in recording] == [
        (t_ns, 10 * k + 1) for k, t_ns in enumerate(STAMPS)
    ]
    assert "zero in its 12 messages" in said(recording, "/cam0")[0]


def test_bad_messages_are_skipped_and_gaps_are_told(tmp_path, frames, chain):
    messages = [m for m in of_frames(frames) if m[0] != "/imu0" or not STAMPS[4] + 10**6 < m[1] <= STAMPS[8]]
    left, right = ([m for m in messages if m[0].startswith(f"/cam{camera}")] for camera in (0, 1))
    messages[3][3]["angular_velocity"]["x"] = np.nan
    messages[5][3]["header"] = header(0)
    left[2][3]["data"] = left[2][3]["data"][:100]
    messages = [(*m[:3], b"junk") if m is right[5] else m for m in messages]
    recording = vection.open(write_bag(tmp_path / "a.bag", messages), calib=chain)
    read = list(recording)
    assert [frame.t_ns for frame in read] == STAMPS[:2] + STAMPS[3:]
    assert [frame.t_ns for frame in read if frame.images[1] is None] == [STAMPS[5]]
    assert len(read[0].imu) == 98
    for words in (
        "1 sample with NaN",
        "stamp is zero",
        "cut off",
        "is damaged",
        "No IMU samples for 0.20 s after 0.20 s",
    ):
        assert said(recording, words)


@pytest.mark.parametrize(
    ("kind", "compression"), [("ros1", None), ("ros1", "lz4"), ("mcap", None), ("mcap", "storage"), ("mcap", "file")]
)
def test_what_is_whole_of_a_cut_off_bag_is_used(tmp_path, kind, compression):
    file = only_file(write_bag(tmp_path / "a.bag", noisy(60), kind, compression))
    data = file.read_bytes()[: file.stat().st_size * 3 // 4]
    if kind == "ros1":  # the index's place is written last
        at = data.index(b"index_pos=") + 10
        data = data[:at] + bytes(8) + data[at + 8 :]
    file.write_bytes(data)
    recording = vection.open(file.rename(f"{file}.active") if kind == "ros1" else file)
    corners = [frame.images[0][0, 0] for frame in recording]
    assert len(corners) >= 30 and corners == list(range(len(corners)))
    assert len(recording.warnings) == len(said(recording, "was cut off")) == 1


def test_a_cut_off_database_gets_the_command_that_repairs_it(tmp_path):
    file = only_file(write_bag(tmp_path / "a", noisy(10), "sqlite3"))
    file.write_bytes(file.read_bytes()[:300_000])
    with pytest.raises(VectionError, match=r"damaged or cut off.*sqlite3 .*\.recover"):
        vection.open(file)


@pytest.mark.parametrize(
    ("kind", "compression", "magic"), [("ros1", "lz4", b'\x04"M\x18'), ("mcap", "storage", b"(\xb5/\xfd")]
)
def test_reading_goes_on_past_a_damaged_chunk(tmp_path, kind, compression, magic):
    file = only_file(write_bag(tmp_path / "a.bag", noisy(60), kind, compression))
    first, second, rest = file.read_bytes().split(magic, 2)
    file.write_bytes(first + magic + second + b"oops" + rest)
    recording = vection.open(file)
    read = {(frame.t_ns - FIRST_NS) // 50_000_000: frame.images[0][0, 0] for frame in recording}
    assert {0, 59} <= read.keys() and 20 < len(read) < 60 and list(read) == list(read.values())
    assert said(recording, "is damaged after") and said(recording, "No frames for")


@pytest.mark.parametrize("kind", ["ros1", "sqlite3", "mcap"])
def test_a_bag_is_streamed_and_can_be_read_in_any_order(tmp_path, kind):
    path, rows = write_bag(tmp_path / "a.bag", noisy(150, 400), kind), [140, 3, 4, 4, 100, 99]
    assert [pixels[0, 0] for pixels in survey(path).cameras[0].read(rows)] == rows
    assert [frame.images[0][0, 0] for frame in vection.open(path, start=1, end=1.1)] == [20, 21, 22]
    tracemalloc.start()
    count, (_, peak) = sum(1 for _ in vection.open(path)), tracemalloc.get_traced_memory()
    tracemalloc.stop()
    assert count == 150 and peak < only_file(path).stat().st_size / 3


@pytest.mark.parametrize("kind", ["ros1", "sqlite3", "mcap"])
def test_images_that_arrived_together_or_are_asked_for_twice_cost_no_seek(tmp_path, kind, monkeypatch):
    messages = [(topic, t_ns // 10**8 * 10**8, *rest) for topic, t_ns, *rest in noisy(8, 64)]
    camera, seeks = survey(write_bag(tmp_path / "a.bag", messages, kind)).cameras[0], []
    for file, _ in KINDS.values():
        read = file._messages
        monkeypatch.setattr(file, "_messages", lambda *given, read=read: seeks.append(given) or read(*given))
    rows = [0, 1, 1, 2, 3, 3, 4, 5, 6, 7]
    assert [pixels[0, 0] for pixels in camera.read(rows)] == rows and len(seeks) == 1


@pytest.mark.parametrize(("kind", "compression"), [("ros1", "bz2"), ("ros1", None), ("mcap", "storage")])
def test_a_chunk_over_the_limit_is_not_unpacked(tmp_path, monkeypatch, kind, compression):
    path = write_bag(
        tmp_path / "a.bag", [image("/image", FIRST_NS, np.zeros((3000, 3000), np.uint8))], kind, compression
    )
    monkeypatch.setattr(storage, "MAX_CHUNK_BYTES", 2**20)
    with pytest.raises(VectionError, match="limit of 1 MB"):
        vection.open(path)


def mosaic(order):
    return np.tile(np.reshape([BGR[0, 0, "bgr".index(colour)] for colour in order], (2, 2)), (32, 40))


PICTURES = {
    "mono16": (image, 257 * GREY.astype("u2") - 1, {"encoding": "mono16"}, 257 * GREY.astype("u2") - 1),
    "big-endian": (image, GREY.astype(">u2"), {"encoding": "16UC1", "is_bigendian": 1}, GREY),
    "padded rows": (image, np.pad(GREY, ((0, 0), (0, 16))), {"encoding": "8UC1", "width": 80}, GREY),
    "bgr8": (image, BGR, {"encoding": "bgr8"}, BGR),
    "rgb8": (image, BGR[..., ::-1], {"encoding": "rgb8"}, BGR),
    "rgba8": (image, cv2.cvtColor(BGR, cv2.COLOR_BGR2RGBA), {"encoding": "rgba8"}, BGR),
    "uyvy": (image, np.full((64, 80, 2), (128, 235), np.uint8), {"encoding": "yuv422"}, np.full_like(BGR, 255)),
    "yuyv": (image, np.full((64, 80, 2), (235, 128), np.uint8), {"encoding": "yuv422_yuy2"}, np.full_like(BGR, 255)),
    "nv21": (image, np.vstack([GREY, GREY[:32]]), {"encoding": "nv21", "height": 64}, GREY),
    **{o: (image, mosaic(o), {"encoding": f"bayer_{o}8"}, BGR) for o in ("rggb", "bggr", "gbrg", "grbg")},
    "16-bit bayer": (image, mosaic("grbg").astype("u2"), {"encoding": "bayer_grbg16"}, BGR),
    "png": (compressed, BGR, {"format": "rgb8; png compressed bgr8"}, BGR),
    "png of bayer": (compressed, mosaic("gbrg"), {"format": "bayer_gbrg8; png compressed "}, BGR),
}


@pytest.mark.parametrize("name", PICTURES)
def test_each_encoding_gives_the_picture(tmp_path, name):
    make, pixels, fields, expected = PICTURES[name]
    path = write_bag(tmp_path / "a", [make("/image", FIRST_NS, pixels, **fields)], "mcap")
    assert_array_equal(survey(path).cameras[0].first, expected)


@pytest.mark.parametrize(
    ("message", "cause"),
    [
        (image("/image", FIRST_NS, GREY, "mono12p"), "'mono12p', is not supported"),
        (image("/image", FIRST_NS, GREY, height=2**31, width=2**31), "megapixels"),
        (compressed("/image", FIRST_NS, GREY, "h264"), "record it as PNG or JPEG"),
    ],
)
def test_an_encoding_that_cannot_be_read_is_named(tmp_path, message, cause):
    with pytest.raises(VectionError, match=cause):
        vection.open(write_bag(tmp_path / "a.bag", [message, camera_info("/camera_info", FIRST_NS)]))


@pytest.mark.parametrize(
    "depth",
    [
        image("/depth/image", FIRST_NS, MILLIMETRES, "16UC1"),
        image("/range", FIRST_NS, METRES, "32FC1"),
        compressed("/d/compressedDepth", FIRST_NS, MILLIMETRES, "16UC1; compressedDepth png", bytes(12)),
        compressed(
            "/d/compressedDepth",
            FIRST_NS,
            np.round(10100 / METRES - 1009).astype("u2"),
            "32FC1; compressedDepth",
            struct.pack("<iff", 0, 10100, -1009),
        ),
    ],
)
def test_depth_takes_its_unit_from_its_format(tmp_path, depth):
    colour = [image("/rgb/image", FIRST_NS, BGR, "bgr8"), camera_info("/rgb/camera_info", FIRST_NS)]
    recording = vection.open(path := write_bag(tmp_path / "a.bag", [*colour, depth]))
    assert_allclose(next(iter(recording)).depth, METRES, atol=1e-3)
    assert recording.warnings == () and not vection.open(path, depth="none").rig.depth


@pytest.fixture(scope="module")
def realsense(tmp_path_factory):
    messages = [camera_info("/color/camera_info", FIRST_NS)]
    for shade, name in enumerate(("color/image_raw", "infra1/image_rect_raw", "infra2/image_rect_raw")):
        messages.append(image(f"/{name}", FIRST_NS, np.full((64, 80), shade, np.uint8), frame=name[:6]))
    messages += [
        compressed("/color/image_raw/compressed", FIRST_NS, np.full((64, 80), 9, np.uint8), frame="color"),
        camera_info("/infra1/camera_info", FIRST_NS),
        camera_info("/infra2/camera_info", FIRST_NS, baseline=0.05),
        image("/depth/image_rect_raw", FIRST_NS, 2 * MILLIMETRES, "16UC1", frame="depth"),
        image("/aligned_depth_to_color/image_raw", FIRST_NS, MILLIMETRES, "16UC1", frame="color/"),
        *(imu("/gyro/sample", FIRST_NS + 5_000_000 * k, (k, 0, 0), (0, 0, 0)) for k in range(-4, 5)),
        *(imu("/accel/sample", FIRST_NS + 20_000_000 * k, (0, 0, 0), (0, 4 * k, 0)) for k in range(-1, 2)),
    ]
    return write_bag(tmp_path_factory.mktemp("realsense") / "a.bag", messages)


def shades(recording):
    return [pixels[0, 0] for pixels in next(iter(recording)).images]


def test_ambiguous_topics_are_listed_with_the_flag_that_chooses(realsense, tmp_path):
    listed = r"0 \(/color/image_raw\), 1 \(/infra1/image_rect_raw\), 2 \(/infra2/image_rect_raw\)\..*--cameras"
    for options, message in (
        ({}, listed),
        ({"cameras": "/nose"}, "no camera /nose"),
        ({"cameras": 0, "imu": "/nose"}, "--imu one of: /accel/sample, /gyro/sample"),
        ({"cameras": 0, "depth": "/nose"}, "--depth one of: /aligned"),
        ({"cameras": 0, "fps": 30}, "--fps does not apply"),
    ):
        with pytest.raises(VectionError, match=message):
            vection.open(realsense, **options)
    path = write_bag(tmp_path / "a.bag", [imu(name, FIRST_NS, (0, 0, 0), (0, 0, 9)) for name in ("/a", "/b")])
    with pytest.raises(VectionError, match=r"several IMUs: /a, /b.*--imu"):
        survey(path)
    assert survey(path, imu="b").imu_name == "/b"


def test_camera_info_calibrates_a_rectified_pair_or_a_camera_with_depth(realsense):
    stereo = vection.open(realsense, cameras="infra1/image_rect_raw,2")
    assert shades(stereo) == [1, 2] and not stereo.rig.depth
    assert (stereo.rig.cameras[1].intrinsics, stereo.rig.cameras[1].distortion) == ((50, 51, 41, 33), ())
    assert_allclose(stereo.rig.cameras[1].T_rig_camera, rigid([0, 0, 0], [0.05, 0, 0]))
    assert stereo.rig.imu is None and said(stereo, "/tf_static does not place /gyro/sample")
    colour = vection.open(realsense, cameras=0)
    assert (colour.rig.cameras[0].intrinsics, colour.rig.cameras[0].distortion[0]) == ((60, 61, 40, 32), -0.2)
    assert next(iter(colour)).depth[0, 0] == 1
    assert said(vection.open(realsense, cameras=1, imu="none"), "not in the frame of /infra1")
    assert next(iter(vection.open(realsense, cameras=1, depth="/depth/image_rect_raw"))).depth[0, 0] == 2


def test_depth_in_another_frame_is_registered_by_its_own_calibration_or_else_not_used(tmp_path):
    wide = camera_info("/depth/camera_info", FIRST_NS)
    wide[3]["k"], wide[3]["d"] = np.array([45.0, 0, 40, 0, 45, 32, 0, 0, 1]), np.zeros(5)
    messages = [
        camera_info("/color/camera_info", FIRST_NS),
        image("/color/image_raw", FIRST_NS, np.zeros((64, 80), np.uint8), frame="color"),
        wide,
        image("/depth/image_raw", FIRST_NS, np.full((64, 80), 2000, np.uint16), "16UC1", frame="depth"),
    ]
    behind = static_frames(FIRST_NS, ("color", "depth", rigid([0, 0, 0], [0.05, 0, -0.1])))
    recording = vection.open(write_bag(tmp_path / "a.bag", [behind, *messages]))
    assert np.median(next(iter(recording)).depth) == pytest.approx(1.9) and said(recording, "by its own calibration")
    unplaced = write_bag(tmp_path / "b.bag", messages)
    assert not vection.open(unplaced).rig.depth
    with pytest.raises(VectionError, match="is not registered to /color/image_raw"):
        vection.open(unplaced, depth="/depth/image_raw")


def test_the_calibration_names_the_topics(realsense, tmp_path):
    text = camera_chain().replace("cam0:\n", "cam0:\n  rostopic: /infra2/image_rect_raw\n")
    (chain := tmp_path / "chain.yaml").write_text(text.replace("cam1:\n", "cam1:\n  rostopic: color/image_raw\n"))
    recording = vection.open(realsense, check=False, calib=chain)
    assert shades(recording) == [2, 0]
    samples = next(iter(recording)).imu
    assert samples.gyro[:, 0].tolist() == samples.accel[:, 1].tolist() == [-4, -3, -2, -1, 0]
    second = vection.open(realsense, check=False, calib=chain, cameras=1)
    assert shades(second) == [0]
    assert_allclose(second.rig.cameras[0].T_rig_camera, T_IMU_CAMERAS[1], atol=1e-12)
    copy = vection.open(realsense, check=False, calib=chain, cameras="/color/image_raw/compressed")
    assert shades(copy) == [9]
    assert_allclose(copy.rig.cameras[0].T_rig_camera, T_IMU_CAMERAS[1], atol=1e-12)


@pytest.mark.parametrize("kind", ["ros1", "mcap"])
def test_static_frames_place_the_cameras_and_the_imu(tmp_path, frames, kind):
    T_base_imu = rigid([1, -0.5, 2], [0.3, 0.1, -0.2])
    infos = [camera_info(f"/cam{camera}/camera_info", FIRST_NS) for camera in (0, 1)]
    links = static_frames(
        FIRST_NS,
        ("/base", "imu", T_base_imu),
        ("base", "/cam0", T_base_imu @ T_IMU_CAMERAS[0]),
        ("cam0", "cam1", np.linalg.inv(T_IMU_CAMERAS[0]) @ T_IMU_CAMERAS[1]),
    )
    recording = vection.open(write_bag(tmp_path / "a.bag", [links, *infos, *of_frames(frames)], kind))
    assert_allclose([camera.T_rig_camera for camera in recording.rig.cameras], T_IMU_CAMERAS, atol=1e-12)
    assert_same_frames(recording, frames)
    for name, (extra, message) in enumerate([(infos, "no baseline"), ([], "no camera_info beside /cam0")]):
        with pytest.raises(VectionError, match=f"{message}.*--calib"):
            vection.open(write_bag(tmp_path / f"{name}.bag", [*extra, *of_frames(frames)], kind))


def test_an_imus_table_may_stand_beside_a_bag(tmp_path, frames, chain):
    table = write_euroc(tmp_path / "folder") / "mav0/imu0/data.csv"
    path = write_bag(tmp_path / "a.bag", [message for message in of_frames(frames) if message[0] != "/imu0"])
    assert_same_frames(vection.open(path, calib=chain, imu=table), frames)


def test_real_bags_are_described_though_they_cannot_be_tracked(real_data, tmp_path):
    names = ("ardrone_imu.bag", "aruco_images.bag", "ros2_mcap_imu")
    drone, marker, vehicle = (survey(real_data / "files/bags" / name) for name in names)
    assert (drone.imu_name, len(drone.imu), drone.cameras) == ("/ardrone/imu", 4308, ())
    assert np.linalg.norm(drone.imu.accel, axis=1).mean() == pytest.approx(9.8, abs=0.5)
    assert marker.cameras[0].size == (1280, 960) and marker.calibration.cameras[0].intrinsics[0] == pytest.approx(
        1014.34, abs=0.01
    )
    assert vehicle.imu.t_ns[0] == 1744320331559558302 and "zero in its 1196" in next(iter(vehicle.warnings))
    with pytest.raises(VectionError, match="holds no images"):
        vection.open(drone.path)
    for whole, file in ((drone, drone.path), (vehicle, only_file(vehicle.path))):
        cut = shutil.copyfile(file, tmp_path / file.name)
        cut.write_bytes(file.read_bytes()[: file.stat().st_size * 3 // 4])
        part = survey(cut).imu
        assert len(part) > len(whole.imu) / 3
        assert_array_equal(part.gyro, whole.imu.gyro[: len(part)])


def test_a_pair_without_header_stamps_is_paired_though_one_arrives_later(tmp_path, frames, chain):
    messages = [
        (topic, t_ns + 8_000_000 * topic.startswith("/cam1"), type, fields | {"header": header(0)})
        for topic, t_ns, type, fields in of_frames(frames)
    ]
    recording = vection.open(write_bag(tmp_path / "a.bag", sorted(messages, key=lambda m: m[1])), calib=chain)
    assert [frame.images[1][0, 0] - frame.images[0][0, 0] for frame in recording] == [1] * len(STAMPS)


def test_a_choice_of_cameras_says_that_the_calibrations_are_not_there(tmp_path):
    chain = tmp_path / "chain.yaml"
    chain.write_text(camera_chain().replace("cam0:\n", "cam0:\n  rostopic: /cam0/image_raw\n"))
    path = write_bag(tmp_path / "a.bag", [image(topic, FIRST_NS, GREY) for topic in ("/front", "/down")])
    with pytest.raises(VectionError, match=r"lacks the calibration's /cam0.* several cameras: 0 \(/down\)"):
        vection.open(path, calib=chain)
