"""Plain files: a video or a folder of images for each camera, perhaps with an IMU's table and a file of stamps."""

import os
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
from vection.io.names import stamps_in_names, streams_in_names
from vection.io.options import NONE
from vection.io.stamps import stamps_at
from vection.io.text.sensor_tables import read_stamps
from vection.io.views import views

OPTIONS = ("imu", "depth", "stamps", "fps")
MAX_LEVELS = 2  # of folders above the images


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
    sources = [source for source in sources if not _is_depth(source, depth, path)] or sources
    names = [_name(source, path) for source in sources]
    cameras, chosen = _cameras(sources, names, request)
    calibration = request.calibration
    alone = len(sources) == len(cameras) == 1 and not (request.wanted_cameras or depth)
    if alone and calibration and len(calibration.cameras) > 1:
        request.warnings.add(
            f"{cameras[0].name} is tracked alone, as the first of the calibration's cameras. For a pair, give "
            f"--cameras {cameras[0].name},OTHER."
        )
    if depth and len(cameras) > 1 and not options.get("depth"):
        request.leave_out_depth(_name(depth, path))
        depth = None
    imu, imu_name = request.imu(None)
    if imu is not None and cameras[0].t_ns[0] == 0 and not options.get("stamps"):
        imu = _begun_together(imu, imu_name, cameras[0], request)
    tables = () if imu is not None or not path.is_dir() else listing(path, (".csv", ".gcsv"))
    return Contents(
        path=path,
        layout="images" if sources[chosen[0]].is_dir() else "video",
        cameras=tuple(cameras),
        depth=_camera(depth, _name(depth, path), request) if depth else None,
        depth_scale=(calibration and calibration.depth_scale) or Contents.depth_scale,
        imu=imu,
        imu_name=imu_name,
        calibration=calibration,
        others=(
            *(f"{name} (images)" for place, name in enumerate(names) if place not in chosen),
            *(f"{table.name} (a table, for --imu or --stamps)" for table in tables),
        ),
        warnings=request.warnings,
    )


def _cameras(sources: list[Path], names: list[str], request: Request) -> tuple[list[ImageStream], list[int]]:
    """Those that are chosen, and the places of their sources."""
    only = _camera(sources[0], names[0], request) if len(sources) == 1 else None
    if only and (halves := views(only, request.calibration)):
        return [halves[place] for place in request.cameras([half.name for half in halves], usual=[0, 1])], [0]

    def spelling(wanted: str) -> str:
        """A path that ends in its name, or a part of that."""
        word = f"/{Path(wanted).as_posix()}"
        fits = [name for name in names if word.endswith(f"/{name}")] or [n for n in names if f"{word}/" in f"/{n}/"]
        return fits[0] if len(fits) == 1 else Path(wanted).name

    chosen = request.cameras(names, spelling=spelling)
    streams = (only or _camera(sources[place], names[place], request) for place in chosen)
    return [replace(one, number=number) for one, number in zip(streams, chosen.values(), strict=True)], list(chosen)


def _name(source: Path, root: Path) -> str:
    return source.relative_to(root).as_posix() if root in source.parents else source.name or str(source)


def _sources(path: Path) -> list[Path]:
    """One for each camera. A stray image or two, such as a mask, do not make a folder a camera's."""
    if not path.is_dir():
        return [path] if path.name.lower().endswith(video.SUFFIXES) else []
    own = len(listing(path, images.SUFFIXES))
    return [path] if own > 2 else _sources_in(path) or [path] * bool(own)


def _sources_in(folder: Path) -> list[Path]:
    """The videos and the folders of images in it; or if there are none, those in its folders."""
    paths = [folder]
    for _ in range(MAX_LEVELS):
        paths = [path for parent in paths if parent == folder or _is_readable(parent) for path in listing(parent)]
        if sources := list(filter(_is_camera, paths)):
            return sources
    return []


def _is_readable(folder: Path) -> bool:
    return os.path.isdir(folder) and os.access(folder, os.R_OK | os.X_OK)  # noqa: PTH112 (Path's can raise)


def _is_camera(path: Path) -> bool:
    try:
        if not path.is_dir():
            return path.name.lower().endswith(video.SUFFIXES)
        return any(file.name.lower().endswith(images.SUFFIXES) for file in path.iterdir())
    except OSError:
        return False


def _depth_folder(sources: list[Path], request: Request) -> Path | None:
    """The one that --depth names, or else the only one beside the cameras' that is named for depth."""
    wanted = request.options.get("depth")
    if wanted is None:
        named = [source for source in sources if _is_depth(source, None, request.path)]
        return named[0] if len(named) == 1 < len(sources) else None
    if wanted == NONE:
        return None
    for folder in (request.path / wanted, Path(wanted), request.path.parent / wanted):
        if os.path.isdir(folder) and listing(folder, images.SUFFIXES):  # noqa: PTH112 (Path's can raise)
            return folder
    raise VectionError(f"{wanted} is no folder of images. Give --depth the folder of the depth images.")


def _is_depth(source: Path, depth: Path | None, root: Path) -> bool:
    named = "depth" in _name(source, root).lower() and source.is_dir()
    return named or (depth is not None and source.resolve() == depth.resolve())


def _camera(source: Path, name: str, request: Request) -> ImageStream:
    if source.is_dir():
        files = listing(source, images.SUFFIXES)
        stems = [file.stem for file in files]
        if len(streams := streams_in_names(stems)) > 1:
            starts = " and ".join(f"{start}*" for start in streams)
            raise VectionError(f"{source} holds several streams of images, {starts}. Move each to its own folder.")
        named = stamps_in_names(stems)
        if named is not None:  # natural order puts 1.5 before 1.25
            files, named = [files[row] for row in np.argsort(named, kind="stable")], np.sort(named)
        t_ns, frames = _stamps(source, len(files), named, request)
        stream = ImageStream.of_files(name, t_ns, lambda row: files[frames[row]])
        return replace(stream, places=(frames, len(files)))
    clip = video.Video(source, request.warnings)
    t_ns, frames = _stamps(source, clip.count, clip.t_ns, request)
    return ImageStream(
        name=name,
        t_ns=t_ns,
        read=lambda rows: clip.read(frames[list(rows)].tolist()),
        stored_as=clip.codec,
        stem=lambda row: str(frames[row]),
        places=(frames, clip.count),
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
        cause = f"The names of the images in {source} are not stamps" if source.is_dir() else f"{source} has no times"
        raise VectionError(f"{cause}. Give --fps, or --stamps.")
    return frames_in_order(source, own_ns, request.warnings, "frame")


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
