"""Notices when the input, or the estimate, is not to be believed, and says why."""

from typing import Literal

from vection.data.alerts import Alerts
from vection.data.estimate import Status
from vection.inertial.start import Obstacle
from vection.settings import ImuSettings

MAX_SILENCE_S = 0.2
PATIENCE_S = 3.0
ENDLESS_CONFLICT_S = 8.0
SUSPECTS = "check the camera-IMU calibration, the IMU's units and the offset between their clocks"
OBSTACLES: dict[Obstacle, str] = {
    "points": "too few points can be followed and placed. Check the light, and the cameras' calibration.",
    "imu": f"nothing in view agrees with the IMU. Unless the whole view moves, {SUSPECTS}.",
    "scale": "one camera cannot find the scale at a steady velocity. Start at rest, or speed up and slow down.",
}

Failure = Literal["coasted", "ran away", "jolted", "scale"]


class Health:
    def __init__(self, settings: ImuSettings) -> None:
        self.alerts = Alerts()
        self._max_coast_s = settings.max_coast_s
        self._anchored_ns = self._agreed_ns = self._latest_ns = 0

    def hear(self, t_ns: int, dropped: int, silence_s: float) -> None:
        """Takes note of how the IMU's samples arrive."""
        seconds = self.alerts.seconds(t_ns)
        if not seconds:
            self._anchored_ns = t_ns
        self.alerts.watch(dropped > 0, t_ns, "IMU samples were out of order or not numbers, and are left out.")
        silent = min(silence_s, seconds) > MAX_SILENCE_S
        advice = (
            "Check that the IMU and the camera share one clock" if silence_s > seconds else "The images carry on alone"
        )
        self.alerts.watch(silent, t_ns, f"no IMU samples are coming. {advice}.")

    def started(self, t_ns: int) -> None:
        self._anchored_ns = self._agreed_ns = t_ns

    def failed_to_start(self, t_ns: int, obstacle: Obstacle) -> None:
        if (t_ns - self._anchored_ns) / 1e9 > PATIENCE_S:
            self.alerts.tell(t_ns, f"tracking cannot start: {OBSTACLES[obstacle]}", most=1)

    def note(self, t_ns: int, status: Status, conflict: bool) -> None:
        if status == "tracking":
            self._anchored_ns = t_ns
        if status == "tracking" or not conflict:
            self._agreed_ns = t_ns
        self._latest_ns = t_ns
        self._watch_conflict(ENDLESS_CONFLICT_S)

    def finish(self) -> None:
        """A conflict that the recording does not outlast has had no chance to prove harmless."""
        self._watch_conflict(PATIENCE_S)

    def _watch_conflict(self, patience_s: float) -> None:
        self.alerts.watch(
            (self._latest_ns - self._agreed_ns) / 1e9 > patience_s,
            self._latest_ns,
            "the whole image has disagreed with the IMU for seconds, so the IMU alone gives the pose. "
            f"Unless the rig is in a vehicle with no view out, {SUSPECTS}.",
        )

    def has_coasted_too_long(self, t_ns: int) -> bool:
        return (t_ns - self._anchored_ns) / 1e9 > self._max_coast_s

    def lost(self, t_ns: int, failure: Failure) -> None:
        cause = {
            "coasted": f"nothing still was seen for {self._max_coast_s:g} s",
            "ran away": f"the estimate ran away; {SUSPECTS}",
            "jolted": "the IMU felt a jolt that the images do not bear out; it may have been struck, or saturated",
            "scale": "what gave the one camera its scale has turned out to move",
        }[failure]
        self.alerts.tell(
            t_ns, f"lost, since {cause}. Tracking starts afresh from the last position, which may be far off."
        )
        self._anchored_ns = t_ns
