"""Looks for stretches in which the gyro explains the images' turns.

A mover adds a turn of its own, which the gyro explains under no calibration. So a stretch that does not fit proves
nothing, and only a fit counts: that of the calibration as it is, or one same change to it in two stretches.
A recording too short for two may have its clock and unit changed by one that fits closely.
"""

from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np

from vection.checks.fit import Comparison, Fit
from vection.checks.gyro import Gyro
from vection.checks.turns import MIN_TURNS, Turns
from vection.geometry import Array
from vection.geometry.poses import so3_log

DEGREE = np.pi / 180
MIN_SIGNAL = 3.0
CLOSE_MISFIT, MAX_MISFIT = 0.08, 0.2
CLEARLY = 3.0  # times the misfit
SAME_MOUNT = 3 * DEGREE
SAME_CLOCK_S, SURE_SIGMAS = 0.005, 10  # many, since a mover's turn is not white noise


@dataclass(frozen=True, eq=False)
class Agreement:
    comparison: Comparison
    fit: Fit
    remounted: bool
    """Whether it takes another rotation than the calibration's."""

    @property
    def shifted(self) -> bool:
        """Whether it takes another clock offset than the declared one."""
        return abs(self.fit.offset_s) > max(SAME_CLOCK_S, SURE_SIGMAS * self.fit.offset_sigma_s)

    @property
    def changes(self) -> bool:
        return self.remounted or self.shifted or self.comparison.scale != 1


def find_agreement(stretches: Iterable[Turns], gyro: Gyro, R_rig_camera: Array) -> tuple[Agreement | None, int]:
    """It takes no more stretches than it needs. Also returns how many of them showed enough turning to judge by."""
    earlier: dict[float, list[Turns]] = {1.0: [], DEGREE: []}
    found: list[Agreement] = []
    telling, close = 0, None
    for turns in stretches:
        if len(turns) < MIN_TURNS or Comparison([turns], gyro, 1).signal < MIN_SIGNAL:
            continue
        telling += 1
        for scale, others in earlier.items():
            if not (alone := _agreement(Comparison([turns], gyro, scale), R_rig_camera)):
                continue
            if not alone.changes:
                found.append(alone)
                if alone.fit.misfit < CLOSE_MISFIT and angle(alone.comparison.free(), R_rig_camera) < SAME_MOUNT:
                    return alone, telling
            elif alone.fit.misfit < CLOSE_MISFIT and not alone.remounted:
                close = alone
            for other in others:
                if both := _agreement(Comparison([other, turns], gyro, scale), R_rig_camera):
                    found.append(both)
                    if both.fit.misfit < CLOSE_MISFIT or not both.changes:
                        return both, telling
            others.append(turns)
    return min(found, key=lambda agreement: agreement.fit.misfit, default=close if telling == 1 else None), telling


def angle(fit: Fit, R_rig_camera: Array) -> float:
    """Between the fit's rotation and this one. A reflection is as far as can be."""
    between = R_rig_camera.T @ fit.R_rig_camera
    return float(np.linalg.norm(so3_log(between))) if np.linalg.det(between) > 0 else np.pi


def _agreement(comparison: Comparison, R_rig_camera: Array) -> Agreement | None:
    given, free, mirrored = comparison.given(R_rig_camera), comparison.free(), comparison.free(-1)
    best = mirrored if 2 * mirrored.misfit < free.misfit else free  # turns in one plane fit both
    clear = (given.misfits > CLEARLY * best.misfits).all() and angle(best, R_rig_camera) > SAME_MOUNT
    fit = best if clear else given
    return Agreement(comparison, fit, bool(clear)) if fit.misfit < MAX_MISFIT else None
