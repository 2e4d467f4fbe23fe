"""Bags, written by `rosbags`, from lists of (topic, arrival, type, fields)."""

from functools import cache

import cv2
import numpy as np
from rosbags import rosbag1, rosbag2
from rosbags.interfaces import Nodetype
from rosbags.typesys import Stores, get_types_from_msg, get_typestore
from scipy.spatial.transform import Rotation

ROS1_COMPRESSIONS = {"bz2": rosbag1.Writer.CompressionFormat.BZ2, "lz4": rosbag1.Writer.CompressionFormat.LZ4}
ROS2_COMPRESSIONS = {mode.name.lower(): mode for mode in rosbag2.CompressionMode}
DELAY_NS = 30_000_000


def header(t_ns, frame=""):
    return {"stamp": dict(zip(("sec", "nanosec"), divmod(int(t_ns), 10**9), strict=True)), "frame_id": frame}


def image(topic, t_ns, pixels, encoding="mono8", frame="", late_ns=DELAY_NS, **changes):
    data = np.frombuffer(pixels.tobytes(), np.uint8)
    fields = {"height": len(pixels), "width": pixels.shape[1], "step": len(data) // len(pixels), "data": data}
    fields |= {"header": header(t_ns, frame), "encoding": encoding}
    return topic, t_ns + late_ns, "sensor_msgs/msg/Image", fields | changes


def compressed(topic, t_ns, pixels, format="png", before=b"", frame=""):
    data = np.frombuffer(before + cv2.imencode(".png", pixels)[1].tobytes(), np.uint8)
    fields = {"header": header(t_ns, frame), "format": format, "data": data}
    return topic, t_ns + DELAY_NS, "sensor_msgs/msg/CompressedImage", fields


def imu(topic, t_ns, gyro, accel, frame="imu", **changes):
    fields = {"header": header(t_ns, frame), "angular_velocity": _xyz(gyro), "linear_acceleration": _xyz(accel)}
    return topic, t_ns + 1_000_000, "sensor_msgs/msg/Imu", fields | changes


def camera_info(topic, t_ns, size=(80, 64), baseline=0.0, frame="", **changes):
    P = np.array([50, 0, 41, -50 * baseline, 0, 51, 33, 0, 0, 0, 1, 0])
    matrices = {"k": np.array([60.0, 0, 40, 0, 61, 32, 0, 0, 1]), "r": np.eye(3).ravel(), "p": P}
    fields = {
        "header": header(t_ns, frame),
        "width": size[0],
        "height": size[1],
        "distortion_model": "plumb_bob",
        "d": np.array([-0.2, 0.05, 0, 0, 0]),
    }
    return topic, t_ns, "sensor_msgs/msg/CameraInfo", fields | matrices | changes


def static_frames(t_ns, *links):
    """Each link is a parent, a child and T_parent_child."""
    transforms = [
        {
            "header": header(0, parent),
            "child_frame_id": child,
            "transform": {"translation": _xyz(T[:3, 3]), "rotation": _xyz(Rotation.from_matrix(T[:3, :3]).as_quat())},
        }
        for parent, child, T in links
    ]
    return "/tf_static", t_ns, "tf2_msgs/msg/TFMessage", {"transforms": transforms}


def text(topic, t_ns, data):
    return topic, t_ns, "std_msgs/msg/String", {"data": data}


def serialized(message, ros1=True):
    types, (_, _, type, fields) = _types(ros1), message
    return bytes((types.serialize_ros1 if ros1 else types.serialize_cdr)(_message(types, type, fields), type))


def of_frames(frames):
    """As EuRoC's own bags have them."""
    for frame in frames:
        for sample in zip(frame.imu.t_ns.tolist(), frame.imu.gyro, frame.imu.accel, strict=True):
            yield imu("/imu0", *sample)
        for camera, pixels in enumerate(frame.images):
            yield image(f"/cam{camera}/image_raw", frame.t_ns, pixels, frame=f"cam{camera}")


def write_bag(path, messages, kind="ros1", compression=None, chunk_bytes=None):
    """`kind` is ros1, sqlite3 or mcap."""
    types, connections = _types(kind == "ros1"), {}
    if kind == "ros1":
        writer = rosbag1.Writer(path)
        writer.chunk_threshold = chunk_bytes or writer.chunk_threshold
        if compression:
            writer.set_compression(ROS1_COMPRESSIONS[compression])
    else:
        writer = rosbag2.Writer(path, version=8, storage_plugin=rosbag2.StoragePlugin[kind.upper()])
        if compression:
            writer.set_compression(ROS2_COMPRESSIONS[compression], rosbag2.CompressionFormat.ZSTD)
    with writer:
        for topic, t_ns, type, fields in messages:
            if topic not in connections:
                connections[topic] = writer.add_connection(topic, type, typestore=types)
            data = fields if isinstance(fields, bytes) else serialized((topic, t_ns, type, fields), kind == "ros1")
            writer.write(connections[topic], t_ns, data)
    return path


def _xyz(values):
    return dict(zip("xyzw", map(float, values), strict=False))


def _message(types, type, fields):
    """What is not given is zero."""
    values = {}
    for name, (node, detail) in types.fielddefs[type][1]:
        given = fields.get(name.lower())
        if node == Nodetype.NAME:
            values[name] = _message(types, detail, given or {})
        elif isinstance(given, list):
            values[name] = [_message(types, detail[0][1], item) for item in given]
        elif given is not None:
            values[name] = given
        else:
            values[name] = np.zeros(detail[1]) if node != Nodetype.BASE else "" if detail[0] == "string" else 0
    return types.types[type](**values)


@cache
def _types(ros1):
    types = get_typestore(Stores.ROS1_NOETIC if ros1 else Stores.ROS2_HUMBLE)
    if ros1:
        types.register(get_types_from_msg("geometry_msgs/TransformStamped[] transforms", "tf2_msgs/msg/TFMessage"))
    return types
