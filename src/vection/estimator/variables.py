"""Keyed variables. A key is a kind and a time. Those of one kind are one block, which the kernels take whole."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass
from itertools import accumulate
from typing import NamedTuple

import numpy as np

from vection.geometry import Array
from vection.geometry.poses import local_coordinates, retract


@dataclass(frozen=True, eq=False)
class Kind:
    size: int
    """Of a step."""
    retract: Callable[[Array, Array], Array] = np.add
    local_coordinates: Callable[[Array, Array], Array] = np.subtract


POSE = Kind(6, retract, local_coordinates)
"""`T_world_rig`. A step is a rotation vector, then a translation."""
SPEED_AND_BIAS = Kind(10)
"""Velocity in the world, then the biases: the gyro's, the accelerometer's, and how far their clock is ahead."""
SLIP = Kind(3)
"""The rig's position among the trusted landmarks, less that in the world. It is zero unless they have moved."""

Key = tuple[Kind, int]


class Block(NamedTuple):
    t_ns: Array
    values: Array


class Variables:
    """They never change: each method returns others. A step has the blocks' columns, in their order."""

    def __init__(self, blocks: dict[Kind, Block]) -> None:
        self.blocks = blocks
        *starts, self.size = accumulate((kind.size * len(block.t_ns) for kind, block in blocks.items()), initial=0)
        self._starts = dict(zip(blocks, starts, strict=True))

    @classmethod
    def single(cls, t_ns: int, values: dict[Kind, Array]) -> "Variables":
        return cls({kind: Block(np.array([t_ns]), value[None]) for kind, value in values.items()})

    def __getitem__(self, kind: Kind) -> Block:
        return self.blocks[kind]

    def __contains__(self, kind: Kind) -> bool:
        return kind in self.blocks

    def columns(self, kind: Kind, t_ns: Array) -> Array:
        """(N, kind.size), of the variables of this kind at these times."""
        return (self._starts[kind] + kind.size * self[kind].t_ns.searchsorted(t_ns))[:, None] + np.arange(kind.size)

    def columns_of(self, some: "Variables") -> Array:
        return np.concatenate([self.columns(kind, block.t_ns) for kind, block in some.blocks.items()], axis=None)

    def appended(self, t_ns: int, values: dict[Kind, Array]) -> "Variables":
        later = {
            kind: Block(np.append(self[kind].t_ns, t_ns), np.concatenate([self[kind].values, value[None]]))
            for kind, value in values.items()
        }
        return Variables(self.blocks | later)

    def replaced(self, kind: Kind, values: Array) -> "Variables":
        return Variables(self.blocks | {kind: Block(self[kind].t_ns, values)})

    def chosen(self, flags: Array) -> "Variables":
        """Those that have a flagged column."""
        blocks = {}
        for kind, block in self.blocks.items():
            if (rows := self._part(flags, kind).any(axis=1)).any():
                blocks[kind] = Block(block.t_ns[rows], block.values[rows])
        return Variables(blocks)

    def flags(self, keys: Iterable[Key]) -> Array:
        """Which columns are of these keys."""
        flags = np.zeros(self.size, bool)
        for kind, t_ns in keys:
            self._part(flags, kind)[self[kind].t_ns.searchsorted(t_ns)] = True
        return flags

    def retracted(self, step: Array) -> "Variables":
        blocks = self.blocks.items()
        return Variables({kind: Block(t, kind.retract(values, self._part(step, kind))) for kind, (t, values) in blocks})

    def step_from(self, origin: "Variables") -> Array:
        """The step that takes `origin`, which may have fewer keys, to these values."""
        steps = [
            kind.local_coordinates(self[kind].values[self[kind].t_ns.searchsorted(t_ns)], values)
            for kind, (t_ns, values) in origin.blocks.items()
        ]
        return np.concatenate(steps, axis=None)

    def _part(self, vector: Array, kind: Kind) -> Array:
        start = self._starts[kind]
        return vector[start : start + kind.size * len(self[kind].t_ns)].reshape(-1, kind.size)
