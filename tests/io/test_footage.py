"""Videos and images as cameras and editors leave them."""

import struct

import cv2
import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from PIL import Image
from recordings import camera_chain, write_video

import vection
from vection import VectionError
from vection.checks.checkup import examine
from vection.io.images import read_image
from vection.io.sources import survey

NOON_NS = 1_780_315_200 * 10**9  # of 1 June 2026


@pytest.fixture
def chain(tmp_path):
    (tmp_path / "chain.yaml").write_text(camera_chain())
    return tmp_path / "chain.yaml"


def shades(count):
    return [np.full((64, 80), 20 + 5 * k, np.uint8) for k in range(count)]


def shown(camera, rows=None):
    """Which of `shades` each frame is. A lossy codec darkens it by up to 3."""
    return [round((image.mean() - 18.5) / 5) for image in camera.read(rows or range(len(camera.t_ns)))]


def write_images(folder, names):
    folder.mkdir(parents=True)
    for name, image in zip(names, shades(len(names)), strict=True):
        cv2.imwrite(str(folder / f"{name}.png"), image)
    return folder


def test_a_trimmed_video_with_a_dropped_frame_keeps_its_times(tmp_path):
    data = bytearray(write_video(path := tmp_path / "a.mp4", shades(40), "mp4v", fps=25).read_bytes())
    tick = struct.unpack_from(">I", data, (at := data.index(b"stts")) + 16)[0]
    data[at + 8 : at + 20] = struct.pack(">7I", 3, 20, tick, 1, 2 * tick, 19, tick)  # frame 20 lasts twice as long
    for box in (b"stts", b"stbl", b"minf", b"mdia", b"trak", b"moov"):
        start = data.rindex(box, 0, at + 4) - 4
        struct.pack_into(">I", data, start, struct.unpack_from(">I", data, start)[0] + 16)
    struct.pack_into(">II", data, data.index(b"elst") + 12, 2000, 7 * tick)  # and frame 7 is the first to be shown
    path.write_bytes(data)
    camera = survey(path).cameras[0]
    assert shown(camera) == list(range(7, 40))
    assert (camera.t_ns / 40_000_000).tolist() == [k - 7 + (k > 20) for k in range(7, 40)]


def test_an_avi_with_b_frames_gives_each_frame_its_own_time(tmp_path):
    camera = survey(write_video(tmp_path / "a.avi", shades(30), "mpg2", fps=25)).cameras[0]
    assert shown(camera) == list(range(30)) and shown(camera, [20, 3]) == [20, 3]
    assert_array_equal(np.diff(camera.t_ns)[1:], 40_000_000)


