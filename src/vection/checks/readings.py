"""What the IMU's readings tell by themselves: the accelerometer's unit, and the noise."""

from dataclasses import replace

import numpy as np

from vection.checks.findings import Finding
from vection.data.frame import ImuSamples
from vection.data.rig import Imu
from vection.geometry import Array
from vection.intake.units import G

BLOCK_S = 0.25  # vibration averages out over it
TOO_SMALL = 5.0  # times less than a typical IMU's noise
NOISIER = 3.0  # times the declared noise


def check_gravity(samples: ImuSamples, rate_hz: float) -> tuple[Finding, float]:
    """Also returns the factor that turns the accelerometer's readings into m/s²."""
    size, spread = _steady_size(samples.accel, rate_hz)
    topic, reads, figures = "accelerometer", f"The accelerometer reads {size:.3g} at the median", {"median": size}
    if 0.7 < size / G < 1.5:
        return Finding(topic, "good", f"{reads}, which is gravity in m/s².", {**figures, "unit": "m/s²"}), 1
    if 0.8 < size < 1.25 and spread < 0.25:  # with gravity taken out, it may be as large but not as steady
        message = f"{reads}, so it is in g. It is converted to m/s²."
        return Finding(topic, "corrected", message, {**figures, "unit": "g"}), G
    gyro_size, gyro_spread = _steady_size(samples.gyro, rate_hz)
    if min(abs(gyro_size / G - 1), abs(gyro_size - 1)) < 0.1 and gyro_spread < 0.1:
        fix = "The gyro's columns hold it instead: exchange the two, or name the columns in a header."
    elif size < G:
        fix = "Record the raw readings, with gravity left in."
    else:
        fix = "Convert the readings to m/s²."
    return Finding(topic, "fault", f"{reads}, which is not gravity in m/s² or in g. {fix}", {**figures}), 1


def check_noise(samples: ImuSamples, imu: Imu) -> tuple[Finding, Imu]:
    """Figures are too small if they are far below a typical IMU's, and below this one's at its quietest.

    Vibration alone is no reason, since tracking allows for it.
    """
    typical, raised = Imu(rate_hz=imu.rate_hz), dict[str, float]()
    measured = {"gyro": _density(samples.gyro, imu.rate_hz), "accel": _density(samples.accel, imu.rate_hz)}
    for sensor, density in measured.items():
        noise, walk = f"{sensor}_noise", f"{sensor}_walk"
        if 0 < getattr(imu, noise) < min(getattr(typical, noise) / TOO_SMALL, density / NOISIER):
            raised |= {
                name: max(getattr(typical, name), getattr(imu, name)) for name in (noise, walk) if getattr(imu, name)
            }
    message = (
        f"The IMU's noise is given as {imu.gyro_noise:.2g} rad/s/√Hz and {imu.accel_noise:.2g} m/s²/√Hz, "
        f"and at its quietest it shows {measured['gyro']:.2g} and {measured['accel']:.2g}."
    )
    figures: dict[str, object] = {f"{sensor}_noise": density for sensor, density in measured.items()}
    if not raised:
        return Finding("noise", "good", message, figures), imu
    message += " The noise figures are too small, so typical ones are used. Measure them from a recording at rest."
    return Finding("noise", "corrected", message, figures), replace(imu, **raised)


def _blocks(readings: Array, rate_hz: float) -> Array:
    """(blocks, samples, 3), and few however long the recording."""
    length = min(max(round(BLOCK_S * rate_hz), 1), len(readings))
    blocks = readings[: len(readings) // length * length].reshape(-1, length, 3)
    return blocks[:: len(blocks) // 2000 + 1]


def _steady_size(readings: Array, rate_hz: float) -> tuple[float, float]:
    """The median length, and its interquartile range as a share of that."""
    low, size, high = np.percentile(np.linalg.norm(_blocks(readings, rate_hz).mean(axis=1), axis=1), [25, 50, 75])
    return float(size), float((high - low) / max(size, 1e-12))


def _density(readings: Array, rate_hz: float) -> float:
    """Of white noise, in the quietest twentieth. Second differences leave out the motion, and have 6 variances."""
    blocks = _blocks(readings, rate_hz)
    if blocks.shape[1] < 3:
        return 0.0
    return float(np.sqrt(np.percentile((np.diff(blocks, 2, axis=1) ** 2).mean(axis=(1, 2)), 5) / 6 / rate_hz))
