from decimal import Decimal

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from recordings import rigid
from scipy.spatial.transform import Rotation

from vection import VectionError
from vection.data.result import Trajectory
from vection.io.text.sensor_tables import IMU_COLUMNS, read_imu
from vection.io.text.tables import read_table
from vection.io.text.trajectories import read_trajectory, write_tum
from vection.io.warnings import Warnings

HEADER = "#timestamp [ns],w_RS_S_x [rad s^-1],w_RS_S_y,w_RS_S_z,a_RS_S_x [m s^-2],a_RS_S_y,a_RS_S_z\n"
STAMPS = [1403636579758555391, 1403636579763555391, 1403636579768555391]
VALUES = [-0.1, 0.2, 0.3, 8.5, -0.5, 2.0]
ROWS = "".join(f"{t_ns},-0.1,0.2,0.3,8.5,-0.5,2.0\n" for t_ns in STAMPS)
CLEAN = HEADER + ROWS
SAME = {
    "marked": CLEAN.encode("utf-8-sig"),
    "utf-16": CLEAN.encode("utf-16"),
    "utf-16 unmarked": CLEAN.encode("utf-16-be"),
    "utf-32": CLEAN.encode("utf-32"),
    "code page in a comment": ("# 25 °C\n" + CLEAN).encode("cp1252"),
    "crlf": CLEAN.replace("\n", "\r\n"),
    "cr": CLEAN.replace("\n", "\r"),
    "blank rows": CLEAN.replace("\n", "\n\n,,,,,,\n"),
    "european": "sep=;\n" + CLEAN.replace(",", ";").replace(".", ","),
    "tabs": CLEAN.replace(",", "\t"),
    "padded": CLEAN.replace(",", " , "),
    "quoted": "".join('"' + line.replace(",", '","') + '"\n' for line in CLEAN.splitlines()),
    "title": "Flight 3, 2024\n" + CLEAN.upper(),
    "no header": ROWS.strip(),
    "other order": "ax,ay,az,gx,gy,gz,time\n" + "".join(f"8.5,-0.5,2,-0.1,0.2,0.3,{t_ns}\n" for t_ns in STAMPS),
    "index column": "".join(f"{row or ''},{line}\n" for row, line in enumerate(CLEAN.splitlines())),
    "seconds": ROWS.replace("1403636579", "1403636579."),
    "declared ms": CLEAN.replace("[ns]", "[ms]").replace("555391", ".555391"),
    "thousands": CLEAN.replace(",", ";").replace("1403636579", "1.403.636.579.").replace("555391", ".555.391"),
    "exponent": CLEAN.replace("1403", "1.403").replace("391,", "391E+018,"),
}


def read(path, content):
    path.write_bytes(content.encode() if isinstance(content, str) else content)
    warnings = Warnings()
    return read_table(path, IMU_COLUMNS, warnings), list(warnings)


@pytest.mark.parametrize("form", SAME)
def test_every_form_gives_the_same_numbers(tmp_path, form):
    table, warnings = read(tmp_path / "imu.csv", SAME[form])
    assert (table.t_ns.tolist(), table.values.tolist(), warnings) == (STAMPS, [VALUES] * 3, [])


@pytest.mark.parametrize(
    "row", ["5,nan,0,0,0,0,0", "5,0,inf,0,0,0,0", "5,0,0,,0,0,0", "5,0,0", "nan,0,0,0,0,0,0", "1e999999,0,0,0,0,0,0"]
)
def test_a_bad_row_is_skipped_and_named(tmp_path, row):
    table, [warning] = read(tmp_path / "imu.csv", CLEAN + row)
    assert table.t_ns.tolist() == STAMPS and "line 5" in warning


@given(
    st.sampled_from([0, 3, 6, 9]),
    st.sampled_from([0, 12_345 * 10**9, 1_403_636_579 * 10**9]),
    st.integers(130_000, 110_000_000),
    st.sampled_from([(",", "."), (";", ","), ("\t", ","), (" ", ".")]),
)
def test_the_unit_of_an_imus_stamps_is_told_at_any_rate(tmp_path_factory, digits, first_ns, step_ns, marks):
    stamps, path = [first_ns + k * step_ns for k in range(5)], tmp_path_factory.getbasetemp() / "unit.csv"
    rows = "\n".join(f"{Decimal(t_ns).scaleb(-digits):f}|0.5|0|0|0|0|9.8" for t_ns in stamps)
    path.write_text(rows.replace(".", marks[1]).replace("|", marks[0]))
    assert read_imu([path], Warnings()).t_ns.tolist() == stamps


def test_a_real_table_from_a_spreadsheet(real_data):
    samples = read_imu([real_data / "files/tables/imu-saved-by-spreadsheet.csv"], warnings := Warnings())
    assert samples.t_ns[0] == 1403636579758560000 and "skipped 5 rows" in next(iter(warnings))
    assert_allclose(np.diff(samples.t_ns), 5_000_000, atol=20_000)


