"""A projector's dots are taken out, and a scene's own are not."""

import cv2
import numpy as np
import pytest

from vection.intake.dots import CHECK_FRAMES, DotFilter

RNG = np.random.default_rng(0)
WALL = 110 + 150 * cv2.GaussianBlur(RNG.normal(size=(240, 600)), (0, 0), 6)
DOTS = 400 * cv2.GaussianBlur((RNG.random((240, 600)) < 0.012).astype(float), (0, 0), 0.9)


def filtered(dots_move, brightness=1):
    """The last image as it was given, as it came out, and without dots; and the filter."""
    dots = DotFilter()
    for shift in range(0, 5 * (CHECK_FRAMES + 2), 5):
        wall = WALL[:, shift : shift + 320]
        image = cv2.convertScaleAbs(wall + brightness * DOTS[:, shift * dots_move :][:, :320])
        (out,) = dots([image])
    return image, out, wall, dots


def test_dots_that_stay_in_the_image_are_taken_out():
    image, out, wall, dots = filtered(dots_move=False)
    assert dots.is_sure
    assert np.std(out - wall) < 0.25 * np.std(image - wall)


@pytest.mark.parametrize(("dots_move", "brightness"), [(True, 1), (False, 0)], ids=["the scene's own", "none"])
def test_other_images_are_left_as_they_are(dots_move, brightness):
    image, out, _, dots = filtered(dots_move, brightness)
    assert out is image and not dots.is_sure
