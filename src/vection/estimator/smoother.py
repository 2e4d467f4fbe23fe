"""Hindsight: carries what was learned later back through the variables that have left the window.

Each marginalisation leaves a conditional, and substituting back through them gives the best estimate of every earlier
variable (Rauch, Tung and Striebel, 1965). MC-VIO's Eq. 14, which interpolates a bias, is one part of it.
"""

from collections import defaultdict
from typing import NamedTuple

import numpy as np

from vection.data.pose_log import PoseLog
from vection.estimator.variables import POSE, Block, Kind, Variables
from vection.geometry import Array
from vection.geometry.poses import local_coordinates, retract

LAG_NS = 40 * 10**9  # older poses are settled, which bounds the memory and the work at the end

Estimates = dict[Kind, dict[int, Array]]


class Conditional(NamedTuple):
    """The best step of some `variables`, as a linear function of the step of those that are `given`."""

    variables: Variables
    given: Variables
    gain: Array
    offset: Array

    def substitute(self, known: Estimates) -> None:
        """A variable that is not `known` was only considered, and has kept its value."""
        now = {
            kind: Block(t_ns, np.array(list(map(known[kind].get, t_ns.tolist(), values))))
            for kind, (t_ns, values) in self.given.blocks.items()
        }
        _note(known, self.variables.retracted(self.gain @ Variables(now).step_from(self.given) + self.offset))


class Smoother:
    def __init__(self) -> None:
        self._conditionals: list[Conditional] = []
        self._frames: dict[int, dict[int, Array]] = {}

    def add(self, conditional: Conditional) -> None:
        if self._frames and conditional.variables.size:
            self._conditionals.append(conditional)

    def add_frame(self, state_ns: int, t_ns: int, T_state_rig: Array) -> None:
        """Ties a frame to the state before it, or to its own if it is the first."""
        self._frames.setdefault(state_ns, {})[t_ns] = T_state_rig

    def keep_up(self, variables: Variables, settled: PoseLog) -> None:
        """Settles old frames, now and then."""
        first_ns = int(variables[POSE].t_ns[-1])
        if first_ns - next(iter(self._frames), first_ns) > 1.5 * LAG_NS:
            self.settle(variables, settled, first_ns - LAG_NS)

    def settle(self, variables: Variables, settled: PoseLog, before_ns: float = np.inf) -> None:
        """Gives `settled` the final `T_world_rig` of the frames of earlier states. `variables` are the window's."""
        known: Estimates = defaultdict(dict)
        _note(known, variables)
        for conditional in reversed(self._conditionals):
            conditional.substitute(known)
        poses = known[POSE]
        for state_ns in [t_ns for t_ns in self._frames if t_ns < before_ns and t_ns in poses]:
            frames = self._frames.pop(state_ns)
            T_world_state = poses[state_ns] if (T := settled.at(state_ns)) is None else T
            between = T_world_state @ np.array(list(frames.values()))
            if state_ns < (end_ns := max(frames)) and end_ns in poses:  # the next state: share out what it is missed by
                shares = (np.array(list(frames)) - state_ns) / (end_ns - state_ns)
                between = retract(between, shares[:, None] * local_coordinates(poses[end_ns], between[-1]))
            settled.merge(zip(frames, between, strict=True))
        late = (i for i, one in enumerate(self._conditionals) if _latest_ns(one.variables) >= before_ns)
        del self._conditionals[: next(late, len(self._conditionals))]


def _note(known: Estimates, variables: Variables) -> None:
    for kind, (t_ns, values) in variables.blocks.items():
        known[kind].update(zip(t_ns.tolist(), values, strict=True))


def _latest_ns(variables: Variables) -> int:
    return max(int(block.t_ns[-1]) for block in variables.blocks.values())
