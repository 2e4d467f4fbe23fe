"""Tables are read by what their headings say."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.spatial.transform import Rotation

from vection import VectionError
from vection.checks.readings import check_gravity
from vection.intake.units import G
from vection.io.text.sensor_tables import read_imu
from vection.io.text.trajectories import read_trajectory
from vection.io.warnings import Warnings

STAMPS = [1403636584_663560000 + 5_000_000 * k for k in range(4)]
XYZW = np.array([0.1, 0.2, 0.3, 0.86**0.5])


def table(path, header, row):
    times = [f"{t_ns // 10**9}.{t_ns % 10**9:09}" for t_ns in STAMPS]
    rows = [row.format(k=k, s=s, ns=STAMPS[k], fraction=s[11:16]) for k, s in enumerate(times)]
    path.write_text("\n".join([header, *rows]), encoding="utf-8")
    return path


@pytest.mark.parametrize(
    ("header", "row"),
    [
        ("timestamp, a_x, a_y, a_z, alpha_x, alpha_y, alpha_z", "{s},4,5,6,1,2,3"),
        ("timestamp,alpha_x,alpha_y,alpha_z,omega_x,omega_y,omega_z", "{ns},4,5,6,1,2,3"),
        ("time,xacc,yacc,zacc,xgyro,ygyro,zgyro", "{s},4,5,6,1,2,3"),
        ("id,timestamp,gx,gy,gz,ax,ay,az", "{k},{s},1,2,3,4,5,6"),
        ("", "{k},{s},1,2,3,4,5,6"),
        ("", "1.403.636.584,{fraction};1;2;3;4;5;6"),
        ("", '"1,403,636,584.{fraction}",1,2,3,4,5,6'),
        ("", "1 403 636 584,{fraction};1;2;3;4;5;6"),
        (
            "Time (s),Gyroscope X (deg/s),gy_dps,gz [°/s],Accelerometer X (g),ay [mg],az [m/s²]",
            ",".join(map(str, ["{s}", *np.degrees([1, 2, 3]), 4 / G, 5000 / G, 6])),
        ),
    ],
)
def test_every_imu_table_gives_the_same_samples(tmp_path, header, row):
    samples = read_imu([table(tmp_path / "imu.csv", header, row)], warnings := Warnings())
    assert (samples.t_ns.tolist(), list(warnings)) == (STAMPS, [])
    assert_allclose(np.c_[samples.gyro, samples.accel], [[1, 2, 3, 4, 5, 6]] * 4)


def test_sensors_with_their_own_stamps_are_brought_to_the_gyros(tmp_path):
    accel, gyro = (",".join(name + axis for axis in "XYZ") for name in ("accelerometerAcceleration", "gyroRotation"))
    header = f"loggingTime(txt),accelerometerTimestamp_sinceReboot(s),{accel},gyroTimestamp_sinceReboot(s),{gyro}"
    samples = read_imu([table(tmp_path / "a.csv", header, "noon,70.0{k},{k},0,0,70.0{k}5,1,2,3")], Warnings())
    assert (samples.t_ns[0], samples.accel[:, 0].tolist()) == (70_005_000_000, [0.5, 1.5, 2.5])


@pytest.mark.parametrize(
    ("header", "order"),
    [
        ("timestamp, p_WS_W_x, p_WS_W_y, p_WS_W_z, q_WS_x, q_WS_y, q_WS_z, q_WS_w", "xyzw"),
        ("%time,{0}position.x,{0}position.y,{0}position.z,{1}x,{1}y,{1}z,{1}w", "xyzw"),
        ("time,translation.x,translation.y,translation.z,rotation.x,rotation.y,rotation.z,rotation.w", "xyzw"),
        ("# timestamp p_G_Ix p_G_Iy p_G_Iz q_G_Iw q_G_Ix q_G_Iy q_G_Iz", "wxyz"),
        ("t\tx\ty\tz\tq0\tq1\tq2\tq3", "wxyz"),
    ],
)
def test_quaternions_are_in_the_order_of_their_headings(tmp_path, header, order):
    mark = next(mark for mark in ",\t " if mark in header)
    row = mark.join(map(str, ["{ns}", 1, 2, 3, *(XYZW["xyzw".index(axis)] for axis in order)]))
    path = table(tmp_path / "poses.csv", header.format("field.pose.", "field.pose.orientation."), row)
    T = read_trajectory(path, warnings := Warnings()).poses[0]
    assert_allclose(T[:3], np.c_[Rotation.from_quat(XYZW).as_matrix(), [1, 2, 3]], atol=1e-12)
    assert not list(warnings)


def test_headings_that_are_not_known_are_never_passed_over(tmp_path):
    path = tmp_path / "a.csv"
    read_imu([table(path, "when,p,q,r,u,v,f", "{s},1,2,3,4,5,6")], warnings := Warnings())
    assert "'p', 'q', 'r', 'u', 'v', 'f' are not known, and are taken as gyro_x" in next(iter(warnings))
    with pytest.raises(VectionError, match=r"a\.csv has the heading 'Lage_x' where qw is usual"):
        read_trajectory(table(path, "t,x,y,z,Lage_x,Lage_y,Lage_z,Lage_w", "{ns},1,2,3,0,0,0,1"))
    with pytest.raises(VectionError, match=r"none of 'time', 'ax', .* 'r', at line 1, is known as gyro_x"):
        read_imu([table(path, "time,ax,ay,az,p,q,r", "{s},1,2,3,4,5,6")], Warnings())


@pytest.mark.parametrize("name", ["stray-scanner-imu.csv", "sensorlog-imu.csv"])
def test_real_tables_of_phones(real_data, name):
    """Stray Scanner's headings name no unit, so that is left to the checks."""
    own = read_imu([real_data / "mh01/recording/mav0/imu0/data.csv"], Warnings())[:199]
    samples = read_imu([real_data / "files/tables" / name], Warnings())
    _, unit = check_gravity(samples, 200)
    assert samples.t_ns.tolist() == own.t_ns.tolist()
    assert_allclose(np.c_[samples.gyro, samples.accel * unit], np.c_[own.gyro, own.accel], atol=0.01)


@pytest.mark.parametrize("name", ["okvis-trajectory.csv", "rostopic-poses.csv"])
def test_real_tables_of_poses(real_data, name):
    rows = np.loadtxt(path := real_data / "files/tables" / name, delimiter=",", skiprows=1)
    assert_allclose(read_trajectory(path).poses[:, :3, :3], Rotation.from_quat(rows[:, 4:]).as_matrix(), atol=1e-9)
