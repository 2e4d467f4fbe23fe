"""The tables that come with images: an IMU's samples, a list of files, and a stamp for each frame."""

import re
import unicodedata
from collections.abc import Mapping, Sequence
from pathlib import Path

import numpy as np

from vection.data.errors import VectionError
from vection.data.frame import ImuSamples
from vection.geometry import Array
from vection.intake.units import G
from vection.io.stamps import MAX_NS, nanoseconds
from vection.io.text.fields import place_of
from vection.io.text.layout import STAMP, UNIT, Columns, doubt_of_order
from vection.io.text.lines import first_line, open_text, read_lines
from vection.io.text.tables import Table, read_table
from vection.io.warnings import Warnings, counted

# Each allows steps a thousand times shorter too, which tells the stamps' unit.
SLOWEST_IMU_S, SLOWEST_CAMERA_S = 0.12, 1.5
MAX_READING = 1e6
DATE = r"\d{4}-\d\d-\d\d[ T]\d\d:\d\d:\d\d(\.\d{1,9})?"
GYRO = "w|wrss|omega|g|gyr|gyro|gyroscope|(field)?angularvel(ocity)?|angvel|(gyro|motion)?rotationrate|gyrorotation"
ACCEL = "a|arss|acc|accl|accel|accelerometer(acceleration)?|(field)?(linear)?acceleration|linacc"
# Kalibr's `alpha` is the accelerometer, beside `omega`. Stray Scanner's is the gyro, beside `a`.
ALPHA = "alpha"
GYRO_UNITS = {"rads(ec)?1?|rps": 1.0, "deg(rees?)?(per)?s(ec|econd)?1?|dps|°s": np.pi / 180, "mrads": 1e-3}
ACCEL_UNITS = {"ms2|mss|mps2": 1.0, "g": G, "mg": G / 1000}


def _axes(sensor: str, pattern: str, units: Mapping[str, float]) -> Columns:
    unit = "|".join(units)
    return {
        f"{sensor}_{axis}": (f"(imu)?({pattern}){axis}({unit})?|{axis}({pattern})", f"{ALPHA}{axis}") for axis in "xyz"
    }


def _stamp(sensor: str) -> tuple[str, ...]:
    """A phone's logger stamps each sensor for itself."""
    return (f"({sensor})time(stamp)?(sincereboot)?({UNIT})?", *STAMP)


IMU_COLUMNS = {**_axes("gyro", GYRO, GYRO_UNITS), **_axes("accel", ACCEL, ACCEL_UNITS)}


def read_imu(paths: Sequence[Path], warnings: Warnings) -> ImuSamples:
    """From one table, or from the gyro's and the accelerometer's."""
    if len(paths) == 2:
        gyro = _readings(paths[0], _axes("gyro", f"{GYRO}|", GYRO_UNITS), GYRO, warnings)
        accel = _readings(paths[1], _axes("accel", f"{ACCEL}|", ACCEL_UNITS), ACCEL, warnings)
        return merged(f"{paths[0]} and {paths[1]}", *gyro[:2], *accel[:2])
    if scales := _gyroflow_scales(paths[0]):
        t_ns, values = _read_gyroflow(paths[0], scales, warnings)
    else:
        t_ns, values, header = _readings(paths[0], IMU_COLUMNS, GYRO, warnings)
        if place_of(_stamp(ACCEL)[0], header) is not None:
            accel_ns, again, _ = _readings(paths[0], IMU_COLUMNS, ACCEL, Warnings())
            return merged(f"The two sensors of {paths[0]}", t_ns, values[:, :3], accel_ns, again[:, 3:])
    return ImuSamples(t_ns=t_ns, gyro=values[:, :3], accel=values[:, 3:])


def possible(where: object, t_ns: Array, readings: Array, warnings: Warnings) -> tuple[Array, Array]:
    """Without the samples that no IMU can give."""
    good = ((readings > -MAX_READING) & (readings < MAX_READING)).all(axis=1)
    if not good.any():
        raise VectionError(f"{where} holds only NaN or absurd readings. Give another with --imu, or `--imu none`.")
    if good.all():
        return t_ns, readings
    warnings.add(f"{where}: skipped {counted((~good).sum(), 'sample')} with NaN or absurd readings.")
    return t_ns[good], readings[good]


def merged(where: str, gyro_ns: Array, gyro: Array, accel_ns: Array, accel: Array) -> ImuSamples:
    """The accelerometer, interpolated to the gyro's stamps."""
    both = (gyro_ns >= accel_ns[0]) & (gyro_ns <= accel_ns[-1])
    if not both.any():
        raise VectionError(f"{where} are of different times. Give a gyro and an accelerometer on one clock.")
    wanted, known = gyro_ns[both] - accel_ns[0], accel_ns - accel_ns[0]
    accel = np.column_stack([np.interp(wanted, known, axis) for axis in accel.T])
    return ImuSamples(t_ns=gyro_ns[both], gyro=gyro[both], accel=accel)


