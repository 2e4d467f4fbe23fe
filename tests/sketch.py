"""Points seen by a stereo rig, with no images: exact input for what comes after the front end."""

import numpy as np

from vection.estimator.landmarks import Landmarks
from vection.geometry.lens import Lens, observe
from vection.geometry.poses import invert, pose, transform

LENS = Lens("radial-tangential", (400, 400, 320, 240), ())
EXTRINSICS = pose(np.eye(3), np.array([[0.02, 0, 0], [0.13, 0, 0]]))
STEP_NS = 200_000_000


def cloud(rng, count, centre=(0, 0, 4), size=(2, 1.5, 1)):
    return np.array(centre) + rng.uniform(-1, 1, (count, 3)) * size


def add_view(landmarks, T_world_rig, points, rng=None, noise_px=0.0, ids=None, t_ns=None):
    """Adds a state that sees the points."""
    in_cameras = transform(invert(T_world_rig @ EXTRINSICS), points)
    pixels = LENS.project(in_cameras) + (noise_px * rng.normal(size=(2, len(points), 2)) if noise_px else 0)
    ids = np.arange(len(points)) if ids is None else ids
    t_ns, by_point = STEP_NS + landmarks.t_ns[-1:].sum() if t_ns is None else t_ns, pixels.swapaxes(0, 1)
    landmarks.add_state(t_ns, ids, by_point, observe(LENS, by_point), 1 / np.linalg.norm(in_cameras[0], axis=1))
    return pixels


def table_of(poses, points, rng=None, noise_px=0.0):
    landmarks = Landmarks(EXTRINSICS)
    pixels = np.array([add_view(landmarks, T, points, rng, noise_px) for T in poses])
    return landmarks, pixels
