"""Which images make up a frame, and decoding them ahead of the tracker."""

from collections import deque
from collections.abc import Generator
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing
from typing import TypeVar

import numpy as np

from vection.data.errors import VectionError
from vection.geometry import Array
from vection.intake.depth import USUAL_DEPTH_M, median_depth
from vection.io.contents import ImageStream
from vection.io.images import Decoded, mosaic_to_grey
from vection.io.stamps import nearest, usual_step_ns

FRAMES_AHEAD = 4
MAX_STEREO_LAG_NS = 2_000_000
MAX_DEPTH_LAG_NS = 35_000_000

Item = TypeVar("Item")


def camera_rows(camera: ImageStream, first: ImageStream) -> Array:
    """Its row for each of the first camera's, or -1. Stamps may jitter, but must agree on the whole."""
    if camera.late and first.late:  # a pair's images arrive one after the other
        rows = nearest(camera.t_ns, first.t_ns, usual_step_ns(first.t_ns) / 2)
        if (rows >= 0).any():
            return rows
    rows = nearest(camera.t_ns, first.t_ns, max(MAX_STEREO_LAG_NS, usual_step_ns(first.t_ns) / 4))
    lags = (camera.t_ns[rows] - first.t_ns)[rows >= 0]
    if not len(lags) or abs(np.median(lags)) > MAX_STEREO_LAG_NS:
        raise VectionError(
            f"The stamps of {camera.name} are not within {MAX_STEREO_LAG_NS / 1e6:g} ms of those of {first.name}. "
            "Record with cameras that are triggered together, or use one of them with --cameras."
        )
    return rows


def depth_rows(depth: ImageStream, first: ImageStream) -> Array:
    rows = nearest(depth.t_ns, first.t_ns, MAX_DEPTH_LAG_NS)
    if (rows < 0).all():
        raise VectionError(
            f"No stamp of {depth.name} is within {MAX_DEPTH_LAG_NS / 1e6:g} ms of one of {first.name}. "
            "Stamp both by one clock."
        )
    return rows


def images_at(stream: ImageStream, rows: Array, size: tuple[int, int]) -> Generator[Decoded, None, None]:
    """An image of this size for each row, or why there is none."""
    with closing(stream.read(rows[rows >= 0].tolist())) as images:
        for row in rows:
            image = next(images) if row >= 0 else f"{stream.name} has no image near in time"
            if not isinstance(image, str) and image.shape[1::-1] != size:
                image = f"An image of {stream.name} is {image.shape[1]} x {image.shape[0]}, not {size[0]} x {size[1]}"
            yield image


def for_tracking(image: Decoded, name: str, mosaic: bool) -> Decoded:
    if isinstance(image, str):
        return image
    if image.dtype not in (np.uint8, np.uint16):
        return f"An image of {name} is of {image.dtype}, not of 8 or 16 bits"
    return mosaic_to_grey(image) if mosaic else image


def in_metres(image: Decoded, given_scale: float | None, usual_scale: float) -> tuple[Array | None, str]:
    """Depth, and what is wrong with it."""
    if isinstance(image, str):
        return None, f"{image}, so there is no depth."
    if image.ndim != 2:
        return None, "the depth image is in colour, and is left out. Record the depth itself, not a picture of it."
    # In few NumPy calls, since after each this thread takes the interpreter back from the tracker.
    with np.errstate(all="ignore"):
        depth = np.divide(image, given_scale or (1 if image.dtype.kind == "f" else usual_scale), dtype=np.float32)
    if image.dtype.kind != "u":
        depth[~(np.isfinite(depth) & (depth > 0))] = 0
    if not (median := median_depth(depth)):
        return None, "the depth image is all zero, and is left out."
    plausible = USUAL_DEPTH_M[0] < median < USUAL_DEPTH_M[1]
    return depth, "" if plausible else f"the median depth is {median:.3g} m. Check --depth-scale."


def ahead(items: Generator[Item, None, None], count: int) -> Generator[Item, None, None]:
    """`count` items, with one thread working a few ahead. Closing the generator ends the thread and `items`."""
    worker = ThreadPoolExecutor(1, "vection-decode")
    try:
        pending = deque(worker.submit(items.__next__) for _ in range(min(FRAMES_AHEAD, count)))
        for index in range(count):
            if index + FRAMES_AHEAD < count:
                pending.append(worker.submit(items.__next__))
            yield pending.popleft().result()
    finally:
        worker.shutdown(cancel_futures=True)
        items.close()
