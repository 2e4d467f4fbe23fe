"""Notices when a path that rests on the images alone is not to be believed, and says why."""

from collections.abc import Callable

from vection.data.alerts import Alerts
from vection.data.spells import Spells
from vection.data.verdict import Doubt
from vection.motion.classifier import DECISIVE, Explanation

PATIENCE_S = 1.0
ILL_HELD_M = 0.03  # more than the tracked motion alone allows: the landmarks have added nothing
ADVICE = "An IMU would tell them apart."
UNDECIDED = f"The view held two motions, and nothing showed which was the world's. {ADVICE}"
ILL_HELD = (
    "Too little that stands still was in view to hold the pose, as when movers hide it. An IMU would bridge that."
)
FOLLOWED = f"What was taken for the world turned out to move, and may have done so for long. {ADVICE}"
LOST = "Tracking was lost, since too little that stands still could be followed."
OFFSET = "These poses are offset from earlier ones: tracking was lost, and no earlier place was found again."


class Health:
    def __init__(self) -> None:
        self.alerts = Alerts()
        self._undecided = Spells(UNDECIDED, doubtful_s=PATIENCE_S)
        self._ill_held = Spells(ILL_HELD, doubtful_s=PATIENCE_S / 5)
        self._lost = Spells(LOST, doubtful_s=PATIENCE_S / 4, bad_s=PATIENCE_S)
        self._doubts: list[Doubt] = []
        self._breaks: list[int] = []
        self._first_ns = self._latest_ns = 0

    def note_frame(self, t_ns: int, is_lost: bool) -> None:
        self._first_ns, self._latest_ns = self._first_ns if self.alerts.seconds(t_ns) else t_ns, t_ns
        self._lost.watch(is_lost, t_ns)

    def note_state(self, t_ns: int, explanation: Explanation, sigma_m: float) -> None:
        """`sigma_m` is of the state's position against the keyframes."""
        self._ill_held.watch(sigma_m > ILL_HELD_M, t_ns)
        self._undecided.watch(-DECISIVE / 2 < explanation.log_odds < DECISIVE, t_ns)
        if explanation.log_odds > DECISIVE and explanation.static and not explanation.static.was_trusted:
            self._doubts.append(Doubt(self._first_ns, t_ns, "doubtful", FOLLOWED))

    def restarted(self, t_ns: int) -> None:
        self._breaks.append(t_ns)
        self.alerts.tell(t_ns, "tracking starts afresh after being lost, and is off until a place is known again.")

    def doubts(self, is_bridged: Callable[[int], bool]) -> tuple[Doubt, ...]:
        """`is_bridged` says whether a place from before some time was found again after it."""
        offset = [Doubt(t_ns, self._latest_ns, "doubtful", OFFSET) for t_ns in self._breaks if not is_bridged(t_ns)]
        return (*self._doubts, *offset, *self._undecided.doubts, *self._ill_held.doubts, *self._lost.doubts)
