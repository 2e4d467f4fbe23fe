"""Whether the accelerometer feels the travel that the images show. If not, its axes or its sign are not the gyro's.

Speed and gravity are unknown, so only what a parabola leaves of each path is compared, and without its scale.
"""

from collections.abc import Iterable
from dataclasses import replace
from itertools import accumulate, islice

import numpy as np

from vection.checks.agreement import MAX_MISFIT
from vection.checks.findings import Finding, written
from vection.checks.fit import REACH_S, Comparison
from vection.checks.gyro import Gyro
from vection.checks.mount import AXES, mapping
from vection.checks.turns import MIN_TURNS, Turns
from vection.checks.two_views import MIN_POINTS
from vection.data.frame import ImuSamples
from vection.geometry import Array
from vection.geometry.poses import so3_exp

TOPIC = "travel"
CLOSE_MISFIT, WRONG_MISFIT = 0.25, 0.5  # sines of the angle between the two paths
MAX_STRETCHES = 5
STEPS = 20  # of integration, from one image to the next
LEAST_M = 0.002


def check_travel(stretches: Iterable[Turns], samples: ImuSamples, offset_s: float, T_rig_camera: Array) -> Finding:
    """As with the gyro, only a fit is evidence, and a change must fit two stretches. `samples` are in SI units."""
    found = [np.ones(len(AXES))]
    for turns in islice(stretches, MAX_STRETCHES):
        if len(turns) < MIN_TURNS or turns.rays.shape[1] < MIN_POINTS:
            continue
        near = _around(samples, turns.t_ns + round(offset_s * 1e9))
        gyro, forces = Gyro(near, offset_s), Gyro(replace(near, gyro=near.accel), offset_s)  # each integrates
        if Comparison([turns], gyro, 1).given(T_rig_camera[:3, :3]).misfit < MAX_MISFIT:
            found.append(misfits := _misfits(turns, gyro, forces, T_rig_camera))
            if misfits[0] < min(CLOSE_MISFIT, 1.5 * misfits.min()):
                return Finding(TOPIC, "good", "The accelerometer feels the travel that the images show.")
    table = np.array(found)
    suspects = ((table < CLOSE_MISFIT) & (table[:, :1] > WRONG_MISFIT)).sum(axis=0) > 1
    if not suspects.any():
        return Finding(TOPIC, "unknown", "Too little travel was seen to confirm the accelerometer's axes and sign.")
    costs = table[table.min(axis=1) < CLOSE_MISFIT].sum(axis=0)
    return _fault([AXES[row].T for row in np.flatnonzero(costs <= 2 * costs.min())])


def _around(samples: ImuSamples, t_ns: Array) -> ImuSamples:
    """All that a comparison over these stamps can reach."""
    reach_ns = round(2 * REACH_S * 1e9)
    first, last = np.searchsorted(samples.t_ns, [t_ns[0] - reach_ns, t_ns[-1] + reach_ns])
    return samples[max(first - 1, 0) : last + 1]


def _fault(fitting: list[Array]) -> Finding:
    figures = dict[str, object](mistake="accelerometer axes")
    if any(np.trace(axes) == -3 for axes in fitting):  # the commonest slip
        cause = "has the opposite sign, as iOS gives it. Negate its readings."
        figures["R_calibrated_recorded"] = (-np.eye(3)).tolist()
    elif len(fitting) == 1:
        cause = f"has other axes than the gyro: {mapping(fitting[0])}. "
        cause += f"Multiply each of its readings, as a column, by {written(fitting[0].T)}."
        figures["R_calibrated_recorded"] = fitting[0].T.tolist()
    else:
        cause = "has other axes than the gyro. Check its columns' order and signs against the data sheet."
    return Finding(TOPIC, "fault", f"By the travel that the images show, the accelerometer {cause}", figures)


