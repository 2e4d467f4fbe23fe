"""One tab's edits. Each is on disk when it returns, and can be undone."""

from collections import deque
from collections.abc import Sequence

import numpy as np

from vection.data.errors import VectionError
from vection.geometry import Array
from vection.io.labels import CARRIED, REVIEWED, Layer
from vection.labelling import tools
from vection.labelling.images import Images
from vection.labelling.masks import Change, Mask, Masks, Stale

UNDO_STEPS = 1000


class Declined(VectionError):
    """There was nothing to do, so no work is lost."""


class Editor:
    """Each edit takes the frame and the revision that the user saw, and returns the mask to show."""

    def __init__(self, images: Images, masks: Masks) -> None:
        self._images, self._masks = images, masks
        self.undos, self.redos = deque[Change](maxlen=UNDO_STEPS), deque[Change]()

    def stroke(
        self, frame: int, revision: str, points: Sequence[tuple[float, float]], radius: float, *, moving: bool
    ) -> Mask:
        return self._paint(self._readable(frame, revision), tools.stroke(self._masks.shape, points, radius), moving)

    def region(self, frame: int, revision: str, point: tuple[float, float], *, moving: bool) -> Mask:
        neighbours = [self._images.grey(other) for other in (frame + 1, frame - 1) if self._images.has(other)]
        if not neighbours:
            raise Declined("A region is found by its motion, and this frame has no neighbour. Use the brush.")
        region = tools.region(self._images.grey(frame), neighbours, point)
        return self._paint(self._readable(frame, revision), region, moving)

    def accept(self, frame: int, revision: str) -> Mask:
        mask = self._labelled(frame, revision)
        return mask if mask.layer == REVIEWED else self._edit(mask, REVIEWED, mask.moving)

    def clear(self, frame: int, revision: str) -> Mask:
        return self._edit(self._masks.seen(frame, revision), REVIEWED, np.zeros(self._masks.shape, bool))

    def revert(self, frame: int, revision: str) -> Mask:
        """Takes the top mask away: a reviewed one, and the next time a carried one."""
        mask = self._masks.seen(frame, revision)
        if mask.layer is None or mask.layer not in (REVIEWED, CARRIED):
            raise Declined("This frame has no edit to revert.")
        return self._edit(mask, mask.layer, None)

    def carry(self, frame: int, revision: str, step: int) -> Mask:
        """To the next frame or the one before, as `step` is 1 or -1. It lies over that frame's proposal."""
        mask, to = self._labelled(frame, revision), frame + step
        if not self._images.has(to):
            raise Declined(f"There is no image {'after' if step > 0 else 'before'} this one to carry the mask to.")
        if (there := self._masks.read(to)).layer == REVIEWED:
            raise Declined(f"Frame {to + 1} is reviewed, and is kept. To carry the mask there, revert it first.")
        return self._edit(there, CARRIED, tools.carried(mask.moving, self._images.grey(frame), self._images.grey(to)))

    def undo(self) -> Mask:
        return self._restore(self.undos, self.redos, "undo")

    def redo(self) -> Mask:
        return self._restore(self.redos, self.undos, "redo")

    def _readable(self, frame: int, revision: str) -> Mask:
        if (mask := self._masks.seen(frame, revision)).fault:
            raise VectionError(f"{mask.fault} To start it afresh, press X.")
        return mask

    def _labelled(self, frame: int, revision: str) -> Mask:
        if (mask := self._readable(frame, revision)).layer is None:
            raise Declined("This frame has no mask. Paint one, or press X if nothing moves.")
        return mask

    def _paint(self, mask: Mask, shape: Array, moving: bool) -> Mask:
        if not shape.any():
            raise Declined("That was beside the image, so nothing was marked.")
        return self._edit(mask, REVIEWED, np.where(shape, moving, mask.moving))

    def _edit(self, mask: Mask, layer: Layer, moving: Array | None) -> Mask:
        mask, undo = self._masks.apply(Change.of(mask, layer, moving))
        self.undos.append(undo)
        self.redos.clear()
        return mask

    def _restore(self, source: deque[Change], opposite: deque[Change], verb: str) -> Mask:
        if not source:
            raise Declined(f"There is nothing to {verb}.")
        try:
            mask, inverse = self._masks.apply(source[-1])
        except Stale:
            source.pop()  # or it would bar the way to the edits of other frames
            raise
        source.pop()  # only now: after a failed write, it can be tried again
        opposite.append(inverse)
        return mask
