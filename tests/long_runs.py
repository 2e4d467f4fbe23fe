"""Results of an hour, made up and not tracked."""

import numpy as np
from recordings import FIRST_NS, made_result
from streets import car

from vection.data.result import Trajectory

SECONDS = 3600


def crowded_hour(bodies=600, conflicts=400):
    """At 20 Hz, round and round a hall. Body 1 is a vehicle that stays in view; the others come and go."""
    rng, (t_ns, seconds) = np.random.default_rng(0), _clock(20)
    rig = _path(t_ns, np.c_[12 * np.sin(seconds / 9), 7 * np.sin(seconds / 14.1), 0.3 * np.sin(seconds)])
    conflict = np.zeros(len(t_ns), bool)
    for first in np.arange(conflicts) * (len(t_ns) // conflicts):
        conflict[first : first + rng.integers(1, 60)] = True
    noise = rng.random((5, len(t_ns)))
    frames = {
        "t_ns": t_ns,
        "status": np.where(seconds % 700 < 2, "inertial_only", "tracking"),
        "conflict": conflict,
        "tracks": 150 + np.rint(20 * noise[0]),
        "trusted_tracks": 140 - np.rint(100 * conflict * noise[1]),
        "moving_tracks": np.rint(100 * conflict * noise[1]),
        "landmark_error_px": 0.3 + noise[2] * (1 + 20 * conflict),
        "match_ratio": 1 - noise[3] * (0.1 + 0.6 * conflict),
        "position_gap_sigma": 0.2 + noise[4] * (1 + 9 * conflict),
        "position_sigma_m": 0.01 + seconds % 700 / 7000,
        "jump_m": 0.01 * (noise[0] > 0.999),
    }
    paths = {1: _beside(rig, slice(None), rng)}
    paths |= {id: _beside(rig, _stretch(len(t_ns), id / (bodies + 1), rng), rng) for id in range(2, bodies + 1)}
    return made_result(trajectory=rig, trajectory_live=rig, frames=frames, bodies=paths)


def hour_of_traffic(cars=1500):
    """At 10 Hz. Car 1 leads all the way, and two of three others are parked."""
    rng, (t_ns, seconds) = np.random.default_rng(0), _clock(10)
    rig = _path(t_ns, np.c_[6 * seconds, 900 * np.sin(seconds / 150), 0 * seconds])
    frames = {
        "t_ns": t_ns,
        "status": np.full(len(t_ns), "tracking"),
        "conflict": np.ones(len(t_ns), bool),
        "road_seen": 1.0 * (seconds % 100 > 3),
        "scale_sigma": 0.02 + 0.01 * rng.random(len(t_ns)),
    }
    paths, models = {1: _beside(rig, slice(None), rng)}, {1: car(parked=False)}
    for id in range(2, cars + 1):
        path, models[id] = _beside(rig, _stretch(len(t_ns), id / (cars + 1), rng), rng), car(parked=bool(id % 3))
        paths[id] = Trajectory(path.t_ns, path.poses[[0] * len(path)]) if id % 3 else path
    return made_result(trajectory=rig, trajectory_live=rig, frames=frames, bodies=paths, cars=models)


def _clock(fps):
    since_ns = np.arange(SECONDS * fps) * (10**9 // fps)
    return FIRST_NS + since_ns, since_ns / 1e9


def _path(t_ns, positions):
    poses = np.tile(np.eye(4), (len(t_ns), 1, 1))
    poses[:, :3, 3] = positions
    return Trajectory(t_ns, poses)


def _stretch(frames, share, rng):
    first = int(share * frames)
    return slice(first, first + rng.integers(20, 200))


def _beside(rig, rows, rng):
    t_ns = rig.t_ns[rows]
    return _path(t_ns, rig.poses[rows, :3, 3] + rng.normal(0, 3, 3) + np.sin((t_ns - t_ns[0]) / 2e9)[:, None])
