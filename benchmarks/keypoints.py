"""What the keypoint network adds to one view of a car, on rendered and on real cars."""

import os
from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path

import cv2
import numpy as np

from benchmarks import cases
from benchmarks.cases import Table
from vection.geometry import Array
from vection.io.cars.keypoints import USUAL_CONFIDENCE
from vection.io.cars.prior import read_prior
from vection.road.car_view import View
from vection.road.keypoints import KeypointFinder
from vection.road.shape import TOLERANCE, ShapePrior
from vection.road.shape_fit import CarFitter
from vection.training.cars.pictures import detect, render

DRIVES = ("0000", "0003", "0004")
RENDERS = 500
LEVEL = np.array([0.0, -1, 0])
SMALL_PX = 25

Sample = tuple[View, Array, Array]
"""With the car's true position, and its true forward direction."""


def poses() -> Table:
    """Each view is fitted alone, on a level camera without a height, so the range is from the car's size only."""
    table = [["Cars", "Views", "Keypoints", "Heading [°]", "Axis [°]", "Within 20° [%]", "Range [%]"]]
    if not cases.folder(f"road-{DRIVES[0]}"):
        return table
    finder, ours = KeypointFinder(), ShapePrior.shipped()
    groups = {"rendered": [sample for sample, _ in _rendered(finder)]}
    groups |= {f"road-{drive}": list(_drive(drive, finder)) for drive in DRIVES}
    real = [sample for drive in DRIVES for sample in groups[f"road-{drive}"]]
    groups[f"all three, under {SMALL_PX} px high"] = [one for one in real if np.ptp(one[0].box[1::2]) < SMALL_PX]
    groups["all three, the others"] = [one for one in real if np.ptp(one[0].box[1::2]) >= SMALL_PX]
    groups["`car-shape`"] = [sample for sample, _ in _examples(finder)]
    for name, samples in groups.items():
        boxes = [(replace(view, keypoints=None), *truth) for view, *truth in samples]
        table += [[name, str(len(samples)), "none", *_errors(boxes, ours)], ["", "", "ours", *_errors(samples, ours)]]
    given = [
        (replace(view, keypoints=np.column_stack([pixels, np.full(len(pixels), USUAL_CONFIDENCE)])), *truth)
        for (view, *truth), pixels in _examples(finder)
    ]
    return [*table, ["", "", "given, with its prior", *_errors(given, read_prior(_example_folder()))]]


def pixels() -> Table:
    table = [["Against", "Median error [% of the box]", "Within 5 % [%]", "Mean confidence [%]"]]
    if not cases.folder(f"road-{DRIVES[0]}"):
        return table
    finder = KeypointFinder()
    for name, pairs in {"rendered truth": _rendered(finder), "`car-shape`'s keypoints": _examples(finder)}.items():
        misses, confidences = [], []
        for (view, *_), truth in pairs:
            misses.append(np.linalg.norm((view.keypoints[:, :2] - truth) / (view.box[2:] - view.box[:2]), axis=1))
            confidences.append(view.keypoints[:, 2])
        figures = np.median(misses), np.mean(np.less(misses, TOLERANCE)), np.mean(confidences)
        table.append([name, *(f"{100 * figure:.1f}" for figure in figures)])
    return table


def _errors(samples: list[Sample], prior: ShapePrior) -> list[str]:
    headings, ranges = [], []
    for view, position, forward in samples:
        T_camera_car = CarFitter(prior).add(view).T_camera_car
        headings.append(np.degrees(np.arccos(np.clip(T_camera_car[:3, 0] @ forward, -1, 1))))
        ranges.append(100 * abs(np.linalg.norm(T_camera_car[:3, 3]) / np.linalg.norm(position) - 1))
    turns = np.array(headings)
    spreads = [f"{np.median(x):.1f} / {np.percentile(x, 90):.1f}" for x in (turns, 90 - abs(90 - turns), ranges)]
    return [*spreads[:2], f"{100 * np.mean(turns < 20):.0f}", spreads[2]]


def _rendered(finder: KeypointFinder) -> Iterator[tuple[Sample, Array]]:
    rng = np.random.default_rng([1, 2, 3, 4])  # no training draws from it
    for _ in range(RENDERS):
        image, box, cut, truth, intrinsics = detect(rng, picture := render(rng))
        forward, _, up, position = picture.T_camera_car[:3].T
        yield (View(intrinsics, box, up, cut, finder(image, box[None])[0]), position, forward), truth


def _drive(drive: str, finder: KeypointFinder) -> Iterator[Sample]:
    """The detections that overlap a labelled car or van by half."""
    folder = cases.folder(f"road-{drive}")
    calibration = (folder / f"recording/calib/{drive}.txt").read_text().split("P2:")[1]
    P = np.array(calibration.split()[:12], float).reshape(3, 4)
    lines = map(str.split, (folder / f"recording/label_02/{drive}.txt").read_text().splitlines())
    labels = np.array([[row[0], *row[6:17]] for row in lines if row[2] in ("Car", "Van")], float)
    detections = np.loadtxt(folder / "detections.csv", delimiter=",", skiprows=1)
    for frame, file in enumerate(sorted((folder / f"recording/image_02/{drive}").iterdir())):
        image, here = cv2.imread(str(file), cv2.IMREAD_GRAYSCALE), labels[labels[:, 0] == frame, 1:]
        for box in detections[detections[:, 0] == frame, 1:5]:
            overlaps = [_overlap(box, label[:4]) for label in here]
            if max(overlaps, default=0) > 0.5:
                yield _sample(image, box, P, here[np.argmax(overlaps)], finder)


def _examples(finder: KeypointFinder) -> Iterator[tuple[Sample, Array]]:
    P = np.column_stack([np.loadtxt(_example_folder() / "intrinsics.txt"), np.zeros(3)])
    for folder in sorted(_example_folder().glob("0*")):
        corner, size = np.loadtxt(folder / "bbox.txt").reshape(2, 2)
        label = np.array((folder / "label.txt").read_text().split()[6:17], float)
        given = corner + np.loadtxt(folder / "keypoints.txt").reshape(-1, 3)[:, :2] / 64 * size
        yield _sample(cv2.imread(str(folder / "image.jpg")), label[:4], P, label, finder), given


def _example_folder() -> Path:
    return Path(os.environ["VECTION_DATA"], "files/car-shape")


def _sample(image: Array, box: Array, P: Array, label: Array, finder: KeypointFinder) -> Sample:
    """A KITTI `label` from its box on: x1, y1, x2, y2, h, w, l, x, y, z, rotation_y."""
    last = np.array(image.shape[1::-1]) - 1
    cut = np.concatenate([box[:2] < 2, box[2:] > last - 2])
    box = box.clip(0, np.tile(last, 2))
    view = View(P[[0, 1, 0, 1], [0, 1, 2, 2]], box, LEVEL, cut, finder(image, box[None])[0])
    return view, label[7:10] + np.linalg.solve(P[:, :3], P[:, 3]), np.array([np.cos(label[10]), 0, -np.sin(label[10])])


def _overlap(a: Array, b: Array) -> float:
    shared = (np.minimum(a[2:], b[2:]) - np.maximum(a[:2], b[:2])).clip(0).prod()
    return shared / ((a[2:] - a[:2]).prod() + (b[2:] - b[:2]).prod() - shared)
