"""What the sensors measured at one moment."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Self

import numpy as np

from vection.data.detections import checked_detections, checked_keypoints
from vection.data.errors import VectionError
from vection.geometry import Array


@dataclass(frozen=True, eq=False, kw_only=True)
class ImuSamples:
    """IMU readings in order of time, a row each."""

    t_ns: Array
    gyro: Array
    """N x 3, rad/s."""
    accel: Array
    """N x 3, m/s². At rest it points up."""

    def __post_init__(self) -> None:
        try:
            t_ns, gyro, accel = np.asarray(self.t_ns), np.asarray(self.gyro, float), np.asarray(self.accel, float)
        except (TypeError, ValueError) as error:
            raise VectionError(f"The IMU samples are not arrays of numbers ({error}). Give NumPy arrays.") from None
        if not t_ns.size + gyro.size + accel.size:
            t_ns, gyro, accel = np.empty(0, np.int64), np.empty((0, 3)), np.empty((0, 3))
        if t_ns.ndim != 1 or t_ns.dtype.kind not in "iu":
            raise VectionError(f"The IMU's t_ns is {t_ns.dtype} {t_ns.shape}. Give a row of integer nanoseconds.")
        if not gyro.shape == accel.shape == (len(t_ns), 3):
            raise VectionError(
                f"There are {len(t_ns)} IMU stamps, but gyro is {gyro.shape} and accel is {accel.shape}. "
                f"Give both as ({len(t_ns)}, 3)."
            )
        for name, value in {"t_ns": t_ns.astype(np.int64, copy=False), "gyro": gyro, "accel": accel}.items():
            object.__setattr__(self, name, value)

    def __len__(self) -> int:
        return len(self.t_ns)

    def __getitem__(self, rows: slice | Array) -> Self:
        return type(self)(t_ns=self.t_ns[rows], gyro=self.gyro[rows], accel=self.accel[rows])


@dataclass(frozen=True, eq=False, kw_only=True)
class Frame:
    """The images of one moment, and the IMU samples since the last frame."""

    t_ns: int
    images: Sequence[Array | None]
    """One per camera: 8- or 16-bit, grey or BGR. None where a camera's image is missing."""
    imu: ImuSamples | None = None
    depth: Array | None = None
    """Floats: metres along the first camera's axis, at its pixels or at fewer; or the `depth_camera`'s. 0 or NaN
    where unknown."""
    ignore: Array | None = None
    """Nothing is tracked where this is not 0. It is stretched to the first image's size."""
    detections: Array | None = None
    """N x 5, for `road`: x1, y1, x2, y2 of each car's box in the first image, and its score from 0 to 1.
    A box that overhangs the image is clipped."""
    keypoints: Array | None = None
    """N x 36 x 3: u, v and a confidence from 0 to 1, in place of the network's. NaN for a car that has none."""

    def __post_init__(self) -> None:
        if not isinstance(self.t_ns, int | np.integer) or not abs(int(self.t_ns)) < 2**62:
            raise VectionError(f"The frame's t_ns is {self.t_ns!r}. Give integer nanoseconds.")
        if not isinstance(self.images, tuple | list):
            raise VectionError("The frame's images are not a list. Give a list with one array per camera.")
        if not isinstance(self.imu, ImuSamples | None):
            raise VectionError(f"The frame's imu is a {type(self.imu).__name__}. Give a vection.ImuSamples.")
        object.__setattr__(self, "t_ns", int(self.t_ns))
        if self.detections is not None:
            shape: tuple[int, ...] = getattr(self.images[0], "shape", ()) if self.images else ()
            size = (shape[1], shape[0]) if len(shape) > 1 else None
            object.__setattr__(self, "detections", checked_detections(self.detections, size))
        if self.keypoints is not None:
            object.__setattr__(self, "keypoints", checked_keypoints(self.keypoints, self.detections))


@dataclass(frozen=True, eq=False, kw_only=True)
class PreparedFrame(Frame):
    """As the methods take it: images in 8-bit grey, depth in float32 at the first image's pixels, and the frame and
    its IMU samples on one mended clock."""

    colour: Array | None = None
    """The first image, if it came as 8-bit BGR."""

    def __post_init__(self) -> None:
        """It is made from a `Frame`, which has been checked."""
