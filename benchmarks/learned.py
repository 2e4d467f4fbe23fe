"""DeepVIO's Tables III and IV and its Fig. 8, on frames that were not trained on.

Models and supervision are kept in the temporary folder `vection-learned`. Delete it to train afresh.
"""

import tempfile
from collections.abc import Iterable
from dataclasses import replace
from functools import cache
from itertools import pairwise
from pathlib import Path

import numpy as np

import vection
from benchmarks import cases
from benchmarks.cases import Case, Table
from vection.data.result import Trajectory
from vection.evaluation import compare
from vection.geometry import Array
from vection.geometry.poses import invert, pose, so3_exp, so3_log
from vection.imu import ImuLog, State
from vection.io.text.trajectories import read_trajectory
from vection.learned.model import Model
from vection.learned.pairs import FLOW, FOUND, Pair
from vection.settings import ImuSettings
from vection.simulation import Scene, save

KEPT = Path(tempfile.gettempdir(), "vection-learned")
TRAINED_S = {"flight": 40, "mh01": 10, "drive-0005": 10}
STEPS = 1000  # the default
METHODS = {
    "`learned`": {},
    "without the status update": {"learned": {"status_update": False}},
    "`inertial --cameras 0`": {"method": "inertial", "model": None},
}


def drift() -> Table:
    names = _names()
    columns = [_ablation(name) for name in names]
    return [["", *names], *([row, *(column[row] for column in columns)] for row in (columns[0] if names else ()))]


def _ablation(name: str) -> dict[str, str]:
    case, (every, frozen, classical) = _unseen(name), METHODS
    first_ns = case.frames[0].t_ns
    blanked = [replace(f, images=[0 * f.images[0]]) if f.t_ns > first_ns + 1e9 else f for f in case.frames]
    return {
        every: _run(name, case),
        frozen: _run(name, case, **METHODS[frozen]),
        "images only": _run(name, replace(case, frames=[replace(frame, imu=None) for frame in case.frames])),
        "images blank after 1 s": _run(name, replace(case, frames=blanked)),
        "untrained: its geometry alone": _run(name, case, model=str(_model(name, steps=1))),
        classical: _run(name, case, **METHODS[classical]),
        "IMU only, from the true state": _cell(_dead_reckoning(name, case), case),
        "constant velocity, from the true state": _cell(_steady(case), case),
    }


def robustness() -> Table:
    table = [["Case", "Fault", *METHODS]]
    for name in (name for name in _names() if _unseen(name).rig.imu.rate_hz > 100):
        for fault, case in _faults(_unseen(name)).items():
            table.append([name, fault, *(_run(name, case, **settings) for settings in METHODS.values())])
    return table


def _faults(case: Case) -> dict[str, Case]:
    rng, rig, camera = np.random.default_rng(0), case.rig, case.rig.cameras[0]
    turn = pose(so3_exp(np.radians(10) * np.ones(3) / np.sqrt(3)), np.zeros(3))
    turned = replace(rig, cameras=(replace(camera, T_rig_camera=camera.T_rig_camera @ turn),))
    samples = _joined(frame.imu for frame in case.frames)

    def of(samples: vection.ImuSamples, frames: list[vection.Frame] = case.frames) -> Case:
        ends = [0, *np.searchsorted(samples.t_ns, [frame.t_ns for frame in frames], "right")]
        shares = (samples[first:end] for first, end in pairwise(ends))
        return replace(case, frames=[replace(frame, imu=imu) for frame, imu in zip(frames, shares, strict=True)])

    return {
        "calibration off by 10°": replace(case, rig=turned),
        "clock off by 20 ms": of(replace(samples, t_ns=samples.t_ns + 20_000_000)),
        "90 % of IMU samples dropped": of(samples[rng.random(len(samples)) < 0.1]),
        "50 % of frames dropped": of(samples, [frame for frame in case.frames if rng.random() < 0.5]),
        "gyro's bias changed by 2°/s": of(replace(samples, gyro=samples.gyro + np.radians(2) / np.sqrt(3))),
    }


def teachers() -> Table:
    table = [["Case", "`inertial`", "`rigid`", "`icp`"]]
    for name in _names():
        recording, cells = cases.open_real(name, end=10), []
        for teacher in ("inertial", "rigid", "icp"):
            if teacher == "inertial" and recording.rig.imu.rate_hz < 50:
                cells.append("refuses")
                continue
            taught, poses = _supervision(recording, teacher), [np.eye(4)]
            for step in taught.steps:
                poses.append(poses[-1] @ step if np.isfinite(step).all() else poses[-1])
            rigs = Trajectory(taught.t_ns, poses @ invert(recording.rig.cameras[0].T_rig_camera))
            errors = compare(rigs, _unseen(name).truth)
            cells.append(f"{100 * errors.rpe_m:.1f} / {errors.rpe_deg:.2f}°")
        table.append([name, *cells])
    return table


def flow() -> Table:
    from vection.training.odometry.clouds import at_cells, synthetic_flow

    table = [["Case", "Size of the flow", "Slid patches", "CNN-Flow", "Share of cells found"]]
    for name in _names():
        model, errors = Model(_model(name)), []
        taught = _supervision(cases.open_real(name, start=TRAINED_S[name], end=TRAINED_S[name] + 5))
        for row in np.flatnonzero(np.isfinite(taught.steps[:, 0, 0])):
            step, cloud = taught.steps[row], taught.clouds[row].astype(float)
            motion = np.append(so3_log(step[:3, :3].copy()), np.zeros(3))
            true = at_cells(np.moveaxis(synthetic_flow(taught.view, cloud, pose(np.eye(3), step[:3, 3])), -1, 0))
            cells = Pair(taught.view, *taught.images[row : row + 2], motion[:3]).cells()
            dense = model(cells, np.zeros((10, 12)), motion, np.diag([1e-6] * 3 + [1] * 3), np.zeros(6))[0]
            each = [*(np.linalg.norm(one - true, axis=0) for one in (0, cells[FLOW], dense)), cells[FOUND][0]]
            errors.append(np.array(each)[:, np.isfinite(true[0]) & ~at_cells(taught.moving[row])])
        table.append([name, *(f"{mean:.2f}" for mean in np.hstack(errors).mean(axis=1))])
    return table


