"""Video files that a browser plays. Of the codecs that browsers have, OpenCV's wheel writes only VP8 and VP9."""

import os
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from pathlib import Path

import cv2

from vection.data.errors import VectionError
from vection.geometry import Array
from vection.io.files import replacing

SUFFIXES = (".mp4", ".webm")
CRF = 33  # constant quality: OpenCV's default bit rate takes several times the bytes, and longer


def encode(
    path: Path, images: Iterable[Array], size: tuple[int, int], fps: float, on_frame: Callable[[], object]
) -> None:
    """BGR images of this width and height, as VP9."""
    if path.suffix.lower() not in SUFFIXES:
        raise VectionError(f"{path} does not end in .mp4 or .webm. Give a name such as out.mp4.")
    quality = [cv2.VIDEOWRITER_PROP_CRF, CRF] if hasattr(cv2, "VIDEOWRITER_PROP_CRF") else []  # not in older OpenCV
    with replacing(path) as draft:
        with _quiet():
            writer = cv2.VideoWriter(str(draft), cv2.CAP_FFMPEG, cv2.VideoWriter.fourcc(*"vp09"), fps, size, quality)
        if not writer.isOpened():
            raise VectionError(
                f"OpenCV cannot write {path} as VP9. Install opencv-python-headless from PyPI, which has the codec."
            )
        count = 0
        try:
            for image in images:
                with _quiet():
                    writer.write(image)
                count += 1
                on_frame()
        finally:
            with _quiet():
                writer.release()
        if _frames_in(draft) < count:  # OpenCV raises nothing when it cannot write
            raise VectionError(f"Cannot write all of {path}. Give a file on a disk with room.")


def _frames_in(path: Path) -> int:
    """Counted without decoding them."""
    with _quiet():
        video, count = cv2.VideoCapture(str(path), cv2.CAP_FFMPEG, [cv2.CAP_PROP_FORMAT, -1]), 0
        while video.grab():
            count += 1
        video.release()
    return count


@contextmanager
def _quiet() -> Iterator[None]:
    """OpenCV and FFmpeg print to standard error: that WebM has no tag for a codec, or a line for each lost frame."""
    kept, nowhere = os.dup(2), os.open(os.devnull, os.O_WRONLY)
    try:
        os.dup2(nowhere, 2)
        yield
    finally:
        os.dup2(kept, 2)
        os.close(kept)
        os.close(nowhere)
