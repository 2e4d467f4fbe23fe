"""Plain files: a video or a folder of images for each camera, perhaps with an IMU's table and a file of stamps."""

import os
import re
from dataclasses import replace
from pathlib import Path

import numpy as np

from vection.data.errors import VectionError
from vection.data.frame import ImuSamples
from vection.geometry import Array
from vection.io import images, video
from vection.io.clocks import frames_in_order
from vection.io.contents import Contents, ImageStream
from vection.io.files import listing
from vection.io.layouts.request import Request
from vection.io.options import NONE
from vection.io.stamps import guess_digits, nanoseconds, stamps_at
from vection.io.text.sensor_tables import SLOWEST_CAMERA_S, read_stamps

OPTIONS = ("imu", "depth", "stamps", "fps")
MAX_COUNTING_STEP = 10  # names that rise by no more, such as every fifth frame's, are not stamps


def holds(path: Path) -> bool:
    return bool(_sources(path))


def read(request: Request) -> Contents:
    path, options = request.path, request.options
    if options.get("stamps") and options.get("fps"):
        raise VectionError("Both --stamps and --fps are given. Leave one out.")
    sources = _sources(path)
    if sources == [path] and any(isinstance(wanted, str) for wanted in request.wanted_cameras):
        sources = _sources_in(path.absolute().parent)
    depth = _depth_folder(sources, request)
    sources = [source for source in sources if not _is_depth(source, depth)] or sources
    chosen = request.cameras([source.name or str(source) for source in sources], spelling=lambda name: Path(name).name)
    cameras = [_camera(sources[place], number, request) for place, number in chosen.items()]
    calibration = request.calibration
    if calibration and len(sources) == 1 < len(calibration.cameras) and not (request.wanted_cameras or depth):
        request.warnings.add(
            f"{cameras[0].name} is tracked alone, as the first of the calibration's cameras. For a pair, give "
            f"--cameras {cameras[0].name},OTHER."
        )
    if depth and len(cameras) > 1 and not options.get("depth"):
        request.leave_out_depth(depth.name)
        depth = None
    imu, imu_name = request.imu(None)
    if imu is not None and cameras[0].t_ns[0] == 0 and not options.get("stamps"):
        imu = _begun_together(imu, imu_name, cameras[0], request)
    tables = () if imu is not None or not path.is_dir() else listing(path, (".csv", ".gcsv"))
    return Contents(
        path=path,
        layout="images" if sources[next(iter(chosen))].is_dir() else "video",
        cameras=tuple(cameras),
        depth=_camera(depth, 0, request) if depth else None,
        depth_scale=(calibration and calibration.depth_scale) or Contents.depth_scale,
        imu=imu,
        imu_name=imu_name,
        calibration=calibration,
        others=(
            *(f"{source.name} (images)" for place, source in enumerate(sources) if place not in chosen),
            *(f"{table.name} (a table, for --imu or --stamps)" for table in tables),
        ),
        warnings=request.warnings,
    )


def _sources(path: Path) -> list[Path]:
    """One for each camera. A stray image or two, such as a mask, do not make a folder a camera's."""
    if not path.is_dir():
        return [path] if path.name.lower().endswith(video.SUFFIXES) else []
    own = len(listing(path, images.SUFFIXES))
    return [path] if own > 2 else _sources_in(path) or [path] * bool(own)


def _sources_in(folder: Path) -> list[Path]:
    def is_camera(path: Path) -> bool:
        try:
            if not path.is_dir():
                return path.name.lower().endswith(video.SUFFIXES)
            return any(file.name.lower().endswith(images.SUFFIXES) for file in path.iterdir())
        except OSError:
            return False

    return list(filter(is_camera, listing(folder)))


