"""The papers' experiments on accuracy: MC-VIO's Tables I and II and Figs. 3 and 5, and Multi-motion's Table 1."""

from dataclasses import replace
from functools import cache
from itertools import pairwise

import numpy as np
from scipy.stats import rankdata

import vection
from benchmarks import cases
from benchmarks.cases import Case, Table
from vection.data.result import Trajectory
from vection.evaluation import compare
from vection.geometry import Array
from vection.geometry.poses import invert
from vection.imu import ImuLog, State
from vection.io.stamps import nearest

MODES = ("off", "imu", "selective")
SAME_NS = 5_000_000
BLIND_FROM_S = 4


def _measure(name: str) -> dict:
    case = cases.load(name)
    results = {mode: cases.track(case.rig, case.frames, conflict={"mode": mode}) for mode in MODES}
    if case.masks:
        told = (replace(frame, ignore=mask) for frame, mask in zip(case.frames, case.masks, strict=True))
        results["told"] = cases.track(case.rig, told, conflict={"mode": "off"})
    own = results["selective"]
    errors = {mode: compare(result.trajectory, case.truth) for mode, result in results.items()}
    errors["live"] = compare(own.trajectory_live, case.truth)
    return {"errors": errors, "frames": own.frames, "shares": case.shares, "bodies": body_figures(case, own)}


@cache
def _measured() -> dict[str, dict]:
    return dict(zip(cases.names(), cases.in_parallel(_measure, cases.names()), strict=True))


def modes() -> Table:
    table = [["Case", "`off`", "`imu`", "`selective`", "live", "true masks", "Recall", "False alarms"]]
    for name, run in _measured().items():
        errors = [run["errors"].get(mode) for mode in (*MODES, "live", "told")]
        flags = (run["frames"]["conflict"][frames] for frames in (run["shares"] > 0.3, run["shares"] == 0))
        cells = [f"{100 * one.ate_m:.1f} / {100 * one.rpe_m:.1f}" if one else "" for one in errors]
        table.append([name, *cells, *(f"{flag.mean():.2f}" if len(flag) else "" for flag in flags)])
    return table


def one_camera() -> Table:
    names = [name for name in ("mh01", *cases.RENDERED) if cases.folder(name)]
    return [["Case", "ATE", "live", "First pose", "Recall", "False alarms"], *cases.in_parallel(_with_one, names)]


def _with_one(name: str) -> list[str]:
    case = cases.load(name)
    rig = replace(case.rig, cameras=case.rig.cameras[:1])
    result = cases.track(rig, (replace(frame, images=frame.images[:1]) for frame in case.frames))
    if not len(result.trajectory):
        return [name, "no pose", "", "", "", ""]
    flags = (result.frames["conflict"][frames] for frames in (case.shares > 0.3, case.shares == 0))
    return [
        name,
        *(f"{100 * compare(path, case.truth).ate_m:.1f}" for path in (result.trajectory, result.trajectory_live)),
        f"{(result.trajectory_live.t_ns[0] - case.frames[0].t_ns) / 1e9:.1f}",
        *(f"{flag.mean():.2f}" if len(flag) else "" for flag in flags),
    ]


def bodies() -> Table:
    rows = [[name, *run["bodies"]] for name, run in _measured().items() if run["bodies"][:2] != ["0", "0"]]
    return [["Case", "True bodies", "Reported", "Slide [cm]", "Coverage"], *rows]


def body_figures(case: Case, result: vection.Result) -> list[str]:
    """Each true body takes the reported one that follows it best, with half a metre for every frame that it lacks."""
    best = []
    for true in case.bodies.values():
        slides = [_slides(true, case.truth, own, result.trajectory) for own in result.bodies.values()] or [np.empty(0)]
        slide = min(slides, key=lambda slide: slide.sum() + 0.5 * (len(true) - len(slide)))
        best.append((np.sqrt(np.mean(slide**2)) if len(slide) else np.nan, len(slide) / len(true)))
    figures = (
        [f"{100 * np.nanmean([one[0] for one in best]):.1f}", f"{np.mean([one[1] for one in best]):.2f}"]
        if best and result.bodies
        else ["", ""]
    )
    return [str(len(case.bodies)), str(len(result.bodies)), *figures]


def _slides(true: Trajectory, true_rig: Trajectory, own: Trajectory, rig: Trajectory) -> Array:
    """How far the reported body's origin strays on the true body, as the rig sees it."""
    t_ns = own.t_ns[nearest(true.t_ns, own.t_ns, SAME_NS) >= 0]
    at = [path.poses[nearest(path.t_ns, t_ns, SAME_NS)] for path in (true, true_rig, rig, own)]
    origins = (invert(at[0]) @ at[1] @ invert(at[2]) @ at[3])[:, :3, 3]
    return np.linalg.norm(origins - origins[:1], axis=1)


