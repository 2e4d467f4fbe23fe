"""Metres for the odometry's unit (Sec. IV-B).

Each patch of road is compared with the camera's place as it drives over that patch, some frames later. So neither
the camera's pitch nor a crest is mistaken for scale, as they are by the flat ground of Eq. 1.
"""

from collections import deque
from typing import NamedTuple

import numpy as np
from scipy.linalg import solveh_banded

from vection.geometry import Array
from vection.geometry.poses import invert, so3_log, transform
from vection.road.ground import ground_beside
from vection.road.keyframes import FRESH_DRIFT, WINDOW, Keyframes
from vection.road.plane import Guess, Patch, PlaneFinder

BASELINE = 0.5  # of the camera's height, between the two views of the road
MIN_BASELINE = 0.1
LEAST_SIGMA = 0.01
MAX_SIGMA = 0.05
ROBUST_SIGMAS = 2.0
REVISED = 40  # keyframes, while tracking
MIN_DOUBT, MAX_DOUBT = 0.03, 0.45


class Reading(NamedTuple):
    """The logarithm of metres per unit at a keyframe, as something measured it."""

    key: int
    value: float
    sigma: float


class Scale:
    def __init__(self, keyframes: Keyframes, finder: PlaneFinder, height_m: float) -> None:
        self._keyframes, self._finder, self._height_m = keyframes, finder, height_m
        self.logs: list[float] = []
        """Of metres per unit, at each keyframe."""
        self.variance = np.inf
        """Of the last of them."""
        self.road_seen = False
        self.up = np.array([0.0, -1, 0])
        """The road's normal in the camera's frame, on average."""
        self.readings: dict[int, Reading] = {}
        """By the road."""
        self._suggestions: list[Reading] = []
        self._normals = 0.0
        self._views: deque[Array] = deque(maxlen=WINDOW)
        self._patches: deque[tuple[int, int, Patch]] = deque(maxlen=REVISED)

    @property
    def metres(self) -> float:
        return float(np.exp(self.logs[-1])) if self.logs else 1.0

    @property
    def is_known(self) -> bool:
        return bool(self.readings or self._suggestions)

    def add_keyframe(self, levels: list[Array], covered: Array) -> None:
        self.logs.append(self.logs[-1] if self.logs else 0.0)
        self.variance += self._keyframes.drifts[-1] ** 2
        self._views.append(self._finder.prepare(levels))
        self.road_seen = self._look(covered)
        self._read_patches()
        first = max(len(self.logs) - REVISED, 0)
        recent = [self.readings[key] for key in range(first, len(self.logs)) if key in self.readings]
        if first:
            recent.append(Reading(first, self.logs[first], self._keyframes.drifts[first] + 2 * LEAST_SIGMA))
        self._smooth(recent, first)

    def suggest(self, key: int, factor: float, sigma: float) -> None:
        """Something other than the road says that the scale at a keyframe should be this many times what it is."""
        self._suggestions.append(Reading(key, self.logs[key] + np.log(factor), sigma))

    def revise(self) -> Array:
        """Fits all `logs` again, to every reading and suggestion."""
        self._smooth([*self.readings.values(), *self._suggestions], 0)
        return np.array(self.logs)

    def _smooth(self, readings: list[Reading], first: int) -> None:
        logs, drifts = np.array(self.logs[first:]), np.array(self._keyframes.drifts[first:])
        self.logs[first:] = smooth(logs, drifts, readings, first)

    def _look(self, covered: Array) -> bool:
        """Finds a patch of road in the newest keyframe."""
        poses, height = np.array(self._keyframes.poses[-self._keyframes.window :]), self._height_m / self.metres
        apart = np.linalg.norm(poses[::-1, :3, 3] - poses[-1, :3, 3], axis=1)
        back = int(np.argmax(apart >= min(BASELINE * height, apart.max())))
        if apart[back] < MIN_BASELINE * height:
            return False
        T_before_now = invert(poses[-1 - back]) @ poses[-1]
        travel = T_before_now[:3, 3] @ T_before_now[:3, :3] / apart[back]
        up = self.up - travel * (self.up @ travel) / (1 + self._normals)
        curvature = so3_log(T_before_now[:3, :3]) @ up / (apart[back] * self.metres) * np.sign(travel[2])
        guess = Guess(
            up / np.linalg.norm(up), height, float(np.clip(np.sqrt(self.variance), MIN_DOUBT, MAX_DOUBT)), curvature
        )
        patch = self._finder.find(self._views[-1], self._views[-1 - back], T_before_now, guess, covered)
        if patch is None or patch.sigma > MAX_SIGMA:
            return False
        self._normals = min(self._normals + 1, 10)
        up = guess.up + (patch.normal - guess.up) / (1 + self._normals)
        self.up = up / np.linalg.norm(up)
        # In baselines, so that it follows when the keyframes are adjusted.
        self._patches.append((len(self.logs) - 1, back, patch._replace(centre=patch.centre / apart[back])))
        self.variance = 1 / (1 / self.variance + 1 / (patch.sigma**2 + (3 * LEAST_SIGMA) ** 2))
        return True

    def _read_patches(self) -> None:
        """Eq. 5, for the patches of the recent keyframes: the camera's height over each, in metres and in units."""
        drifts, last = self._keyframes.drifts, len(self.logs) - 1
        first = next((key for key in range(last, max(last - REVISED, 0), -1) if drifts[key] == FRESH_DRIFT), 1) - 1
        first = max(first, last - REVISED, 0)
        patches = [(key, back, patch) for key, back, patch in self._patches if key - back >= first]
        if not patches:
            return
        poses = np.array(self._keyframes.poses[first:])
        poses[:, :3, 3] *= self.metres
        keys, backs = np.array([entry[:2] for entry in patches]).T
        own = poses[keys - first]
        baselines = np.linalg.norm((own - poses[keys - backs - first])[:, :3, 3], axis=1)
        centres, normals, sigmas = map(np.array, zip(*(patch for *_, patch in patches), strict=True))
        centres = transform(own, (centres * baselines[:, None])[:, None])[:, 0]
        ground = ground_beside(centres, poses, self.up)
        heights = np.einsum("ni,nij,nj->n", ground.origin - centres, own[:, :3, :3], normals)
        sigmas = np.linalg.norm([sigmas, ground.sigma_m / self._height_m, np.full_like(sigmas, LEAST_SIGMA)], axis=0)
        for key, height, sigma in zip(keys.tolist(), heights.tolist(), sigmas.tolist(), strict=True):
            if height > 0:
                self.readings[key] = Reading(key, self.logs[-1] + np.log(self._height_m / height), sigma)


def smooth(logs: Array, drifts: Array, readings: list[Reading], first: int = 0) -> list[float]:
    """The random walk that best fits the readings, from the guess `logs`. Both begin at the keyframe `first`."""
    if not readings:
        return logs.tolist()
    keys, values, sigmas = map(np.array, zip(*readings, strict=True))
    keys, links = keys - first, drifts[1:] ** -2.0
    bands = np.array([np.append(0, -links), np.append(links, 0) + np.append(0, links)])
    for _ in range(6):
        weights = 1 / (sigmas**2 + ((logs[keys] - values) / ROBUST_SIGMAS) ** 2)
        stiffness, pulls = (np.bincount(keys, terms, len(logs)) for terms in (weights, weights * values))
        logs = solveh_banded(bands + np.outer((0, 1), stiffness), pulls)
    return logs.tolist()


def in_metres(poses: Array, logs: Array) -> Array:
    """Keyframes' poses, with each step at its own scale."""
    metric, steps = poses.copy(), np.diff(poses[:, :3, 3], axis=0, prepend=poses[:1, :3, 3])
    metric[:, :3, 3] = np.cumsum(steps * np.exp(logs)[:, None], axis=0)
    return metric
