"""Video files, through the FFmpeg in OpenCV. PyAV would give their times directly, but its wheels bundle GPL code."""

import os
import re
from collections.abc import Generator, Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path

import cv2
import numpy as np

from vection.data.errors import VectionError
from vection.geometry import Array
from vection.io import h264
from vection.io.images import MAX_PIXELS, TOO_LARGE, Decoded
from vection.io.stamps import MAX_NS, MAX_RATE_HZ, stamps_at
from vection.io.warnings import Warnings

BARE_STREAMS = (".h264", ".264", ".h265", ".265", ".hevc", ".mjpeg", ".mjpg")
SUFFIXES = (
    ".mp4",
    ".mov",
    ".m4v",
    ".mkv",
    ".webm",
    ".avi",
    ".mts",
    ".m2ts",
    ".ts",
    ".mpg",
    ".3gp",
    ".lrv",
    *BARE_STREAMS,
)
BARE_START = re.compile(rb"\x00{2,3}\x01[\x00-\x7f]|\xff\xd8")  # a NAL unit, or a JPEG. MTS begins with any four bytes
MP4_BOXES = (b"ftyp", b"moov", b"mdat", b"wide", b"free")
MJPG = int.from_bytes(b"MJPG", "little")  # it has no B-frames, so a late first frame follows damaged ones
START_BYTES = 2**16
ROUNDING_NS = 1_000_000  # Matroska keeps milliseconds
SEEK_FRAMES = 120  # a shorter way is quicker to decode
SEEK_LEAD_FRAMES = 20
MAX_FAILED_GRABS = 100
MAX_LAG_FRAMES = 4