def indicators() -> Table:
    runs, defaults = _measured().values(), vection.Settings().conflict
    shares = np.concatenate([run["shares"] for run in runs])
    columns = {name: np.concatenate([run["frames"][name] for run in runs]) for name in next(iter(runs))["frames"]}
    used = ((shares > 0.3) | (shares == 0)) & np.isfinite(columns["match_ratio"])
    moving, columns = shares[used] > 0, {name: column[used] for name, column in columns.items()}
    scores = {
        "Landmark error, Eq. 11": (columns["landmark_error_px"], defaults.max_landmark_error_px),
        "Match ratio, Eq. 12": (-columns["match_ratio"], -defaults.min_match_ratio),
        "Position gap, Eq. 13": (columns["position_gap_sigma"], defaults.max_position_gap_sigma),
        "Share of tracks in moving groups": (
            columns["moving_tracks"] / np.maximum(columns["tracks"], 1),
            defaults.max_moving_share,
        ),
    }

    def rates(flags: Array) -> str:
        return f"{flags[moving].mean():.3f} / {flags[~moving].mean():.3f}"

    table = [["Detector", "Area", "Recall at 0.1 %", "at 1 %", "at 10 % false alarms", "Recall / false alarms as set"]]
    for name, (score, threshold) in scores.items():
        area = (rankdata(score)[moving].mean() - (moving.sum() + 1) / 2) / (~moving).sum()
        recalls = [np.mean(score[moving] > np.quantile(score[~moving], 1 - alarms)) for alarms in (0.001, 0.01, 0.1)]
        table.append([name, *(f"{value:.3f}" for value in (area, *recalls)), rates(score > threshold)])
    paper = (columns["match_ratio"] < defaults.min_match_ratio) & (
        columns["position_gap_sigma"] > defaults.max_position_gap_sigma
    )
    return [
        *table,
        ["Eq. 12 and 13 together", *[""] * 4, rates(paper)],
        ["`conflict`", *[""] * 4, rates(columns["conflict"])],
    ]


def duration() -> Table:
    lengths = (1, 2, 4, 6, 9) if cases.folder("mh01") else ()
    heading = [
        "Blind for [s]",
        "`off`",
        "`imu`",
        "`selective`",
        "In the gap: IMU alone",
        "Eq. 14",
        "smoother",
        "and places",
    ]
    return [heading, *cases.in_parallel(_blinded, lengths)]


def _blinded(seconds: int) -> list[str]:
    case = cases.over_mh01("noise", (BLIND_FROM_S, BLIND_FROM_S + seconds))
    tracker, imu, states = vection.Tracker(case.rig), ImuLog(case.rig.imu, vection.Settings().imu), []
    odometry = tracker._odometry  # Eq. 14 needs the biases, and the smoother is scored before loops are closed
    for frame in case.frames:
        imu.add(frame.imu)
        tracker.track(frame)
        states.append(odometry._fusion and odometry._fusion.latest)
    result = tracker.finish()
    first, last = np.flatnonzero(case.shares)[[0, -1]]
    before, after = states[first - 1], states[last + 40]
    t_ns = [frame.t_ns for frame in case.frames[: last + 1] if frame.t_ns >= before.t_ns]

    def coast(later_bias: Array) -> Array:
        path = [before]
        for start_ns, end_ns in pairwise(t_ns):
            motion = path[-1].speed_and_bias.copy()
            motion[6:] = before.bias[3:] + (later_bias - before.bias[3:]) * (end_ns - t_ns[0]) / (t_ns[-1] - t_ns[0])
            path.append(
                imu.integrate(start_ns, end_ns, motion[3:]).predict(
                    State(start_ns, path[-1].T_world_rig, motion), end_ns
                )
            )
        return np.array([state.T_world_rig for state in path])

    true = case.truth.poses[nearest(case.truth.t_ns, np.array(t_ns), SAME_NS)]
    paths = [coast(before.bias[3:]), coast(after.bias[3:])]
    paths += [np.array([pose_at(one) for one in t_ns]) for pose_at in (odometry._settled.at, result.trajectory.at)]
    gaps = [
        np.sqrt(np.mean(np.sum((invert(path[0]) @ path - invert(true[0]) @ true)[:, :3, 3] ** 2, axis=1)))
        for path in paths
    ]
    results = [*(cases.track(case.rig, case.frames, conflict={"mode": mode}) for mode in MODES[:2]), result]
    errors = [compare(one.trajectory, case.truth).ate_m for one in results]
    return [str(seconds), *(f"{100 * metres:.1f}" for metres in (*errors, *gaps))]
