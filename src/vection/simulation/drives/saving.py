"""Writes a drive as KITTI's tracking benchmark lays one out, with its detections and its truth."""

from collections.abc import Callable
from pathlib import Path

import cv2
import numpy as np

from vection.data.errors import VectionError
from vection.io.text.trajectories import write_tum
from vection.simulation.drives.drive import Drive
from vection.simulation.folder import replacing_simulation

IMAGES, DETECTIONS = "image_02/0000", "detections.csv"
FPS = 10


def save_drive(drive: Drive, out: Path, *, on_frame: Callable[[], object] = lambda: None) -> None:
    if drive.fps != FPS:
        raise VectionError(f"KITTI's layout has no stamps, and means {FPS} frames a second. Leave out --fps.")
    with replacing_simulation(out, drive.options | {"camera_height_m": drive.rig.camera_height_m}) as draft:
        for folder in (IMAGES, "calib", "truth/bodies"):
            (draft / folder).mkdir(parents=True)
        (draft / "calib/0000.txt").write_text(_calibration(drive))
        with (draft / DETECTIONS).open("w", newline="\n") as table:
            print("frame,x1,y1,x2,y2,score", file=table)
            for index, frame in enumerate(drive):
                image = np.asarray(frame.images[0])
                (draft / IMAGES / f"{index:06d}.png").write_bytes(cv2.imencode(".png", image)[1].tobytes())
                np.savetxt(table, np.asarray(frame.detections), fmt=f"{index},%.2f,%.2f,%.2f,%.2f,%.3f")
                on_frame()
        _write_truth(drive, draft / "truth")


def _calibration(drive: Drive) -> str:
    """The layout has four cameras. Here they are all the same one."""
    fx, fy, cx, cy = drive.rig.cameras[0].intrinsics
    return "".join(f"P{camera}: {fx} 0 {cx} 0 0 {fy} {cy} 0 0 0 1 0\n" for camera in range(4))


def _write_truth(drive: Drive, folder: Path) -> None:
    write_tum(folder / "trajectory.tum", drive.truth)
    with (folder / "cars.csv").open("w", newline="\n") as table:
        print("id,kind,length,width,height,parked", file=table)
        for number, car in drive.cars.items():
            write_tum(folder / f"bodies/{number}.tum", car.trajectory)
            print(number, car.model.kind, *car.size.round(3), int(car.parked), sep=",", file=table)
