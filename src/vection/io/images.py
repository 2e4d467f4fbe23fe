"""Image files."""

import io
import math
import os
import stat
import struct
import zlib
from pathlib import Path

import cv2
import numpy as np

from vection.geometry import Array
from vection.intake.images import white_level

PNG_START, PNG_END = b"\x89PNG", b"IEND"
JPEG_START, JPEG_SCAN, JPEG_END = b"\xff\xd8", b"\xff\xda", b"\xff\xd9"
PNG_HEADER = PNG_START + b"\r\n\x1a\n\0\0\0\rIHDR"
PNG_COLOUR_AT, PNG_OPAQUE = 25, (0, 2)
JPEG_FRAMES, JPEG_TABLES = (b"\xff\xc0", b"\xff\xc2"), {0xC4, 0xDB, 0xFE, *range(0xE0, 0xF0)}
FORMATS = ("PNG", "JPEG", "TIFF", "BMP", "PPM", "WEBP")
SUFFIXES = (".png", ".jpg", ".jpeg", ".tif", ".tiff", ".bmp", ".pgm", ".ppm", ".pfm", ".webp")
MAX_PIXELS = 64_000_000
MAX_BYTES = 8 * MAX_PIXELS
MIN_MOSAIC_CONTRAST = 0.05
TOO_LARGE = f"it has over {MAX_PIXELS // 10**6} megapixels, which is the limit"

Decoded = Array | str
"""An image at its own depth and colours, or why there is none."""


def read_image(path: Path) -> Decoded:
    try:
        status = path.stat()
        if not stat.S_ISREG(status.st_mode):
            raise FileNotFoundError
        image = TOO_LARGE if status.st_size > MAX_BYTES else decode_image(_contents(path, status.st_size), upright=True)
    except (FileNotFoundError, NotADirectoryError):
        image = "it is not there"
    except (OSError, ValueError) as error:
        image = getattr(error, "strerror", None) or str(error)
    return f"Cannot read {path} ({image})" if isinstance(image, str) else image


def decode_image(data: bytes, *, upright: bool = False) -> Decoded:
    """The size is read from the header first, since a small file can unpack to gigabytes.

    With `upright`, it is turned as its EXIF data says.
    """
    if not _is_whole(data):
        return "it is empty or cut off"
    try:
        if _pixels(data) > MAX_PIXELS:
            return TOO_LARGE
        flags = cv2.IMREAD_ANYDEPTH | cv2.IMREAD_ANYCOLOR if upright and _may_be_turned(data) else cv2.IMREAD_UNCHANGED
        image = cv2.imdecode(np.frombuffer(data, np.uint8), flags)
    except Exception:  # the decoders raise many kinds
        image = None
    return "it is damaged, or no image" if image is None else image


def _contents(path: Path, size: int) -> bytes:
    """In few system calls, since after each this thread takes the interpreter back from the tracker."""
    file = os.open(path, os.O_RDONLY)
    try:
        data = b""
        while len(data) < size and (more := os.read(file, size - len(data))):
            data += more
        return data
    finally:
        os.close(file)


def _pixels(data: bytes) -> float:
    """Pillow would hold the interpreter for a tenth of a frame, so the usual headers are read here."""
    if data.startswith(PNG_HEADER) and zlib.crc32(data[12:29]).to_bytes(4) == data[29:33]:
        return math.prod(struct.unpack_from(">II", data, len(PNG_HEADER)))
    at = len(JPEG_START)
    while data.startswith(JPEG_START) and data[at] == 0xFF and data[at + 1] in JPEG_TABLES:
        at += 2 + struct.unpack_from(">H", data, at + 2)[0]
        if data[at : at + 2] in JPEG_FRAMES:
            return math.prod(struct.unpack_from(">HH", data, at + 5))
    from PIL import Image

    try:
        return math.prod(Image.open(io.BytesIO(data), formats=FORMATS).size)
    except (Image.DecompressionBombError, Image.DecompressionBombWarning):
        return math.inf


def _may_be_turned(data: bytes) -> bool:
    """OpenCV either turns an image or keeps its transparency, which a mask needs."""
    if data.startswith(PNG_HEADER):
        return data[PNG_COLOUR_AT] in PNG_OPAQUE and data.find(b"eXIf", 0, data.find(b"IDAT")) > 0
    return data.startswith(JPEG_START)


def _is_whole(data: bytes) -> bool:
    """Decoders may fill a cut-off image with grey, and complain on standard error."""
    if data.startswith(PNG_START):
        return data.rfind(PNG_END) > 0
    if data.startswith(JPEG_START):
        return data.find(JPEG_END, data.find(JPEG_SCAN)) > 0
    return bool(data)


def is_mosaic(image: Decoded) -> bool:
    """Whether a grey image is a colour sensor's raw one: its two greens agree, and its red or blue does not."""
    if isinstance(image, str) or image.ndim != 2 or image.dtype.kind != "u" or min(image.shape) < 16:
        return False
    height, width = (side // 2 * 2 for side in image.shape)
    a, b, c, d = (image[y:height:2, x:width:2].astype(np.float32) for y in (0, 1) for x in (0, 1))
    gaps = [abs((one - other).mean()) for one, other in ((a, d), (b, c), (a, b), (d, b))]
    noise = 6 * (a - b).std() / np.sqrt(a.size)
    return bool(max(gaps) > max(MIN_MOSAIC_CONTRAST * image.mean(), 4 * min(gaps[:2]), noise))


def mosaic_to_grey(image: Array) -> Array:
    """This blur gives (R + 2 G + B) / 4 at every pixel, whichever the Bayer pattern."""
    return cv2.GaussianBlur(image, (3, 3), 0)


def paint(mask: Array) -> Array:
    """How strongly each pixel of a mask is painted. A shape drawn on a clear layer may be of any colour."""
    if mask.ndim == 2:
        return mask
    return mask[..., 3] if mask.shape[2] == 4 and not mask[..., 3].all() else mask[..., :3].max(axis=2)


def eight_bits(image: Array) -> Array:
    """Grey or BGR, to be shown."""
    return cv2.convertScaleAbs(image[..., :3] if image.ndim == 3 else image, alpha=255 / white_level(image))
