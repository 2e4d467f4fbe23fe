"""The simulated rig, and the faults of its IMU and its image sensors."""

from collections.abc import Iterable, Iterator

import cv2
import numpy as np
from numpy.random import Generator, default_rng

from vection.data.frame import ImuSamples
from vection.data.rig import Camera, Imu, Rig
from vection.geometry import Array
from vection.geometry.lens import LensModel
from vection.geometry.poses import invert, pose, so3_exp
from vection.simulation.motion import Motion, derivatives, waves

GRAVITY = np.array([0, 0, -9.81])
IMU = Imu(rate_hz=200, gyro_noise=1.7e-4, gyro_walk=2e-5, accel_noise=2e-3, accel_walk=3e-3)
IMU_PERIOD_NS = round(1e9 / IMU.rate_hz)
BIAS_SIGMAS = (0.01, 0.05)  # rad/s and m/s², when switched on
BLUR_PX, GRAIN = 0.5, 1.5

T_HEAD_CAMERA = pose(np.array([[0.0, 0, 1], [-1, 0, 0], [0, -1, 0]]), np.zeros(3))
"""The *head* is the first camera, with x ahead, y to the left and z up. Scenes move the head."""

# The focal length in image widths, and the distortion.
LENSES = {
    "radial-tangential": (0.61, (-0.28, 0.07, 3e-4, -2e-4)),
    "equidistant": (0.42, (4e-3, 8e-3, -4e-3, 6e-4)),
}


def make_rig(rng: Generator, width: int, height: int, lens: LensModel) -> Rig:
    """An unrectified pair, toed in by about a degree, with the IMU on its side between them."""
    focal, distortion = LENSES[lens]
    focal *= max(width, np.hypot(width, height) / 1.19) * rng.uniform(0.97, 1.03)  # tall images keep their corners
    T_rig_first = pose(so3_exp(rng.normal([0, 0, np.pi / 2], 0.03)), rng.normal([-0.02, -0.06, 0.01], 0.005))
    toe, baseline = rng.normal([0, -0.02, 0], 0.005), rng.normal([0.11, 0, 0], [0.005, 0.001, 0.001])
    cameras = [
        Camera(
            width=width,
            height=height,
            intrinsics=(*focal * rng.normal(1, 0.002, 2), *np.array([width, height]) * rng.uniform(0.485, 0.515, 2)),
            model=lens,
            distortion=tuple(distortion * rng.uniform(0.97, 1.03, 4)),
            T_rig_camera=T_rig_camera,
        )
        for T_rig_camera in (T_rig_first, T_rig_first @ pose(so3_exp(toe), baseline))
    ]
    return Rig(cameras=tuple(cameras), imu=IMU)


def head_on_rig(rig: Rig) -> Array:
    """`T_rig_head`."""
    return rig.cameras[0].T_rig_camera @ invert(T_HEAD_CAMERA)


def feel(motion: Motion, stamps_ns: Iterable[int], rng: Generator | None) -> Iterator[tuple[ImuSamples, Array]]:
    """For each frame, the IMU's samples since the last one, and its biases. Without `rng` the IMU is perfect."""
    noise = np.repeat([IMU.gyro_noise, IMU.accel_noise], 3) * np.sqrt(IMU.rate_hz)
    walk = np.repeat([IMU.gyro_walk, IMU.accel_walk], 3) / np.sqrt(IMU.rate_hz)
    bias = rng.normal(0, np.repeat(BIAS_SIGMAS, 3)) if rng else np.zeros(6)
    first = 0
    for stamp_ns in stamps_ns:
        t_ns = np.arange(first, stamp_ns // IMU_PERIOD_NS + 1) * IMU_PERIOD_NS
        first += len(t_ns)
        poses, rates, accelerations = derivatives(motion, t_ns / 1e9)
        R_rig_world = poses[:, :3, :3].mT
        gyro = (R_rig_world @ rates[:, :3, :3])[:, [2, 0, 1], [1, 2, 0]]
        accel = np.einsum("nij,nj->ni", R_rig_world, accelerations[:, :3, 3] - GRAVITY)
        readings = np.hstack([gyro, accel])
        if rng:
            biases = bias + np.cumsum(rng.normal(0, walk, readings.shape), axis=0)
            readings += rng.normal(biases, noise)
            bias = biases[-1]
        yield ImuSamples(t_ns=t_ns, gyro=readings[:, :3], accel=readings[:, 3:]), bias


def soften(image: Array) -> Array:
    return cv2.GaussianBlur(image, (3, 3), BLUR_PX)


class ImageSensor:
    """Turns light into 8 bits, with a lens's softness and, if asked, grain and a wandering exposure.

    `noise` scales the usual grain.
    """

    def __init__(self, rng: Generator, camera: Camera, *, noise: float, exposure: bool) -> None:
        self._seed = int(rng.integers(2**62))
        self._log_gain = waves(rng, 0.3 * exposure, (3, 12))
        # Fresh numbers for every image would cost half as much as drawing it; each takes a stretch of these.
        self._grain = GRAIN * noise * rng.standard_normal(2 * camera.width * camera.height, np.float32)

    def capture(self, grey: Array, t_ns: int) -> Array:
        start = default_rng([self._seed, t_ns % 2**63]).integers(grey.size)
        grain = self._grain[start : start + grey.size].reshape(grey.shape)
        gain = float(np.exp(self._log_gain(np.array(t_ns / 1e9))))
        return cv2.addWeighted(soften(grey), gain, grain, 1, 0, dtype=cv2.CV_8U)
