"""Tracks the recording in the background, and proposes the geometric detector's masks."""

import threading
from bisect import bisect_left
from contextlib import closing
from typing import Self

from vection.data.errors import VectionError
from vection.io.recording import Recording
from vection.labelling.editor import Editor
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

    def __init__(self, recording: Recording, tracker: Tracker, editor: Editor) -> None:
        self._recording, self._tracker, self._editor = recording, tracker, editor
        self.tracked = 0
        """How many frames it has passed."""
        self.fault = ""
        """Why it gave up, if it did."""
        self._stop, self._thread = threading.Event(), threading.Thread(target=self._work, name="vection-propose")

    def __enter__(self) -> Self:
        self._thread.start()
        return self

    def __exit__(self, *_: object) -> None:
        self._stop.set()
        self._thread.join()

    def _work(self) -> None:
        try:
            for frame, state in enumerate(self._editor.states):
                if state and not self._stop.is_set():
                    self._editor.survey(frame)
            self._track()
        except Exception as error:  # labelling goes on without proposals
            self.fault = f"Proposing stopped at frame {self.tracked + 1}: {str(error) or type(error).__name__}"

    def _track(self) -> None:
        with closing(iter(self._recording)) as frames:
            for frame in frames:
                if self._stop.is_set():
                    return
                estimate, index = self._tracker.track(frame), bisect_left(self._editor.stamps, frame.t_ns)
                # Without a pose the mask is blank, which is no evidence that nothing moves.
                if estimate.mask is not None and estimate.T_world_rig is not None:
                    self._editor.propose(index, estimate.mask > 127)
                self.tracked = index + 1
        self.tracked = len(self._recording)
