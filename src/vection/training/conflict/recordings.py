"""Examples for the conflict networks, from labelled recordings."""

from collections.abc import Callable, Iterator, Sequence

import cv2
import numpy as np

from vection.data.errors import VectionError
from vection.inertial.conflict_map import Witness
from vection.intake.images import Greys
from vection.io.labels import PROPOSED, Labels
from vection.io.recording import Recording
from vection.methods import MIN_IMU_RATE_HZ
from vection.settings import Settings
from vection.tracker import Tracker
from vection.training.conflict.task import Example
from vection.vision.epipolar import HEIGHT, WIDTH

MAX_EXAMPLES = 4000  # of 250 kB each
HELD_OUT_SHARE = 0.2


class Lessons:
    """Reviewed masks are used where a recording has any, and else its model-labelled ones."""

    def __init__(self, labelled: Sequence[tuple[Recording, Labels]]) -> None:
        self._labelled, self._stamps = labelled, list[set[int]]()
        self.warnings: list[str] = []
        for recording, labels in labelled:
            if not recording.rig.imu or recording.rig.imu.rate_hz < MIN_IMU_RATE_HZ:
                raise VectionError(
                    f"{recording.path} has no IMU of {MIN_IMU_RATE_HZ} Hz or more, and the network learns from the "
                    "IMU's motion. Give one with --imu, or leave this recording out."
                )
            states = labels.states()
            if not (stamps := [t_ns for t_ns, state in states.items() if state != PROPOSED]):
                self.warnings.append(f"No mask in {labels.folder} is reviewed, so the model-labelled ones are learnt.")
                stamps = list(states)
            self._stamps.append(set(stamps[:: len(stamps) * len(labelled) // MAX_EXAMPLES + 1]))
        self.frames = 2 * sum(len(recording) for recording, _ in labelled)
        """How often `split` calls `on_frame`: each recording is tracked, and then read again."""

    def split(self, on_frame: Callable[[], object] = lambda: None) -> tuple[list[Example], list[Example]]:
        """What to learn from, and what to hold out: the last recording, or the end of the only one."""
        each = []
        for (recording, labels), stamps in zip(self._labelled, self._stamps, strict=True):
            each.append(list(_examples(recording, labels, stamps, on_frame)))
            if len(each[-1]) < 2:
                raise VectionError(
                    f"Fewer than two labelled frames of {recording.path} could be tracked. "
                    "Label more of it, after its first second, and look for faults with `vection check`."
                )
        if len(each) > 1:
            return [example for examples in each[:-1] for example in examples], each[-1]
        cut = int((1 - HELD_OUT_SHARE) * len(each[0]))
        return each[0][:cut], each[0][cut:]


def _examples(
    recording: Recording, labels: Labels, stamps: set[int], on_frame: Callable[[], object]
) -> Iterator[Example]:
    """The motion is the tracker's own, with its own errors. The truth is never read."""
    tracker = Tracker(recording.rig, Settings(method="inertial"))
    for frame in recording:
        tracker.track(frame)
        on_frame()
    path, witness = tracker.finish().trajectory, Witness(recording.rig.cameras)
    for frame in recording:
        first, *others = Greys().of(frame.images)
        witness.see(frame.t_ns, first)
        if frame.t_ns in stamps and (evidence := witness.evidence(frame.t_ns, others, path.at)):
            moving = labels.read(frame.t_ns).astype(np.float32)
            yield Example.of(evidence, cv2.resize(moving, (WIDTH, HEIGHT), interpolation=cv2.INTER_AREA) > 0.5)
        on_frame()
