"""Tracks a live sensor: a `Rig` is built once, and a `Frame` of each pair of images as it arrives.

vection simulate room --out ride
python examples/live_sensor.py ride

`driver` and `calibration` play a folder in the EuRoC layout. Put your sensor's driver and numbers in their place.
"""

import csv
import heapq
import sys
from pathlib import Path

import cv2
import numpy as np
import yaml

import vection

ROOT = Path(sys.argv[1], "mav0")


def calibration(camera):
    return yaml.safe_load((ROOT / camera / "sensor.yaml").read_text())


def driver():
    """Yields (t_ns, "imu", six numbers) and (t_ns, "images", [left, right]), in order of time."""

    def rows(sensor):
        return list(csv.reader((ROOT / sensor / "data.csv").read_text().splitlines()))[1:]

    def pair(name):
        return [cv2.imread(str(ROOT / camera / "data" / name), cv2.IMREAD_GRAYSCALE) for camera in ("cam0", "cam1")]

    samples = ((int(t_ns), "imu", list(map(float, values))) for t_ns, *values in rows("imu0"))
    images = ((int(t_ns), "images", pair(name)) for t_ns, name in rows("cam0"))
    return heapq.merge(samples, images, key=lambda event: event[0])


cameras = [
    vection.Camera(
        width=numbers["resolution"][0],
        height=numbers["resolution"][1],
        intrinsics=numbers["intrinsics"],  # fx, fy, cx, cy
        model="radial-tangential",
        distortion=numbers["distortion_coefficients"],  # k1, k2, p1, p2
        T_rig_camera=np.reshape(numbers["T_BS"]["data"], (4, 4)),  # camera to IMU: the inverse of Kalibr's T_cam_imu
    )
    for numbers in map(calibration, ("cam0", "cam1"))
]
imu = vection.Imu(rate_hz=200, clock_offset_s=0.0)  # `vection check` measures the offset, from a short recording
tracker = vection.Tracker(vection.Rig(cameras=cameras, imu=imu))

stamps, readings, told_ns = [], [], None
for t_ns, kind, data in driver():
    if kind == "imu":
        stamps.append(t_ns)
        readings.append(data)  # rad/s, then m/s² with gravity left in
        continue

    # A frame takes the samples since the last one. If you must drop a frame, keep its samples for the next.
    gyro, accel = np.hsplit(np.reshape(readings, (-1, 6)), 2)
    samples = vection.ImuSamples(t_ns=np.array(stamps, np.int64), gyro=gyro, accel=accel)
    estimate = tracker.track(vection.Frame(t_ns=t_ns, images=data, imu=samples))
    stamps, readings = [], []

    if told_ns is None or t_ns - told_ns >= 1e9:
        where = "" if estimate.T_world_rig is None else f" at {estimate.T_world_rig[:3, 3].round(2)} m"
        print(f"{t_ns}: {estimate.status}{where}{', and part of the view moves' if estimate.conflict else ''}")
        told_ns = t_ns

result = tracker.finish()
for warning in result.warnings:
    print(warning)
if len(positions := result.trajectory.poses[:, :3, 3]):
    print(f"Ended {np.linalg.norm(positions[-1] - positions[0]):.2f} m from the start.")
