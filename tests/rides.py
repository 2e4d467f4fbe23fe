"""Runs the tracker over simulated scenes."""

from dataclasses import dataclass

import numpy as np
from scipy.spatial.transform import Rotation

from vection.data.result import Result
from vection.settings import Settings
from vection.tracker import Tracker

SMALL = (480, 300)


def error_m(trajectory, truth):
    """ATE, by SciPy's alignment."""
    own, true = trajectory.poses[:, :3, 3], truth.poses[np.searchsorted(truth.t_ns, trajectory.t_ns), :3, 3]
    return Rotation.align_vectors(true - true.mean(axis=0), own - own.mean(axis=0))[1] / np.sqrt(len(own))


@dataclass
class Ride:
    estimates: list
    result: Result


def ride(rig, frames, **settings):
    tracker = Tracker(rig, Settings(**settings))
    return Ride([tracker.track(frame) for frame in frames], tracker.finish())
