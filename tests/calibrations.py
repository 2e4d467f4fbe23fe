"""One stereo rig, written as each program writes it. Each writer returns the file to give as the calibration."""

import json
from dataclasses import dataclass

import cv2
import numpy as np
import yaml
from recordings import T_IMU_CAMERAS
from scipy.spatial.transform import Rotation

inv = np.linalg.inv
SIZE = (752, 480)
RATE_HZ = 400
DENSITIES = {"gyro_noise": 1e-4, "gyro_walk": 2e-5, "accel_noise": 3e-3, "accel_walk": 4e-4}
KALIBR_NOISE = {
    "gyroscope_noise_density": 1e-4,
    "gyroscope_random_walk": 2e-5,
    "accelerometer_noise_density": 3e-3,
    "accelerometer_random_walk": 4e-4,
}


@dataclass(frozen=True)
class Truth:
    T_imu_cameras: tuple = tuple(T_IMU_CAMERAS)
    intrinsics: tuple = ((458.0, 451.0, 367.0, 248.0), (461.0, 455.0, 380.0, 255.0))
    distortions: tuple = ((-0.28, 0.074, 2e-3, -1e-3), (-0.25, 0.06, -1e-3, 3e-4))
    imu_ahead_s: float = 0.012

    @property
    def T_first_second(self):
        return inv(self.T_imu_cameras[0]) @ self.T_imu_cameras[1]

    def K(self, index):
        fx, fy, cx, cy = self.intrinsics[index]
        return np.array([[fx, 0, cx], [0, fy, cy], [0, 0, 1]])

    def pixels(self, index, points_camera):
        zero = np.zeros(3)
        return cv2.projectPoints(points_camera, zero, zero, self.K(index), np.array(self.distortions[index]))[0][:, 0]


def write_yaml(path, entries, head=""):
    path.parent.mkdir(parents=True, exist_ok=True)
    path.write_text(head + yaml.safe_dump(entries, default_flow_style=None, sort_keys=False))
    return path


def write_opencv(path, entries):
    """By OpenCV's own writer, which refuses the dots in names that its reader takes."""
    storage = cv2.FileStorage(".yaml", cv2.FILE_STORAGE_WRITE | cv2.FILE_STORAGE_MEMORY)

    def write(entries):
        for name, value in entries.items():
            if isinstance(value, dict):
                storage.startWriteStruct(name, cv2.FILE_NODE_MAP)
                write(value)
                storage.endWriteStruct()
            else:
                storage.write(name.replace(".", "_DOT_"), value)

    write(entries)
    path.write_text(storage.releaseAndGetString().replace("_DOT_", "."))
    return path


def named(names, values, prefix=""):
    return {prefix + name: float(value) for name, value in zip(names.split(), values, strict=True)}


def kalibr_camera(truth, index, distortion_key="distortion_coeffs"):
    return {
        "camera_model": "pinhole",
        "intrinsics": list(truth.intrinsics[index]),
        "distortion_model": "radtan",
        distortion_key: list(truth.distortions[index]),
        "resolution": list(SIZE),
        "rostopic": f"/cam{index}",
        "timeshift_cam_imu": truth.imu_ahead_s,
    }


def kalibr(folder, truth):
    write_yaml(folder / "imu.yaml", KALIBR_NOISE | {"rostopic": "/imu"})
    chain = {
        "cam0": kalibr_camera(truth, 0) | {"T_cam_imu": inv(truth.T_imu_cameras[0]).tolist()},
        "cam1": kalibr_camera(truth, 1) | {"T_cn_cnm1": inv(truth.T_first_second).tolist()},
    }
    return write_yaml(folder / "camchain-imucam-walk.yaml", chain)