def read_index(path: Path, warnings: Warnings) -> tuple[Array, list[str]]:
    """Stamps, and the name of each one's image."""
    columns = {"filename": ("file|filename|image|name",)}
    table = read_table(path, columns, warnings, text=True, slowest_s=SLOWEST_CAMERA_S, sensor="camera")
    return table.t_ns, [name.replace("\\", "/") for name in table.values[:, 0]]


def read_stamps(path: Path, warnings: Warnings) -> tuple[Array, Array, int]:
    """The stamps in order, the frame of each, and how many frames the file is for. A bad row keeps its frame."""
    if re.fullmatch(DATE, first_line(path)):
        t_ns = read_times(path)
        return t_ns, np.arange(len(t_ns)), len(t_ns)
    table = read_table(path, {}, warnings, slowest_s=SLOWEST_CAMERA_S, sensor="camera")
    return table.t_ns, table.rows, table.length


def read_times(path: Path) -> Array:
    """As KITTI has them: seconds, or dates and times in UTC."""
    stamps: list[int] = []
    for number, line in read_lines(path):
        try:
            if re.fullmatch(DATE, line):
                whole, _, fraction = line.partition(".")
                t_ns = int(np.datetime64(whole, "s").astype(np.int64)) * 10**9 + int(fraction.ljust(9, "0"))
            else:
                t_ns = nanoseconds(line.replace(",", "."), 9)
            if abs(t_ns) >= MAX_NS or (stamps and t_ns <= stamps[-1]):
                raise ValueError
            stamps.append(t_ns)
        except (ValueError, ArithmeticError):
            raise VectionError(
                f"{path} cannot be read at line {number}, {line[:80]!r}. Give one time per image, in order."
            ) from None
    if not stamps:
        raise VectionError(f"{path} is empty. Give one time per image.")
    return np.array(stamps, np.int64)


def _readings(path: Path, columns: Columns, sensor: str, warnings: Warnings) -> tuple[Array, Array, list[str]]:
    """The stamps of this sensor, the readings in SI units, and the header."""
    table = read_table(path, columns, warnings, stamp=_stamp(sensor), slowest_s=SLOWEST_IMU_S, sensor="imu")
    if doubt := doubt_of_order(path, table.layout, list(columns)):
        warnings.add(doubt)
    return *possible(path, table.t_ns, table.values * _scales(table, columns), warnings), table.layout.header


def _scales(table: Table, columns: Columns) -> list[float]:
    """By the unit that ends each heading. Where there is none, the checks tell it from the readings."""
    scales = []
    for name, heading in zip(columns, table.layout.headings[1:], strict=True):
        found = re.search(r"[\[(]([^\[(]*)[\])]$|[xyz]_(\w+)$", unicodedata.normalize("NFKC", heading).lower())
        unit = re.sub(r"[^\w°]|_", "", found[1] or found[2] or "") if found else ""
        units = GYRO_UNITS if name.startswith("gyro") else ACCEL_UNITS
        scales.append(next((scale for pattern, scale in units.items() if re.fullmatch(pattern, unit)), 1.0))
    return scales


def _gyroflow_scales(path: Path) -> dict[str, str]:
    with open_text(path) as file:
        found = re.findall(r'(?mi)^[ \t"]*([tga])scale[ \t",;=]+([^\s;"]+?)[ \t",;]*$', file.read(4096))
    return {name.lower(): scale for name, scale in found}


def _read_gyroflow(path: Path, scales: Mapping[str, str], warnings: Warnings) -> tuple[Array, Array]:
    """Gyroflow's .gcsv holds raw counts, and their scales to seconds, rad/s and g."""
    try:
        tick_s, gyro, accel = (float(scales[name].replace(",", ".")) for name in "tga")
        if not all(1e-12 < scale < 1e3 for scale in (tick_s, gyro, accel)):
            raise ValueError
    except (KeyError, ValueError):
        raise VectionError(f"{path} lacks one of tscale, gscale and ascale. Give each a number above 0.") from None
    tick_digits = int(np.clip(np.floor(np.log10(tick_s)) + 9, 0, 9))
    table = read_table(path, IMU_COLUMNS, warnings, digits=tick_digits, sensor="imu")
    t_ns = np.clip(table.t_ns * (tick_s * 10 ** (9 - tick_digits)), -MAX_NS / 2, MAX_NS / 2).round().astype(np.int64)
    t_ns, rows = np.unique(t_ns, return_index=True)
    return possible(path, t_ns, table.values[rows] * np.repeat([gyro, G * accel], 3), warnings)
