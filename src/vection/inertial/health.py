"""Notices when the input, or the estimate, is not to be believed, and says why."""

from collections.abc import Callable
from typing import Literal

from vection.data.alerts import BURST_NS, Alerts
from vection.data.estimate import Status
from vection.data.spells import Spells
from vection.data.verdict import Doubt
from vection.inertial.coasting import LASTING_M, Coasting
from vection.inertial.start import Obstacle
from vection.motion.classifier import DECISIVE, Explanation
from vection.settings import Settings

MAX_SILENCE_S = 0.2
PATIENCE_S = 3.0
SUSPECTS = "check the camera-IMU calibration, the IMU's units and the offset between their clocks"
OBSTACLES: dict[Obstacle, str] = {
    "points": "too few points can be followed and placed. Check the light, and the cameras' calibration.",
    "imu": f"nothing in view agrees with the IMU. Unless the whole view moves, {SUSPECTS}.",
    "scale": "one camera cannot find the scale at a steady velocity. Start at rest, or speed up and slow down.",
}
COASTED = (
    "Nothing still was in view, so the IMU alone gave the pose, and drifted. A view out of the vehicle would help."
)
COASTED_BY_MODE = "With `--conflict imu` the IMU alone gave the pose, and drifted. `selective` keeps what stands still."
UNDECIDED = (
    "The view held two motions, and the IMU could not tell which was the world's. "
    "It can once the one or the other changes its speed."
)
FOLLOWED = "The live poses followed a mover, which was found out late. The revised ones rest on the IMU there."
UNCONFIRMED = "All in view was found to move, and nothing still was seen again, so it may have done so for longer."
UNCHECKED = "Something moved while the IMU was too disturbed to tell it from the world. See the warnings on the IMU."
REVISED = "The live pose proved further off than its uncertainty allowed. Something may have moved unnoticed."
MISCALIBRATED = f"The camera and the IMU disagreed by a fixed function of the rig's own motion: {SUSPECTS}."
OFTEN_DENIED = f"The images denied the IMU again and again. Unless it is faulty, {SUSPECTS}."
DENIED = "the IMU felt a jolt that the images deny. It may have been struck, or saturated; the images are believed."

Failure = Literal["coasted", "paused", "ran away", "scale"]


