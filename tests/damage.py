"""A small recording of each layout, and ways to damage its files. For the property-based tests and the fuzzer."""

import re
from dataclasses import dataclass
from pathlib import Path

import bags
import cv2
import numpy as np
import realsense
from recordings import FIRST_NS, STAMPS, T_IMU_CAMERAS, camera_chain, write_euroc, write_video

import vection

WORDS = b'0 -1 1e18 -1e308 1e-320 nan inf 0,5 "" .. ../.. /dev/zero \0 \xff \xc2\xb2 \t ; , " # \n \r'.split(b" ")
WORDS += [b"", b" ", b"9" * 19, b"9" * 5000, b"a" * 300, b"1e999999999", b"9999-99-99 99:99:99"]
BYTES = [b"\0", b"\xff", b"\x01", bytes(4), b"\xff" * 4, b"\xff\xff\xff\x7f", b"\xff" * 8, b"\0\0\0\x10", bytes(300)]
BYTES += [np.array(value).tobytes() for value in (np.nan, np.inf, 1e308)]
P = "700 0 40 {} 0 700 32 0 0 0 1 0"
OXTS = "49 8.4 112 " + "0.1 " * 27


@dataclass
class Sample:
    path: Path
    options: dict
    files: list[Path]
    """Those to damage."""

    def read(self):
        recording = vection.open(self.path, **self.options)
        return list(recording), recording.truth


def damaged(data, random):
    is_text = data.isascii()
    for _ in range(random.choice((1, 1, 2, 5))):
        words = list(re.finditer(random.choice((rb"[^,; \n]+", rb".*\n", rb"(?s).")), data)) if is_text else []
        if words:
            word = random.choice(words)
            data = data[: word.start()] + random.choice([*WORDS, 2 * word[0]]) + data[word.end() :]
        else:
            at, new = random.randint(0, len(data)), random.choice([*BYTES, bytes([random.randrange(256)])])
            data = data[:at] + new + data[at + len(new) :]
    return data[: random.randint(0, len(data))] if random.random() < 0.15 else data


def samples(root):
    euroc, grey = write_euroc(root / "euroc"), np.arange(64 * 80, dtype=np.uint8).reshape(64, 80)
    table, rows = euroc / "mav0/imu0/data.csv", "\n".join(f"{5 * k},1,2,3,0,0,2048" for k in range(120))
    made = _write(
        root,
        {
            "chain.yaml": camera_chain(),
            "stamps.txt": "frame,time\n" + "\n".join(f"{k},{t_ns}" for k, t_ns in enumerate(STAMPS)),
            "imu.gcsv": f"GYROFLOW IMU LOG\ntscale,0.001\ngscale,0.001\nascale,0.00049\nt,gx,gy,gz,ax,ay,az\n{rows}",
            "fr1/rgb.txt": "1.0 a.jpg\n1.1 b.tif\n1.2 c.bmp",
            "fr1/depth.txt": "1.0 a.png\n1.1 b.pfm\n1.2 a.png",
            **dict.fromkeys(("fr1/a.jpg", "fr1/b.tif", "fr1/c.bmp", "mask.png"), grey // 200),
            "fr1/a.png": 50 * grey.astype(np.uint16),
            "fr1/b.pfm": grey.astype(np.float32) / 50,
            "day/calib_cam_to_cam.txt": "\n".join(f"P_rect_0{k}: {P.format(-300 * k)}" for k in (0, 1)),
            **{
                f"day/drive/{name}/timestamps.txt": "2011-09-26 13:04:32.3\n2011-09-26 13:04:32.4"
                for name in ("image_00", "oxts")
            },
            **{f"day/drive/image_00/data/{k}.png": grey for k in (0, 1)},
            **{f"day/drive/oxts/data/{k}.txt": OXTS for k in (0, 1)},
            "image_00/0001/0.png": grey,
            "oxts/0001.txt": f"{OXTS}\n{OXTS}",
        },
    )
    plain = {"calib": root / "chain.yaml", "imu": table, "stamps": root / "stamps.txt", "ignore": root / "mask.png"}
    found = {
        "euroc": Sample(euroc, {}, sorted(euroc.rglob("*.csv"))),
        "tum": Sample(root / "fr1", {"calib": plain["calib"]}, [path for path in made if "fr1" in path.parts]),
        "kitti": Sample(root / "day/drive", {"imu": "none"}, sorted((root / "day/drive").rglob("*.txt"))),
        "tracking": Sample(root / "image_00/0001", {"calib": plain["calib"]}, [root / "oxts/0001.txt"]),
        "images": Sample(euroc / "mav0/cam0/data", plain, [plain["stamps"], plain["ignore"], table]),
    }
    for name in ("a.mp4", "a.mkv", "a.avi"):
        video = write_video(root / name, [grey + k for k in range(12)], "mp4v")
        found[name] = Sample(video, {"calib": plain["calib"], "imu": root / "imu.gcsv"}, [video, root / "imu.gcsv"])
    for kind, compression in ("ros1", None), ("ros1", "lz4"), ("sqlite3", None), ("mcap", None), ("mcap", "file"):
        bag = bags.write_bag(root / f"{kind}-{compression}.bag", _messages(grey), kind, compression, chunk_bytes=2000)
        files = [bag] if bag.is_file() else [file for file in bag.iterdir() if file.suffix != ".yaml"]
        found[bag.stem] = Sample(bag, {}, files)
    for kind in ("ros1", "sqlite3"):
        bag = bags.write_bag(root / f"realsense-{kind}.bag", realsense.recorded(kind != "ros1"), kind)
        found[bag.stem] = Sample(bag, {"cameras": 0}, [bag] if bag.is_file() else list(bag.glob("*.db3")))
    return found


def _messages(grey):
    yield bags.static_frames(FIRST_NS, ("imu", "camera", T_IMU_CAMERAS[0]))
    yield bags.camera_info("/camera_info", FIRST_NS)
    for t_ns in STAMPS[:3]:
        yield from (bags.imu("/imu", t_ns + 10**7 * k, (0, 0, 0), (0, 0, 9.8)) for k in range(5))
        yield bags.compressed("/image/compressed", t_ns, grey, frame="camera")
    yield bags.image("/depth", STAMPS[2], grey[:8, :10].astype(np.uint16), "16UC1")


def _write(root, files):
    for name, content in files.items():
        (path := root / name).parent.mkdir(parents=True, exist_ok=True)
        path.write_bytes(content.encode() if isinstance(content, str) else cv2.imencode(path.suffix, content)[1])
    return [root / name for name in files]
