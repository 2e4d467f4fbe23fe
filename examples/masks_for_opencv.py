"""Hands vection's masks to another odometry, OpenCV's dense RGB-D one, and writes its trajectory.

vection run rgbd_bonn_crowd --out result --masks
python examples/masks_for_opencv.py result masked.tum
python examples/masks_for_opencv.py result plain.tum --without-masks
vection eval masked.tum rgbd_bonn_crowd
"""

import sys
from pathlib import Path

import cv2
import numpy as np
from scipy.spatial.transform import Rotation

import vection

result, out, masked = Path(sys.argv[1]), Path(sys.argv[2]), "--without-masks" not in sys.argv
replay = vection.Replay(result)
fx, fy, cx, cy = replay.rig.cameras[0].intrinsics
settings = cv2.OdometrySettings()
settings.setCameraMatrix(np.array([[fx, 0, cx], [0, fy, cy], [0, 0, 1]], np.float32))
settings.setMaxDepth(8.0)
odometry = cv2.Odometry(cv2.ODOMETRY_TYPE_RGB_DEPTH, settings, cv2.ODOMETRY_ALGO_TYPE_COMMON)

T_world_camera, before = np.eye(4), None
with out.open("w") as file:
    for frame, _ in replay:  # only the frames and the masks are used, not vection's poses
        if frame.depth is None:
            continue
        usable = frame.depth > 0
        if masked:
            moving = cv2.imread(str(result / f"masks/{frame.t_ns}.png"), cv2.IMREAD_GRAYSCALE)
            usable &= cv2.dilate(moving, np.ones((15, 15), np.uint8)) < 128
        now = cv2.OdometryFrame(
            np.where(usable, frame.depth, np.float32("nan")), frame.images[0], usable.astype(np.uint8) * 255
        )
        if before is not None:
            odometry.prepareFrames(now, before)
            found, T_before_now = odometry.compute(now, before)
            T_world_camera = T_world_camera @ T_before_now if found else T_world_camera
        before = now
        quaternion = Rotation.from_matrix(T_world_camera[:3, :3]).as_quat()
        print(f"{frame.t_ns // 10**9}.{frame.t_ns % 10**9:09d}", *T_world_camera[:3, 3], *quaternion, file=file)