class Health:
    def __init__(self, settings: Settings) -> None:
        self.alerts = Alerts()
        self._max_coast_s = settings.imu.max_coast_s
        self._coasting = Coasting(COASTED_BY_MODE if settings.conflict.mode == "imu" else COASTED)
        self._anchored_ns = self._started_ns = self._latest_ns = 0
        self._undecided = Spells(UNDECIDED, doubtful_s=PATIENCE_S)
        self._unchecked = Spells(UNCHECKED, doubtful_s=PATIENCE_S / 3)
        self._miscalibrated = Spells(MISCALIBRATED, doubtful_s=PATIENCE_S / 3)
        self._often_denied, self._denied_ns = Spells(OFTEN_DENIED, doubtful_s=PATIENCE_S), -BURST_NS
        self._doubts: list[Doubt] = []
        self._demoted_ns = 0, -1
        """The onset of the last mover that had been trusted, and when it was found out."""
        self._breaks: list[tuple[int, str]] = []
        self._obstacle: tuple[int, Obstacle] | None = None

    def note_imu(self, t_ns: int, dropped: int, silence_s: float) -> None:
        """Of how its samples arrive."""
        seconds, self._latest_ns = self.alerts.seconds(t_ns), t_ns
        if not seconds:
            self._anchored_ns = t_ns
        self.alerts.watch(dropped > 0, t_ns, "IMU samples were out of order or not numbers, and are left out.")
        silent = min(silence_s, seconds) > MAX_SILENCE_S
        advice = (
            "Check that the IMU and the camera share one clock" if silence_s > seconds else "The images carry on alone"
        )
        self.alerts.watch(silent, t_ns, f"no IMU samples are coming. {advice}.")

    def started(self, t_ns: int, sigma_m: float) -> None:
        self._doubts += self._unstarted(t_ns, "doubtful")
        self._anchored_ns, self._started_ns, self._obstacle = t_ns, t_ns, None
        self._coasting.restart(sigma_m)

    def failed_to_start(self, t_ns: int, obstacle: Obstacle) -> None:
        if (t_ns - self._anchored_ns) / 1e9 > PATIENCE_S:
            self._obstacle = self._anchored_ns, obstacle
            self.alerts.tell(t_ns, f"tracking cannot start: {OBSTACLES[obstacle]}", most=1)

    def note_frame(self, t_ns: int, status: Status, sigma_m: float) -> None:
        self._anchored_ns = t_ns if status == "tracking" else self._anchored_ns
        self._coasting.note(t_ns, status != "tracking", sigma_m)

    def note_state(self, t_ns: int, explanation: Explanation, revised_m: float, is_unchecked: bool) -> None:
        """`revised_m` is how far the solve has moved the state, if that is beyond three standard deviations.

        `is_unchecked` is whether something moves while the IMU cannot vouch for the trusted tracks.
        """
        cause, is_decisive = explanation.cause, explanation.log_odds > DECISIVE
        self._undecided.watch(explanation.static is not None and abs(explanation.log_odds) < DECISIVE, t_ns)
        self._unchecked.watch(is_unchecked, t_ns)
        self._miscalibrated.watch(cause == "calibration" and is_decisive, t_ns)
        if followed := cause == "mover" and is_decisive:
            self._demoted_ns = explanation.onset_ns, t_ns
        if revised_m > LASTING_M:
            first_ns = explanation.onset_ns if followed else self._anchored_ns
            self._doubts.append(Doubt(min(first_ns, t_ns), t_ns, "doubtful", FOLLOWED if followed else REVISED))
        if cause == "sensor" and is_decisive:
            self.denied(explanation.onset_ns)
        self._often_denied.watch(t_ns - self._denied_ns < BURST_NS, t_ns)

    def denied(self, t_ns: int) -> None:
        self._denied_ns = t_ns
        self.alerts.recur(t_ns, DENIED)

    def has_coasted_too_long(self, t_ns: int) -> bool:
        """A start may have been on a mover, so it is believed for little longer than it has been borne out."""
        confirmed_s = (self._anchored_ns - self._started_ns) / 1e9
        return (t_ns - self._anchored_ns) / 1e9 > min(self._max_coast_s, 2 * confirmed_s + PATIENCE_S)

    def lost(self, t_ns: int, failure: Failure) -> None:
        cause = {
            "coasted": f"nothing still was seen for {(t_ns - self._anchored_ns) / 1e9:.0f} s",
            "paused": "the camera and the IMU both paused",
            "ran away": f"the estimate ran away; {SUSPECTS}",
            "scale": "what gave the velocity has turned out to move",
        }[failure]
        self.alerts.tell(t_ns, f"lost, since {cause}. Tracking starts afresh from the last position.")
        if failure != "paused":
            self._doubts.append(Doubt(self._anchored_ns, t_ns, "bad", f"Tracking was lost, since {cause}."))
        self._breaks.append((t_ns, cause))
        self._anchored_ns = t_ns

    def doubts(self, is_bridged: Callable[[int], bool]) -> tuple[Doubt, ...]:
        """`is_bridged` says whether a place from before some time was found again after it."""
        offset = [
            Doubt(t_ns, self._latest_ns, "doubtful", f"These poses are offset from earlier ones, since {cause}.")
            for t_ns, cause in self._breaks
            if not is_bridged(t_ns)
        ]
        unstarted = self._unstarted(self._latest_ns, "bad")
        if self._anchored_ns <= self._demoted_ns[1]:
            offset.append(Doubt(self._demoted_ns[0], self._latest_ns, "doubtful", UNCONFIRMED))
        kinds = self._undecided, self._unchecked, self._miscalibrated, self._often_denied
        spells = [doubt for kind in kinds for doubt in kind.doubts]
        return *self._doubts, *offset, *unstarted, *self._coasting.doubts(is_bridged), *spells

    def _unstarted(self, t_ns: int, verdict: Literal["doubtful", "bad"]) -> list[Doubt]:
        if not self._obstacle:
            return []
        return [Doubt(self._obstacle[0], t_ns, verdict, f"Tracking could not start: {OBSTACLES[self._obstacle[1]]}")]
