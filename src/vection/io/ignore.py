"""Masks of what is not to be tracked, such as a bonnet."""

from collections.abc import Callable
from pathlib import Path

import cv2
import numpy as np

from vection.data.errors import VectionError
from vection.geometry import Array
from vection.io.contents import ImageStream
from vection.io.files import listing
from vection.io.images import SUFFIXES, Decoded, paint, read_image
from vection.io.warnings import Warnings


def open_masks(path: Path, camera: ImageStream, size: tuple[int, int], warnings: Warnings) -> Callable[[int], Decoded]:
    """The mask for each row of `camera`, at its size."""
    if path.is_dir():
        files = _file_per_row(path, camera)
        return lambda row: _read(file, size) if (file := files[row]) else f"{path} has no mask for it"
    mask = _read(path, size)
    if isinstance(mask, str):
        raise VectionError(f"{mask}. Give --ignore an image, or a folder with one for each frame.")
    if mask.all():
        raise VectionError(f"{path} would hide the whole image. Make it black where the view is to be tracked.")
    if mask.mean() > 0.5:
        warnings.add(f"{path} hides {mask.mean():.0%} of the image. Only what is black in it is tracked.")
    return lambda row: mask.copy()


def _file_per_row(folder: Path, camera: ImageStream) -> list[Path | None]:
    files, rows = listing(folder, SUFFIXES), range(len(camera.t_ns))
    named = {file.stem: file for file in files} | {Path(file.stem).stem: file for file in files}  # as 7.jpg.png
    by_stamp = [named.get(str(camera.t_ns[row])) for row in rows]
    by_name = max([named.get(camera.stem(row)) for row in rows], by_stamp, key=lambda found: -found.count(None))
    frames, count = camera.numbering
    if None in by_name and len(files) == count:
        return [files[frame] for frame in frames]
    if not any(by_name):
        raise VectionError(
            f"{folder} holds {len(files)} masks for {count} frames. "
            "Give one for each frame, or name each like its image or by its stamp in nanoseconds."
        )
    return by_name


def _read(path: Path, size: tuple[int, int]) -> Decoded:
    image = read_image(path)
    if isinstance(image, str):
        return image
    image = paint(image)
    hidden: Array = image > (127 if path.suffix.lower() in (".jpg", ".jpeg") else 0)  # JPEG's black is not quite 0
    return cv2.resize(hidden.astype(np.uint8) * 255, size, interpolation=cv2.INTER_AREA) > 0
