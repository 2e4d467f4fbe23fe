"""Image files."""

import io
from pathlib import Path

import cv2
import numpy as np
from PIL import Image

from vection.geometry import Array

PNG_START, PNG_END = b"\x89PNG", b"IEND"
JPEG_START, JPEG_SCAN, JPEG_END = b"\xff\xd8", b"\xff\xda", b"\xff\xd9"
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
        if not path.is_file():
            image: Decoded = "it is not there"
        else:
            image = TOO_LARGE if path.stat().st_size > MAX_BYTES else decode_image(path.read_bytes())
    except (OSError, ValueError) as error:
        image = getattr(error, "strerror", None) or str(error)
    return f"Cannot read {path} ({image})" if isinstance(image, str) else image


def decode_image(data: bytes) -> Decoded:
    """The size is read from the header first, since a small file can unpack to gigabytes."""
    if not _is_whole(data):
        return "it is empty or cut off"
    try:
        width, height = Image.open(io.BytesIO(data), formats=FORMATS).size
        if width * height > MAX_PIXELS:
            return TOO_LARGE
        image = cv2.imdecode(np.frombuffer(data, np.uint8), cv2.IMREAD_UNCHANGED)
    except (Image.DecompressionBombError, Image.DecompressionBombWarning):
        return TOO_LARGE
    except Exception:  # the decoders raise many kinds
        image = None
    return "it is damaged, or no image" if image is None else image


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
    return cv2.convertScaleAbs(image[..., :3] if image.ndim == 3 else image, alpha=255 / max(int(image.max()), 255))