def synthetic() -> Table:
    """Only the simulator knows the true flow."""
    from vection.training.odometry.clouds import synthetic_flow
    from vection.training.odometry.disparity import STRIDE

    table = [["Simulated scene", "Size of the flow", "Error", "Share of still pixels kept", "Of moving pixels kept"]]
    for name in ("room", "carried"):
        scene, errors, kept, moving = Scene(name, seconds=6), [], [], []
        with tempfile.TemporaryDirectory() as scratch:
            save(scene, Path(scratch, name), truth_images=False)
            taught = _supervision(vection.open(Path(scratch, name), check=False), cache=Path(scratch, "cache"))
            view, camera = taught.view, scene.rig.cameras[0]
            pixels = np.nan_to_num(camera.lens.project(view.rays(STRIDE))).round().astype(int)
            columns, rows = np.moveaxis(pixels.clip(0, [camera.width - 1, camera.height - 1]), -1, 0)
            for row in range(0, len(taught.steps), 6):
                truth, two = scene.at(row / scene.fps)[1], scene.truth.poses[row : row + 2] @ camera.T_rig_camera
                true = synthetic_flow(view, 1 / truth.depth[rows, columns], invert(two[0]) @ two[1])
                made = synthetic_flow(view, taught.clouds[row].astype(float), taught.steps[row])
                errors.append(np.linalg.norm([true, made - true], axis=-1))
                kept.append(np.isfinite(errors[-1][1]) & ~taught.moving[row])
                moving.append(truth.moving[rows, columns] > 0)
        kept, moving = np.array(kept), np.array(moving)
        figures = [*np.stack(errors, axis=1)[:, kept & ~moving].mean(axis=1), kept[~moving].mean()]
        table.append([name, *(f"{one:.2f}" for one in figures), f"{kept[moving].mean():.2f}" if moving.any() else ""])
    return table


def _names() -> list[str]:
    return [name for name in TRAINED_S if cases.folder(name)]


def _supervision(recording: vection.Recording, teacher: str = "auto", cache: Path = KEPT):
    from vection.training.odometry.supervision import supervisions

    (taught,) = supervisions([recording], teacher)
    taught.prepare(cache)
    return taught


def _model(name: str, steps: int = STEPS) -> Path:
    if not (path := KEPT / f"{name}-{steps}.onnx").exists():
        from vection.training.loop import Training
        from vection.training.odometry.task import OdometryTask

        task = OdometryTask([_supervision(cases.open_real(name, end=TRAINED_S[name]))])
        resume = path.with_name(f"{path.name}.checkpoint").exists()
        Training(task, path, steps=steps, resume=resume).run(on_scores=lambda scores: None)
    return path


@cache
def _unseen(name: str) -> Case:
    recording = cases.open_real(name, start=TRAINED_S[name], cameras=[0])
    truth = read_trajectory(cases.folder(name) / "truth/trajectory.tum")
    return Case(recording.rig, truth, list(recording), np.empty(0))


def _run(name: str, case: Case, **settings: object) -> str:
    if settings.get("method") == "inertial" and case.rig.imu.rate_hz < 50:
        return "refuses"
    result = cases.track(case.rig, case.frames, **{"method": "learned", "model": str(_model(name))} | settings)
    return _cell(result.trajectory_live, case)


def _cell(trajectory: Trajectory, case: Case) -> str:
    share = len(trajectory) / len(case.frames)
    errors = compare(trajectory, case.truth) if len(trajectory) > 2 else None
    if errors is None or errors.rpe_m is None:
        return "no poses"
    return f"{100 * errors.rpe_m:.1f} / {errors.rpe_deg:.2f}°" + (f" ({100 * share:.0f} %)" if share < 0.9 else "")


def _joined(shares: Iterable[vection.ImuSamples]) -> vection.ImuSamples:
    t_ns, gyro, accel = map(np.concatenate, zip(*((one.t_ns, one.gyro, one.accel) for one in shares), strict=True))
    return vection.ImuSamples(t_ns=t_ns, gyro=gyro, accel=accel)


def _true_start(case: Case) -> Array:
    return case.truth.poses[np.abs(case.truth.t_ns - case.frames[0].t_ns).argmin()]


def _dead_reckoning(name: str, case: Case) -> Trajectory:
    """With the biases that training found."""
    log, first_ns = ImuLog(case.rig.imu, ImuSettings()), case.frames[0].t_ns
    log.add(_joined(frame.imu for frame in case.frames))
    motion = np.append(case.truth.velocity_at(first_ns), Model(_model(name)).card.calibration[:7])
    states = [State(first_ns, _true_start(case), motion)]
    for frame in case.frames[1:]:
        states.append(log.integrate(states[-1].t_ns, frame.t_ns, motion[3:]).predict(states[-1], frame.t_ns))
    return Trajectory.of({state.t_ns: state.T_world_rig for state in states})


def _steady(case: Case) -> Trajectory:
    t_ns, start = np.array([frame.t_ns for frame in case.frames]), _true_start(case)
    travel = np.outer((t_ns - t_ns[0]) / 1e9, case.truth.velocity_at(t_ns[0]))
    return Trajectory(t_ns, pose(start[:3, :3], start[:3, 3] + travel))
