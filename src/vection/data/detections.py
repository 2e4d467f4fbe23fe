"""What makes a car's box and its keypoints valid, whether they come from a file or from a program."""

from collections.abc import Callable

import numpy as np

from vection.data.errors import VectionError
from vection.geometry import Array

KEYPOINTS = 36
VEHICLES = ("car", "van", "truck", "bus", "vehicle", "suv", "pickup", "lorry")


def is_vehicle(kind: str) -> bool:
    """Whether a class, by its name, is tracked as a car."""
    return kind.strip().lower() in VEHICLES


def clipped(detections: Array, size: tuple[int, int] | None, name: Callable[[int], str]) -> Array:
    """A copy of N x 5 detections, cut to an image of this width and height. `name` tells a bad row to the user."""
    width, height = size or (np.inf, np.inf)
    low, high, scores = detections[:, :2], detections[:, 2:4], detections[:, 4]
    faults = {
        "is not finite. Give numbers": ~np.isfinite(detections).all(axis=1),
        "has no width or no height. Give x2 above x1, and y2 above y1": (high <= low).any(axis=1),
        f"lies outside the image, which is {width} x {height}. Give pixels of these images": (
            (high <= 0) | (low >= (width, height))
        ).any(axis=1),
        "has a score that is not from 0 to 1. Give a probability": (scores < 0) | (scores > 1),
    }
    for fault, rows in faults.items():
        if rows.any():
            raise VectionError(f"{name(int(rows.argmax()))} {fault}.")
    if len(detections) and (low >= 0).all() and (high <= 1).all():
        raise VectionError(f"{name(0)} is within one pixel. Give pixels, not shares of the image's size.")
    return detections.clip(0, (width, height, width, height, 1))


def checked_detections(value: object, size: tuple[int, int] | None) -> Array:
    detections = _rows("detections", value, (5,), "x1, y1, x2, y2 and a score")
    return clipped(detections, size, lambda row: f"The frame's detection {row}, {detections[row].round(2).tolist()},")


def checked_keypoints(value: object, detections: Array | None) -> Array:
    keypoints = _rows("keypoints", value, (KEYPOINTS, 3), "u, v and a confidence")
    if detections is None or len(keypoints) != len(detections):
        raise VectionError(
            f"The frame has keypoints for {len(keypoints)} cars, but {0 if detections is None else len(detections)} "
            "detections. Give them in the order of `detections`, with NaN for a car that has none."
        )
    whole = np.asarray(np.isfinite(keypoints).all(axis=2))
    if (abs(keypoints[whole][:, 2] - 0.5) > 0.5).any():
        raise VectionError("A keypoint of the frame has a confidence that is not from 0 to 1. Give a probability.")
    keypoints[~whole] = 0  # one that is missing has no confidence
    keypoints[~whole.any(axis=1)] = np.nan
    return keypoints


def _rows(name: str, value: object, shape: tuple[int, ...], meaning: str) -> Array:
    wanted = f"Give an array of the shape (N, {', '.join(map(str, shape))}): {meaning}."
    try:
        rows = np.array(value, dtype=float)
    except (TypeError, ValueError):
        raise VectionError(f"The frame's {name} are not an array of numbers. {wanted}") from None
    if rows.size and rows.shape[1:] != shape:
        raise VectionError(f"The frame's {name} have the shape {rows.shape}. {wanted}")
    return rows.reshape(-1, *shape)
