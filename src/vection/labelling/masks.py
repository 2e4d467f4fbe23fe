"""Each frame's mask and its revision, which all tabs and the proposer share.

An edit names the revision that the user saw, and is refused if the frame has another. A revision is a digest of
what is on disk, so this also holds against a second server on the same folder.
"""

import hashlib
import threading
import zlib
from dataclasses import dataclass
from itertools import chain

import numpy as np

from vection.data.errors import VectionError
from vection.geometry import Array
from vection.io.labels import PROPOSED, REVIEWED, Labels, Layer, state_of

NO_MASK = ""


class Stale(VectionError):
    pass


@dataclass(frozen=True)
class Mask:
    frame: int
    layer: Layer | None
    moving: Array
    """Blank if there is no layer, or a fault."""
    fault: str = ""
    """Why its file cannot be read."""

    @property
    def revision(self) -> str:
        if self.layer is None:
            return NO_MASK
        return f"{self.layer}-{'damaged' if self.fault else hashlib.sha256(np.packbits(self.moving).data).hexdigest()}"


@dataclass(frozen=True)
class Change:
    """Puts a mask into one layer of a frame that is at `revision`."""

    frame: int
    revision: str
    layer: Layer
    packed: bytes | None
    """None takes the layer's mask away."""

    @staticmethod
    def of(mask: Mask, layer: Layer, moving: Array | None) -> "Change":
        return Change(mask.frame, mask.revision, layer, None if moving is None else zlib.compress(moving.tobytes(), 1))


class Masks:
    """Frames are counted from 0. Any thread may call."""

    def __init__(self, stamps: list[int], labels: Labels) -> None:
        self.stamps, self.labels, self.shape = stamps, labels, (labels.size[1], labels.size[0])
        self.states = list(map(labels.states().get, stamps))
        self.shares = np.zeros(len(stamps))
        """Of each frame's pixels, how many move. It is known once the frame has been read."""
        self._lock = threading.RLock()

    def read(self, frame: int) -> Mask:
        with self._lock:
            layer, moving, fault = self.labels.top(self.stamps[frame]), np.zeros(self.shape, bool), ""
            try:
                moving = self.labels.read(self.stamps[frame], layer) if layer else moving
            except VectionError as error:
                fault = str(error)
            self.states[frame], self.shares[frame] = state_of(layer) if layer else None, moving.mean()
            return Mask(frame, layer, moving, fault)

    def seen(self, frame: int, revision: str) -> Mask:
        """The mask as it was at `revision`, if an edit of that one harms nothing."""
        mask = self.read(frame)
        if revision == NO_MASK and mask.layer == PROPOSED:  # it came meanwhile, and will lie under the edit
            return Mask(frame, None, np.zeros(self.shape, bool))
        if revision != mask.revision:
            raise Stale(f"Frame {frame + 1} was changed meanwhile, as in another tab, and is kept as it is now.")
        return mask

    def apply(self, change: Change) -> tuple[Mask, Change]:
        """Saves it. Returns the mask that then counts, and the change that undoes this one."""
        t_ns, layer = self.stamps[change.frame], change.layer
        with self._lock:
            self.seen(change.frame, change.revision)
            try:
                before = self.labels.read(t_ns, layer)
            except VectionError:  # absent, or damaged
                before = None
            if change.packed is None:
                self.labels.delete(t_ns, layer)
            else:
                self.labels.write(t_ns, np.frombuffer(zlib.decompress(change.packed), bool).reshape(self.shape), layer)
            mask = self.read(change.frame)
        return mask, Change.of(mask, layer, before)

    def propose(self, frame: int, moving: Array) -> None:
        """An earlier proposal stays: the user may be looking at it."""
        with self._lock:
            if not self.labels.has(self.stamps[frame], PROPOSED):
                self.labels.write(self.stamps[frame], moving, PROPOSED)
                self.read(frame)

    def resume(self) -> int:
        """Where work goes on: the first frame that is not reviewed, from the one that was edited last."""
        frames = {t_ns: frame for frame, t_ns in enumerate(self.stamps)}
        last = next((frames[t_ns] for t_ns in reversed(self.labels.edited()) if t_ns in frames), 0)
        onwards = chain(range(last, len(self.stamps)), range(last))
        return next((frame for frame in onwards if self.states[frame] != REVIEWED), last)
