"""All that is kept of a car until the end."""

import numpy as np

from vection.geometry import Array
from vection.road.detections import Detection
from vection.road.shape import KEYPOINTS

_DETECTION = [
    ("frame", int),
    ("box", float, 4),
    ("cut", bool, 4),
    ("hidden", float),
    ("score", float),
    ("keypoints", np.float32, (KEYPOINTS, 3)),
]
_ROW = np.dtype([("detection", _DETECTION), ("T_camera_car", float, (4, 4))], align=True)


class History:
    """A car's detections, and how it seemed to stand in each. They are packed, so that hours of traffic stay small."""

    def __init__(self) -> None:
        self.has_moved = False
        self.total_score = 0.0
        self._rows = bytearray()

    def __len__(self) -> int:
        return len(self._rows) // _ROW.itemsize

    @property
    def score(self) -> float:
        return self.total_score / len(self)

    def add(self, detection: Detection, T_camera_car: Array) -> None:
        self._rows += np.array((tuple(detection), T_camera_car), _ROW).tobytes()
        self.total_score += detection.score

    def unpack(self) -> tuple[list[Detection], Array]:
        """The detections, and `T_camera_car` at each."""
        rows = np.frombuffer(self._rows, _ROW).copy()
        return [Detection(*row) for row in rows["detection"]], rows["T_camera_car"]
