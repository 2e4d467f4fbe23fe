"""Typed access to a calibration's entries, whichever dialect it is in."""

import reprlib
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import Any, Self

import numpy as np

from vection.data.errors import VectionError
from vection.data.rig import Camera, Imu
from vection.geometry import Array
from vection.geometry.lens import LensModel
from vection.io.text import read_yaml


@dataclass(frozen=True)
class Section:
    """Part of a file. Its errors name the file and the key."""

    where: str
    entries: Mapping[str, Any]

    @classmethod
    def read(cls, path: Path) -> Self:
        return cls(str(path), read_yaml(path))

    def __contains__(self, key: str) -> bool:
        return key in self.entries

    def section(self, key: str) -> Self:
        if not isinstance(self._entry(key), dict):
            raise VectionError(f"{self.where}: '{key}' is not a section. Indent its keys below it.")
        return type(self)(f"{self.where}, {key}", self.entries[key])

    def choice(self, key: str, choices: tuple[str, ...]) -> str:
        value = self._entry(key)
        if not isinstance(value, str) or value.strip().lower() not in choices:
            raise VectionError(
                f"{self.where}: '{key}' is {reprlib.repr(value)}, which is not supported. "
                f"Use one of: {', '.join(choices)}."
            )
        return value.strip().lower()

    def numbers(self, key: str, count: int | None = None) -> Array:
        """A number, a list, a list of rows, or a matrix with `data`: flattened."""
        value = self._entry(key)
        value = value.get("data") if isinstance(value, dict) else value
        try:
            numbers = np.array([float(item) for row in _listed(value) for item in _listed(row)])
        except (TypeError, ValueError):
            numbers = np.array([np.nan])
        if not np.isfinite(numbers).all() or count not in (None, len(numbers)):
            wanted = "a number" if count == 1 else f"a list of {count or 'finite'} numbers"
            raise VectionError(f"{self.where}: '{key}' is {reprlib.repr(value)}. Give {wanted}, with decimal points.")
        return numbers

    def number(self, key: str) -> float:
        return float(self.numbers(key, 1)[0])

    def named(self, keys: str, prefix: str = "") -> list[float]:
        """The numbers under several keys, such as "fx fy cx cy"."""
        return [self.number(prefix + key) for key in keys.split()]

    def optional(self, key: str, default: float = 0.0) -> float:
        return self.number(key) if key in self else default

    def text(self, key: str) -> str | None:
        value = self.entries.get(key)
        return value.strip() or None if isinstance(value, str) else None

    def noise(self, keys: Mapping[str, str]) -> dict[str, float]:
        """Those of `Imu`'s keywords that are given. `keys` has this dialect's name for each."""
        figures = {name: self.number(key) for name, key in keys.items() if key in self}
        with self.blamed():
            Imu(rate_hz=1, **figures)
        return figures

    def camera(
        self,
        size: Sequence[float] | Array,
        intrinsics: Sequence[float] | Array,
        model: LensModel,
        distortion: Sequence[float] | Array,
        T_rig_camera: Array,
    ) -> Camera:
        width, height = (int(side) if abs(side) < 1e9 and side == int(side) else side for side in map(float, size))
        with self.blamed():
            return Camera(
                width=width,  # type: ignore[arg-type]  # Camera refuses a fraction
                height=height,  # type: ignore[arg-type]
                intrinsics=tuple(map(float, intrinsics)),
                model=model,
                distortion=tuple(map(float, distortion)),
                T_rig_camera=T_rig_camera,
            )

    def transform(self, key: str) -> Array:
        """A 4x4 matrix, whose last row may be left out."""
        numbers = self.numbers(key)
        T = (np.append(numbers, [0, 0, 0, 1]) if len(numbers) == 12 else self.numbers(key, 16)).reshape(4, 4)
        orthonormal = np.allclose(T[:3, :3] @ T[:3, :3].T, np.eye(3), atol=0.02)
        if not (orthonormal and np.linalg.det(T) > 0 and np.allclose(T[3], (0, 0, 0, 1))):
            raise VectionError(
                f"{self.where}: '{key}' is not a rigid transform. "
                "Give it row by row, with a rotation at the top left and 0, 0, 0, 1 as its last row."
            )
        return T

    @contextmanager
    def blamed(self) -> Iterator[None]:
        try:
            yield
        except VectionError as error:
            raise VectionError(f"{self.where}: {error}") from None

    def _entry(self, key: str) -> Any:
        if key not in self.entries:
            raise VectionError(f"{self.where} has no '{key}'. Add it, or use a complete calibration.")
        return self.entries[key]


def _listed(value: Any) -> list[Any]:
    return value if isinstance(value, list) else [value]
