"""cars.csv: a row for each car of a result, with its speed, its size and its shape."""

import csv
from collections.abc import Mapping
from pathlib import Path

import numpy as np

from vection.data.detections import KEYPOINTS
from vection.data.errors import VectionError
from vection.data.estimate import Car
from vection.data.result import Result
from vection.io.text.fields import read_numbers

SHAPE = [f"{axis}{k}" for k in range(KEYPOINTS) for axis in "xyz"]
OF_CAR = ["id", "parked", "length_m", "width_m", "height_m", "score"]


def write_cars(path: Path, result: Result) -> None:
    with path.open("w", encoding="ascii", newline="") as file:
        writer = csv.writer(file, lineterminator="\n")
        writer.writerow([*OF_CAR, "mean_speed_mps", "top_speed_mps", *SHAPE])
        for id, car in sorted(result.cars.items()):
            numbers = np.r_[car.size, car.score, mean_and_top_speed(result, id), car.keypoints.ravel()]
            writer.writerow([id, int(car.parked), *("" if np.isnan(value) else f"{value:.3f}" for value in numbers)])


def read_cars(path: Path, count: int) -> Mapping[int, Car]:
    """`count` is how many there must be."""
    if not count:
        return {}
    try:
        rows = read_numbers(path, [name.replace("_", "") for name in OF_CAR + SHAPE], "cars")
    except VectionError as error:
        raise VectionError(f"{str(error).partition(' Give rows')[0]} Run the recording again.") from None
    if len(rows) != count:
        raise VectionError(f"{path} lists {len(rows)} cars of {count}. Run the recording again.")
    return {
        int(row[0]): Car(parked=bool(row[1]), size=row[2:5], score=float(row[5]), keypoints=row[6:].reshape(-1, 3))
        for row in rows
    }


def mean_and_top_speed(result: Result, id: int) -> tuple[float, float]:
    """Over the ground, in m/s, while the car was in view. NaN if that was for one frame."""
    speeds = np.zeros(1) if result.cars[id].parked else result.bodies[id].speeds()
    known = speeds[np.isfinite(speeds)]
    return (float(known.mean()), float(known.max())) if len(known) else (np.nan, np.nan)
