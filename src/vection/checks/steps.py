"""Tells a step forward of one clock from a gap in its stream, which looks the same in its stamps."""

from dataclasses import replace
from itertools import islice

import numpy as np

from vection.checks.agreement import AGREEING_SIGMAS, find_agreement
from vection.checks.findings import Finding
from vection.checks.fit import REACH_S, Fit
from vection.checks.footage import Footage
from vection.checks.gyro import Gyro
from vection.checks.turns import measure_turns
from vection.data.frame import ImuSamples
from vection.geometry import Array
from vection.io.stamps import usual_step_ns

TOPIC = "clock step"
JUMP_STEPS, MOST, STRETCHES = 4, 3, 4


def check_steps(samples: ImuSamples, offset_s: float, footage: Footage) -> tuple[list[Finding], ImuSamples]:
    """Moves the samples after a gap, if the images then give the same clock offset after it as before."""
    findings, offset_ns = [], round(offset_s * 1e9)
    suspects = _suspects(samples.t_ns - offset_ns, footage.t_ns)
    for (row, move_ns), end in zip(suspects, [*(row for row, _ in suspects[1:]), len(samples)], strict=False):
        moved = replace(samples, t_ns=samples.t_ns + move_ns * (np.arange(len(samples)) >= row))
        after = _fit(moved[row:end], offset_s, footage)
        if not (after and _agree(_fit(samples[:row], offset_s, footage), after, abs(move_ns) / 1e9)):
            continue
        seconds, samples = int(samples.t_ns[row - 1] - offset_ns - footage.t_ns[0]) / 1e9, moved
        whose = "IMU's" if move_ns < 0 else "camera's"
        message = (
            f"The {whose} clock steps forward by {abs(move_ns) / 1e9:.3f} s after {seconds:.2f} s, by the images' "
            "turns. The IMU's stamps from there on are moved to fit the frames'."
        )
        findings.append(Finding(TOPIC, "corrected", message, {"step_s": -move_ns / 1e9, "at_s": seconds}))
    return findings, samples


def _suspects(imu_ns: Array, frames_ns: Array) -> list[tuple[int, int]]:
    """The first sample after each of the longest gaps that only one stream has, and the move that would undo a step.

    After a step, that stream outlasts the other.
    """
    outlasts_ns = int(imu_ns[-1] - frames_ns[-1])
    found = [(row, -gap) for row, gap in _gaps(imu_ns, frames_ns) if outlasts_ns > gap - REACH_S * 1e9]
    for row, gap in _gaps(frames_ns, imu_ns):
        if -outlasts_ns > gap / 2:
            found.append((int(np.searchsorted(imu_ns, frames_ns[row - 1], "right")), gap))
    return sorted(sorted(found, key=lambda suspect: -abs(suspect[1]))[:MOST])


def _gaps(t_ns: Array, other_ns: Array) -> list[tuple[int, int]]:
    """The row after each gap at whose start the other stream went on, and the time that is missing."""
    usual_ns = round(usual_step_ns(t_ns))
    missing = np.diff(t_ns) - usual_ns
    (rows,) = np.nonzero((missing > JUMP_STEPS * usual_ns) & (t_ns[:-1] >= other_ns[0]) & (t_ns[:-1] < other_ns[-1]))
    middles = np.minimum(t_ns[rows] + missing[rows] // 2, other_ns[-1])
    waits = np.diff(other_ns)[np.searchsorted(other_ns, middles) - 1]
    rows = rows[waits < np.maximum(missing[rows] / 2, 2 * usual_step_ns(other_ns))]
    return list(zip((rows + 1).tolist(), missing[rows].tolist(), strict=True))


def _agree(before: Fit | None, after: Fit, move_s: float) -> bool:
    """Whether the offsets are surely nearer with the move than without."""
    if before is None:  # the declared offset stands in, if no error of it could pass for the move
        return move_s > 2 * REACH_S
    sigma_s = np.hypot(before.offset_sigma_s, after.offset_sigma_s)
    return bool(abs(after.offset_s - before.offset_s) + AGREEING_SIGMAS * sigma_s < move_s / 2)


def _fit(samples: ImuSamples, offset_s: float, footage: Footage) -> Fit | None:
    """To the frames that these samples cover. None if the images do not tell."""
    if len(samples) < 2:
        return None
    first, end = np.searchsorted(footage.t_ns, samples.t_ns[[0, -1]] - round(offset_s * 1e9)).tolist()
    gyro = Gyro(samples, offset_s)
    stretches = islice(gyro.telling_stretches(footage.t_ns[first:end], REACH_S / 2), STRETCHES)
    turns = (measure_turns(footage, range(one.start + first, one.stop + first, one.step)) for one in stretches)
    agreement = find_agreement(turns, gyro, footage.camera.T_rig_camera[:3, :3])[0]
    return agreement.fit if agreement and not agreement.remounted else None
