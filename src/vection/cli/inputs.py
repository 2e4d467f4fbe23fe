"""The flags that say how a recording is read, for every command that reads one."""

import inspect
from collections.abc import Callable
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
NoCheck = Annotated[
    bool, Option("--no-check", help="Take the calibration, the clocks and the IMU's units as they are.")
]

FLAGS: dict[str, tuple[Any, str, str]] = {
    "calib": (Path, "FILE", "A calibration, in place of the recording's own."),
    "cameras": (str, "A[,B]", "Use only these cameras, in this order: numbers, topics or file names."),
    "imu": (str, "FILE|TOPIC|none", "The IMU's table or topic; or the gyro's, a comma, and the accelerometer's."),
    "depth": (str, "TOPIC|DIR|none", "The topic or the folder of the depth images."),
    "depth_scale": (float, "N", "The value of one metre in the depth images."),
    "stamps": (Path, "FILE", "A stamp for each frame of a video or a folder of images."),
    "fps": (float, "N", "The frame rate of a video or a folder of images, in place of stamps."),
    "ignore": (Path, "PATH", "An image that is white where nothing is to be tracked, or a folder with one a frame."),
    "camera_height": (float, "M", "The first camera's height above the road, in metres."),
    "detections": (Path, "FILE", "Cars' boxes: a table of frame,x1,y1,x2,y2,score, MOT, or KITTI's tracking labels."),
    "keypoints": (Path, "FILE", "36 keypoints for each of those boxes, in place of the network's."),
    "start": (float, "S", "Begin this many seconds after the first frame."),
    "end": (float, "S", "Stop this many seconds after the first frame."),
}


def with_input_flags(command: Callable[..., None]) -> Callable[..., None]:
    """Gives a command the flags of `InputOptions`, which it takes as `**inputs`."""
    signature = inspect.signature(command)
    own = [parameter for parameter in signature.parameters.values() if parameter.kind != parameter.VAR_KEYWORD]
    flags = [
        inspect.Parameter(
            name,
            inspect.Parameter.KEYWORD_ONLY,
            default=None,
            annotation=Annotated[kind | None, Option(f"--{name.replace('_', '-')}", metavar=metavar, help=help)],
        )
        for name, (kind, metavar, help) in FLAGS.items()
    ]
    command.__signature__ = signature.replace(parameters=own + flags)  # type: ignore[attr-defined]
    return command
