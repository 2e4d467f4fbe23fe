"""How noisy the IMU is: whether it can have the figures that it is given, and what the window shows of it."""

from dataclasses import replace

import numpy as np

from vection.data.rig import Imu
from vection.geometry import Array
from vection.geometry.quadratic import Quadratic
from vection.imu import Preintegration

BEYOND_MEASURED, BEYOND_TYPICAL = 3.0, 5.0  # factors
UNITS = {"gyro_noise": "rad/s/√Hz", "accel_noise": "m/s²/√Hz", "gyro_walk": "rad/s²/√Hz", "accel_walk": "m/s³/√Hz"}
FORGETTING = 0.99  # from state to state
MOST = 4.0  # times the expected χ²: more is a fault or a mover, and no noise
CAUTION = 1.5  # one factor does not show the errors that last longer


class VarianceComponents:
    """The gyro's and the accelerometer's densities, from the IMU factors' residuals (Förstner, 1979).

    They are never above the given ones, lest a mover's pull be learned as noise.
    """

    def __init__(self, given: Array) -> None:
        self._given = given
        self._squares, self._redundancy = np.zeros(2), np.zeros(2)

    def update(self, preintegration: Preintegration, residuals: Quadratic) -> Array:
        assumed = preintegration.covariance.diagonal()[[0, 6]] / preintegration.seconds
        chi2, redundancy = (np.add.reduceat(part, [0, 3]) for part in (residuals.g**2, residuals.H.diagonal()))
        is_ordinary = assumed < MOST * self._given**2
        self._squares = FORGETTING * self._squares + is_ordinary * assumed * np.minimum(chi2, MOST * redundancy)
        self._redundancy = FORGETTING * self._redundancy + is_ordinary * redundancy
        variances = (MOST * self._given**2 + CAUTION**2 * self._squares) / (MOST + self._redundancy)
        return np.minimum(np.sqrt(np.abs(variances)), self._given)


def believable(imu: Imu, quietest: Array) -> tuple[Imu, list[str]]:
    """With others in place of those that it cannot, and a warning for each. `quietest` are the measured densities.

    What is measured in motion includes vibration, so it bounds the noise only from above. A random walk cannot be
    measured in so short a time, and is held against that of a typical MEMS sensor.
    """
    typical, warnings = Imu(rate_hz=imu.rate_hz), []
    for name, unit in UNITS.items():
        given, usual = getattr(imu, name), getattr(typical, name)
        if name.endswith("noise"):
            measured = float(quietest[int(name == "accel_noise")])
            least = min(usual / BEYOND_TYPICAL, measured / BEYOND_MEASURED)
            most = max(usual * BEYOND_TYPICAL, measured * BEYOND_MEASURED)
            used, source = max(usual, measured / BEYOND_TYPICAL), f"it shows {measured:.2g} with its vibration"
        else:
            least, most = 0, usual * BEYOND_TYPICAL ** (3 if name == "gyro_walk" else 1.5)
            used, source = usual, "that is typical"
        if not least < given <= most:
            imu = replace(imu, **{name: used})
            warnings.append(
                f"The IMU's {name.replace('_', ' ')} is given as {given:.2g} {unit}, which is too "
                f"{'large' if given > most else 'small'}. {used:.2g} is used, since {source}. Measure it at rest."
            )
    return imu, warnings
