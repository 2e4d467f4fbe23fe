"""The kernels that stand in for OpenCV's, against it."""

import cv2
import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from vection import _native

RNG = np.random.default_rng(0)


@pytest.mark.parametrize("shape", [(2, 2), (3, 5), (47, 94), (60, 81)])
def test_halving_is_pyr_down(shape):
    image = RNG.integers(256, size=shape, dtype=np.uint8)
    assert_array_equal(_native.halve(image), cv2.pyrDown(image))


def test_corners_are_the_peaks_of_the_smaller_eigenvalue():
    image = cv2.GaussianBlur(RNG.integers(256, size=(61, 83), dtype=np.uint8), (5, 5), 0)
    strength = cv2.cornerMinEigenVal(image, 3)
    peaks = (strength >= cv2.dilate(strength, np.ones((3, 3), np.uint8))) & (strength > 1e-3)
    rows, columns = np.add(np.nonzero(peaks[4:-4, 4:-4]), 4)
    assert 50 < len(rows) < 400
    assert_allclose(_native.corners(image, 1e-3, 4), np.c_[columns, rows, strength[rows, columns]], rtol=1e-4)


@pytest.mark.parametrize("centre", [(20.3, 17.8), (1.5, 30.25), (48.9, 0.4)])
def test_a_cut_patch_is_bilinear_and_repeats_the_border(centre):
    image, side = RNG.integers(256, size=(40, 50), dtype=np.uint8), _native.PATCH_SIDE
    padded = cv2.copyMakeBorder(image, *[side] * 4, cv2.BORDER_REPLICATE)
    expected = cv2.getRectSubPix(padded, (side, side), np.add(centre, side), patchType=cv2.CV_32F)
    assert_allclose(_native.cut(image, np.array([centre]))[0], expected, atol=0.01 * 255)


def test_descriptors_match_as_with_a_cross_check():
    known = RNG.integers(256, size=(60, 32), dtype=np.uint8)
    wanted = known[RNG.integers(60, size=40)] ^ np.packbits(RNG.random((40, 256)) < RNG.random((40, 1)) / 2, axis=1)
    matches = cv2.BFMatcher(cv2.NORM_HAMMING, crossCheck=True).match(wanted, known)
    expected = [[pair.queryIdx, pair.trainIdx] for pair in matches if pair.distance <= 64]
    assert 10 < len(expected) < len(matches)
    assert _native.mutual_nearest(wanted, known, 64).tolist() == expected
