"""What a calibration says, and the rig that it makes for a recording."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace

import numpy as np

from vection.data.errors import VectionError
from vection.data.rig import IMAGE_SIDES, MAX_CLOCK_OFFSET_S, Camera, Imu, Rig
from vection.geometry import Array
from vection.geometry.poses import invert
from vection.io.warnings import Warnings, counted

NOISE_NAMES = ("gyro_noise", "gyro_walk", "accel_noise", "accel_walk")
MAX_ROUNDING_PX = 1  # of a side, when an image is resized
MAX_OFF_CENTRE = 0.2  # of a side
KITTI_SIZES = ((1224, 370), (1242, 376))  # the least and the most: each day's images are cropped otherwise


@dataclass(frozen=True, eq=False, kw_only=True)
class Calibration:
    source: str
    """The file and its dialect, for messages."""
    cameras: tuple[Camera, ...]
    """`T_rig_camera` is in the IMU's frame if `places_imu`, else in the first camera's."""
    places_imu: bool = False
    gives_size: bool = True
    """If not, the cameras' sizes are guesses, which the images' replace."""
    noise: Mapping[str, float] = field(default_factory=dict)
    """`Imu`'s keywords, as far as they are given."""
    noise_per_sample: bool = False
    """Whether `noise` holds the deviations of one sample, which the IMU's rate turns into densities."""
    noise_disputed: bool = False
    """Whether there is none because the files beside it disagree."""
    clock_offset_s: float = 0.0
    """t_imu = t_camera + offset."""
    camera_topics: tuple[str | None, ...] = ()
    """One for each camera."""
    imu_topic: str | None = None
    depth_scale: float | None = None
    """The value of one metre in a depth image."""
    modes: tuple["Calibration", ...] = ()
    """The same cameras at other resolutions, each calibrated for itself."""
    left_out: tuple[str, ...] = ()
    """Warnings about what the file gives and the lenses cannot express."""

    def __post_init__(self) -> None:
        object.__setattr__(self, "camera_topics", self.camera_topics or (None,) * len(self.cameras))
        if not self.places_imu:
            object.__setattr__(self, "cameras", _from_first(self.cameras))
        if not abs(self.clock_offset_s) <= MAX_CLOCK_OFFSET_S:
            raise VectionError(f"{self.source}: the time offset is {self.clock_offset_s:g}. Give it in seconds.")

    def at(self, size: tuple[int, int]) -> "Calibration":
        """The mode whose images have this width and height, or else this one."""
        return next((mode for mode in self.modes if (mode.cameras[0].width, mode.cameras[0].height) == size), self)

    def rig(
        self,
        cameras: Sequence[int],
        sizes: Sequence[tuple[int, int]],
        imu_rate_hz: float | None,
        depth: bool,
        warnings: Warnings,
    ) -> Rig:
        """Of these cameras, whose images have these widths and heights. `imu_rate_hz` is None without an IMU."""
        if (mode := self.at(sizes[0])) is not self:
            return mode.rig(cameras, sizes, imu_rate_hz, depth, warnings)
        for warning in self.left_out:
            warnings.add(warning)
        picked = [self._fitted(index, size, warnings) for index, size in zip(cameras, sizes, strict=True)]
        if imu_rate_hz is not None:
            return Rig(cameras=tuple(picked), imu=self._imu(imu_rate_hz, warnings), depth=depth)
        return Rig(cameras=_from_first(picked), depth=depth)

    def _fitted(self, index: int, size: tuple[int, int], warnings: Warnings) -> Camera:
        if index not in range(len(self.cameras)):
            raise VectionError(
                f"{self.source} has {counted(len(self.cameras), 'camera')}, so none for camera {index}. "
                "Give a calibration of all the cameras, or choose fewer with --cameras."
            )
        camera, (width, height) = self.cameras[index], size
        if (width, height) == (camera.width, camera.height):
            return camera
        if not self.gives_size:
            if abs(np.divide(camera.intrinsics[2:], size) - 0.5).max() > MAX_OFF_CENTRE:
                warnings.add(
                    f"{self.source} gives no size, and puts the centre of camera {index} far from the middle of its "
                    f"images, which are {width} x {height}. Check that it was made at that size."
                )
            return replace(camera, width=width, height=height)
        sizes = f"has camera {index} at {camera.width} x {camera.height}, but its images are {width} x {height}"
        both = np.array([size, (camera.width, camera.height)])
        if (both == both.clip(*KITTI_SIZES)).all():
            warnings.add(f"{self.source} {sizes}. As is usual with KITTI, it is kept: check that it is this drive's.")
            return replace(camera, width=width, height=height)
        zoom_x, zoom_y = width / camera.width, height / camera.height
        if not has_shape(camera, size):
            fix = (
                "Give the width first, or turn the images as they were when calibrated"
                if (height, width) == (camera.width, camera.height)
                else "The shapes differ, so it cannot be rescaled. Calibrate in the mode that you record in"
            )
            raise VectionError(f"{self.source} {sizes}. {fix}.")
        warnings.add(f"{self.source} {sizes}. It was rescaled, which is right if they were resized, not cropped.")
        fx, fy, cx, cy = camera.intrinsics  # the image's corner, which stays put, is at -0.5
        intrinsics = (fx * zoom_x, fy * zoom_y, (cx + 0.5) * zoom_x - 0.5, (cy + 0.5) * zoom_y - 0.5)
        return replace(camera, width=width, height=height, intrinsics=intrinsics)

    def _imu(self, rate_hz: float, warnings: Warnings) -> Imu:
        if not self.places_imu:
            raise VectionError(
                f"{self.source} does not say where the IMU is. Give a calibration of camera and IMU together, "
                "such as the camchain-imucam.yaml that kalibr_calibrate_imu_camera writes, or use --imu none."
            )
        if self.noise_disputed:
            warnings.add(
                f"The IMU files beside {self.source} disagree, so typical noise figures are used. "
                "Keep only the right one there."
            )
        elif absent := [name for name in NOISE_NAMES if name not in self.noise]:
            which = "" if len(absent) == len(NOISE_NAMES) else f" ({', '.join(absent)})"
            warnings.add(
                f"The IMU's noise{which} is not given in or beside {self.source}, so typical figures are used."
            )
        scale = rate_hz**-0.5 if self.noise_per_sample else 1
        densities = {name: scale * figure for name, figure in self.noise.items()}
        return Imu(rate_hz=rate_hz, clock_offset_s=self.clock_offset_s, **densities)


def has_shape(camera: Camera, size: tuple[int, int]) -> bool:
    """Whether images of this width and height have the camera's shape."""
    zoom_x, zoom_y = size[0] / camera.width, size[1] / camera.height
    return abs(zoom_x - zoom_y) * min(camera.width, camera.height) <= MAX_ROUNDING_PX * max(1, zoom_x)


def guessed_size(centre: Sequence[float] | Array) -> tuple[float, float]:
    """For a file that gives none."""
    width, height = np.clip(2 * np.asarray(centre), IMAGE_SIDES[0], IMAGE_SIDES[-1]).round().tolist()
    return width, height


def _from_first(cameras: Sequence[Camera]) -> tuple[Camera, ...]:
    """The same cameras, with the first one's frame as the rig's."""
    T_first_rig = invert(cameras[0].T_rig_camera)
    mounts = [np.eye(4), *(T_first_rig @ camera.T_rig_camera for camera in cameras[1:])]
    return tuple(replace(camera, T_rig_camera=T) for camera, T in zip(cameras, mounts, strict=True))
