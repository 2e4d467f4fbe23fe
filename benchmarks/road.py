"""The road paper's Tables I and II, and what a longer drive costs."""

from concurrent.futures import ProcessPoolExecutor
from multiprocessing import get_context

import numpy as np

import vection
from benchmarks import cases
from benchmarks.cases import Table
from vection.data.result import Trajectory
from vection.geometry import Array
from vection.geometry.poses import invert
from vection.io.text.trajectories import read_trajectory
from vection.simulation import Drive

REAL = ("road-0000", "road-0003", "road-0004")
SIMULATED = ("town", "highway", "stop")
LACKING_M = 10.0  # what a frame without a pose counts for, in choosing the car that follows a true one

PAPER_COLUMNS = ["3: car 0", "3: car 1", "3: camera", "4: car 2", "4: camera"]
EDGES = {  # what is left out, and the paper's figures
    "No graph": (("camera_vehicle", "vehicle_vehicle", "motion"), (1.62, 4.99, 1.96, 13.65, 6.43)),
    "C-C, C-V": (("vehicle_vehicle", "motion"), (1.62, 5.01, 1.98, 13.65, 6.43)),
    "C-C, V-V": (("camera_vehicle", "motion"), (2.88, 5.22, 1.96, 2.14, 6.43)),
    "C-V, V-V": (("camera_camera", "motion"), (1.61, 5.68, 3.54, 2.24, 6.41)),
    "C-C, C-V, V-V": (("motion",), (1.61, 4.99, 1.96, 2.14, 6.49)),
    "The same, and motion": ((), None),
}
RANGES = {12: (1.65, 7.64), 15: (2.45, 8.84), 18: (1.91, 9.59), 20: (2.57, 10.96)}


def accuracy() -> Table:
    names = [*filter(cases.folder, REAL), *SIMULATED]
    heading = ["Drive", "Length [m]", "Camera", "live", "Cars", "boxes only", "Their coverage", "Parked or not, right"]
    return [heading, *cases.in_parallel(_accuracy, names)]


def edges() -> Table:
    if not all(map(cases.folder, REAL)):
        return [[]]
    table = [["Edges", "0: car 0", "0: camera", *PAPER_COLUMNS, "Mean"]]
    for (name, (_, theirs)), ours in zip(EDGES.items(), cases.in_parallel(_without, EDGES), strict=True):
        table.append([name, *(f"{error:.2f}" for error in (*ours, np.mean(ours[2:])))])
        if theirs:
            table.append(["*the paper*", "", "", *(f"*{error:.2f}*" for error in (*theirs, np.mean(theirs)))])
    return table


def ranges() -> Table:
    if not all(map(cases.folder, REAL)):
        return [[]]
    return [["Range [m]", *REAL], *cases.in_parallel(_within, RANGES)]


def length() -> Table:
    with ProcessPoolExecutor(1, get_context("spawn"), max_tasks_per_child=1) as pool:
        return [["Seconds", "Cars", "at a time", "ms a frame", "Memory [MB]"], *pool.map(_long_drive, (10, 100))]


class _Case:
    def __init__(self, name: str) -> None:
        if folder := cases.folder(name):
            images = folder / "recording/image_02" / name.removeprefix("road-")
            source = vection.open(images, detections=folder / "detections.csv", camera_height=1.65, check=False)
            self.truth = read_trajectory(folder / "truth/trajectory.tum")
            self.cars = [(read_trajectory(file), False) for file in sorted(folder.glob("truth/bodies/*.tum"))]
        else:
            source = Drive(name, seed=5, seconds=20)
            self.truth = source.truth
            near = (car for car in source.cars.values() if _errors(car.trajectory, self.truth).min() < 40)
            self.cars = [(car.trajectory, car.parked) for car in near if len(car.trajectory) >= 30]
        self.rig, self.frames = source.rig, list(source)

    def track(self, **road: object) -> vection.Result:
        return cases.track(self.rig, self.frames, road=road)

    def camera_m(self, trajectory: Trajectory) -> float:
        return _rms(_errors(self._placed(trajectory, trajectory), self.truth))

    def cars_m(self, result: vection.Result) -> Array:
        """For each true car: the error and the coverage of the one that follows it best, and if it is told right."""
        rows = []
        for true, parked in self.cars:
            errors = {id: _errors(self._placed(body, result.trajectory), true) for id, body in result.bodies.items()}
            best = min(errors, key=lambda id: (not len(errors[id]), (errors[id] - LACKING_M).sum()))
            rows.append((_rms(errors[best]), len(errors[best]) / len(true), result.cars[best].parked == parked))
        return np.array(rows)

    def _placed(self, path: Trajectory, camera: Trajectory) -> Trajectory:
        return Trajectory(path.t_ns, self.truth.at(camera.t_ns[0]) @ invert(camera.poses[0]) @ path.poses)


def _accuracy(name: str) -> list[str]:
    case = _Case(name)
    result = case.track()
    cars, by_boxes = case.cars_m(result), case.cars_m(case.track(keypoints=False))
    errors = case.camera_m(result.trajectory), case.camera_m(result.trajectory_live)
    return [
        name if name in REAL else f"simulated {name}",
        f"{np.linalg.norm(np.diff(case.truth.poses[:, :3, 3], axis=0), axis=1).sum():.0f}",
        *(f"{value:.2f}" for value in (*errors, np.median(cars[:, 0]), np.median(by_boxes[:, 0]), cars[:, 1].mean())),
        f"{cars[:, 2].sum():.0f} of {len(cars)}",
    ]


def _without(row: str) -> list[float]:
    errors = []
    for case in map(_Case, REAL):
        result = case.track(confidences=dict.fromkeys(EDGES[row][0], 0))
        errors += [*case.cars_m(result)[:, 0], case.camera_m(result.trajectory)]
    return errors


def _within(range_m: int) -> list[str]:
    row = [str(range_m)]
    for case, theirs in zip(map(_Case, REAL), (None, *RANGES[range_m]), strict=True):
        case.frames = [vection.Frame(t_ns=frame.t_ns, images=frame.images) for frame in case.frames]
        row.append(f"{case.camera_m(case.track(range_m=range_m).trajectory):.2f}" + (f" ({theirs})" if theirs else ""))
    return row


def _long_drive(seconds: int) -> list[str]:
    drive = Drive("town", seconds=seconds, size=(1242, 375))
    result = cases.track(drive.rig, drive)
    in_view = sum(map(len, result.bodies.values())) / len(result.trajectory)
    print(seconds, "s:", {stage: round(ms, 1) for stage, ms in result.timing.stages_ms.items()})
    cars = str(len(result.cars)), f"{in_view:.1f}"
    return [str(seconds), *cars, f"{result.timing.mean_ms:.0f}", f"{cases.memory_mb():.0f}"]


def _errors(own: Trajectory, true: Trajectory) -> Array:
    _, rows, true_rows = np.intersect1d(own.t_ns, true.t_ns, return_indices=True)
    return np.linalg.norm((own.poses[rows] - true.poses[true_rows])[:, :3, 3], axis=1)


def _rms(errors: Array) -> float:
    return float(np.sqrt(np.mean(errors**2)))
