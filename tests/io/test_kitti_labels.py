from dataclasses import replace

import numpy as np
import pytest
from numpy.testing import assert_allclose
from recordings import rigid
from streets import CAMERA_2_X, FOCAL, HEIGHT, WIDTH, car, street_result, write_street

import vection
from vection.data.result import Trajectory
from vection.io.cars.kitti_labels import kitti_labels


def by_frame_and_id(lines):
    rows = (line.split() for line in lines)
    return {(int(row[0]), int(row[1])): np.array(row[3:], float) for row in rows if row[2] in ("Car", "Van")}


def test_labels_of_a_street_worked_out_by_hand(tmp_path):
    result = street_result()
    later = Trajectory(result.trajectory.t_ns[5:], result.trajectory.poses[5:])
    labels = by_frame_and_id(
        kitti_labels(replace(result, trajectory=later), vection.open(write_street(tmp_path), start=0.5))
    )
    assert list(labels) == sorted(labels) and next(iter(labels)) == (5, 1)

    # After 0.8 s the rear of the car ahead is 12 m away, and its roof is level with the camera.
    box = 320 - FOCAL * 0.9 / 12, 120, 320 + FOCAL * 0.9 / 12, 120 + FOCAL * 1.5 / 12
    expected = 0, 3, -np.pi / 2 - CAMERA_2_X / 14, *box, 1.5, 1.8, 4, CAMERA_2_X, 1.5, 14, -np.pi / 2, 0.75
    assert_allclose(labels[8, 1], expected, atol=1e-3)
    assert abs(labels[12, 3][13]) == pytest.approx(np.pi, abs=1e-3)  # heading left

    # The parked car leaves by the right-hand corner, and has no label once it is abreast.
    assert labels[10, 2][0] == 0 and labels[10, 2][13] == pytest.approx(np.pi / 2, abs=1e-3)
    assert labels[16, 2][[0, 5, 6]].tolist() == [1, WIDTH - 1, HEIGHT - 1]
    assert max(frame for frame, id in labels if id == 2) == 18


def test_kittis_own_poses_give_kittis_own_labels(real_data):
    folder = real_data / "road-0000/recording"
    truth = by_frame_and_id((folder / "label_02/0000.txt").read_text().splitlines())
    P2 = np.array((folder / "calib/0000.txt").read_text().splitlines()[2].split()[1:], float).reshape(3, 4)
    T_camera_reference = rigid([0, 0, 0], np.linalg.solve(P2[:, :3], P2[:, 3]))
    upright, bodies, cars = rigid([np.pi / 2, 0, 0], [0, 0, 0]), {}, {}
    for id in {id for _, id in truth}:
        rows = {100_000_000 * frame: row for (frame, other), row in truth.items() if other == id}
        poses = {t_ns: T_camera_reference @ rigid([0, row[13], 0], row[10:13]) @ upright for t_ns, row in rows.items()}
        bodies[id], cars[id] = Trajectory.of(poses), replace(car(False), size=rows[min(rows)][9:6:-1])
    still = Trajectory.of({100_000_000 * frame: np.eye(4) for frame in range(154)})
    result = replace(street_result(), trajectory=still, bodies=bodies, cars=cars)

    labels = by_frame_and_id(kitti_labels(result, vection.open(folder / "image_02/0000")))
    kept = [key for key, row in truth.items() if row[0] < 2]  # 2 marks what KITTI ignores
    ours, theirs = np.array([labels[key][:14] for key in kept]), np.array([truth[key] for key in kept])
    errors = abs(ours - theirs)
    assert len(kept) > 400 and errors[:, 7:].max() < 1e-3
    assert (errors[:, 0] == 0).mean() > 0.99
    assert np.percentile(errors[:, 2], 90) < 0.02 and np.percentile(errors[:, 3:7], 95) < 3
