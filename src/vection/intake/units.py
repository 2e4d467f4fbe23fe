"""Recognises an accelerometer in g and a gyro in deg/s, as the samples come."""

from dataclasses import replace

import cv2
import numpy as np

from vection.data.alerts import Alerts
from vection.data.frame import ImuSamples
from vection.data.rig import Camera
from vection.geometry import Array
from vection.geometry.poses import so3_log
from vection.geometry.two_views import fit_rotation

G, DEGREE = 9.80665, np.pi / 180
MAX_GYRO_RANGE = 2000 * DEGREE
SWING = 3.0  # times: by how much motion and shaking may change the length of gravity, over a moment
SAMPLES = 200  # that settle the accelerometer's unit
BRISK = 2.0  # rad/s: the images cannot miss such a turn, and can still measure it if it is deg/s
WILD = 10.0  # rad/s
RAISE = 1.1  # of what counts as brisk, after each look that tells nothing: so there are few
VOTES, CORNERS = 3, 60


class Units:
    def __init__(self, camera: Camera, alerts: Alerts) -> None:
        self._camera, self._alerts = camera, alerts
        self._gyro_scale = self._accel_scale = 1.0
        self._forces: list[float] = []
        self._before: tuple[int, Array] | None = None
        self._votes, self._brisk = 0, BRISK

    def converted(self, samples: ImuSamples, image: Array | None, t_ns: int) -> ImuSamples:
        """In rad/s and m/s², as far as is known by this frame."""
        if abs(self._votes) < VOTES and len(samples):
            self._judge_gyro(samples.gyro, image, t_ns)
        if len(self._forces) < SAMPLES:
            self._judge_accel(samples.accel, t_ns)
        if self._gyro_scale == self._accel_scale == 1:
            return samples
        return replace(samples, gyro=samples.gyro * self._gyro_scale, accel=samples.accel * self._accel_scale)

    def _judge_accel(self, accel: Array, t_ns: int) -> None:
        forces = np.hypot.reduce(accel, axis=1)
        self._forces += forces[(forces > 0) & (forces < np.inf)][:SAMPLES].tolist()
        force = sorted(self._forces)[len(self._forces) // 2] if self._forces else G
        self._accel_scale = G if 1 / SWING < force < SWING else 1
        if self._accel_scale == G:
            message = "the accelerometer reads about 1, which is taken for gravity in g. It is converted to m/s²."
            self._alerts.tell(t_ns, message, most=1)
        elif len(self._forces) >= SAMPLES and not 1 / SWING < force / G < SWING:
            message = f"the accelerometer reads {force:.3g}, which is not gravity. Give m/s², with gravity left in."
            self._alerts.tell(t_ns, message)

    def _judge_gyro(self, gyro: Array, image: Array | None, t_ns: int) -> None:
        """Only brisk readings are looked into, and only until the images have borne them out, or a 57th of them."""
        before, self._before = self._before, None
        if not np.abs(gyro).max() > self._brisk:
            return
        if not self._forces and len(gyro) >= VOTES and MAX_GYRO_RANGE < np.median(np.abs(gyro).max(axis=1)) < 2000:
            self._in_degrees("for no gyro reads so many rad/s", t_ns)
            return
        if image is None or not np.isfinite(gyro).all() or not np.abs(rate := gyro.mean(axis=0)).max() > self._brisk:
            return
        self._before = t_ns, image.copy()
        if before is None:
            return
        felt = rate @ self._camera.T_rig_camera[:3, :3] * (t_ns - before[0]) / 1e9
        vote = _vote(_turn(before[1], image, self._camera), felt, early=len(self._forces) < SAMPLES)
        self._votes, self._brisk = self._votes + vote, self._brisk * (1 if vote else RAISE)
        if self._votes >= VOTES:
            self._in_degrees("by the images' turns", t_ns)
        elif self._brisk > WILD:
            message = "the gyro's readings are wild for rad/s, and no images confirm another unit. Give rad/s."
            self._alerts.tell(t_ns, message, most=1)

    def _in_degrees(self, why: str, t_ns: int) -> None:
        self._gyro_scale, self._votes, self._before = DEGREE, VOTES, None
        self._alerts.tell(t_ns, f"the gyro is in deg/s, {why}. From here on it is converted to rad/s.")


def _vote(seen: Array | None, felt: Array, *, early: bool) -> int:
    """1 for deg/s, -1 for rad/s, or 0. Travel and movers add to the turn that is seen, so the bounds are wide.

    A unit is wrong from the start, so `early` the turns' sizes tell. Later their axes must agree too, lest a fault of
    the gyro pass for one.
    """
    if seen is None:
        return 0
    share = np.linalg.norm(seen) / np.linalg.norm(felt)
    aligned = seen @ felt > 0.5 * share * (felt @ felt)
    if DEGREE / 4 < share < 8 * DEGREE:
        return int(aligned or early)
    return -int(aligned and share > 1 / 4)


def _turn(before: Array, after: Array, camera: Camera) -> Array | None:
    """The rotation vector of `R_before_after`, if most corners are found again."""
    corners = cv2.goodFeaturesToTrack(before, CORNERS, 0.01, camera.width / 20)
    if corners is None:
        return None
    there, found, _ = cv2.calcOpticalFlowPyrLK(before, after, corners, corners.copy(), maxLevel=4)
    back = cv2.calcOpticalFlowPyrLK(after, before, there, there.copy(), maxLevel=4)[0]
    rays = camera.lens.rays(np.array([corners[:, 0], there[:, 0]], float))
    good = (found[:, 0] > 0) & (np.abs(back - corners).max(axis=(1, 2)) < 1) & np.isfinite(rays).all(axis=(0, 2))
    return so3_log(fit_rotation(*rays[:, good])) if good.sum() > max(len(good), CORNERS / 2) / 2 else None
