"""The checks of the IMU, and its correction: units, mount, clock and noise."""

from dataclasses import dataclass, replace
from itertools import islice, tee

import numpy as np

from vection.checks import mount
from vection.checks.agreement import Agreement, find_agreement
from vection.checks.findings import Finding
from vection.checks.fit import REACH_S
from vection.checks.footage import Footage
from vection.checks.gyro import Gyro
from vection.checks.readings import check_gravity, check_noise
from vection.checks.steps import check_steps
from vection.checks.travel import check_travel
from vection.checks.turns import measure_turns
from vection.data.frame import ImuSamples
from vection.data.rig import Imu
from vection.intake.units import DEGREE, MAX_GYRO_RANGE, WILD

STRETCHES, FRAMES_A_STRETCH = (5, 16), 120  # how long to look for a fit, so that it stays under a tenth of a run


@dataclass(frozen=True, eq=False)
class CheckedImu:
    findings: list[Finding]
    imu: Imu
    samples: ImuSamples


def check_imu(samples: ImuSamples, imu: Imu, footage: Footage) -> CheckedImu:
    steps, samples = check_steps(samples, imu.clock_offset_s, footage)
    gyro, camera = Gyro(samples, imu.clock_offset_s), footage.camera
    most = np.clip(len(footage.t_ns) // FRAMES_A_STRETCH, *STRETCHES)
    frames = islice(gyro.telling_stretches(footage.t_ns, REACH_S / 2), most)
    stretches, again = tee(measure_turns(footage, stretch) for stretch in frames)
    agreement, telling = find_agreement(stretches, gyro, camera.T_rig_camera[:3, :3])

    gravity, accel_scale = check_gravity(samples, imu.rate_hz)
    unit, gyro_scale = check_gyro_unit(samples, agreement)
    if (gyro_scale, accel_scale) != (1, 1):
        samples = replace(samples, gyro=samples.gyro * gyro_scale, accel=samples.accel * accel_scale)
    noise, imu = check_noise(samples, imu)
    clock, imu = _check_clock(agreement, imu)
    fit = mount.judge_mount(agreement, camera.T_rig_camera) if agreement else _unconfirmed(telling)
    findings = [gravity, unit, noise, *steps, clock, fit]
    if fit.level == "good" and gravity.level != "fault":
        findings.append(check_travel(again, samples, imu.clock_offset_s, camera.T_rig_camera))
    return CheckedImu(findings, imu, samples)


def check_gyro_unit(samples: ImuSamples, agreement: Agreement | None = None) -> tuple[Finding, float]:
    """Also returns the factor that turns the gyro's readings into rad/s."""
    brisk = float(np.percentile(np.abs(samples.gyro).max(axis=1), 99))
    if agreement and agreement.comparison.scale == 1:
        return Finding("gyro", "good", "The gyro is in rad/s, by the images' turns.", {"unit": "rad/s"}), 1
    if agreement or MAX_GYRO_RANGE < brisk < MAX_GYRO_RANGE / DEGREE:
        why = "by the images' turns" if agreement else f"for it reads up to {brisk:.0f}"
        message = f"The gyro is in deg/s, {why}. It is converted to rad/s."
        return Finding("gyro", "corrected", message, {"unit": "deg/s"}), DEGREE
    if brisk > WILD:
        message = (
            f"The gyro reads up to {brisk:.0f}, which is wild for rad/s, but no images confirm that it is deg/s. "
            "It is taken for rad/s; if it is not, convert it."
        )
        return Finding("gyro", "warning", message), 1
    return Finding("gyro", "unknown", f"The gyro reads up to {brisk:.2g}, which is taken for rad/s."), 1


def _check_clock(agreement: Agreement | None, imu: Imu) -> tuple[Finding, Imu]:
    declared = f"the calibration's {imu.clock_offset_s:+.4f} s"
    if not (agreement and agreement.timed):
        message = f"The clock offset could not be measured, so {declared} stands."
        return Finding("clock", "unknown", message, {"clock_offset_s": imu.clock_offset_s}), imu
    measured_s = round(imu.clock_offset_s + agreement.fit.offset_s, 4) + 0.0
    if not agreement.shifted:
        message = f"The clock offset measures {measured_s:+.4f} s, too near to tell from {declared}, which stands."
        return Finding("clock", "good", message, {"clock_offset_s": imu.clock_offset_s}), imu
    message = (
        f"The IMU's clock is {abs(measured_s):.4f} s {'ahead of' if measured_s > 0 else 'behind'} the camera's, so a "
        f"clock offset of {measured_s:+.4f} s (Kalibr's timeshift_cam_imu) is used in place of {declared}."
    )
    finding = Finding("clock", "corrected", message, {"clock_offset_s": measured_s})
    return finding, replace(imu, clock_offset_s=measured_s)


def _unconfirmed(telling: int) -> Finding:
    if telling < 2:
        message = "The images show too little turning to judge by. Record a few seconds of turning about each axis."
        return Finding(mount.TOPIC, "unknown", message)
    message = (
        f"The camera-IMU calibration could not be confirmed: in {telling} stretches, no one rotation fits the gyro to "
        "the images. That is as it should be if most of the view moves. If it does not, check the focal length, the "
        f"gyro's unit, and that the clocks are within {REACH_S:g} s."
    )
    return Finding(mount.TOPIC, "warning", message)