class Video:
    def __init__(self, path: Path, warnings: Warnings) -> None:
        """Reads the frames' times, as far as it can without decoding them."""
        self._path = path
        with self._opened(cv2.CAP_PROP_FORMAT, -1) as capture:
            if capture.get(cv2.CAP_PROP_FRAME_WIDTH) * capture.get(cv2.CAP_PROP_FRAME_HEIGHT) > MAX_PIXELS:
                raise VectionError(f"Cannot read {path} ({TOO_LARGE}). Scale it down.")
            fps, listed = capture.get(cv2.CAP_PROP_FPS), capture.get(cv2.CAP_PROP_FRAME_COUNT)
            fourcc = (int(capture.get(cv2.CAP_PROP_FOURCC)) % 2**32).to_bytes(4, "little")
            packets_ns = _times_ns(capture)
        if not len(packets_ns):
            raise VectionError(
                f"{path} has no frames that can be read. If it was cut off, as by a power loss, its index is "
                "missing: repair it, as with untrunc. Otherwise convert it to H.264 in MP4."
            )
        if listed > 1.05 * len(packets_ns) + 2:
            warnings.add(f"{path} should have {listed:.0f} frames, but has {len(packets_ns)}. It may be cut off.")
        with path.open("rb") as file:
            start = file.read(START_BYTES)
        is_mp4 = start[4:8] in MP4_BOXES
        is_bare = not is_mp4 and bool(BARE_START.match(start)) and path.suffix.lower() not in (".mts", ".m2ts")
        self.codec = f"{fourcc.decode()} video" if fourcc.isalnum() else "video"
        self._timed = len(packets_ns) > 1 and bool(np.diff(packets_ns).all()) and not is_bare
        self._times_ns = self._shown_ns(packets_ns) if self._timed and is_mp4 else packets_ns
        self._lag = self._decoder_lag() if self._timed and start.startswith(b"RIFF") else 0
        self.count = len(self._times_ns)
        self.t_ns = self._stamps(h264.frame_rate(start) if is_bare else fps)
        """From the first frame. None if the file has neither times nor a rate."""

    def _stamps(self, fps: float | None) -> Array | None:
        """Even ones, unless the rate varies, as a phone's does."""
        even = stamps_at(fps, self.count) if fps and 0.01 < fps <= MAX_RATE_HZ else None
        own = self._times_ns - self._times_ns[0]
        return own if self._timed and (even is None or np.abs(own - even).max() > ROUNDING_NS) else even

    def _shown_ns(self, packets_ns: Array) -> Array:
        """A trimmed MP4 keeps packets that it does not show, and OpenCV may time packets from the first of those.

        So where the last frame is not at the last packet's time, all frames are decoded for theirs.
        """
        packets_ns = packets_ns[packets_ns >= min(0, packets_ns[-1])]
        with self._opened() as capture:
            capture.set(cv2.CAP_PROP_POS_MSEC, packets_ns[-SEEK_LEAD_FRAMES:][0] / 1e6)
            last_ns = _times_ns(capture)[-1:]
        if len(last_ns) and abs(last_ns[0] - packets_ns[-1]) < ROUNDING_NS:
            return packets_ns
        with self._opened() as capture:
            shown_ns = np.unique(_times_ns(capture, MAX_FAILED_GRABS))
        return shown_ns if len(shown_ns) else packets_ns

    def _decoder_lag(self) -> int:
        """AVI times only packets, so with B-frames a frame gets the time of a packet that is some places later."""
        with self._opened() as capture:
            lag = self._place(capture) if capture.grab() else 0
            return lag if lag <= MAX_LAG_FRAMES and capture.get(cv2.CAP_PROP_FOURCC) != MJPG else 0

    def read(self, frames: Sequence[int]) -> Generator[Decoded, None, None]:
        with self._opened() as capture:
            at, last = -1, -1  # the frame that is grabbed, and the one that was last asked for
            for frame in frames:
                if self._timed and (frame < last or frame - at > SEEK_FRAMES):
                    capture.set(cv2.CAP_PROP_POS_MSEC, self._times_ns[max(frame - SEEK_LEAD_FRAMES, 0)] / 1e6)
                    at = self._grab(capture, -1)
                    last = self.count if at > frame else -1
                if frame < last:  # seeking is not exact in every format
                    self._open(capture)
                    at = -1
                while at < frame:
                    at = self._grab(capture, at)
                last, (decoded, image) = frame, capture.retrieve() if at == frame else (False, None)
                yield image if decoded and image is not None else f"Cannot decode frame {frame} of {self._path}"

    def _grab(self, capture: cv2.VideoCapture, at: int) -> int:
        """Which frame came next. A decoder drops damaged ones, so it is told by its time."""
        if not any(capture.grab() for _ in range(MAX_FAILED_GRABS)):
            return self.count
        return max(at + 1, self._place(capture) - self._lag) if self._timed else at + 1

    def _place(self, capture: cv2.VideoCapture) -> int:
        return int(np.searchsorted(self._times_ns, capture.get(cv2.CAP_PROP_POS_MSEC) * 1e6 - 1e3))

    @contextmanager
    def _opened(self, *settings: int) -> Iterator[cv2.VideoCapture]:
        capture = cv2.VideoCapture()
        try:
            self._open(capture, *settings)
            yield capture
        finally:
            capture.release()

    def _open(self, capture: cv2.VideoCapture, *settings: int) -> None:
        """Quietly: faults are reported as warnings."""
        os.environ.setdefault("OPENCV_FFMPEG_LOGLEVEL", "-8")
        level = cv2.utils.logging.getLogLevel()
        cv2.utils.logging.setLogLevel(cv2.utils.logging.LOG_LEVEL_SILENT)
        try:
            capture.open(str(self._path.absolute()), cv2.CAP_FFMPEG, [cv2.CAP_PROP_N_THREADS, 2, *settings])
        finally:
            cv2.utils.logging.setLogLevel(level)


def _times_ns(capture: cv2.VideoCapture, tries: int = 1) -> Array:
    """Of all that is still to be grabbed, in order."""
    times_ms = []
    while any(capture.grab() for _ in range(tries)):
        times_ms.append(capture.get(cv2.CAP_PROP_POS_MSEC))
    return np.sort(np.clip(np.nan_to_num(times_ms) * 1e6, -MAX_NS / 2, MAX_NS / 2).round().astype(np.int64))