def bare_h264(count, fps):
    """Frames of 4 x 4 uncoded macroblocks."""

    def unit(kind, *fields):
        bits = "".join(f"{n + 1:b}".zfill(2 * (n + 1).bit_length() - 1) if isinstance(n, int) else n for n in fields)
        bits += "1".ljust(8 - len(bits) % 8, "0")
        return b"\0\0\0\1" + bytes([kind]) + int(bits, 2).to_bytes(len(bits) // 8).replace(b"\0\0", b"\0\0\3")

    timing = f"1 0000 1 {1 + 2**16:032b} {(1 + 2**16) * 2 * fps:032b} 1 0000".replace(" ", "") if fps else "0"
    stream = unit(0x67, f"{66:08b}{0:08b}{30:08b}", 0, 0, 2, 1, "0", 3, 3, "110", timing)
    stream += unit(0x68, 0, 0, "00", 0, 0, 0, "000", 0, 0, 0, "000")
    for k in range(count):
        pixels = f"{16 + round((20 + 5 * k) * 219 / 255):08b}" * 256 + f"{128:08b}" * 128
        first = (0, 7, 0, "0000", k % 2, "00", 0, 25, "0" * (6 - 2 * (k % 2)), pixels)
        stream += unit(0x65, *first, *(25, "0" * 7, pixels) * 15)
    return stream


def test_a_bare_stream_has_the_rate_that_it_states_or_needs_one(tmp_path):
    (path := tmp_path / "a.h264").write_bytes(bare_h264(6, 10))
    camera = survey(path).cameras[0]
    assert camera.t_ns.tolist() == [k * 10**8 for k in range(6)] and shown(camera) == list(range(6))
    path.write_bytes(bare_h264(6, None))
    with pytest.raises(VectionError, match=r"a\.h264 has no times\. Give --fps"):
        survey(path)
    assert survey(path, fps=50).cameras[0].t_ns[1] == 20_000_000


@pytest.mark.parametrize("name", ["drops-trimmed.mp4", "raw30.h264", "x264.avi"])
def test_real_videos_show_each_frame_at_its_time(real_data, name):
    frames = list(vection.open(real_data / "files/videos" / name, calib=real_data / "files/videos/cam.yaml"))
    numbers = np.array([(frame.images[0][64, 16::16, 0] > 127) @ 2 ** np.arange(9) for frame in frames])
    assert numbers[-1] == 299 and len(frames) == (219 if "trimmed" in name else 300)
    assert_allclose([frame.t_ns / 1e9 for frame in frames], (numbers - numbers[0]) / 30, atol=1e-6)


@pytest.mark.parametrize(
    ("form", "first_ns"),
    [
        ("2026-06-01_12-{m:02}-{s:02}.{ms:03}000", NOON_NS),
        ("cam0_2026-06-01T14:{m:02}:{s:02}.{ms:03}+02:00", NOON_NS),
        ("20260601T12{m:02}{s:02}.{ms:03}Z", NOON_NS),
        ("IMG_20260601_12{m:02}{s:02}_{ms:03}", NOON_NS),
        ("2026060112{m:02}{s:02}{ms:03}", NOON_NS),
        ("12-{m:02}-{s:02}.{ms:03}", 12 * 3600 * 10**9),
        ("_Color_17803152{total:05}.00000000000000", NOON_NS),
    ],
)
def test_names_give_their_times_across_the_turn_of_a_minute(tmp_path, form, first_ns):
    totals = [59_900, 59_950, 60_000, 60_050]
    names = [form.format(m=t // 60_000, s=t // 1000 % 60, ms=t % 1000, total=t) for t in totals]
    camera = survey(write_images(tmp_path / "a", names)).cameras[0]
    assert camera.t_ns.tolist() == [first_ns + t * 10**6 for t in totals] and shown(camera) == [0, 1, 2, 3]


def test_several_streams_in_one_folder_are_refused(tmp_path):
    names = [f"_{stream}_17803152000{k}0.00000000000000" for stream in ("Color", "Depth") for k in range(3)]
    with pytest.raises(VectionError, match=r"_Color_\* and _Depth_\*\. Move each"):
        survey(write_images(tmp_path / "a", names), fps=30)


def test_a_count_after_a_date_is_no_time(tmp_path):
    names = [f"20260601_1200{second}_{k:03}" for second in (58, 59) for k in range(3)]
    with pytest.raises(VectionError, match="are not stamps"):
        survey(write_images(tmp_path / "a", names))


def test_stamps_that_make_an_absurd_rate_are_a_fault(tmp_path, chain):
    path = write_images(tmp_path / "a", [f"{5 + k / 11_600:.6f}" for k in range(6)])
    with pytest.raises(VectionError, match=r"11600 Hz.*--fps"):
        vection.open(path, calib=chain)
    assert ("stamps", "fault") in [(finding.topic, finding.level) for finding in examine(path, calib=chain)]
    assert len(vection.open(path, calib=chain, fps=30)) == 6


@pytest.mark.parametrize("suffix", [".jpg", ".png"])
def test_an_image_is_turned_as_its_exif_says(tmp_path, suffix):
    upright, exif = np.arange(0, 240, 3, np.uint8)[None].repeat(64, axis=0), Image.Exif()
    exif[0x0112] = 6  # to be turned clockwise
    Image.fromarray(np.rot90(upright)).save(path := tmp_path / f"a{suffix}", exif=exif, quality=100)
    assert_allclose(read_image(path), upright, atol=2)


@pytest.mark.parametrize(("form", "word"), [("cam{}/images", "cam1"), ("images/image_{}", "image_1")])
def test_images_are_found_two_folders_down(tmp_path, chain, form, word):
    for camera in (0, 1):
        write_images(tmp_path / "walk" / form.format(camera), range(3))
    assert [camera.name for camera in survey(tmp_path / "walk", fps=20).cameras] == [form.format(0), form.format(1)]
    [camera] = survey(tmp_path / "walk", fps=20, calib=chain, cameras=word).cameras
    assert (camera.name, camera.number) == (form.format(1), 1)


@pytest.mark.parametrize("join", [np.hstack, np.vstack])
def test_two_views_in_one_frame_are_split(tmp_path, chain, join):
    path = write_video(tmp_path / "a.mkv", [join([image, image + 100]) for image in shades(3)])
    for cameras, expected in {None: [20, 120], "1": [120]}.items():
        recording = vection.open(path, calib=chain, cameras=cameras, check=False)
        images = next(iter(recording)).images
        assert [image.mean() for image in images] == expected and images[0].shape[:2] == (64, 80)
        assert not recording.warnings
