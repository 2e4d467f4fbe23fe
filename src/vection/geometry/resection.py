"""A rig's pose from known points and its observations of them (see `geometry.lens.observe`)."""

import numpy as np
import poselib

from vection import _native
from vection.geometry import Array
from vection.geometry.poses import invert, pose

MIN_AHEAD = 0.1  # the cosine past which a ray has no place on a pinhole's plane
RANSAC = {"min_iterations": 20, "max_iterations": 300, "success_prob": 0.999, "seed": 0}


def resect(extrinsics: Array, points: Array, observations: Array, tolerance_px: float) -> Array | None:
    """`T_frame_rig` with no guess, by generalised P3P and RANSAC.

    `extrinsics` are `T_rig_camera`, `points` (N, 3) are in the frame, and `observations` (N, cameras, 3, 3) may be NaN.
    """
    rays = observations[:, :, 2].astype(float)
    seen = rays[..., 2] > MIN_AHEAD
    if seen[:, 0].sum() < 4:
        return None
    focal = float(np.linalg.norm(observations[seen][:, 0], axis=1).max())
    cameras = np.flatnonzero(seen.any(axis=0))
    camera_poses = [poselib.CameraPose() for _ in cameras]
    for camera_pose, T_camera_rig in zip(camera_poses, invert(extrinsics[cameras]), strict=True):
        camera_pose.Rt = T_camera_rig[:3]
    found, details = poselib.estimate_generalized_absolute_pose(
        [focal * rays[seen[:, i], i, :2] / rays[seen[:, i], i, 2:] for i in cameras],
        [points[seen[:, i]] for i in cameras],
        camera_poses,
        [{"model": "SIMPLE_PINHOLE", "width": 0, "height": 0, "params": [focal, 0, 0]}] * len(cameras),
        RANSAC | {"max_reproj_error": tolerance_px},
        {"max_iterations": 5},
    )
    T_frame_rig = invert(pose(found.R, found.t))
    return T_frame_rig if details["num_inliers"] > 3 and np.isfinite(T_frame_rig).all() else None


def refine(
    guess: Array, prior: Array, extrinsics: Array, points: Array, observations: Array, sigma_px: float
) -> tuple[Array, Array, Array]:
    """`T_frame_rig` from `observations` of homogeneous `points`; its information; and the errors in pixels.

    `observations` are (N, cameras, 3, 3), or (N, 3, 3) of the first camera alone. `prior` is the information in
    `guess`. Errors past twice `sigma_px` count for less and less.
    """
    if observations.ndim == 3:
        extrinsics, observations = extrinsics[:1], observations[:, None]
    return _native.locate(guess, prior, extrinsics, points, observations, sigma_px)


def misses(T_frame_rig: Array, extrinsics: Array, points: Array, observations: Array) -> Array:
    """Each homogeneous point's error in pixels, in the camera where it is largest."""
    return _native.misses(T_frame_rig, extrinsics, points, observations)
