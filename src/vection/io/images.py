"""Image files."""

from pathlib import Path

import cv2
import numpy as np

from vection.geometry import Array

PNG_START, PNG_END = b"\x89PNG", b"IEND"
JPEG_START, JPEG_SCAN, JPEG_END = b"\xff\xd8", b"\xff\xda", b"\xff\xd9"


def read_image(path: Path) -> Array | None:
    """The image at its own depth and colours, or None if it is missing, cut off or no image."""
    try:
        data = path.read_bytes() if path.is_file() else b""
        return cv2.imdecode(np.frombuffer(data, np.uint8), cv2.IMREAD_UNCHANGED) if _is_whole(data) else None
    except (OSError, ValueError, cv2.error):
        return None


def _is_whole(data: bytes) -> bool:
    """Decoders may fill a cut-off image with grey, and complain on standard error."""
    if data.startswith(PNG_START):
        return data.rfind(PNG_END) > 0
    if data.startswith(JPEG_START):
        return data.find(JPEG_END, data.find(JPEG_SCAN)) > 0
    return bool(data)


def eight_bits(image: Array) -> Array:
    """Grey or BGR, to be shown."""
    return cv2.convertScaleAbs(image[..., :3] if image.ndim == 3 else image, alpha=255 / max(int(image.max()), 255))
