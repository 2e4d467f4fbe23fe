"""Clocks that step, stray or stamp in bursts, in files."""

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from vection import VectionError
from vection.io.stamps import rate_hz
from vection.io.text.sensor_tables import read_imu, read_index
from vection.io.warnings import Warnings

MS, S = 10**6, 10**9
ROWS = np.arange(400)
TRUE_NS = 1_700_000_000 * S + 5 * MS * ROWS


def imu(tmp_path, t_ns, rows=ROWS):
    """The row of each sample that is read, its error in time, and the warnings."""
    (path := tmp_path / "imu.csv").write_text("".join(f"{t_ns[row]},{row},0,0,0,0,9.8\n" for row in rows))
    samples = read_imu([path], warnings := Warnings())
    kept = samples.gyro[:, 0].astype(int)
    assert rate_hz(samples.t_ns) == pytest.approx(200, rel=0.02)
    return kept, samples.t_ns - TRUE_NS[kept], " ".join(warnings)


def index(tmp_path, t_ns, rows=ROWS):
    (path := tmp_path / "data.csv").write_text("".join(f"{t_ns[row]},{row}.png\n" for row in rows))
    return read_index(path, warnings := Warnings())[0], " ".join(warnings)


@pytest.mark.parametrize("back_ns", [30 * MS, 502 * MS, 3600 * S])
def test_a_step_back_is_undone_for_an_imu_and_refused_for_a_camera(tmp_path, back_ns):
    rows, errors, said = imu(tmp_path, stepped := TRUE_NS - back_ns * (ROWS >= 250))
    assert len(rows) == 400 and not errors.any() and "steps back" in said
    with pytest.raises(VectionError, match=r"clock of .* steps back .* at row 251"):
        index(tmp_path, stepped)


@pytest.mark.parametrize(
    "order",
    [
        np.r_[200:400, :200],
        np.r_[:250, 200:400],
        np.r_[:100, 150:200, 100:150, 200:400],
        np.r_[:50, 300, 50:300, 301:400],
    ],
)
def test_rows_that_are_only_misplaced_or_repeated_are_sorted(tmp_path, order):
    rows, errors, said = imu(tmp_path, TRUE_NS, order)
    assert len(rows) == 400 and not errors.any() and "clock" not in said
    assert_array_equal(index(tmp_path, TRUE_NS, order)[0], TRUE_NS)


@pytest.mark.parametrize(("row", "ahead_ns"), [(0, 3600 * S), (90, 3600 * S), (90, 1002 * MS), (399, 3600 * S)])
def test_a_stray_stamp_is_skipped(tmp_path, row, ahead_ns):
    strayed = TRUE_NS + ahead_ns * (row == ROWS)
    rows, errors, said = imu(tmp_path, strayed)
    assert row not in rows and len(rows) == 399 and not errors.any() and f"from row {row + 1}" in said
    assert_array_equal(index(tmp_path, strayed)[0], np.delete(TRUE_NS, row))


@pytest.mark.parametrize("size", [2, 5, 20])
def test_bursts_are_spread_evenly_and_a_gap_stays(tmp_path, size):
    arrivals = TRUE_NS[ROWS // size * size + size - 1] + 10_000 * (ROWS % size)
    rows, errors, said = imu(tmp_path, arrivals, np.r_[:200, 300:400])
    assert len(rows) == 300 and "in bursts" in said
    assert_allclose(errors, 0, atol=1.5 * MS)
