"""The pixels of `sensor_msgs/Image` and `CompressedImage`, as grey, BGR or depth."""

import re
import struct
from typing import Any

import cv2
import numpy as np

from vection.geometry import Array
from vection.io.images import MAX_PIXELS, TOO_LARGE, Decoded, decode_image

DEPTH_HEAD = struct.Struct("<iff")
YUV = {
    **dict.fromkeys(("yuv422", "uyvy"), cv2.COLOR_YUV2BGR_UYVY),
    **dict.fromkeys(("yuv422_yuy2", "yuyv"), cv2.COLOR_YUV2BGR_YUY2),
}
LAYOUTS = {  # the type of a channel, and how many there are
    **{
        f"{name}{8 * size}": (f"u{size}", channels)
        for name, channels in {"mono": 1, "rgb": 3, "bgr": 3, "rgba": 4, "bgra": 4}.items()
        for size in (1, 2)
    },
    **{f"{8 * size}uc{channels}": (f"u{size}", channels) for size in (1, 2) for channels in (1, 3, 4)},
    **{f"bayer_{order}{8 * size}": (f"u{size}", 1) for order in ("rggb", "bggr", "gbrg", "grbg") for size in (1, 2)},
    **dict.fromkeys(YUV, ("u1", 2)),
    **dict.fromkeys(("nv12", "nv21", "nv24"), ("u1", 1)),  # the first plane is the brightness
    "32fc1": ("f4", 1),
    "64fc1": ("f8", 1),
}


def encoding(message: Any) -> str:
    return str(message.format if hasattr(message, "format") else message.encoding)[:80]


def is_depth(topic: str, message: Any) -> bool:
    """16 bits alone do not show it, since thermal cameras have them too."""
    words = encoding(message).lower()
    sixteen = words.startswith(("16uc1", "mono16"))
    return "depth" in words or words.startswith(("32fc1", "64fc1")) or (sixteen and "depth" in topic.lower())


def pixels(message: Any) -> Decoded:
    words = encoding(message).lower()
    try:
        image = _decompressed(message.data.tobytes(), words) if hasattr(message, "format") else _raw(message, words)
        if not isinstance(image, str) and image.ndim == 2 and (bayer := re.match("bayer_(rggb|bggr|gbrg|grbg)", words)):
            return cv2.cvtColor(image, getattr(cv2, f"COLOR_Bayer{bayer[1].upper()}2BGR"))
    except (cv2.error, struct.error):
        return "it is damaged"
    return image


def _raw(message: Any, encoding: str) -> Decoded:
    if encoding not in LAYOUTS:
        return f"its encoding, {encoding!r}, is not supported; record mono8, bgr8 or a Bayer pattern"
    (kind, channels), height, width = LAYOUTS[encoding], message.height, message.width
    if height * width > MAX_PIXELS:
        return TOO_LARGE
    dtype = np.dtype(kind).newbyteorder(">" if message.is_bigendian else "<")
    row_bytes = width * channels * dtype.itemsize
    step = max(message.step, row_bytes)  # some drivers leave it 0
    if not 0 < height * row_bytes <= height * step <= len(message.data):
        return "it is empty or cut off"
    rows = np.ascontiguousarray(message.data[: height * step].reshape(height, step)[:, :row_bytes])
    image: Array = rows.view(dtype).astype(kind).reshape((height, width, channels)[: 2 if channels == 1 else 3])
    if encoding.startswith("rgb"):
        return cv2.cvtColor(image, cv2.COLOR_RGB2BGR)
    return cv2.cvtColor(image, YUV[encoding]) if encoding in YUV else image


def _decompressed(data: bytes, format: str) -> Decoded:
    if unknown := re.search("rvl|zstd|h26[45]|hevc|av1|vp[89]", format):
        return f"it is compressed as {unknown[0]}, which is not supported; record it as PNG or JPEG"
    if "compresseddepth" not in format:
        return decode_image(data)
    image = decode_image(data[DEPTH_HEAD.size :])
    if isinstance(image, str) or not format.startswith("32f"):
        return image
    _, gain, offset = DEPTH_HEAD.unpack_from(data)  # floats are stored as quantised inverse depth
    with np.errstate(all="ignore"):
        return np.where(image > 0, gain / (image.astype(np.float32) - offset), 0).astype(np.float32)
