"""Landmarks with descriptors, and recognising them."""

from dataclasses import dataclass
from typing import Self

import numpy as np

from vection.geometry import Array
from vection.geometry.poses import transform
from vection.geometry.resection import refine, resect
from vection.vision.descriptors import match

MIN_INLIERS, SAFE_INLIERS = 12, 30
SIGMA_PX = 1.5  # a corner that is found again is not quite the same point
TOLERANCE_PX = 3.5


@dataclass(frozen=True, eq=False)
class DescribedLandmarks:
    ids: Array
    """Of the tracks that they were."""
    points: Array
    """N x 3, in the frame of whatever holds them."""
    descriptors: Array

    def __len__(self) -> int:
        return len(self.ids)

    def __getitem__(self, rows: Array | slice) -> Self:
        return type(self)(self.ids[rows], self.points[rows], self.descriptors[rows])

    def __add__(self, other: Self) -> Self:
        return type(self)(*map(np.concatenate, zip(vars(self).values(), vars(other).values(), strict=True)))

    def moved(self, T_new_old: Array) -> Self:
        return type(self)(self.ids, transform(T_new_old, self.points), self.descriptors)


@dataclass(frozen=True, eq=False)
class Recognition:
    T_known_rig: Array
    covariance: Array
    """Of its turn and position."""


@dataclass(frozen=True, eq=False)
class PlaceQuery:
    """What the rig sees at one state."""

    landmarks: DescribedLandmarks
    """In the rig's frame."""
    observations: Array
    """N x cameras x 3 x 3."""
    extrinsics: Array

    def __getitem__(self, rows: Array) -> Self:
        return type(self)(self.landmarks[rows], self.observations[rows], self.extrinsics)

    def recognise(self, known: DescribedLandmarks) -> Recognition | None:
        """Where the rig is among `known`, if enough of them match and agree on a pose."""
        here, there = match(self.landmarks.descriptors, known.descriptors)
        if len(here) < MIN_INLIERS:
            return None
        points, observations = known.points[there], self.observations[here]
        guess = resect(self.extrinsics, points, observations, TOLERANCE_PX)
        if guess is None:
            return None
        homogeneous = np.column_stack([points, np.ones(len(points))])
        T, information, errors = refine(guess, np.eye(6), self.extrinsics, homogeneous, observations[:, 0], SIGMA_PX)
        # A picture of a place, or a smaller copy, can fit the rays but not the distances.
        distances = np.linalg.norm(points - T[:3, 3], axis=1) / np.linalg.norm(self.landmarks.points[here], axis=1)
        inliers = np.count_nonzero((errors < TOLERANCE_PX) & (np.abs(distances - 1) < 0.25))
        if inliers < MIN_INLIERS:
            return None
        # Among few, one wrong match that is near can sway the pose and still fit.
        return Recognition(T, np.linalg.inv(information) * max(SAFE_INLIERS / inliers, 1) ** 2)
