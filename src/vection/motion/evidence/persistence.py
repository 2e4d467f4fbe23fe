"""What there is to go by without an IMU: the grid's lasting labels, and the layout of the scene."""

import numpy as np

from vection.data.estimate import WORLD
from vection.estimator.window import Window
from vection.geometry import Array
from vection.motion.classifier import Explanation
from vection.motion.evidence.layout import layout_log_odds
from vection.motion.group import FEW_TRACKS, MAX_DISAGREEMENT, Group

LENIENT_DISAGREEMENT = 30.0  # with a world of few tracks, it may well be the one that errs
SURE_MOTION = 8000.0  # disagreement times trusted tracks
FEW_LOG_ODDS = 6.0  # for each factor of e by which a group has too few tracks to hold the pose


class Persistence:
    def __init__(self, window: Window, movers: list[Group]) -> None:
        self._window, self._landmarks = window, window.landmarks
        self.movers = movers
        """The groups that the grid, too, has seen move. They stay so until a well-seen world agrees with them."""

    def admits(self, group: Group) -> bool:
        trusted, own = self._landmarks.in_view(WORLD), self._landmarks.in_view(group.label)
        if group in self.movers:  # the poses may be no more than guesses by a large mover's own motion
            return not trusted < FEW_TRACKS <= own and group.disagreement < MAX_DISAGREEMENT
        return group.disagreement < (LENIENT_DISAGREEMENT if trusted < max(FEW_TRACKS, own) else MAX_DISAGREEMENT)

    def weigh(self, rivals: list[Group]) -> Explanation:
        return max(map(self._as_world, rivals), key=lambda one: one.log_odds, default=Explanation())

    def confirm(self, groups: list[Group], strayed: list[Group], on_moving_cells: Array) -> None:
        """Renews the `movers`, from the groups that have `strayed` and the rows that the grid has seen move."""
        landmarks, trusted = self._landmarks, self._landmarks.in_view(WORLD)
        self.movers = [
            group
            for group in groups
            if group in self.movers
            or group.just_demoted
            or (
                group in strayed
                and group.disagreement * min(trusted, 200) > SURE_MOTION
                and 2 * np.sum(landmarks.labels[on_moving_cells] == group.label) > landmarks.in_view(group.label)
            )
        ]

    def _as_world(self, group: Group) -> Explanation:
        shortfall = min(float(np.log(self._landmarks.in_view(group.label) / FEW_TRACKS)), 0)
        log_odds = layout_log_odds(self._landmarks, group.label) + FEW_LOG_ODDS * shortfall
        return Explanation("mover", log_odds, group.born_ns, group)
