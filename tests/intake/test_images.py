"""Images of 16 bits, depth of other sizes and cameras, and the sensors that go unused."""

from dataclasses import replace

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from recordings import rigid

from vection import Camera, Frame, Imu, Rig, Settings, VectionError
from vection.intake.images import Greys
from vection.intake.intake import Intake
from vection.io.images import eight_bits

CAMERA = Camera(width=160, height=128, intrinsics=(120, 120, 79.5, 63.5))


def prepared(depth, **rig):
    intake = Intake(Rig(cameras=[CAMERA], depth=True, **rig), Settings(), "rigid")
    intake.check(frame := Frame(t_ns=0, images=[None], depth=depth))
    return intake.prepare(frame).depth, intake.warnings


def test_ten_bits_get_one_gain_despite_a_hot_pixel_a_darker_camera_and_a_dark_frame():
    image = np.random.default_rng(0).integers(0, 1024, (64, 80), np.uint16)
    image[10, 10] = 65535
    greys, true = Greys(), np.minimum(image / 1023 * 255, 255)
    left, right = greys.of([image, image // 4])
    for grey, share in ((left, 1), (eight_bits(image), 1), (right, 1 / 4), (greys.of([image // 8, None])[0], 1 / 8)):
        assert_allclose(grey[11:], true[11:] * share, atol=1)


@pytest.mark.parametrize("kind", [np.float16, np.float32, np.float64])
def test_small_depth_is_enlarged_without_blending_and_what_is_no_distance_is_unknown(kind):
    small = np.random.default_rng(0).choice([1, 4, 0, -1, np.nan, np.inf, -np.inf], (64, 80)).astype(kind)
    depth, warnings = prepared(small)
    assert_array_equal(depth, np.where(np.isin(small, (1, 4)), small, 0).repeat(2, 0).repeat(2, 1))
    assert depth.dtype == np.float32 and "the depth is 80 x 64" in warnings[0]


def test_depth_in_millimetres_gets_a_warning():
    assert "the median depth is 1.5e+03 m" in prepared(np.full((128, 160), 1500.0))[1][0]


def test_a_mask_of_any_size_is_stretched():
    frame = Frame(t_ns=0, images=[None], ignore=np.array([[0], [0], [0], [0.5]]))
    mask = Intake(Rig(cameras=[CAMERA], depth=True), Settings(), "rigid").prepare(frame).ignore
    assert mask.shape == (128, 160) and mask[96:].all() and not mask[:96].any()


def test_depth_of_another_shape_is_refused():
    with pytest.raises(VectionError, match="depth_camera"):
        prepared(np.ones((64, 100)))


def test_depth_is_registered_by_its_own_camera():
    own = Camera(width=100, height=80, intrinsics=(60, 60, 49.5, 39.5), T_rig_camera=rigid([0, 0, 0], [0.1, 0, 0.05]))
    seen = np.full((80, 100), 2.95)
    seen[:, 50:] = 0.95  # a board's edge is straight ahead of the depth camera
    depth, warnings = prepared(seen, depth_camera=own)
    edge = round(79.5 + 120 * 0.1 / 1)
    assert_allclose(depth[:, :82], 3, atol=1e-5)
    assert_allclose(depth[:, edge + 2 :], 1, atol=1e-5)
    assert not depth[:, 86 : edge - 2].any() and not warnings  # the board hides that from the depth camera


@pytest.mark.parametrize(
    ("cameras", "depth", "asked", "method", "words"),
    [
        (2, False, "auto", "inertial", []),
        (1, True, "auto", "inertial", []),
        (2, False, "rigid", "rigid", []),
        (3, False, "auto", "inertial", ["only the first two"]),
        (2, True, "auto", "inertial", ["depth is not used"]),
        (2, True, "auto", "rigid", ["only the first and its depth", "IMU is not used"]),
    ],
)
def test_a_sensor_that_is_not_used_gets_a_warning(cameras, depth, asked, method, words):
    rig = replace(Rig(cameras=[CAMERA] * cameras, depth=depth), imu=Imu(rate_hz=200, gyro_noise=0, accel_walk=0))
    warnings = Intake(rig, Settings(method=asked), method).warnings
    assert all(part in warning for part, warning in zip(words, warnings, strict=True))
