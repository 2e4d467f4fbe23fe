"""What the benchmarks run on: our simulator, real recordings under VECTION_DATA, and cases under VECTION_CASES."""

import json
import os
from collections.abc import Callable, Iterable
from concurrent.futures import ProcessPoolExecutor
from dataclasses import dataclass, field
from pathlib import Path
from typing import TypeVar

import cv2
import numpy as np

import vection
from vection.data.result import Trajectory
from vection.geometry import Array
from vection.io.text.trajectories import read_trajectory
from vection.simulation import SCENES, Overlay, Scene

Table = list[list[str]]
Item, Outcome = TypeVar("Item"), TypeVar("Outcome")

OVERLAYS = {
    "mh01 + carried": ("carried", (4, 14)),
    "mh01 + creep": ("creep", (7, 19)),
    "mh01 + noise": ("noise", (6, 11)),
}
RENDERED = ("mh01-board", "mh01-creep", "flight", "flight-blind", "cabin", "aboard")
SECONDS = 16


@dataclass
class Case:
    """Decoded beforehand, so that it can be tracked several times."""

    rig: vection.Rig
    truth: Trajectory
    frames: list[vection.Frame]
    shares: Array
    """Of each image, that moves."""
    masks: list[Array] | None = None
    bodies: dict[int, Trajectory] = field(default_factory=dict)
    """The true poses, at the frames of which the body fills more than a thirtieth."""


def folder(name: str) -> Path | None:
    """A case's folder holds `recording` and `truth`."""
    folders = (Path(os.environ[root], name) for root in ("VECTION_DATA", "VECTION_CASES") if os.environ.get(root))
    return next((one for one in folders if one.is_dir()), None)


def open_real(name: str, **options: object) -> vection.Recording:
    case = folder(name)
    calib = case / "camera.yaml"
    path = case / json.loads((case / "case.json").read_text())["input"]
    return vection.open(path, calib=calib if calib.exists() else None, **options)


def names() -> list[str]:
    real = ["mh01", *OVERLAYS] if folder("mh01") else []
    return [
        *real,
        *(name for name in RENDERED if folder(name)),
        *(f"simulated {name}" for name in SCENES if "fixed" not in name),
    ]


def load(name: str) -> Case:
    if name in OVERLAYS:
        return over_mh01(*OVERLAYS[name])
    if name.startswith("simulated "):
        scene = Scene(name.split()[1], seconds=SECONDS)
        return drawn(scene, scene.truth)
    path = folder(name)
    recording, shares = vection.open(path / "recording"), path / "truth/moving_share.txt"
    frames = list(recording)
    return Case(
        recording.rig,
        read_trajectory(path / "truth/trajectory.tum"),
        frames,
        np.loadtxt(shares)[:, 1] if shares.exists() else np.full(len(frames), np.nan),
        bodies={int(file.stem): read_trajectory(file) for file in path.glob("truth/bodies/*.tum")},
    )


def true_mask(folder: Path, frame: vection.Frame) -> np.ndarray | None:
    """At every fourth pixel each way; None if it is not known."""
    if (file := folder / f"truth/masks/{frame.t_ns}.png").exists():
        return cv2.imread(str(file), cv2.IMREAD_GRAYSCALE)[::4, ::4] > 0
    return np.zeros(frame.images[0].shape[:2], bool)[::4, ::4] if folder.name in ("rpy", "mh01") else None


def over_mh01(mover: str, interval: tuple[float, float]) -> Case:
    recording = vection.open(folder("mh01") / "recording")
    return drawn(Overlay(recording, mover, [interval]), read_trajectory(folder("mh01") / "truth/trajectory.tum"))


def drawn(source: Scene | Overlay, truth: Trajectory) -> Case:
    frames, masks, bodies = [], [], {}
    for frame, known in source.with_truth():
        frames.append(frame)
        masks.append(known.moving)
        for body, T_world_body in known.bodies.items():
            if np.mean((known.labels == body) & known.moving) > 1 / 30:
                bodies.setdefault(body, {})[frame.t_ns] = T_world_body
    shares = np.array([mask.mean() for mask in masks])
    return Case(
        source.rig, truth, frames, shares, masks, {body: Trajectory.of(poses) for body, poses in bodies.items()}
    )


def track(rig: vection.Rig, frames: Iterable[vection.Frame], **settings: object) -> vection.Result:
    tracker = vection.Tracker(rig, vection.Settings(**settings))
    for frame in frames:
        tracker.track(frame)
    return tracker.finish()


def in_parallel(measure: Callable[[Item], Outcome], items: Iterable[Item]) -> list[Outcome]:
    with ProcessPoolExecutor(2) as pool:
        return list(pool.map(measure, items))


def memory_mb(kind: str = "VmHWM") -> float:
    """This process's peak, or with `VmRSS` what is resident now. `getrusage` would include its parent's peak."""
    return int(Path("/proc/self/status").read_text().split(f"{kind}:")[1].split()[0]) / 1024
