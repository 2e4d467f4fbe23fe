"""Names the mistake behind a camera-IMU rotation that does not fit."""

from itertools import permutations, product

import numpy as np

from vection.checks.agreement import CLEARLY, MAX_MISFIT, Agreement, angle
from vection.checks.findings import Finding, Level, written
from vection.geometry import Array
from vection.geometry.poses import invert, pose
from vection.intake.units import DEGREE

TOPIC = "camera-IMU"
BEARABLE = 10 * DEGREE
SLACK = 0.05  # of misfit: once the mistake is undone, a calibration may still be a degree or two off
AXES = [np.diag(signs)[list(order)] for order in permutations(range(3)) for signs in product((1.0, -1.0), repeat=3)]


def judge_mount(agreement: Agreement, T_rig_camera: Array) -> Finding:
    comparison, fit, R = agreement.comparison, agreement.fit, T_rig_camera[:3, :3]
    if not agreement.remounted:
        message = f"The gyro explains the images' turns to within {fit.misfit:.0%}."
        if fit.misfit >= MAX_MISFIT:
            message += " That confirms the rotation only roughly: the rig turns gently, or much of the view moves."
            return Finding(TOPIC, "unknown", message, {"misfit": fit.misfit})
        return Finding(TOPIC, "good", message, {"misfit": fit.misfit})

    enough = min(fit.misfit + SLACK, comparison.given(R).misfit / CLEARLY)
    inverted = comparison.given(R.T).misfit
    misfits = np.array([comparison.given(axes @ R).misfit for axes in AXES])
    axes = AXES[np.argmin(misfits)]
    # For a camera at right angles to the IMU, inverting is much like turning the axes, and is the commoner slip.
    if inverted < min(enough, 1.5 * misfits.min()):
        doubt = f" If it is not inverted, the IMU's axes are permuted: {mapping(axes)}." * int(misfits.min() < enough)
        return corrected(
            "inverted",
            "The camera-IMU transform is inverted: the gyro fits the images only with its inverse. "
            f"Invert it for each camera.{doubt}",
            invert(T_rig_camera),
        )
    if (misfits < min(enough, 1.5 * misfits.min())).sum() > 1:
        return Finding(
            TOPIC,
            "fault",
            "The IMU's axes are permuted, or the camera-IMU rotation is wrong. The rig turns about too few axes to "
            "tell the right one: record it turning about all three, and check that recording.",
            {"mistake": "permuted"},
        )
    if misfits.min() < enough and np.linalg.det(axes) > 0:
        return corrected(
            "permuted",
            f"The IMU's axes are permuted: {mapping(axes)}. Reorder its columns, or turn each camera's transform.",
            pose(axes, np.zeros(3)) @ T_rig_camera,
        )
    if np.linalg.det(fit.R_rig_camera) < 0:
        axes = max(AXES, key=lambda axes: np.trace(axes.T @ fit.R_rig_camera @ R.T))
        message = (
            f"The IMU's axes are permuted into a mirror image, which no transform can undo: {mapping(axes)}. "
            f"Multiply each reading, as a column, by {written(axes.T)}; the accelerometer's too, if it has these axes."
        )
        return Finding(TOPIC, "fault", message, {"mistake": "mirrored", "R_calibrated_recorded": axes.T.tolist()})
    off = angle(fit, R)
    return corrected(
        "rotated",
        f"The camera-IMU rotation is {off / DEGREE:.0f}° from the one that fits the gyro to the images. "
        "Calibrate again, or start from this one.",
        pose(fit.R_rig_camera, T_rig_camera[:3, 3]),
        level="fault" if off > BEARABLE else "warning",
    )


def corrected(mistake: str, message: str, T_imu_camera: Array, topic: str = TOPIC, level: Level = "fault") -> Finding:
    """With the right matrix in both directions, since calibration files differ in which they hold."""
    message += (
        f" For the first camera, T_imu_camera (EuRoC's T_BS) should be {written(T_imu_camera)}, "
        f"and its inverse (Kalibr's T_cam_imu) {written(invert(T_imu_camera))}."
    )
    return Finding(topic, level, message, {"mistake": mistake, "T_imu_camera": T_imu_camera.tolist()})


def mapping(axes: Array) -> str:
    names = (f"{'-' * int(row.sum() < 0)}{'xyz'[np.argmax(row**2)]}" for row in axes)
    return f"the recorded x, y, z are the calibration's {', '.join(names)}"
