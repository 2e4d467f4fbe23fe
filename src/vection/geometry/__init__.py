"""Rotations, poses and lenses. `T_a_b` is a 4x4 array that maps points from frame `b` to frame `a`."""

from typing import Any

from numpy.typing import NDArray

Array = NDArray[Any]