def _misfits(turns: Turns, gyro: Gyro, forces: Gyro, T_rig_camera: Array) -> Array:
    """Between the seen path and the felt one, with the readings multiplied by each of `AXES`."""
    R_rig_camera, seconds = T_rig_camera[:3, :3], (turns.t_ns - turns.t_ns[0]) / 1e9
    fine_s = np.interp(np.arange(STEPS * (len(seconds) - 1) + 1) / STEPS, np.arange(len(seconds)), seconds)
    fine_ns, steps_s = turns.t_ns[0] + (fine_s * 1e9).astype(np.int64), np.diff(fine_s)[:, None]
    spans_ns = np.column_stack([fine_ns[:-1], fine_ns[1:]])
    steps = so3_exp(gyro.turns(spans_ns, np.zeros(1))[0] - _bias(turns, gyro, R_rig_camera) * steps_s)
    R_first_rig = np.array(list(accumulate(steps, np.matmul, initial=np.eye(3))))

    kicks = forces.turns(spans_ns, np.zeros(1))[0] @ np.array(AXES).mT
    kicks = np.einsum("tij,atj->ati", (R_first_rig[1:] + R_first_rig[:-1]) / 2, kicks)
    felt = np.cumsum((np.cumsum(kicks, axis=1) - kicks / 2) * steps_s, axis=1)
    felt = np.pad(felt, ((0, 0), (1, 0), (0, 0)))[:, ::STEPS] + R_first_rig[::STEPS] @ T_rig_camera[:3, 3]
    seen = _path(turns.rays @ (R_first_rig[::STEPS] @ R_rig_camera).mT)

    parabolas = np.linalg.qr(np.vander(seconds, 3))[0]
    seen, felt = (path - parabolas @ (parabolas.T @ path) for path in (seen, felt))
    sizes = np.linalg.norm(felt, axis=(1, 2))
    cosines = (felt * seen).sum(axis=(1, 2)) / (sizes * np.linalg.norm(seen) + 1e-12)
    # Wrong axes let gravity into the path, so the right ones cannot make it much larger.
    telling = (sizes < 1.5 * sizes[0]) & (sizes > LEAST_M * np.sqrt(len(seconds)))
    return np.where(telling, np.sqrt(1 - cosines.clip(0, 1) ** 2), 1)


def _bias(turns: Turns, gyro: Gyro, R_rig_camera: Array) -> Array:
    misses = gyro.turns(turns.spans_ns, np.zeros(1))[0] @ R_rig_camera - turns.vectors
    d_bias = (turns.whitening * np.diff(turns.spans_ns)[..., None] / 1e9).reshape(-1, 3)
    return R_rig_camera @ np.linalg.lstsq(d_bias, (turns.whitening @ misses[..., None]).ravel())[0]


def _path(rays: Array) -> Array:
    """The camera's positions, up to a positive scale, from the rays (views, points, 3) in one frame's axes.

    Each later ray must meet the first. That is linear in the positions and the distances, and the latter drop out.
    """
    first, later = rays[0], rays[1:].swapaxes(0, 1)
    across = np.eye(3) - later[..., None] * later[..., None, :]
    levers = (across @ first[:, None, :, None]).reshape(len(first), -1)
    parallax = (levers**2).sum(axis=1) + 1e-12
    weights = np.ones(len(first))
    for _ in range(4):
        blocks = np.einsum("n,nvij,vw->viwj", weights, across, np.eye(later.shape[1])).reshape(levers.shape[1], -1)
        path = np.linalg.eigh(blocks - (levers.T * weights / parallax) @ levers)[1][:, 0]
        distances = levers @ path / parallax
        misses = distances[:, None] * levers - (across @ path.reshape(-1, 3, 1)).reshape(levers.shape)
        angles = np.linalg.norm(misses, axis=1) / (abs(distances) + 1e-12)
        usual = np.median(abs(distances))
        weights = 1 / (distances**2 + usual**2) / (1 + (angles / (2 * np.median(angles) + 1e-12)) ** 2)
    return np.vstack([np.zeros(3), np.sign(np.median(distances)) * path.reshape(-1, 3)])
