"""The messages of RealSense's own recorder: an infrared pair, depth and an IMU."""

import numpy as np
from bags import camera_info, compressed, header, image, imu, serialized, static_frames, text
from recordings import FIRST_NS, rigid

GREY = np.zeros((64, 80), np.uint8)
STAMPS = [FIRST_NS + 35_000_000 * k for k in range(3)]
LEFT, RIGHT, DEPTH = (f"/device_0/sensor_0/{name}" for name in ("Infrared_1", "Infrared_2", "Depth_0"))
GYRO, ACCEL = (f"/device_0/sensor_2/{name}" for name in ("Gyro_0", "Accel_0"))
T_DEPTH_STREAMS = {
    DEPTH: np.eye(4),
    LEFT: rigid((0, 0.01, 0), (0.015, 0, 0)),
    RIGHT: rigid((0.02, 0, 0), (0.065, 0, 0)),
    **dict.fromkeys((GYRO, ACCEL), rigid((0.1, 0.2, 0.3), (0.005, 0.01, -0.02))),
}


def recorded(db3):
    """As RealSense's recorder writes a .db3, or a .bag."""
    units = "/device_0/sensor_0/option/Depth_Units/value"
    yield text(units, 1, "0.000250") if db3 else (units, 1, "std_msgs/msg/Float32", {"data": 0.00025})
    for stream, T_depth_stream in T_DEPTH_STREAMS.items():
        T = np.linalg.inv(T_depth_stream)
        if db3:
            rotation, translation = (",".join(map(str, part)) for part in (T[:3, :3].T.ravel(), T[:3, 3]))
            yield text(f"{stream}/tf/ref_0", 1, f"rotation={rotation};translation={translation}")
            lens = "width=80;height=64;fx=60;ppx=40;fy=61;ppy=32;model=Inverse Brown Conrady;coeffs=-0.2,0.05,0,0,0"
            yield text(f"{stream}/camera_info", 1, lens)
        else:
            link = static_frames(1, ("", "", T))[3]["transforms"][0]["transform"]
            yield f"{stream}/tf/0", 1, "geometry_msgs/msg/Transform", link
            yield camera_info(f"{stream}/info/camera_info", 1, distortion_model="Brown Conrady", p=np.zeros(12))
    for k, t_ns in enumerate(STAMPS):
        for place, stream in enumerate(T_DEPTH_STREAMS):
            arrival_ns, base = 37_000_000 * k + 3_000_000 * place + 9, f"{stream}/{'imu' if place > 2 else 'image'}"
            if place > 2:
                message = imu(f"{base}/data", t_ns, *np.eye(2)[place - 3, :, None] * (1, 2, 3))
            elif stream == DEPTH:
                message = image(f"{base}/data", t_ns, np.full((64, 80), 8000, np.uint16), "mono16")
            else:
                message = (
                    compressed(f"{base}/data/compressed", t_ns, GREY) if db3 else image(f"{base}/data", t_ns, GREY)
                )
            topic, _, type, fields = message
            fields["header"] = header(arrival_ns, stream[19:-2]) if db3 else header(t_ns, "1")
            yield topic, arrival_ns, type, fields if db3 or place > 2 else serialized(message) + bytes(4)
            if db3:
                yield text(
                    f"{base}/metadata", arrival_ns, f"Frame number={k};timestamp={t_ns // 10**6}.{t_ns % 10**6};"
                )