def test_rows_are_sorted_and_repeats_dropped(tmp_path):
    rows = [f"{STAMPS[index]},{index},0,0,0,0,0\n" for index in (0, 2, 1, 1)]
    table, [warning] = read(tmp_path / "imu.csv", "".join(rows))
    assert table.values[:, 0].tolist() == [0, 1, 2]
    assert "sorted 1 row" in warning and "1 repeated" in warning


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("", "no rows"),
        (HEADER, "no rows"),
        (CLEAN.replace(".", ","), "line 2"),
        (CLEAN.replace(",2.0", ""), "line 2"),
        (HEADER + "1.40364E+18,0,0,0,0,0,0\n" * 9, "lost digits"),
        ("time,ax,ay,az,p,q,r\n" + ROWS, "unknown order"),
    ],
)
def test_what_would_be_misread_is_refused(tmp_path, content, message):
    with pytest.raises(VectionError, match=message):
        read(tmp_path / "imu.csv", content)


@given(
    st.integers(0, len(CLEAN)), st.binary(max_size=20) | st.text('0123456789,;.e-"# \n', max_size=20).map(str.encode)
)
def test_damage_gives_finite_rows_in_order_or_a_message(tmp_path_factory, place, damage):
    path = tmp_path_factory.getbasetemp() / "damaged.csv"
    try:
        table, _ = read(path, CLEAN.encode()[:place] + damage + CLEAN.encode()[place:])
    except VectionError as error:
        assert str(path) in str(error)
    else:
        assert np.isfinite(table.values).all() and (np.diff(table.t_ns) > 0).all()


@pytest.mark.parametrize("first_ns", [STAMPS[0], 0, -50_000_001])
def test_tum_lines_are_exact_in_time_and_agree_with_scipy(tmp_path, first_ns):
    turns = [[0, 0, 0], [np.pi, 0, 0], [0, 1e-9, 0], [-1, 2, 0.5], np.full(3, (np.pi - 1e-7) / np.sqrt(3))]
    written = Trajectory(first_ns + 50_000_000 * np.arange(5), np.array([rigid(turn, [1, -2, 3]) for turn in turns]))
    write_tum(tmp_path / "a.tum", written)
    rows = [line.split() for line in (tmp_path / "a.tum").read_text().splitlines()]
    assert [int(row[0].replace(".", "")) for row in rows] == written.t_ns.tolist()
    rotations = Rotation.from_quat(np.array(rows, float)[:, 4:]).as_matrix()
    assert_allclose(rotations, written.poses[:, :3, :3], atol=1e-7)
    read_back = read_trajectory(tmp_path / "a.tum")
    assert read_back.t_ns.tolist() == written.t_ns.tolist()
    assert_allclose(read_back.poses, written.poses, atol=1e-7)


@pytest.mark.parametrize(
    "content",
    [
        "# ground truth\n# timestamp tx ty tz qx qy qz qw\n1403636579.5 1 2 3 0.6 0 0 0.8",
        "# format: timestamp tx ty tz qx qy qz qw\n1403636579.5 1 2 3 0.6 0 0 0.8",
        "# timestamp x y z qw qx qy qz\n1403636579.5 1 2 3 0.8 0.6 0 0",
        "1403636579.5,1,2,3,0.6,0,0,0.8",
        "1403636579500000000.000000 1 2 3 0.6 0 0 0.8",
        "1403636579500000000,1,2,3,0.8,0.6,0,0,9,9,9",
        "time,x,y,z,qx,qy,qz,qw\n1403636579500000000,1,2,3,0.6,0,0,0.8",
        "#timestamp, p_RS_R_x [m], p_RS_R_y [m], p_RS_R_z [m], q_RS_w [], q_RS_x [], q_RS_y [], q_RS_z []\n"
        "1403636579500000000,1,2,3,0.8,0.6,0,0",
    ],
)
def test_the_quaternions_order_is_told_from_the_file(tmp_path, content):
    (tmp_path / "poses.txt").write_text(content)
    trajectory = read_trajectory(tmp_path / "poses.txt")
    assert trajectory.t_ns.tolist() == [1403636579500000000]
    assert_allclose(trajectory.poses[0], rigid([2 * np.arcsin(0.6), 0, 0], [1, 2, 3]), atol=1e-12)


def test_a_table_that_is_not_of_poses_is_refused(tmp_path):
    (tmp_path / "poses.txt").write_text("1 0 0 5 0 1 0 6 0 0 1 7\n")
    with pytest.raises(VectionError, match="quaternions"):
        read_trajectory(tmp_path / "poses.txt")
