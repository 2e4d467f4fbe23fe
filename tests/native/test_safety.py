"""No argument may crash or hang a kernel."""

import numpy as np
import pytest

from vection import _native

SIDE = _native.PATCH_SIDE
IMAGE = np.random.default_rng(0).integers(256, size=(40, 50), dtype=np.uint8)
POSES, EXTRINSICS = np.tile(np.eye(4), (3, 1, 1)), np.tile(np.eye(4), (2, 1, 1))
TABLE = [
    POSES,
    EXTRINSICS,
    np.tile(np.eye(3, dtype=np.float32), (4, 3, 2, 1, 1)),
    np.arange(4),
    np.ones((4, 3, 2), np.float32),
]
PIXELS = np.full((4, 2), 20.0)
SHAPES, RULES = np.tile(np.eye(2), (4, 1, 1)), np.array([1, 2, 3, 0.8, 0.9, 0.9, 0.8, 1], np.float32)
CALLS = {
    "skew": [np.ones((4, 3))],
    "orthonormalise": [POSES],
    "retract": [POSES, np.ones((3, 6))],
    "local_coordinates": [POSES, POSES],
    "so3_exp": [np.ones((4, 3))],
    "so3_log": [np.ones((4, 3, 3))],
    "invert": [POSES],
    "sample_depth": [IMAGE.astype(np.float32), PIXELS, 4, 0.1],
    "see_from": [np.ones(3), np.ones((4, 3, 3)), np.ones(4)],
    "cell_of": [PIXELS, 3, 4],
    "texture": [IMAGE, 5, 6, 1.0, 0.1],
    "trace": [[IMAGE], [IMAGE], PIXELS, PIXELS, np.ones((4, 2, 2)), np.ones(7, np.float32)],
    "vote": [np.ones((4, 2, 3), np.float32), np.arange(4) - 1, np.ones(4, bool), 5.0, 0.5],
    "elect": [np.ones((4, 2, 3), np.float32), 0.5],
    "project": [False, np.ones(15), np.ones((4, 3))],
    "observe": [True, np.ones(15), PIXELS, SHAPES],
    "transfer": [False, np.ones(15), np.eye(4), np.ones((4, 3, 3)), np.ones(4)],
    "intersect": [np.eye(4), np.ones((4, 3, 3)), np.ones((4, 3, 3))],
    "mutual_nearest": [IMAGE[:, :32].copy(), IMAGE[:9, :32].copy(), 64],
    "cut": [IMAGE, PIXELS],
    "klt": [[IMAGE], [IMAGE], PIXELS, PIXELS],
    "align": [IMAGE, _native.cut(IMAGE, PIXELS), SHAPES, PIXELS, RULES],
    "follow": [[IMAGE] * 3, [IMAGE] * 3, _native.cut(IMAGE, PIXELS), np.arange(4), SHAPES, PIXELS, PIXELS, RULES],
    "halve": [IMAGE],
    "corners": [IMAGE, 1e-4, 3],
    "fill_discs": [IMAGE.copy(), PIXELS, 30, 1],
    "strongest": [_native.corners(IMAGE, 0, 3), IMAGE.copy(), 0, 9],
    "samples_between": [np.arange(0, 40, 10), np.ones((4, 6)), 5, 25],
    "imu_predict": [np.eye(4), np.ones(10), np.ones(3), 1.0, np.ones((5, 3)), np.ones(7), np.ones((9, 7))],
    "search": [IMAGE, IMAGE, PIXELS, np.arange(24.0).reshape(4, 3, 2)],
    "sweep": [IMAGE, IMAGE, np.ones((4, 2, 3)), np.arange(24.0).reshape(4, 3, 2)],
    "preintegrate": [np.arange(4.0), np.ones((4, 6)), np.ones(6), np.ones((3, 2))],
    "imu_errors": [POSES, np.ones((3, 10)), np.ones(3), np.ones((2, 174))],
    "grow": [TABLE[4], np.arange(3), 2, 0.0],
    "weights_during": [TABLE[4], np.arange(4), np.arange(4), np.arange(4) + 1],
    "states_seen": [TABLE[4], np.arange(4), 2],
    "reduce": [*TABLE, 1.0],
    "triangulate": [*TABLE, 1.0],
    "gated_errors": [*TABLE, np.eye(18)],
    "locate": [np.eye(4), np.eye(6), EXTRINSICS, np.ones((4, 4)), np.ones((4, 2, 3, 3)), 1.0],
    "misses": [np.eye(4), EXTRINSICS, np.ones((4, 4)), np.ones((4, 2, 3, 3))],
    "fit_car": [
        np.ones((2, 8)),
        np.ones((3, 9, 3)),
        np.eye(3),
        np.ones((10, 6)),
        np.ones(4),
        np.ones(4, bool),
        True,
        True,
    ],
    "rasterise": [np.array([[0.0, 0, 1], [0, 9, 1], [9, 0, 1]]), np.ones((3, 2), np.float32), np.arange(3)[None], 8, 8],
    "scatter": [np.eye(4), np.ones(4), np.ones((2, 3, 3)), np.ones((2, 3)), np.arange(6).reshape(2, 3) % 4],
    "cholesky": [np.eye(4)],
    "substitute": [np.eye(4), np.ones((4, 2))],
}


def spoilt(value, rng):
    if isinstance(value, list):
        return [spoilt(item, rng) for item in value] * rng.integers(3)
    if not isinstance(value, np.ndarray):
        return rng.choice([np.nan, 0, -1]) if isinstance(value, float) else value
    if rng.random() < 0.5:
        shape = list(value.shape)
        shape[rng.integers(value.ndim)] = rng.integers(6)
        return np.resize(value, shape)
    extremes = [np.nan, np.inf, -np.inf, 1e30, -1e9, 0] if value.dtype.kind == "f" else [-1, 2**40, 0]
    return np.where(rng.random(value.shape) < rng.choice([0.1, 1]), rng.choice(extremes), value).astype(value.dtype)


@pytest.mark.parametrize("name", CALLS)
def test_spoilt_arguments_give_a_result_or_an_error(name):
    kernel, rng, outcomes = getattr(_native, name), np.random.default_rng(0), set()
    kernel(*CALLS[name])
    for _ in range(400):
        try:
            kernel(*(spoilt(value, rng) if rng.random() < 0.4 else value for value in CALLS[name]))
            outcomes.add("result")
        except (TypeError, ValueError):
            outcomes.add("error")
    assert outcomes == {"result", "error"}


def test_a_row_outside_the_table_is_refused():
    with pytest.raises(ValueError, match="not in the table"):
        _native.reduce(*TABLE[:3], np.array([0, 1, 2, 4]), TABLE[4], 1.0)
