"""Looks for stretches in which the gyro explains the images' turns.

A mover adds a turn of its own, which the gyro explains under no calibration. So a stretch that does not fit proves
nothing, and only a fit counts: that of the calibration as it is, or one same change to it in two stretches.
A recording too short for two may have its clock and unit changed by one that fits closely.

A gentle turn never fits closely, since the images' noise is a large share of it. It still tells the clock and the unit
if several stretches give the same offset, which neither noise nor a mover would make them do.
"""

from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np

from vection.checks.fit import Comparison, Fit
from vection.checks.gyro import Gyro
from vection.checks.turns import MIN_TURNS, Turns
from vection.geometry import Array
from vection.geometry.poses import so3_log
from vection.intake.units import DEGREE

MIN_SIGNAL = 3.0
CLOSE_MISFIT, MAX_MISFIT, ROUGH_MISFIT = 0.08, 0.2, 0.5
CLEARLY = 3.0  # times the misfit
SAME_MOUNT = 3 * DEGREE
SAME_CLOCK_S, SURE_SIGMAS = 0.005, 10  # many, since a mover's turn is not white noise
NEAR_S = 0.01  # tracking refines such an offset at once
AGREEING_SIGMAS = 2.58  # 99 % of a normal distribution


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
    def timed(self) -> bool:
        """Whether it tells the clock: as another, or as the declared one."""
        return self.shifted or abs(self.fit.offset_s) <= NEAR_S

    @property
    def changes(self) -> bool:
        return self.remounted or self.shifted or self.comparison.scale != 1


def find_agreement(stretches: Iterable[Turns], gyro: Gyro, R_rig_camera: Array) -> tuple[Agreement | None, int]:
    """It takes no more stretches than it needs. Also returns how many of them showed enough turning to judge by."""
    earlier: dict[float, list[Turns]] = {1.0: [], DEGREE: []}
    found: list[Agreement] = []
    telling, close = list[Turns](), None
    for turns in stretches:
        if len(turns) < MIN_TURNS or Comparison([turns], gyro, 1).signal < MIN_SIGNAL:
            continue
        telling.append(turns)
        for scale, others in earlier.items():
            if not (alone := _agreement(Comparison([turns], gyro, scale), R_rig_camera)):
                continue
            if not alone.changes:
                found.append(alone)
                sure = alone.timed and alone.fit.misfit < CLOSE_MISFIT
                if sure and angle(alone.comparison.free(), R_rig_camera) < SAME_MOUNT:
                    return alone, len(telling)
            elif alone.fit.misfit < CLOSE_MISFIT and not alone.remounted:
                close = alone
            for other in others:
                if both := _agreement(Comparison([other, turns], gyro, scale), R_rig_camera):
                    found.append(both)
                    if (both.timed or both.remounted) and (both.fit.misfit < CLOSE_MISFIT or not both.changes):
                        return both, len(telling)
            others.append(turns)
    best = min(found, key=lambda agreement: agreement.fit.misfit, default=close if len(telling) == 1 else None)
    if best and (best.timed or best.remounted):
        return best, len(telling)
    pooled = _pooled(telling, gyro, 1, R_rig_camera) or _pooled(telling, gyro, DEGREE, R_rig_camera)
    return pooled if pooled and (pooled.shifted or not best) else best, len(telling)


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


def _pooled(stretches: list[Turns], gyro: Gyro, scale: float, R_rig_camera: Array) -> Agreement | None:
    """Of the stretches that the calibrated rotation roughly explains, if most of them give one clock offset."""
    fits = {turns: Comparison([turns], gyro, scale).given(R_rig_camera) for turns in stretches}
    rough = {turns: fit for turns, fit in fits.items() if fit.misfit < ROUGH_MISFIT}
    if len(rough) < 2:
        return None
    usual_s = np.median([fit.offset_s for fit in rough.values()])
    agreeing = [
        turns for turns, fit in rough.items() if abs(fit.offset_s - usual_s) < AGREEING_SIGMAS * fit.offset_sigma_s
    ]
    if len(agreeing) <= max(1, len(rough) / 2):
        return None
    comparison = Comparison(agreeing, gyro, scale)
    return Agreement(comparison, comparison.given(R_rig_camera), remounted=False)
