import cv2
import numpy as np
import pytest
from numpy.testing import assert_allclose
from traffic import HEIGHT_M, INTRINSICS, SIZE, UP, errors, pixels, placed

from vection.road.car_view import View
from vection.road.keypoints import CROP_SIDE, CROP_SPAN, KeypointFinder, crop
from vection.road.shape import TOLERANCE, ShapePrior
from vection.road.shape_fit import CarFitter
from vection.simulation.cars.looks import random_looks
from vection.simulation.cars.model import Car
from vection.simulation.cars.painting import Light, bounding_box, paint
from vection.training.cars.pictures import detect, render


@pytest.fixture(scope="module")
def finder():
    return KeypointFinder()


@pytest.mark.parametrize("side", [20, 64, 300])
def test_a_crop_puts_a_spot_where_the_box_says(side):
    v, u = np.mgrid[:500, :500]
    box = np.array([100, 80, 100 + side, 80 + side / 2])
    spot = 255 * np.exp(-(((u - 100 - 0.75 * side) / side) ** 2 + ((v - 80 - 0.125 * side) / side) ** 2) / 0.005)
    moments = cv2.moments(crop(spot.astype(np.uint8), box))
    found = np.array([moments["m10"], moments["m01"]]) / moments["m00"]
    assert_allclose((found + 0.5) / CROP_SIDE - 0.5, np.array([0.25, -0.25]) / CROP_SPAN, atol=0.003)


def test_the_confidence_is_the_chance_of_a_hit_on_unseen_cars(finder):
    rng, hits, confidences = np.random.default_rng([9, 9, 9, 9]), [], []
    for _ in range(150):
        image, box, _, truth, _ = detect(rng, render(rng))
        [found] = finder(image, box[None])
        hits += list(np.linalg.norm((found[:, :2] - truth) / (box[2:] - box[:2]), axis=1) < TOLERANCE)
        confidences += list(found[:, 2])
    hits, confidences = np.array(hits), np.array(confidences)
    assert hits.mean() > 0.68
    for band in (confidences < 0.5, (confidences >= 0.5) & (confidences < 0.85), confidences >= 0.85):
        assert hits[band].mean() == pytest.approx(confidences[band].mean(), abs=0.1)


def test_painted_cars_are_found_and_fitted(finder):
    rng, misses = np.random.default_rng(4), []
    for heading in np.arange(0, 6.2, 0.3):
        car, truth, image = Car.random(rng), placed(-2, 16, heading), np.full(SIZE[::-1], 140, np.uint8)
        paint(image, car, random_looks(rng, car), Light.random(rng), INTRINSICS, truth)
        box = bounding_box(car, INTRINSICS, truth)
        [keypoints] = finder(image, box[None])
        view = View(INTRINSICS, box, UP, keypoints=keypoints, height=(HEIGHT_M, 0.05))
        *position, turn = errors(CarFitter(ShapePrior.shipped()).add(view), truth)
        in_pixels = np.median(abs(keypoints[:, :2] - pixels(car.keypoints, truth)))
        misses.append([in_pixels, np.linalg.norm(position), np.degrees(abs(turn))])
    assert (np.percentile(misses, 80, axis=0) < [2.5, 0.7, 5]).all()


def test_colour_is_read_as_grey_and_what_is_no_car_gets_little_confidence(finder):
    image = cv2.GaussianBlur(np.random.default_rng(0).integers(256, size=(200, 300, 3), dtype=np.uint8), (0, 0), 2)
    boxes = np.array([[20.0, 30, 120, 100], [250, 150, 330, 230]])
    assert_allclose(found := finder(image, boxes), finder(cv2.cvtColor(image, cv2.COLOR_BGR2GRAY), boxes))
    assert found[..., 2].mean() < 0.4
    assert finder(image, boxes[:0]).shape == (0, 36, 3)
