"""Small recordings, written as plain text so that they do not depend on the package's own writer."""

import cv2
import numpy as np
from numpy.testing import assert_array_equal
from scipy.spatial.transform import Rotation

from vection.data.estimate import Estimate
from vection.data.result import Result, Timing, Trajectory

FIRST_NS = 1403636579763555583  # odd, so that no float holds it
STAMPS = [FIRST_NS + 50_000_000 * index for index in range(12)]
IMU_STAMPS = [FIRST_NS + 5_000_000 * index for index in range(-150, 120)]
NOISE = """gyroscope_noise_density: 1e-4
gyroscope_random_walk: 2e-5
accelerometer_noise_density: 3e-3
accelerometer_random_walk: 4e-4
"""


def rigid(turn, position):
    T = np.eye(4)
    T[:3, :3], T[:3, 3] = Rotation.from_rotvec(turn).as_matrix(), position
    return T


T_IMU_CAMERAS = [rigid([0.1, -1.2, 0.4], [0.02, -0.06, 0.01]), rigid([0.12, -1.2, 0.4], [0.02, 0.05, 0.01])]
T_WORLD_IMU = [rigid([0.3, 0.1 * index, -1], [index, 2, -0.5 * index]) for index in range(len(STAMPS))]


def write_euroc(folder, T_body_imu=None):
    """Image `k` of camera `c` is filled with 10 k + c. The first gyro value of a sample is its row."""
    T_body_imu, root = np.eye(4) if T_body_imu is None else T_body_imu, folder / "mav0"
    for camera, T_imu_camera in enumerate(T_IMU_CAMERAS):
        (root / f"cam{camera}/data").mkdir(parents=True)
        for index, t_ns in enumerate(STAMPS):
            cv2.imwrite(str(root / f"cam{camera}/data/{t_ns}.png"), np.full((64, 80), 10 * index + camera, np.uint8))
        _table(root / f"cam{camera}", "filename", [(t_ns, f"{t_ns}.png") for t_ns in STAMPS])
        (root / f"cam{camera}/sensor.yaml").write_text(
            f"%YAML:1.0\n{_mount(T_body_imu @ T_imu_camera)}resolution: [80, 64]\ncamera_model: pinhole\n"
            "intrinsics: [60, 61, 40, 32]\ndistortion_model: radial-tangential\n"
            "distortion_coefficients: [-0.2, 0.05, 1e-3, 0]\n"
        )
    samples = [(t_ns, row, 0.1, 0.2, 0.3, 0.4, 9.8) for row, t_ns in enumerate(IMU_STAMPS)]
    _table(root / "imu0", "w_RS_S_x,w_RS_S_y,w_RS_S_z,a_RS_S_x,a_RS_S_y,a_RS_S_z", samples)
    (root / "imu0/sensor.yaml").write_text(f"{_mount(T_body_imu)}rate_hz: 200\n{NOISE}")
    states = [
        (t_ns, *T[:3, 3], *np.roll(Rotation.from_matrix(T[:3, :3]).as_quat(), 1))
        for t_ns, T in zip(STAMPS, T_WORLD_IMU @ np.linalg.inv(T_body_imu), strict=True)
    ]
    _table(root / "state_groundtruth_estimate0", "p_RS_R_x,p_RS_R_y,p_RS_R_z,q_RS_w,q_RS_x,q_RS_y,q_RS_z", states)
    return folder


def camera_chain(shift_s=0.0):
    return "".join(
        f"cam{camera}:\n  T_cam_imu: {np.linalg.inv(T).tolist()}\n  camera_model: pinhole\n"
        "  distortion_coeffs: [0.003, 0.0007, -0.002, 0.0002]\n  distortion_model: equidistant\n"
        f"  intrinsics: [30, 31, 40, 32]\n  resolution: [80, 64]\n  timeshift_cam_imu: {shift_s}\n"
        for camera, T in enumerate(T_IMU_CAMERAS)
    )


def helix(count=100, step_ns=50_000_000):
    seconds = np.arange(count) * step_ns / 1e9
    poses = np.tile(np.eye(4), (count, 1, 1))
    poses[:, :3, :3] = Rotation.from_rotvec(np.outer(seconds, [0.1, 0.2, 0.7])).as_matrix()
    poses[:, :3, 3] = np.stack([2 * np.cos(seconds), np.sin(seconds), 0.2 * seconds], axis=1)
    return Trajectory(FIRST_NS + step_ns * np.arange(count), poses)


def made_result(count=100, **changes):
    """Along a helix, with its middle third in conflict."""
    path, conflict = helix(count), np.arange(count) * 3 // count == 1
    frames = {
        "t_ns": path.t_ns,
        "status": np.full(count, "tracking"),
        "conflict": conflict,
        "match_ratio": np.where(np.arange(count) == 0, np.nan, np.where(conflict, 0.25, 1.0)),
        "landmark_error_px": np.ones(count),
    }
    timing = Timing(mean_ms=3.0, p95_ms=5.0, stages_ms={"tracking": 2.0, "window": 1.0})
    return Result(**{"trajectory": path, "trajectory_live": path, "frames": frames, "timing": timing} | changes)


def add_frames(draft, result):
    for row in zip(*result.frames.values(), strict=True):
        figures = dict(zip(result.frames, row, strict=True))
        told = {name: figures.pop(name).item() for name in ("t_ns", "status", "conflict")}
        draft.add(Estimate(**told, T_world_rig=result.trajectory_live.at(told["t_ns"]), figures=figures))


def _mount(T):
    return f"T_BS:\n  cols: 4\n  rows: 4\n  data: {T.ravel().tolist()}\n"


def _table(folder, header, rows):
    folder.mkdir(exist_ok=True)
    lines = [f"#timestamp [ns],{header}", *(",".join(map(str, row)) for row in rows)]
    (folder / "data.csv").write_text("\n".join(lines) + "\n")


def assert_same_frames(frames, expected):
    for frame, clean in zip(frames, expected, strict=True):
        assert frame.t_ns == clean.t_ns
        assert_array_equal(frame.images, clean.images)
        for name in ("t_ns", "gyro", "accel"):
            assert_array_equal(getattr(frame.imu, name), getattr(clean.imu, name))


def write_video(path, images, codec="FFV1", fps=20):
    writer = None
    for image in images:
        writer = writer or cv2.VideoWriter(
            str(path), cv2.CAP_FFMPEG, cv2.VideoWriter.fourcc(*codec), fps, image.shape[::-1]
        )
        writer.write(cv2.cvtColor(image, cv2.COLOR_GRAY2BGR))
    writer.release()
    return path
