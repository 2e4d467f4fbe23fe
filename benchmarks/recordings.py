"""One real flight in the forms that users bring, and what it costs to read a bag."""

import shutil
import tempfile
from collections.abc import Callable
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from multiprocessing import get_context
from pathlib import Path
from time import perf_counter

import numpy as np

import vection
from benchmarks import cases
from tests.bags import camera_info, image, imu, of_frames, write_bag
from tests.recordings import write_video
from vection.evaluation import compare
from vection.io.text.trajectories import read_trajectory

Form = tuple[Path, dict[str, object]]
"""The input, and its options."""
KINDS = {"ROS 1": "ros1", "ROS 2, sqlite3": "sqlite3", "ROS 2, MCAP": "mcap"}
LENGTHS_S = (30, 300)


def forms() -> cases.Table:
    table = [["Form", "ATE [cm]", "Frames with a pose", "Reading [ms]", "Tracking [ms]"]]
    if not (folder := cases.folder("mh01")):
        return table
    source, truth = folder / "recording/mav0", read_trajectory(folder / "truth/trajectory.tum")
    makers: dict[str, Callable[[Path, Path], Form]] = {
        "the folder, with JPEG images": lambda source, scratch: (source, {}),
        **{f"a bag: {name}": partial(_bag, kind, None) for name, kind in KINDS.items()},
        "a bag: ROS 1, LZ4": partial(_bag, "ros1", "lz4"),
        "a bag: ROS 2, MCAP, zstd": partial(_bag, "mcap", "storage"),
        "two MPEG-4 videos and tables": partial(_videos, 2),
        "one MPEG-4 video and tables": partial(_videos, 1),
        "tables from a European spreadsheet": _european,
        "a 0.6 s gap in the IMU, and broken images": _broken,
    }
    for name, make in makers.items():
        with tempfile.TemporaryDirectory() as scratch:
            path, options = make(source, Path(scratch))
            began = perf_counter()
            count = sum(1 for _ in vection.open(path, check=False, **options))
            reading_ms = 1000 * (perf_counter() - began) / count
            result = vection.run(path, **options)
        ate_cm, posed = 100 * compare(result.trajectory, truth).ate_m, len(result.trajectory)
        table.append([name, f"{ate_cm:.2f}", str(posed), f"{reading_ms:.1f}", f"{result.timing.mean_ms:.1f}"])
    return table


def memory() -> cases.Table:
    table = [["Bag", *(f"{what} at {seconds} s [MB]" for seconds in LENGTHS_S for what in ("Size", "Memory"))]]
    for name, kind in KINDS.items():
        table.append([name])
        for seconds in LENGTHS_S:
            with tempfile.TemporaryDirectory() as scratch, ProcessPoolExecutor(1, get_context("spawn")) as pool:
                path = write_bag(Path(scratch, "long.bag"), _long_recording(seconds), kind)
                size = sum(file.stat().st_size for file in Path(scratch).rglob("*"))
                table[-1] += [f"{size / 2**20:.0f}", f"{pool.submit(_peak_mb, path).result():.0f}"]
    return table


def _bag(kind: str, compression: str | None, source: Path, scratch: Path) -> Form:
    path = write_bag(scratch / "flight.bag", of_frames(vection.open(source, check=False)), kind, compression)
    return path, {"calib": source / "cam0/sensor.yaml"}


def _videos(count: int, source: Path, scratch: Path) -> Form:
    for camera in range(count):
        frames = vection.open(source, check=False, cameras=camera)
        write_video(scratch / f"cam{camera}.mp4", (frame.images[0] for frame in frames), "mp4v")
    files = {"calib": "cam0/sensor.yaml", "stamps": "cam0/data.csv", "imu": "imu0/data.csv"}
    return scratch, {option: source / file for option, file in files.items()}


def _european(source: Path, scratch: Path) -> Form:
    """Semicolons, decimal commas, and stamps with the 15 digits that a spreadsheet keeps."""

    def saved(cell: str) -> str:
        try:
            return f"{float(cell):.15G}".replace(".", ",")
        except ValueError:
            return cell

    shutil.copytree(source, root := scratch / "mav0")
    for table in root.glob("*/data.csv"):
        lines = (";".join(map(saved, line.split(","))) for line in table.read_text().splitlines())
        table.write_text("\n".join(lines), "utf-8-sig", newline="\r\n")
    return root, {}


def _broken(source: Path, scratch: Path) -> Form:
    """The gap is 6 s into the flight. One image in 25 is missing, empty or cut off."""
    shutil.copytree(source, root := scratch / "mav0")
    header, *rows = (root / "imu0/data.csv").read_text().splitlines()
    gap_ns = vection.open(source, check=False).span_ns[0] + 6 * 10**9
    kept = (row for row in rows if not 0 < int(row.split(",")[0]) - gap_ns < 6 * 10**8)
    (root / "imu0/data.csv").write_text("\n".join([header, *kept]))
    for camera in (0, 1):
        for index, file in enumerate(sorted((root / f"cam{camera}/data").iterdir())[10 + camera * 7 :: 25]):
            file.write_bytes(file.read_bytes()[: index % 3 * 5000])
            if index % 3 == 2:
                file.unlink()
    return root, {}


def _long_recording(seconds: int):
    pixels = np.zeros((240, 376), np.uint8)
    yield from (camera_info(f"/cam{camera}/camera_info", 10**18, (376, 240), 0.1 * camera) for camera in (0, 1))
    for sample in range(200 * seconds):
        yield imu("/imu0", t_ns := 10**18 + 5_000_000 * sample, (0, 0, 0), (0, 0, 9.8))
        if not sample % 10:
            yield from (image(f"/cam{camera}/image_raw", t_ns, pixels) for camera in (0, 1))


def _peak_mb(path: Path) -> float:
    for _ in vection.open(path, check=False):
        pass
    return cases.memory_mb()
