"""Tracks the recording in the background, and proposes the geometric detector's masks, with hindsight."""

import threading
from bisect import bisect_left
from collections.abc import Generator
from concurrent.futures import CancelledError
from contextlib import closing, suppress
from itertools import takewhile
from typing import Self

from vection.data.errors import VectionError
from vection.io.recording import Recording
from vection.labelling.hindsight import Detection, with_hindsight
from vection.labelling.images import to_grey
from vection.labelling.masks import Masks
from vection.methods import MIN_IMU_RATE_HZ
from vection.settings import Settings
from vection.tracker import Tracker

SETTINGS = Settings(method="inertial", masks=True)


def tracker_for(recording: Recording) -> Tracker:
    imu = recording.rig.imu
    if imu is None or imu.rate_hz < MIN_IMU_RATE_HZ:
        raise VectionError(
            f"{recording.path} has {f'an IMU of only {imu.rate_hz:g} Hz' if imu else 'no IMU'}, and the detector that "
            f"labels train needs one of {MIN_IMU_RATE_HZ} Hz or more. Give its table or topic with --imu, "
            "or label a recording that has one."
        )
    return Tracker(recording.rig, SETTINGS)


class Proposer:
    """Works while its `with` block lasts."""

    def __init__(self, recording: Recording, tracker: Tracker, masks: Masks) -> None:
        self._recording, self._tracker, self._masks = recording, tracker, masks
        self.tracked = 0
        """How many frames it has passed."""
        self.fault = ""
        """Why it gave up, if it did."""
        self._failure: Exception | None = None
        self._stop, self._thread = threading.Event(), threading.Thread(target=self._work, name="vection-propose")

    def __enter__(self) -> Self:
        self._thread.start()
        return self

    def __exit__(self, *_: object) -> None:
        self._stop.set()
        self._thread.join()

    def _work(self) -> None:
        try:
            with suppress(CancelledError):
                self._propose()
        except Exception as error:  # labelling goes on without proposals
            self._failure = error
        if self._failure:
            cause = str(self._failure) or type(self._failure).__name__
            self.fault = f"Proposing stopped at frame {self.tracked + 1}: {cause}"

    def _propose(self) -> None:
        for frame, state in enumerate(self._masks.states):
            if state and not self._stop.is_set():
                self._masks.read(frame)  # which measures it for the timeline
        with closing(self._detections()) as detections:
            for t_ns, mask in with_hindsight(detections, self._recording.rig.cameras[0]):
                frame = bisect_left(self._masks.stamps, t_ns)
                if mask is not None:
                    self._masks.propose(frame, mask)
                self.tracked = frame + 1
        if not self._failure:
            self.tracked = len(self._recording)

    def _detections(self) -> Generator[Detection, None, None]:
        """A failure only ends them, so that the frames that wait for hindsight are still proposed."""
        try:
            with closing(iter(self._recording)) as frames:
                for frame in takewhile(lambda _: not self._stop.is_set(), frames):
                    estimate, image = self._tracker.track(frame), frame.images[0]
                    if image is not None and estimate.mask is not None:
                        yield Detection(frame.t_ns, to_grey(image), estimate.mask > 127, estimate.T_world_rig)
        except Exception as error:
            self._failure = error
        if self._stop.is_set():  # proposals are never replaced, so none is made with its hindsight cut short
            raise CancelledError