def openvins(folder, truth):
    chain = {f"cam{n}": kalibr_camera(truth, n) | {"T_imu_cam": T.tolist()} for n, T in enumerate(truth.T_imu_cameras)}
    write_yaml(folder / "rig/eyes.yaml", chain, "%YAML:1.0\n")
    write_yaml(folder / "rig/ear.yaml", {"imu0": KALIBR_NOISE | {"rostopic": "/imu"}}, "%YAML:1.0\n")
    settings = {"max_cameras": 2, "relative_config_imu": "rig/ear.yaml", "relative_config_imucam": "rig/eyes.yaml"}
    return write_yaml(folder / "estimator_config.yaml", settings, "%YAML:1.0 # a comment\n")


def vins_camera(truth, index):
    return {
        "model_type": "PINHOLE",
        "image_width": SIZE[0],
        "image_height": SIZE[1],
        "distortion_parameters": named("k1 k2 p1 p2", truth.distortions[index]),
        "projection_parameters": named("fx fy cx cy", truth.intrinsics[index]),
    }


def vins_imu(truth):
    per_sample = named("gyr_n gyr_w acc_n acc_w", np.sqrt(RATE_HZ) * np.array([*DENSITIES.values()]))
    return {"imu_topic": "/imu", "estimate_extrinsic": 0, "td": truth.imu_ahead_s} | per_sample


def vins_fusion(folder, truth):
    settings = {"imu": 1, "num_of_cam": 2} | vins_imu(truth)
    for n, T in enumerate(truth.T_imu_cameras):
        name = write_opencv(folder / f"eye{n}.yaml", vins_camera(truth, n)).name
        settings |= {f"cam{n}_calib": name, f"body_T_cam{n}": T, f"image{n}_topic": f"/cam{n}"}
    return write_opencv(folder / "config.yaml", settings)


def vins_mono(folder, truth):
    T = truth.T_imu_cameras[0]
    mount = {"extrinsicRotation": T[:3, :3].copy(), "extrinsicTranslation": T[:3, 3:].copy(), "image_topic": "/cam0"}
    return write_opencv(folder / "config.yaml", vins_camera(truth, 0) | vins_imu(truth) | mount)


def orb_slam(folder, truth):
    settings = {"Camera.type": "PinHole", "Camera.width": SIZE[0], "Camera.height": SIZE[1]}
    for n in range(2):
        settings |= named("fx fy cx cy k1 k2 p1 p2", truth.intrinsics[n] + truth.distortions[n], f"Camera{n + 1}.")
    settings |= {"Stereo.T_c1_c2": truth.T_first_second, "IMU.T_b_c1": truth.T_imu_cameras[0]}
    noise = named("NoiseGyro GyroWalk NoiseAcc AccWalk", DENSITIES.values(), "IMU.")
    return write_opencv(folder / "settings.yaml", settings | noise)


def basalt(folder, truth, lens=None):
    lenses = [
        {
            "camera_type": "pinhole-radtan8",
            "intrinsics": named("fx fy cx cy k1 k2 p1 p2 k3 k4 k5 k6", (*intrinsics, *distortion, 0, 0, 0, 0)),
        }
        for intrinsics, distortion in zip(truth.intrinsics, truth.distortions, strict=True)
    ]
    mounts = [(*T[:3, 3], *Rotation.from_matrix(T[:3, :3]).as_quat()) for T in truth.T_imu_cameras]
    noise = named("gyro_noise gyro_bias accel_noise accel_bias", DENSITIES.values())
    entries = {
        "T_imu_cam": [named("px py pz qx qy qz qw", mount) for mount in mounts],
        "intrinsics": [lens] * 2 if lens else lenses,
        "resolution": [SIZE, SIZE],
        "cam_time_offset_ns": round(truth.imu_ahead_s * 1e9),
    } | {f"{name}_std": [figure / 2, figure, figure / 3] for name, figure in noise.items()}
    (folder / "calibration.json").write_text(json.dumps({"value0": entries}, indent="\t"))
    return folder / "calibration.json"


def matrix(values):
    rows, cols = np.atleast_2d(values).shape
    return {"rows": rows, "cols": cols, "data": np.ravel(values).tolist()}


