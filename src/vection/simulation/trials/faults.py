"""What goes wrong with real sensors, done to a good feed. The scene and the rig's true motion stay as they are.

Each fault takes a feed and a time, in seconds by the frames' stamps. Those that last throughout ignore the time.
"""

from collections.abc import Callable, Iterable, Iterator
from dataclasses import replace
from itertools import pairwise
from typing import NamedTuple

import cv2
import numpy as np
from numpy.random import default_rng

from vection.data.frame import Frame, ImuSamples
from vection.data.rig import Rig
from vection.geometry import Array
from vection.geometry.poses import invert
from vection.simulation.render import cast, pixel_rays
from vection.simulation.sensors import GRAIN
from vection.simulation.textures import make_textures

G = 9.81
HOUR_NS = 3600 * 10**9
PAUSE_S, DARK_S = 1.0, 1.5
NO_SAMPLES = ImuSamples(t_ns=np.empty(0), gyro=np.empty(0), accel=np.empty(0))


class Feed(NamedTuple):
    """What a `Tracker` is given. The frames may be good for one pass only."""

    rig: Rig
    frames: Iterable[Frame]


Fault = Callable[[Feed, float], Feed]


def knock(feed: Feed, at_s: float) -> Feed:
    """A blow of 10 g, which the mount's recoil cancels. Clipped at 4 g, it leaves about 1 m/s of false velocity."""

    def change(t: Array, imu: ImuSamples) -> ImuSamples:
        blow = 12.5 * G * _during(t, at_s + 0.03, 0.015) - 2.5 * G * _during(t, at_s, 0.075)
        return replace(imu, accel=np.clip(imu.accel + np.outer(blow, [1, 0.3, -0.2]), -4 * G, 4 * G))

    return _each_reading(feed, change)


def vibration(feed: Feed, at_s: float) -> Feed:
    """Four propellers shake the IMU throughout, past the accelerometer's range of 2 g."""
    rotors_hz, phases = np.array([113, 121, 134, 139]), default_rng(0).uniform(0, 2 * np.pi, (6, 4))

    def change(t: Array, imu: ImuSamples) -> ImuSamples:
        shake = np.sin(2 * np.pi * t[:, None, None] * rotors_hz + phases).sum(axis=-1)
        accel = np.clip(imu.accel + 0.6 * G * shake[:, 3:], -2 * G, 2 * G)
        return replace(imu, gyro=imu.gyro + 0.05 * shake[:, :3], accel=accel)

    return _each_reading(feed, change)


def clipped_gyro(feed: Feed, at_s: float) -> Feed:
    """The gyro's range is too small for the quickest tenth of the turning. This one reads the whole feed first."""
    frames = list(feed.frames)
    limit = np.quantile(np.abs(np.vstack([frame.imu.gyro for frame in frames if frame.imu])).max(axis=1), 0.9)
    return _each_reading(Feed(feed.rig, frames), lambda _, imu: replace(imu, gyro=np.clip(imu.gyro, -limit, limit)))


def zeros(feed: Feed, at_s: float) -> Feed:
    """The IMU reads 0 on every axis for 0.2 s."""

    def change(t: Array, imu: ImuSamples) -> ImuSamples:
        dead = _during(t, at_s, 0.2)[:, None]
        return replace(imu, gyro=np.where(dead, 0, imu.gyro), accel=np.where(dead, 0, imu.accel))

    return _each_reading(feed, change)


def frozen(feed: Feed, at_s: float) -> Feed:
    """The IMU repeats one reading for 0.4 s."""
    held = NO_SAMPLES

    def change(t: Array, imu: ImuSamples) -> ImuSamples:
        nonlocal held
        if not (stuck := _during(t, at_s, 0.4)[:, None]).any():
            return imu
        held = held or imu[stuck[:, 0]][:1]
        return replace(imu, gyro=np.where(stuck, held.gyro, imu.gyro), accel=np.where(stuck, held.accel, imu.accel))

    return _each_reading(feed, change)


