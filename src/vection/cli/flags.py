"""The flags that several commands share. Each is an option of `vection.run`."""

import inspect
from collections.abc import Callable
from functools import wraps
from pathlib import Path
from typing import Annotated, Any

from typer import Argument, Option

Input = Annotated[
    Path,
    Argument(
        metavar="INPUT",
        help="A ROS bag, a video, a folder of images, or a folder in the layout of EuRoC, TUM-VI, TUM RGB-D or KITTI.",
    ),
]

Command = Callable[..., None]
Flags = dict[str, tuple[Any, str, str]]
"""By the option's name in Python: its type, its placeholder (of a switch, the flag itself) and its help."""

INPUT: Flags = {
    "calib": (Path, "FILE", "A calibration, in place of the recording's own."),
    "cameras": (str, "A[,B]", "Use only these cameras, in this order: numbers, topics or file names."),
    "imu": (str, "FILE|TOPIC|none", "The IMU's table or topic; or the gyro's, a comma, and the accelerometer's."),
    "depth": (str, "TOPIC|DIR|none", "The topic or the folder of the depth images."),
    "depth_scale": (float, "N", "The value of one metre in the depth images."),
    "stamps": (Path, "FILE", "A stamp for each frame of a video or a folder of images."),
    "fps": (float, "N", "The frame rate of a video or a folder of images, in place of stamps."),
    "ignore": (Path, "PATH", "An image that is white where nothing is to be tracked, or a folder with one a frame."),
    "start": (float, "S", "Begin this many seconds after the first frame."),
    "end": (float, "S", "Stop this many seconds after the first frame."),
}
CARS: Flags = {
    "camera_height": (float, "M", "The first camera's height above the road, in metres."),
    "detections": (Path, "FILE", "Cars' boxes: a table of frame,x1,y1,x2,y2,score, MOT, or KITTI's tracking labels."),
    "keypoints": (Path, "FILE", "36 keypoints for each of those boxes, in place of the network's."),
}
CHECK: Flags = {"check": (bool, "--no-check", "Take the calibration, the clocks and the IMU's units as they are.")}
TRACKING: Flags = {
    "method": (str, "auto|inertial|rigid|road|learned", "How to track. By default it is picked from the rig."),
    "config": (Path, "FILE", "Settings, as TOML or YAML."),
    "conflict": (
        str,
        "off|imu|selective",
        "When part of the view moves: trust the majority, the IMU alone, or what agrees with the IMU (the default).",
    ),
    "detector": (
        str,
        "geometric|network",
        "With `inertial`, what finds the conflict: the tracks' geometry (the default), or also a network that judges "
        "every pixel.",
    ),
    "model": (
        Path,
        "FILE",
        "With --detector network, your own weights. With `road`, a YOLO-style ONNX detector, in place of "
        "--detections. With `learned`, what `vection train odometry` wrote.",
    ),
    "keypoint_model": (Path, "FILE", "With `road`, a network from `vection train keypoints`."),
    "car_shape": (Path, "DIR", "With `road`, your own meanShape.txt and basisVectors.txt."),
    "masks": (bool, "--masks", "Write, for each frame, how likely each pixel is to move."),
}
RUN = TRACKING | INPUT | CARS | CHECK


def with_flags(flags: Flags) -> Callable[[Command], Command]:
    """Adds flags to a command. Its `**options` get those that are given, as the Python functions take them."""

    def decorate(command: Command) -> Command:
        @wraps(command)
        def flagged(**given: Any) -> None:
            for name, (kind, flag, _) in flags.items():
                if (value := given.pop(name)) is not None:
                    given[name] = not flag.startswith("--no-") if kind is bool else value
            command(**given)

        signature = inspect.signature(command)
        own = [parameter for parameter in signature.parameters.values() if parameter.kind != parameter.VAR_KEYWORD]
        added = [_parameter(name, *flag) for name, flag in flags.items()]
        flagged.__signature__ = signature.replace(parameters=own + added)  # type: ignore[attr-defined]
        return flagged

    return decorate


def _parameter(name: str, kind: Any, shown: str, help: str) -> inspect.Parameter:
    flag = f"--{name.replace('_', '-')}"
    option = Option(shown, help=help) if kind is bool else Option(flag, metavar=shown, help=help)
    annotation = Annotated[kind | None, option]
    return inspect.Parameter(name, inspect.Parameter.KEYWORD_ONLY, default=None, annotation=annotation)