def camera_info(folder, truth):
    """Rectified by OpenCV, as ROS does it."""
    T, D = inv(truth.T_first_second), np.array(truth.distortions)
    rectified = cv2.stereoRectify(truth.K(0), D[0], truth.K(1), D[1], SIZE, T[:3, :3].copy(), T[:3, 3:].copy())
    for n, side in enumerate(("left", "right")):
        info = {
            "image_width": SIZE[0],
            "image_height": SIZE[1],
            "camera_matrix": matrix(truth.K(n)),
            "distortion_model": "rational_polynomial" if n else "plumb_bob",
            "distortion_coefficients": matrix([*D[n], *[0] * (4 if n else 1)]),
            "rectification_matrix": matrix(rectified[n]),
            "projection_matrix": matrix(rectified[2 + n]),
        }
        write_yaml(folder / f"{side}.yaml", info)
    return folder / "left.yaml"


def euroc(folder, truth):
    T_body_imu = T_IMU_CAMERAS[1]
    write_yaml(folder / "mav0/imu0/sensor.yaml", {"T_BS": matrix(T_body_imu)} | KALIBR_NOISE)
    for n, T in enumerate(truth.T_imu_cameras):
        sensor = {"T_BS": matrix(T_body_imu @ T)} | kalibr_camera(truth, n, "distortion_coefficients")
        write_yaml(folder / f"mav0/cam{n}/sensor.yaml", sensor)
    return folder / "mav0/cam0/sensor.yaml"


def kitti(folder, truth, form="tracking"):
    """The cameras are rectified: the second is 0.5 m to the right of the first, whatever `truth` has."""
    R_rect, T_cam_velo = T_IMU_CAMERAS[0][:3, :3], T_IMU_CAMERAS[1]
    T_rect_cam = np.block([[R_rect, np.zeros((3, 1))], [np.eye(4)[3]]])
    T_velo_imu = inv(truth.T_imu_cameras[0] @ T_rect_cam @ T_cam_velo)
    P = [truth.K(n) @ np.c_[np.eye(3), [-0.5 * n, 0, 0]] for n in range(2)]
    odometry = {"P0:": P[0], "P1:": P[1]}
    raw = {"P_rect_00:": P[0], "P_rect_01:": P[1], "S_rect_00:": SIZE, "S_rect_01:": SIZE, "R_rect_00:": R_rect}
    files = {
        "odometry": {"calib.txt": odometry | {"Tr:": T_cam_velo[:3]}},
        "tracking": {
            "0000.txt": odometry | {"R_rect": R_rect, "Tr_velo_cam": T_cam_velo[:3], "Tr_imu_velo": T_velo_imu[:3]}
        },
        "raw": {
            "calib_cam_to_cam.txt": raw,
            "calib_velo_to_cam.txt": {"R:": T_cam_velo[:3, :3], "T:": T_cam_velo[:3, 3]},
            "calib_imu_to_velo.txt": {"R:": T_velo_imu[:3, :3], "T:": T_velo_imu[:3, 3]},
        },
    }[form]
    for name, entries in files.items():
        lines = (" ".join([key, *(f"{number:.12e}" for number in np.ravel(entries[key]))]) for key in entries)
        (folder / name).write_text("calib_time: 09-Jan-2012 13:57:47\n" * (form == "raw") + "\n".join(lines))
    return folder / next(iter(files))


def kitti_raw(folder, truth):
    return kitti(folder, truth, "raw")


def okvis(folder, truth):
    cameras = [
        {
            "T_SC": T.ravel().tolist(),
            "image_dimension": list(SIZE),
            "distortion_type": "radialtangential",
            "distortion_coefficients": list(truth.distortions[n]),
            "focal_length": list(truth.intrinsics[n][:2]),
            "principal_point": list(truth.intrinsics[n][2:]),
        }
        for n, T in enumerate(truth.T_imu_cameras)
    ]
    imu = named("sigma_g_c sigma_gw_c sigma_a_c sigma_aw_c", DENSITIES.values())
    entries = {"cameras": cameras, "camera_parameters": {"image_delay": -truth.imu_ahead_s}, "imu_parameters": imu}
    return write_yaml(folder / "okvis.yaml", entries, "%YAML:1.0\n")