def jolt(feed: Feed, at_s: float) -> Feed:
    """The accelerometer, within its range, feels a push of 1 m/s that never happened."""
    push = np.array([6, -8, 0])
    return _each_reading(feed, lambda t, imu: replace(imu, accel=imu.accel + np.outer(_during(t, at_s, 0.1), push)))


def imu_gaps(feed: Feed, at_s: float) -> Feed:
    """No samples come for 0.8 s, and soon afterwards for 0.2 s."""
    return _each_reading(feed, lambda t, imu: imu[~(_during(t, at_s, 0.8) | _during(t, at_s + 1.5, 0.2))])


def understated_noise(feed: Feed, at_s: float) -> Feed:
    """The IMU's noise figures are 30 times too small."""
    return _scaled_noise(feed, 1 / 30)


def overstated_noise(feed: Feed, at_s: float) -> Feed:
    """The IMU's noise figures are 200 times too large."""
    return _scaled_noise(feed, 200)


def dropped_frames(feed: Feed, at_s: float) -> Feed:
    """0.4 s of frames are lost, and from then on one in ten. Their IMU samples come with the next frame."""

    def frames() -> Iterator[Frame]:
        rng, waiting = default_rng(0), NO_SAMPLES
        for frame in feed.frames:
            waiting, since_s = _joined(waiting, frame.imu), frame.t_ns / 1e9 - at_s
            if since_s < 0 or (since_s >= 0.4 and rng.random() > 0.1):
                yield replace(frame, imu=waiting if feed.rig.imu else None)
                waiting = NO_SAMPLES

    return Feed(feed.rig, frames())


def arrival_stamps(feed: Feed, at_s: float) -> Feed:
    """Frames are stamped as they arrive, 2 to 20 ms late, with the IMU's samples up to then. The last is lost."""

    def frames() -> Iterator[Frame]:
        rng, sent_ns = default_rng(0), -(2**62)
        for frame, following in pairwise(feed.frames):
            t_ns = frame.t_ns + round(1e6 * min(2 + rng.exponential(5), 20))
            imu = _joined(frame.imu, following.imu)
            due = imu[(sent_ns < imu.t_ns) & (imu.t_ns <= t_ns)]
            yield replace(frame, t_ns=t_ns, imu=due if feed.rig.imu else None)
            sent_ns = t_ns

    return Feed(feed.rig, frames())


def pause(feed: Feed, at_s: float) -> Feed:
    """Neither frames nor samples come for a second, while the rig moves on."""
    rig, frames = _each_reading(feed, lambda t, imu: imu[(t < at_s) | (t >= at_s + PAUSE_S)])
    return Feed(rig, (frame for frame in frames if not at_s <= frame.t_ns / 1e9 < at_s + PAUSE_S))


def long_pause(feed: Feed, at_s: float) -> Feed:
    """A `pause` that lasts an hour more, and ends at the same place."""

    def later(frame: Frame) -> Frame:
        imu = frame.imu and replace(frame.imu, t_ns=frame.imu.t_ns + HOUR_NS)
        return replace(frame, t_ns=frame.t_ns + HOUR_NS, imu=imu)

    return Feed(feed.rig, (later(frame) if frame.t_ns / 1e9 >= at_s else frame for frame in pause(feed, at_s).frames))


def bonnet(feed: Feed, at_s: float) -> Feed:
    """A textured sheet is fixed 25 cm below the cameras and reaches a metre ahead, with true parallax and depth."""
    rng, first = default_rng(0), feed.rig.cameras[0]
    sheet = first.T_rig_camera @ np.array([[2, 0, -1], [0, 0, 0.25], [0, 1, 0], [0, 0, 1]])  # two edges and a corner
    looks = np.array([[[1000.0, 0, 0], [0, 500, 0]]]), np.array([[0, 0.7, 20]]), make_textures(rng, 1)
    views = [cast(pixel_rays(one), (invert(one.T_rig_camera) @ sheet)[None, :3], *looks) for one in feed.rig.cameras]
    depth = views[0].depth(pixel_rays(first))

    def cover(frame: Frame) -> Frame:
        images = [
            None if image is None else np.where(view.panels < 0, image, _grainy(view.grey, frame.t_ns, index))
            for index, (image, view) in enumerate(zip(frame.images, views, strict=True))
        ]
        return replace(frame, images=images, depth=None if frame.depth is None else np.where(depth, depth, frame.depth))

    return Feed(feed.rig, map(cover, feed.frames))


