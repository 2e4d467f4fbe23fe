"""The edits of a recording's labels. Each is on disk when it returns, and can be undone."""

import threading
import zlib
from collections import deque
from collections.abc import Sequence
from contextlib import closing, suppress
from dataclasses import dataclass
from functools import lru_cache

import cv2
import numpy as np

from vection.data.errors import VectionError
from vection.geometry import Array
from vection.io.images import Decoded, eight_bits
from vection.io.labels import PROPOSED, REVIEWED, Labels, State
from vection.io.recording import Recording, camera_stream
from vection.labelling import tools

UNDO_STEPS = 1000
CACHED_IMAGES = 8


@dataclass(frozen=True)
class _Snapshot:
    frame: int
    state: State
    packed: bytes | None
    """None if the frame had no mask of that state."""


class Editor:
    """Frames are counted from 0. Each edit returns the frame that it changed. Any thread may call."""

    def __init__(self, recording: Recording, labels: Labels) -> None:
        self.labels, self._camera = labels, camera_stream(recording)
        self.stamps: list[int] = self._camera.t_ns.tolist()
        self.states = list(map(labels.states().get, self.stamps))
        self.shares = np.zeros(len(self.stamps))
        """Of each frame's pixels, how many move. `survey` fills it for the masks that were there."""
        self.undos, self.redos = deque[_Snapshot](maxlen=UNDO_STEPS), deque[_Snapshot]()
        self._shape, self._lock = (labels.size[1], labels.size[0]), threading.RLock()
        self._decoded = lru_cache(CACHED_IMAGES)(self._decode)

    def image(self, frame: int) -> Array:
        """Of 8 bits, grey or BGR."""
        if isinstance(image := self._decoded(frame), str):
            raise VectionError(f"{image}. Skip this frame, or check that the copy is whole.")
        return image

    def mask(self, frame: int) -> tuple[State | None, Array]:
        with self._lock:
            state = self.labels.state(self.stamps[frame])
            return state, self.labels.read(self.stamps[frame]) if state else np.zeros(self._shape, bool)

    def survey(self, frame: int) -> None:
        with self._lock, suppress(VectionError):  # a damaged mask is reported when it is shown
            self.states[frame] = self.labels.state(self.stamps[frame])
            self.shares[frame] = self.mask(frame)[1].mean() if self.states[frame] else 0

    def propose(self, frame: int, mask: Array) -> None:
        """An earlier proposal stays: the user may be looking at it, or may have carried it there."""
        with self._lock:
            if not self.labels.has(self.stamps[frame], PROPOSED):
                self._save(frame, PROPOSED, mask)

    def stroke(self, frame: int, points: Sequence[tuple[float, float]], radius: float, *, moving: bool) -> int:
        return self._paint(frame, tools.stroke(self._shape, points, radius), moving)

    def region(self, frame: int, point: tuple[float, float], *, moving: bool) -> int:
        beside = (other for other in (frame + 1, frame - 1) if 0 <= other < len(self.stamps))
        neighbours = [self._grey(other) for other in beside if not isinstance(self._decoded(other), str)]
        if not neighbours:
            raise VectionError("A region is found by its motion, and this frame has no neighbour. Use the brush.")
        return self._paint(frame, tools.region(self._grey(frame), neighbours, point), moving)

    def accept(self, frame: int) -> int:
        with self._lock:
            state, mask = self._labelled(frame)
            return frame if state == REVIEWED else self._edit(frame, REVIEWED, mask)

    def clear(self, frame: int) -> int:
        return self._edit(frame, REVIEWED, np.zeros(self._shape, bool))

    def revert(self, frame: int) -> int:
        return self._edit(frame, REVIEWED, None) if self.states[frame] == REVIEWED else frame

    def carry(self, frame: int) -> int:
        """The carried mask becomes the next frame's proposal: the flow made it, and nobody has reviewed it yet."""
        if frame + 1 == len(self.stamps):
            raise VectionError("This is the last frame, so there is none to carry the mask to.")
        if self.states[frame + 1] == REVIEWED:
            raise VectionError("The next frame is reviewed, and is kept. To carry the mask there, revert it first.")
        mask = tools.carried(self._labelled(frame)[1], self._grey(frame), self._grey(frame + 1))
        return self._edit(frame + 1, PROPOSED, mask)

    def undo(self) -> int:
        return self._restore(self.undos, self.redos, "undo")

    def redo(self) -> int:
        return self._restore(self.redos, self.undos, "redo")

    def _labelled(self, frame: int) -> tuple[State, Array]:
        state, mask = self.mask(frame)
        if state is None:
            raise VectionError("This frame has no mask. Paint one, or mark it as one where nothing moves.")
        return state, mask

    def _paint(self, frame: int, shape: Array, moving: bool) -> int:
        if not shape.any():  # a click beside the image reviews nothing
            return frame
        with self._lock:
            return self._edit(frame, REVIEWED, np.where(shape, moving, self.mask(frame)[1]))

    def _edit(self, frame: int, state: State, mask: Array | None) -> int:
        with self._lock:
            self.undos.append(self._swap(frame, state, mask))
            self.redos.clear()
        return frame

    def _restore(self, source: deque[_Snapshot], opposite: deque[_Snapshot], verb: str) -> int:
        with self._lock:
            if not source:
                raise VectionError(f"There is nothing to {verb}.")
            packed = source[-1].packed
            mask = np.frombuffer(zlib.decompress(packed), bool).reshape(self._shape) if packed else None
            opposite.append(self._swap(source[-1].frame, source[-1].state, mask))
            return source.pop().frame  # only now: after a failed write, it can be tried again

    def _swap(self, frame: int, state: State, mask: Array | None) -> _Snapshot:
        """Saves a mask, and returns what it replaced."""
        try:
            packed = zlib.compress(self.labels.read(self.stamps[frame], state).tobytes(), 1)
        except VectionError:  # absent, or damaged
            packed = None
        self._save(frame, state, mask)
        return _Snapshot(frame, state, packed)

    def _save(self, frame: int, state: State, mask: Array | None) -> None:
        if mask is None:
            self.labels.delete(self.stamps[frame], state)
        else:
            self.labels.write(self.stamps[frame], mask, state)
        self.survey(frame)

    def _decode(self, frame: int) -> Decoded:
        with closing(self._camera.read([frame])) as images:
            image = next(images)
        return image if isinstance(image, str) else eight_bits(image)

    def _grey(self, frame: int) -> Array:
        image = self.image(frame)
        return cv2.cvtColor(image, cv2.COLOR_BGR2GRAY) if image.ndim == 3 else image
