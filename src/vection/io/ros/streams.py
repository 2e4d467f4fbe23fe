"""One pass over a bag: where each image lies, the IMU's samples, and the static frames. No image is kept."""

from array import array
from collections.abc import Generator, Sequence
from contextlib import closing
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from vection.data.errors import VectionError
from vection.data.frame import ImuSamples
from vection.geometry import Array
from vection.io.clocks import frames_in_order, samples_in_order
from vection.io.contents import ImageStream
from vection.io.images import Decoded
from vection.io.ros import realsense
from vection.io.ros.bag import Bag, Place
from vection.io.ros.pictures import encoding, pixels
from vection.io.ros.topics import IMU, TRANSFORMS, Choice, frame_of, of_type
from vection.io.ros.tree import StaticFrames
from vection.io.text.sensor_tables import merged, possible
from vection.io.warnings import Warnings, counted

LATE_NS = 5 * 10**9  # by how much a message may arrive after its time
SENSORS = ("angular_velocity", "linear_acceleration")


@dataclass
class _Log:
    frame: str
    encoding: str
    places: "array[int]" = field(default_factory=lambda: array("q"))
    values: "array[float]" = field(default_factory=lambda: array("d"))
    given: "array[int]" = field(default_factory=lambda: array("b"))
    """Whether each message has each of `SENSORS`."""