def kimera(folder, truth):
    write_yaml(folder / "ImuParams.yaml", KALIBR_NOISE | {"imu_time_shift": truth.imu_ahead_s})
    for n, side in enumerate(("Left", "Right")):
        mount = {"camera_id": side, "T_BS": matrix(truth.T_imu_cameras[n])}
        write_yaml(folder / f"{side}CameraParams.yaml", kalibr_camera(truth, n, "distortion_coefficients") | mount)
    return folder / "LeftCameraParams.yaml"


def spectacular(folder, truth):
    cameras = [
        named("focalLengthX focalLengthY principalPointX principalPointY", truth.intrinsics[n])
        | named("imageWidth imageHeight", SIZE)
        | {"model": "brown-conrady", "distortionCoefficients": [*truth.distortions[n], 0, 0, 0, 0]}
        | {"imuToCamera": inv(T).tolist()}
        for n, T in enumerate(truth.T_imu_cameras)
    ]
    (path := folder / "calibration.json").write_text(json.dumps({"cameras": cameras}, indent=1))
    return path


def zed(folder, truth):
    """At VGA, the focal lengths are halved, and the rest is the same."""
    T_right_left, sections = inv(truth.T_first_second), {}
    stereo = named("Baseline TY TZ", T_right_left[:3, 3] * (-1000, 1000, 1000))
    for mode, zoom in {"HD": 1, "VGA": 0.5}.items():
        stereo |= named(f"RX_{mode} CV_{mode} RZ_{mode}", cv2.Rodrigues(T_right_left[:3, :3])[0].ravel())
        for n, side in enumerate(("LEFT", "RIGHT")):
            lens = [*np.multiply(truth.intrinsics[n], (zoom, zoom, 1, 1)), *truth.distortions[n]]
            sections[f"{side}_CAM_{mode}"] = named("fx fy cx cy k1 k2 p1 p2", lens)
    lines = [
        line
        for name, entries in (sections | {"STEREO": stereo}).items()
        for line in (f"[{name}]", *(f"{key}={value}" for key, value in entries.items()), "")
    ]
    (path := folder / "SN1.conf").write_text("\n".join(lines))
    return path


def rtabmap(folder, truth):
    T_right_left = inv(truth.T_first_second)
    between = {"rotation_matrix": matrix(T_right_left[:3, :3]), "translation_matrix": matrix(T_right_left[:3, 3])}
    write_yaml(folder / "rig_pose.yaml", between)
    for n, side in enumerate(("left", "right")):
        lens = {"camera_matrix": matrix(truth.K(n)), "distortion_coefficients": matrix(truth.distortions[n])}
        write_yaml(folder / f"rig_{side}.yaml", {"camera_name": side} | named("image_width image_height", SIZE) | lens)
    return folder / "rig_left.yaml"


def dso(folder, truth):
    lens = " ".join(map(str, (*truth.intrinsics[0], *truth.distortions[0])))
    (path := folder / "camera.txt").write_text(f"RadTan {lens}\n{SIZE[0]} {SIZE[1]}\ncrop\n640 480\n")
    return path


def opencv(folder, truth, suffix=".xml", **changes):
    """As the program of OpenCV's tutorial writes it."""
    lens = {"camera_matrix": truth.K(0), "distortion_coefficients": np.array(truth.distortions[0])[:, None]}
    storage = cv2.FileStorage(str(path := folder / f"out_camera_data{suffix}"), cv2.FILE_STORAGE_WRITE)
    for name, value in ({"image_width": SIZE[0], "image_height": SIZE[1], "fisheye_model": 0} | lens | changes).items():
        storage.write(name, value)
    storage.release()
    return path


WRITERS = (kalibr, openvins, vins_fusion, vins_mono, orb_slam, basalt, camera_info, euroc, okvis, kimera)
WRITERS += (kitti, kitti_raw, spectacular, zed, rtabmap, dso, opencv)
