"""Video files, through the FFmpeg in OpenCV."""

import os
from collections.abc import Generator, Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path

import cv2
import numpy as np

from vection.data.errors import VectionError
from vection.geometry import Array
from vection.io.images import MAX_PIXELS, TOO_LARGE, Decoded
from vection.io.stamps import MAX_NS, MAX_RATE_HZ, stamps_at
from vection.io.warnings import Warnings

SUFFIXES = (".mp4", ".mov", ".m4v", ".mkv", ".webm", ".avi", ".mts", ".m2ts", ".ts", ".mpg", ".3gp", ".lrv", ".h264")
ROUNDING_NS = 1_000_000  # Matroska keeps milliseconds
SEEK_FRAMES = 120  # a shorter way is quicker to decode
SEEK_LEAD_FRAMES = 20
MAX_FAILED_GRABS = 100


class Video:
    def __init__(self, path: Path, warnings: Warnings) -> None:
        """Reads the frames' times without decoding them."""
        self._path = path
        with self._opened(cv2.CAP_PROP_FORMAT, -1) as capture:
            if capture.get(cv2.CAP_PROP_FRAME_WIDTH) * capture.get(cv2.CAP_PROP_FRAME_HEIGHT) > MAX_PIXELS:
                raise VectionError(f"Cannot read {path} ({TOO_LARGE}). Scale it down.")
            fps, listed = capture.get(cv2.CAP_PROP_FPS), capture.get(cv2.CAP_PROP_FRAME_COUNT)
            fourcc = (int(capture.get(cv2.CAP_PROP_FOURCC)) % 2**32).to_bytes(4, "little")
            times_ms = []
            while capture.grab():
                times_ms.append(capture.get(cv2.CAP_PROP_POS_MSEC))
        self.codec = f"{fourcc.decode()} video" if fourcc.isalnum() else "video"
        times_ns = np.sort(np.clip(np.nan_to_num(times_ms) * 1e6, -MAX_NS / 2, MAX_NS / 2).round().astype(np.int64))
        self._timed = len(times_ns) > 1 and bool(np.diff(times_ns).all())
        # What lies before 0 is there only to decode the first frame of a trimmed video.
        self._times_ns = times_ns[times_ns >= 0] if self._timed else times_ns
        count = len(self._times_ns)
        if not count:
            raise VectionError(
                f"{path} has no frames that can be read. If it was cut off, as by a power loss, its index is "
                "missing: repair it, as with untrunc. Otherwise convert it to H.264 in MP4."
            )
        if listed > 1.05 * len(times_ns) + 2:
            warnings.add(f"{path} should have {listed:.0f} frames, but has {count}. It may be cut off.")
        even = stamps_at(fps if 0.01 < fps <= MAX_RATE_HZ else 25, count)
        own = self._times_ns - self._times_ns[0]
        self.t_ns: Array = own if self._timed and np.abs(own - even).max() > ROUNDING_NS else even
        """From the first frame. Phones vary their rate."""

    def read(self, frames: Sequence[int]) -> Generator[Decoded, None, None]:
        with self._opened() as capture:
            at, last = -1, -1  # the frame that is grabbed, and the one that was last asked for
            for frame in frames:
                if self._timed and (frame < last or frame - at > SEEK_FRAMES):
                    capture.set(cv2.CAP_PROP_POS_MSEC, self._times_ns[max(frame - SEEK_LEAD_FRAMES, 0)] / 1e6)
                    at = self._grab(capture, -1)
                    last = len(self.t_ns) if at > frame else -1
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
            return len(self.t_ns)
        if not self._timed:
            return at + 1
        return max(at + 1, int(np.searchsorted(self._times_ns, capture.get(cv2.CAP_PROP_POS_MSEC) * 1e6 - 1e3)))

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