def burnt_in_clock(feed: Feed, at_s: float) -> Feed:
    """The date and the time are written across the top of every image, at the same pixels."""

    def write(image: Array, t_ns: int, index: int) -> Array:
        minutes, seconds = divmod(t_ns // 10**9, 60)
        text, scale = f"2031-05-17 09:{minutes:02}:{seconds:02}", image.shape[1] / 480
        corner = round(25 * scale), round(45 * scale)
        return cv2.putText(image.copy(), text, corner, cv2.FONT_HERSHEY_SIMPLEX, scale, (255,), 2, cv2.LINE_AA)

    return _each_image(feed, write)


def dark(feed: Feed, at_s: float) -> Feed:
    """The light fails for 1.5 s, and leaves grain. A depth camera has its own light."""

    def dim(image: Array, t_ns: int, index: int) -> Array:
        return _grainy(4 + image / 200, t_ns, index) if at_s <= t_ns / 1e9 < at_s + DARK_S else image

    return _each_image(feed, dim)


def _named(*faults: Fault) -> dict[str, Fault]:
    return {fault.__name__: fault for fault in faults}


IMU_FAULTS = _named(knock, vibration, clipped_gyro, zeros, frozen, jolt, imu_gaps, understated_noise, overstated_noise)
PAUSES = _named(pause, long_pause)
FAULTS = IMU_FAULTS | PAUSES | _named(dropped_frames, arrival_stamps, bonnet, burnt_in_clock, dark)


def _during(t: Array, start_s: float, seconds: float) -> Array:
    """Rounded to nanoseconds, so that a stretch holds the same number of samples wherever it starts."""
    since = np.round(t - start_s, 9)
    return (since >= 0) & (since < seconds)


def _each_reading(feed: Feed, change: Callable[[Array, ImuSamples], ImuSamples]) -> Feed:
    """`change` is given each frame's samples, and their times in seconds."""
    return Feed(feed.rig, (replace(one, imu=one.imu and change(one.imu.t_ns / 1e9, one.imu)) for one in feed.frames))


def _each_image(feed: Feed, change: Callable[[Array, int, int], Array]) -> Feed:
    """`change` is given each image, its stamp and its camera's index."""

    def changed(frame: Frame) -> Frame:
        images = [None if one is None else change(one, frame.t_ns, index) for index, one in enumerate(frame.images)]
        return replace(frame, images=images)

    return Feed(feed.rig, map(changed, feed.frames))


def _scaled_noise(feed: Feed, factor: float) -> Feed:
    imu, names = feed.rig.imu, ("gyro_noise", "gyro_walk", "accel_noise", "accel_walk")
    scaled = imu and replace(imu, **{name: factor * getattr(imu, name) for name in names})
    return Feed(replace(feed.rig, imu=scaled), feed.frames)


def _joined(first: ImuSamples | None, second: ImuSamples | None) -> ImuSamples:
    one, other = first or NO_SAMPLES, second or NO_SAMPLES
    return ImuSamples(**{name: np.concatenate([rows, getattr(other, name)]) for name, rows in vars(one).items()})


def _grainy(grey: Array, t_ns: int, index: int) -> Array:
    grain = GRAIN * default_rng([t_ns % 2**63, index]).standard_normal(grey.shape, np.float32)
    return np.clip(np.rint(grey + grain), 0, 255).astype(np.uint8)