def _depth_folder(sources: list[Path], request: Request) -> Path | None:
    """The one that --depth names, or else the only one beside the cameras' that is named for depth."""
    wanted = request.options.get("depth")
    if wanted is None:
        named = [source for source in sources if _is_depth(source, None)]
        return named[0] if len(named) == 1 < len(sources) else None
    if wanted == NONE:
        return None
    for folder in (request.path / wanted, Path(wanted), request.path.parent / wanted):
        if os.path.isdir(folder) and listing(folder, images.SUFFIXES):  # noqa: PTH112 (Path's can raise)
            return folder
    raise VectionError(f"{wanted} is no folder of images. Give --depth the folder of the depth images.")


def _is_depth(source: Path, depth: Path | None) -> bool:
    named = "depth" in source.name.lower() and source.is_dir()
    return named or (depth is not None and source.resolve() == depth.resolve())


def _camera(source: Path, number: int, request: Request) -> ImageStream:
    if source.is_dir():
        files = listing(source, images.SUFFIXES)
        named = _stamps_in_names(files)
        if named is not None:  # natural order puts 1.5 before 1.25
            files, named = [files[row] for row in np.argsort(named, kind="stable")], np.sort(named)
        t_ns, frames = _stamps(source, len(files), named, request)
        stream = ImageStream.of_files(source.name, t_ns, lambda row: files[frames[row]], number)
        return replace(stream, places=(frames, len(files)))
    clip = video.Video(source, request.warnings)
    t_ns, frames = _stamps(source, len(clip.t_ns), clip.t_ns, request)
    return ImageStream(
        name=source.name,
        t_ns=t_ns,
        read=lambda rows: clip.read(frames[list(rows)].tolist()),
        number=number,
        stored_as=clip.codec,
        stem=lambda row: str(frames[row]),
        places=(frames, len(clip.t_ns)),
    )


def _stamps(source: Path, count: int, own_ns: Array | None, request: Request) -> tuple[Array, Array]:
    """The stamps in order, and the frame of each."""
    if fps := request.options.get("fps"):
        return stamps_at(fps, count), np.arange(count)
    if file := request.options.get("stamps"):
        t_ns, frames, length = read_stamps(Path(file), request.warnings)
        if length != count:
            counts = f"{file} has {length} stamps, and {source} has {count} frames"
            if abs(length - count) > max(2, count // 100) or frames.min() >= count:
                raise VectionError(f"{counts}. Give one stamp for each frame, and cut the longer if one was cut off.")
            request.warnings.add(f"{counts}. They were paired from the first, and the rest left out.")
        return t_ns[frames < count], frames[frames < count]
    if own_ns is None:
        raise VectionError(f"The names of the images in {source} are not stamps. Give --fps, or --stamps.")
    return frames_in_order(source, own_ns, request.warnings, "frame")


def _stamps_in_names(files: list[Path]) -> Array | None:
    found = [re.fullmatch(r"(?:.*[^\d.])?(\d{1,20}(?:\.\d{1,12})?)\D*", file.stem) for file in files]
    numbers = [match[1] for match in found if match]
    values = np.unique(np.array(numbers, float))
    if len(numbers) < len(files) or 2 * len(values) <= len(files):
        return None
    counting = len(values) < 2 or (values[0] < 1e8 and np.median(np.diff(values)) < 1e4)
    if not any("." in number for number in numbers) and (counting or np.median(np.diff(values)) <= MAX_COUNTING_STEP):
        return None
    try:
        digits = guess_digits(values.tolist(), SLOWEST_CAMERA_S)
        return np.array([nanoseconds(number, digits) for number in numbers], np.int64)
    except ValueError:
        return None


def _begun_together(imu: ImuSamples, name: str, camera: ImageStream, request: Request) -> ImuSamples:
    """Frames without stamps count from 0, and a logger from whenever it likes."""
    offset_ns = round(request.calibration.clock_offset_s * 1e9) if request.calibration else 0
    if int(imu.t_ns[0]) - offset_ns <= camera.t_ns[-1]:
        return imu
    request.warnings.add(
        f"{camera.name} has no stamps on the clock of {name}, so the two are taken to begin together. "
        "If they do not, give --stamps."
    )
    return replace(imu, t_ns=imu.t_ns - imu.t_ns[0])
