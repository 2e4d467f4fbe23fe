"""Writes frames as a recording in the EuRoC layout."""

from contextlib import ExitStack
from pathlib import Path
from typing import Self, TextIO

import cv2
import numpy as np
import yaml

from vection.data.frame import Frame
from vection.data.rig import Rig
from vection.geometry import Array
from vection.io.calibration.kalibr import NOISE_KEYS
from vection.io.text.trajectories import quaternion_xyzw


def _headings(name: str, unit: str, axes: str = "xyz") -> list[str]:
    return [f"{name}_{axis} [{unit}]" for axis in axes]


IMU_HEADINGS = _headings("w_RS_S", "rad s^-1") + _headings("a_RS_S", "m s^-2")
TRUTH_HEADINGS = [
    *_headings("p_RS_R", "m"),
    *_headings("q_RS", "", "wxyz"),
    *_headings("v_RS_R", "m s^-1"),
    *_headings("b_w_RS_S", "rad s^-1"),
    *_headings("b_a_RS_S", "m s^-2"),
]


class EurocWriter:
    """Fills `folder/mav0`, as a context manager. Numbers and images read back exactly."""

    def __init__(self, folder: Path, rig: Rig, *, fps: float | None = None) -> None:
        self._root, self._files = folder / "mav0", ExitStack()
        self._tables: dict[str, TextIO] = {}
        self._offset_ns = round(rig.imu.clock_offset_s * 1e9) if rig.imu else 0  # the layout has one clock
        for index, camera in enumerate(rig.cameras):
            (self._root / f"cam{index}" / "data").mkdir(parents=True, exist_ok=True)
            entries: dict[str, object] = {
                **({"rate_hz": float(fps)} if fps else {}),
                "resolution": [camera.width, camera.height],
                "camera_model": "pinhole",
                "intrinsics": list(camera.intrinsics),
                "distortion_model": camera.model,
                "distortion_coefficients": list(camera.distortion or [0.0] * 4),
            }
            self._describe(f"cam{index}", "camera", camera.T_rig_camera, entries)
        if rig.imu:
            noise = {key: getattr(rig.imu, name) for name, key in NOISE_KEYS.items()}
            self._describe("imu0", "imu", np.eye(4), {"rate_hz": rig.imu.rate_hz, **noise})

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self._files.close()

    def add(self, frame: Frame) -> None:
        for index, image in enumerate(frame.images):
            if image is not None:
                name = f"{frame.t_ns}.png"
                (self._root / f"cam{index}" / "data" / name).write_bytes(cv2.imencode(".png", image)[1].tobytes())
                self._row(f"cam{index}", ["filename"], frame.t_ns, [name])
        if frame.imu is not None:
            for t_ns, values in zip(frame.imu.t_ns, np.hstack([frame.imu.gyro, frame.imu.accel]), strict=True):
                self._row("imu0", IMU_HEADINGS, t_ns - self._offset_ns, values.tolist())

    def add_truth(
        self, t_ns: int, T_world_rig: Array, velocity: Array | None = None, bias: Array | None = None
    ) -> None:
        """`bias` is the gyro's, then the accelerometer's. What is not given is written as NaN."""
        values = [
            T_world_rig[:3, 3],
            np.roll(quaternion_xyzw(T_world_rig[:3, :3]), 1),
            np.full(3, np.nan) if velocity is None else velocity,
            np.full(6, np.nan) if bias is None else bias,
        ]
        self._row("state_groundtruth_estimate0", TRUTH_HEADINGS, t_ns, np.concatenate(values).tolist())

    def _describe(self, sensor: str, kind: str, T_rig_sensor: Array, entries: dict[str, object]) -> None:
        document = {"sensor_type": kind, "T_BS": {"cols": 4, "rows": 4, "data": T_rig_sensor.ravel().tolist()}}
        (self._root / sensor).mkdir(exist_ok=True)
        text = yaml.safe_dump(document | entries, sort_keys=False, default_flow_style=None)
        (self._root / sensor / "sensor.yaml").write_text(text, "ascii")

    def _row(self, sensor: str, headings: list[str], t_ns: int, values: list[object]) -> None:
        if sensor not in self._tables:
            path = self._root / sensor / "data.csv"
            path.parent.mkdir(exist_ok=True)
            self._tables[sensor] = self._files.enter_context(path.open("w", encoding="ascii", newline="\n"))
            print("#timestamp [ns]", *headings, sep=",", file=self._tables[sensor])
        print(t_ns, *values, sep=",", file=self._tables[sensor])
