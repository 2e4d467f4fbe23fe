"""Typed access to a calibration's entries, whichever dialect it is in."""

import os
import re
import reprlib
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from itertools import takewhile
from pathlib import Path
from typing import Any, Self

import numpy as np

from vection.data.errors import VectionError
from vection.data.rig import Camera, Imu, rigid_pose
from vection.geometry import Array
from vection.geometry.lens import COEFFICIENTS, LensModel
from vection.geometry.poses import pose
from vection.io.text.documents import read_yaml

MAX_CAMERAS = 32
MAX_NUMBER = 1e19  # above any time in nanoseconds, and far below where products overflow
MIN_FOCAL_PX = 10
YES, NO = ("1", "true", "yes", "on"), ("0", "false", "no", "off")
_NAMES = reprlib.Repr()
_NAMES.maxstring = 200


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

    def optional_section(self, key: str) -> Self:
        return self.section(key) if key in self else type(self)(self.where, {})

    def spelling(self, *names: str) -> str:
        """The key that the file has for one of these, whatever its letter case and underscores; or else the first."""
        keys = {_bare(key): key for key in self.entries}
        return next((name if name in self else keys[_bare(name)] for name in names if _bare(name) in keys), names[0])

    def sections(self, key: str) -> list[Self]:
        """A list, with one section for each camera. An item that has no names is under `key`."""
        items = self._entry(key)
        if not isinstance(items, list) or not 0 < len(items) <= MAX_CAMERAS:
            raise VectionError(f"{self.where}: '{key}' is {reprlib.repr(items)}. List 1 to {MAX_CAMERAS} cameras.")
        return [
            type(self)(f"{self.where}, {key} {index}", item if isinstance(item, dict) else {key: item})
            for index, item in enumerate(items)
        ]

    def numbered(self, pattern: str) -> list[str]:
        """The keys that a pattern such as "cam{}" gives, from 0 up to the first that is absent."""
        keys = list(takewhile(self.__contains__, map(pattern.format, range(MAX_CAMERAS + 1))))
        if len(keys) > MAX_CAMERAS:
            raise VectionError(f"{self.where} has over {MAX_CAMERAS} cameras. Keep those that you track with.")
        return keys

    def file(self, key: str, folder: Path) -> Self:
        """The YAML file that an entry names. If it is not there, one of that name in `folder` will do."""
        name = self.text(key) or ""
        for path in (folder / name, folder / name.replace("\\", "/").rpartition("/")[2]):
            if os.path.isfile(path):  # noqa: PTH113 (Path.is_file raises on a name that is too long)
                return self.read(path)
        raise VectionError(
            f"{self.where}: '{key}' is {_NAMES.repr(self._entry(key))}, which is no file in {folder}. Copy it there."
        )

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
        if not (abs(numbers) < MAX_NUMBER).all() or count not in (None, len(numbers)):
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

    def flag(self, key: str, default: bool = False) -> bool:
        return self.choice(key, (*YES, *NO)) in YES if key in self else default

    def text(self, key: str) -> str | None:
        value = self.entries.get(key)
        return value.strip() or None if isinstance(value, str) else None

    def noise(self, keys: Mapping[str, str]) -> dict[str, float]:
        """`Imu`'s keywords, as far as given. `keys` has this dialect's names. Of 3 axes, the worst counts."""
        given = {name: self.numbers(key) for name, key in keys.items() if key in self}
        figures = {
            name: float(axes.max()) if len(axes) == 3 else self.number(keys[name]) for name, axes in given.items()
        }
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
        longest = len(COEFFICIENTS[model][-1].split())
        if not np.any(distortion[longest:]):  # a list of fixed length is filled up with zeros
            distortion = distortion[:longest]
        with self.blamed():
            camera = Camera(
                width=width,  # type: ignore[arg-type]  # Camera refuses a fraction
                height=height,  # type: ignore[arg-type]
                intrinsics=tuple(map(float, intrinsics)),
                model=model,
                distortion=tuple(map(float, distortion)),
                T_rig_camera=T_rig_camera,
            )
        if min(camera.intrinsics[:2]) < MIN_FOCAL_PX:
            raise VectionError(f"{self.where}: the focal length is {min(camera.intrinsics[:2]):g}. Give it in pixels.")
        return camera

    def transform(self, key: str) -> Array:
        """A 4x4 matrix, whose last row may be left out."""
        numbers = self.numbers(key)
        T = (np.append(numbers, [0, 0, 0, 1]) if len(numbers) == 12 else self.numbers(key, 16)).reshape(4, 4)
        return self._rigid(key, T)

    def pose(self, rotation_key: str, position_key: str | None = None) -> Array:
        position = self.numbers(position_key, 3) if position_key else np.zeros(3)
        return self._rigid(rotation_key, pose(self.numbers(rotation_key, 9).reshape(3, 3), position))

    def _rigid(self, key: str, T: Array) -> Array:
        try:
            return rigid_pose(key, T)
        except VectionError:
            raise VectionError(
                f"{self.where}: '{key}' is not a rigid transform. "
                "Give it row by row, with a rotation at the top left and 0, 0, 0, 1 as its last row."
            ) from None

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


def _bare(key: str) -> str:
    return re.sub("[_ ]", "", key.lower())


def _listed(value: Any) -> list[Any]:
    return value if isinstance(value, list) else [value]
