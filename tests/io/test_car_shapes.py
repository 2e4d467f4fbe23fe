import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.spatial.transform import Rotation

from vection.data.errors import VectionError
from vection.io.cars.keypoints import KEYPOINT_COLUMNS, KeypointFile
from vection.io.cars.prior import read_prior
from vection.road.car_view import View
from vection.road.shape import MIRRORED, ShapePrior
from vection.road.shape_fit import CarFitter

OURS = ShapePrior.shipped()
KEYPOINTS = np.random.default_rng(0).random((3, 36, 3)).round(3)
ROWS = np.column_stack([[[7, 10, 10, 50, 40], [2, 10, 10, 50, 40], [7, 90, 10, 120, 30]], KEYPOINTS.reshape(3, -1)])


def write_prior(folder, mean, basis):
    np.savetxt(folder / "meanShape.txt", mean)
    np.savetxt(folder / "basisVectors.txt", basis.reshape(len(basis), -1))
    return folder


def write_keypoints(path, rows, columns=KEYPOINT_COLUMNS):
    np.savetxt(path, rows, "%g", ",", header=",".join(columns), comments="")
    return path


@pytest.mark.parametrize("unit", [1, 0.2, 1000])
@pytest.mark.parametrize("normalised", [False, True])
def test_a_prior_in_any_frame_and_unit_comes_back_in_ours(tmp_path, unit, normalised):
    turn = Rotation.from_rotvec([1, 2, 0.5]).as_matrix()
    basis = OURS.basis / np.linalg.norm(OURS.basis, axis=(1, 2), keepdims=True) if normalised else unit * OURS.basis
    prior = read_prior(write_prior(tmp_path, unit * OURS.mean @ turn + 5, basis @ turn))
    assert_allclose(prior.mean, OURS.mean, atol=1e-4)
    assert_allclose(prior.basis, OURS.basis, atol=1e-4)


def test_a_prior_in_metres_keeps_its_size(tmp_path):
    assert_allclose(read_prior(write_prior(tmp_path, 1.3 * OURS.mean, OURS.basis)).mean, 1.3 * OURS.mean, atol=0.02)


@pytest.mark.parametrize(
    ("mean", "basis", "message"),
    [
        (OURS.mean[:14], OURS.basis, "has 14 keypoints"),
        (OURS.mean[MIRRORED], OURS.basis, "right-handed"),
        (OURS.mean[::-1], OURS.basis, "in our order"),
        (0 * OURS.mean, OURS.basis, "is not a car"),
        (OURS.mean, OURS.basis[:, :14], "line 1.*108 numbers"),
        (OURS.mean, 100 * OURS.basis, "unit"),
    ],
)
def test_another_kind_of_prior_is_refused(tmp_path, mean, basis, message):
    with pytest.raises(VectionError, match=message):
        read_prior(write_prior(tmp_path, mean, basis))


@pytest.mark.parametrize("order", [slice(None), slice(None, None, -1)])
def test_keypoints_go_to_the_box_that_they_overlap(tmp_path, order):
    given = KeypointFile(write_keypoints(tmp_path / "k.csv", ROWS[:, order], KEYPOINT_COLUMNS[order]))
    boxes = np.array([[91.0, 9, 118, 30], [200, 10, 240, 40], [10, 10, 48, 40]])
    assert_allclose(given(7, boxes), [KEYPOINTS[2], np.zeros((36, 3)), KEYPOINTS[0]])
    assert not given(3, boxes).any()


@pytest.mark.parametrize(
    ("column", "value", "message"),
    [(0, 1.5, "detection 2.*frames"), (3, 5, "x1, y1, x2, y2"), (7, 80, "from 0 to 1"), (9, np.nan, "line 3")],
)
def test_a_bad_row_is_named(tmp_path, column, value, message):
    rows = ROWS.copy()
    rows[1, column] = value
    with pytest.raises(VectionError, match=message):
        KeypointFile(write_keypoints(tmp_path / "k.csv", rows))


@pytest.mark.parametrize("name", ["01", "02"])
def test_a_users_prior_and_keypoints_place_a_real_car_at_its_label(real_data, tmp_path, name):
    folder = real_data / "files/car-shape"
    prior, K = read_prior(folder), np.loadtxt(folder / "intrinsics.txt")
    assert np.linalg.norm(prior.mean - OURS.mean, axis=1).max() < 0.4  # the keypoints mean the same
    corner, size = np.loadtxt(folder / name / "bbox.txt").reshape(2, 2)
    *_, height, width, length, x, y, z, yaw = map(float, (folder / name / "label.txt").read_text().split()[3:])
    box, keypoints = np.append(corner, corner + size), np.loadtxt(folder / name / "keypoints.txt").reshape(36, 3)
    keypoints[:, :2] = corner + keypoints[:, :2] * size / 64
    [read] = KeypointFile(write_keypoints(tmp_path / "k.csv", [[0, *box, *keypoints.ravel()]]))(0, box[None])

    fitter = CarFitter(prior)
    view = View(K[[0, 1, 0, 1], [0, 1, 2, 2]], box, np.array([0, -1, 0]), keypoints=read, height=(1.65, 0.3))
    found = fitter.add(view).T_camera_car
    assert np.linalg.norm(found[:3, 3] - [x, y, z]) < 0.15 * np.hypot(x, z)  # cars' sizes stray by 7 %
    assert found[:3, 0] @ [np.cos(yaw), 0, -np.sin(yaw)] > np.cos(np.radians(3))
    assert_allclose(fitter.size, [length, width, height], rtol=0.2)