class Streams:
    def __init__(self, bag: Bag, choice: Choice, end_s: float | None, warnings: Warnings) -> None:
        """With `end_s`, what arrived long after it is not read."""
        self._bag, self._warnings = bag, warnings
        self._logs: dict[str, _Log] = {}
        self._unstamped: set[str] = set()
        self.tree = StaticFrames()
        sensors = [*choice.cameras, *([choice.depth] if choice.depth else []), *choice.imus]
        static = [topic for topic in of_type(bag, TRANSFORMS) if topic.endswith("tf_static")]
        static += filter(realsense.is_link, bag.topics)
        clocks = {realsense.metadata_topic(topic) for topic in sensors if realsense.stream_of(topic)}
        self._clocks = {topic: array("q") for topic in of_type(bag, realsense.TEXT) if topic in clocks}
        """Arrivals and stamps in turn, where the stamps are not the headers'."""
        self.topics = [*sensors, *static, *self._clocks]
        first_camera, stop_ns = next(iter(choice.cameras), None), np.inf
        for part in range(len(bag)):
            with closing(bag.messages(part, self.topics, warnings)) as messages:
                for topic, place, message in messages:
                    if end_s is not None and topic == first_camera:
                        stop_ns = min(stop_ns, place.arrival_ns + end_s * 1e9 + LATE_NS)
                    if topic in static:
                        self.tree.add(topic, message)
                    elif topic in self._clocks:
                        self._clocks[topic].extend((place.arrival_ns, realsense.stamp_ns(message)))
                    elif place.arrival_ns > stop_ns and topic in self._logs:
                        break
                    else:
                        self._note(topic, place, message)
        if absent := [topic for topic in sensors if topic not in self._logs]:
            raise VectionError(f"No message of {absent[0]} in {bag.path} can be read. Check that the copy is whole.")

    def frame(self, topic: str) -> str:
        return self._logs[topic].frame

    def images(self, topic: str, number: int = 0) -> ImageStream:
        bag, (t_ns, rows) = self._bag, self._stamps(topic, np.arange(len(self._places(topic))))
        places = self._places(topic)[rows]

        def read(rows: Sequence[int]) -> Generator[Decoded, None, None]:
            with closing(bag.fetch(topic, (Place(*places[row].tolist()) for row in rows))) as messages:
                for row, message in zip(rows, messages, strict=True):
                    image = "it is no longer there" if message is None else pixels(message)
                    yield f"Cannot read image {row} of {topic} ({image})" if isinstance(image, str) else image

        stored_as, late = self._logs[topic].encoding, topic in self._unstamped
        return ImageStream(name=topic, t_ns=t_ns, read=read, number=number, stored_as=stored_as, late=late)

    def lacking(self, imus: Sequence[str]) -> str:
        """Which reading these topics do not give, if any."""
        for sensor, topic in enumerate([*imus[:1], *imus[-1:]]):
            if not self._given(topic)[:, sensor].any():
                return f"{topic} has no {SENSORS[sensor]}"
        return ""

    def imu(self, topics: Sequence[str]) -> ImuSamples:
        if len(topics) == 1 and self._given(topics[0]).all():
            t_ns, values = self._readings(topics[0], 0, slice(0, 6))
            return ImuSamples(t_ns=t_ns, gyro=values[:, :3], accel=values[:, 3:])
        gyro, accel = self._readings(topics[0], 0, slice(0, 3)), self._readings(topics[-1], 1, slice(3, 6))
        return merged(" and ".join(topics) if topics[1:] else f"The two sensors of {topics[0]}", *gyro, *accel)

    def _note(self, topic: str, place: Place, message: Any) -> None:
        is_imu = self._bag.topics[topic].type == IMU
        if topic not in self._logs:
            self._logs[topic] = _Log(frame_of(message), "" if is_imu else encoding(message))
        self._logs[topic].places.extend(place)
        if is_imu:
            gyro, accel = message.angular_velocity, message.linear_acceleration
            self._logs[topic].values.extend((gyro.x, gyro.y, gyro.z, accel.x, accel.y, accel.z))
            self._logs[topic].given.extend(bool(getattr(message, f"{name}_covariance")[0] != -1) for name in SENSORS)

    def _given(self, topic: str) -> Array:
        return np.asarray(self._logs[topic].given, bool).reshape(-1, len(SENSORS))

    def _places(self, topic: str) -> Array:
        return np.asarray(self._logs[topic].places).reshape(-1, len(Place._fields))

    def _stamps(self, topic: str, messages: Array) -> tuple[Array, Array]:
        """Of these messages, in order, and which has each. They are the headers', unless those were not filled in."""
        _, arrivals, stamps = self._places(topic)[messages].T
        if clock := self._clocks.get(realsense.metadata_topic(topic)):
            by_arrival = dict(zip(clock[::2], clock[1::2], strict=True))
            stamps = np.array([by_arrival.get(arrival, 0) for arrival in arrivals.tolist()])
        (rows,) = np.nonzero(stamps)
        if 3 * len(np.unique(stamps[rows])) < len(stamps):
            if 3 * len(np.unique(arrivals)) < len(stamps):
                raise VectionError(f"The messages of {topic} have no times of their own. Stamp their headers.")
            self._warnings.add(
                f"The header stamps of {topic} are {'alike' if len(rows) else 'zero'} in its {len(stamps)} messages, "
                "so the times at which they arrived are used. Those are late, and jitter: stamp the headers."
            )
            self._unstamped.add(topic)
            return self._in_order(topic, arrivals, messages)
        if len(rows) < len(stamps) and stamps[rows].min() > LATE_NS:
            skipped = counted(len(stamps) - len(rows), "message")
            self._warnings.add(f"{topic}: skipped {skipped} whose header stamp is zero.")
        else:  # a simulation's clock starts there
            rows = np.arange(len(stamps))
        return self._in_order(topic, stamps[rows], messages[rows])

    def _in_order(self, topic: str, stamps: Array, rows: Array) -> tuple[Array, Array]:
        if len(values := np.asarray(self._logs[topic].values).reshape(-1, 6)):
            t_ns, order = samples_in_order(topic, stamps, values[rows], self._warnings, "message")
        else:
            t_ns, order = frames_in_order(topic, stamps, self._warnings, "message", self._places(topic)[rows, 1])
        return t_ns, rows[order]

    def _readings(self, topic: str, sensor: int, columns: slice) -> tuple[Array, Array]:
        t_ns, rows = self._stamps(topic, np.flatnonzero(self._given(topic)[:, sensor]))
        values = np.asarray(self._logs[topic].values).reshape(-1, 6)
        return possible(topic, t_ns, values[rows, columns], self._warnings)
