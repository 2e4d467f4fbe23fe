"""The landmarks of the world nearby, and the keyframes that hold them in place.

Keyframes are fixed, and stay for as long as they show something, so a camera that hovers does not drift.
The recent states are bundle-adjusted against them. A landmark outlives its track, and is found again.
"""

import numpy as np

from vection.bodies.group import MAX_DISAGREEMENT, Group
from vection.bodies.grouping import MAX_ERROR_PX
from vection.bodies.sorter import FEW_TRACKS, Sorter
from vection.data.estimate import UNSURE, WORLD
from vection.geometry import Array
from vection.geometry.poses import invert, local_coordinates, retract, skew
from vection.geometry.quadratic import CONVERGED, Quadratic, solve
from vection.rigid.history import History
from vection.rigid.vergence import Vergence

RECENT_STATES, KEYFRAMES = 6, 8
NOVEL_SHARE = 0.3  # of a state's landmarks that no keyframe has, for it to become one
LINK = np.repeat([0.01, 0.015], 3) ** -2.0  # the information in the tracked motion between two states
LENIENT_DISAGREEMENT = 30.0  # with a world of few tracks, and no IMU, it may well be the one that errs
SURE_MOTION = 8000.0  # disagreement times trusted tracks
BEHIND = 0.6  # in depth order
MIN_FOUNDERS, FAR_SHARE = 20, 0.4
GUIDE_TRACKS = 40
MOVER_MARGIN = 1.25  # the factor by which a mover may reach nearer and farther than its tracks


class LocalMap:
    def __init__(self, sorter: Sorter, grouping: bool, stereo: bool) -> None:
        self._sorter, self._landmarks, self._grouping = sorter, sorter.landmarks, grouping
        self._vergence = Vergence(sorter.landmarks) if stereo else None
        self.times, self.poses = np.empty(0, np.int64), np.empty((0, 4, 4))
        self.movers: list[Group] = []
        """The groups that the grid, too, has seen move. They stay so until a well-seen world agrees with them."""
        self.moving: list[Group] = []
        """Those of them that move just now, and have stayed rigid for longer than a walker does."""
        self.sigma_m = 0.0
        """The uncertainty that the position has gathered while it was ill held."""
        self._keyframes = 0
        self._links: list[Array] = []
        """The tracked motion up to each of the last so many states."""
        self.history = History()

    @property
    def recent_times(self) -> Array:
        return self.times[self._keyframes :]

    @property
    def recent_poses(self) -> Array:
        return self.poses[self._keyframes :]

    def guide(self) -> Group | None:
        """The mover that fills most of the view, if one is large."""
        sizes = [self._sorter.in_view(group.label) for group in self.movers]
        return self.movers[sizes.index(max(sizes))] if max(sizes, default=0) >= GUIDE_TRACKS else None

    def add_state(self, t_ns: int, T_world_rig: Array, clear: Array, moving: Array) -> None:
        """The new tracks among the rows `clear` are trusted at once. The grid has seen the rows `moving` move."""
        landmarks, sorter = self._landmarks, self._sorter
        self._links += [invert(self.poses[-1]) @ T_world_rig] if len(self.poses) else []
        self.times, self.poses = np.append(self.times, t_ns), np.concatenate([self.poses, [T_world_rig]])
        if len(self.poses) > 1:
            self._relabel(self._adjust(1), moving)
            newborn = landmarks.live() if not self._grouping else self._apart_from_movers(clear)
            landmarks.labels[newborn[landmarks.states_seen(newborn, len(self.poses)) == 1]] = WORLD
            covariance = self._adjust(3)
            self.sigma_m = float(
                np.sqrt(self.sigma_m**2 + abs(covariance[-3:, -3:].trace()) * (sorter.in_view(WORLD) < FEW_TRACKS))
            )
            self._find_movers(moving)
            if self._vergence and sorter.in_view(WORLD) >= FEW_TRACKS:
                self._vergence.refine(self.poses, sorter.members(WORLD))
        self.history.add_state(self.recent_poses)
        self._place_landmarks()

    def start_afresh(self, rows: Array) -> bool:
        """Takes the far ones among these rows of the newest state for the world, if enough have a distance.

        What already moves is likely to be in front. Whatever stands still there joins at the next state.
        """
        landmarks = self._landmarks
        rows = rows[~np.isin(landmarks.labels[rows], [group.label for group in self.movers])]
        rows = rows[np.isfinite(landmarks.rows["inverse_distance"][rows])]
        if len(rows) < MIN_FOUNDERS:
            return False
        if self._grouping:
            rows = rows[
                np.argsort(landmarks.rows["inverse_distance"][rows])[: max(int(FAR_SHARE * len(rows)), MIN_FOUNDERS)]
            ]
        landmarks.labels[landmarks.labels == WORLD] = UNSURE
        landmarks.labels[rows] = WORLD
        for group in [group for group in self._sorter.groups if group not in self.movers]:
            self._sorter.dissolve(group, UNSURE)
        while len(self.times) > 1:
            self._drop(0)
        self._keyframes, self._links = 0, []
        self._sorter.keep_states(1)
        self._place_landmarks()
        return True

    def slide(self) -> None:
        """The oldest recent state becomes a keyframe or goes, and so may the keyframe that matters least."""
        landmarks, column = self._landmarks, self._keyframes
        if len(self.recent_poses) > RECENT_STATES:
            landmarks.weights[landmarks.labels != WORLD, column] = 0
            seen = landmarks.weights[:, : column + 1, 0] > 0
            self._links = self._links[1 - RECENT_STATES :]
            if np.count_nonzero(seen[:, -1] & ~seen[:, :-1].any(axis=1)) > NOVEL_SHARE * seen[:, -1].sum():
                self._keyframes += 1
            else:
                self._drop(column)
            if self._keyframes > KEYFRAMES:
                self._drop(int(self._worth(seen)[:-1].argmin()))
                self._keyframes -= 1
            self._sorter.keep_states(RECENT_STATES)
        self._sorter.place_members()

    def _apart_from_movers(self, rows: Array) -> Array:
        """Those that are not at a known mover's distance. A part of it that has just come into view may look still."""
        inverse_distance, labels = self._landmarks.rows["inverse_distance"], self._landmarks.labels
        for group in self.movers if len(rows) else ():
            if len(own := np.sort(inverse_distance[(labels == group.label) & np.isfinite(inverse_distance)])):
                least, most = own[len(own) // 20], own[-1 - len(own) // 20]
                rows = rows[
                    ~((inverse_distance[rows] > least / MOVER_MARGIN) & (inverse_distance[rows] < most * MOVER_MARGIN))
                ]
        return rows

    def _worth(self, seen: Array) -> Array:
        """Of each keyframe: its share of the landmarks, above all of those seen lately."""
        lately = self._landmarks.weights[:, self._keyframes :, 0].any(axis=1)
        return (0.05 + lately) @ (seen / np.maximum(seen.sum(axis=1, keepdims=True), 1))

    def _drop(self, column: int) -> None:
        self._landmarks.drop_state(column)
        self.times, self.poses = np.delete(self.times, column), np.delete(self.poses, column, axis=0)

    def _relabel(self, covariance: Array, moving: Array) -> None:
        landmarks, sorter, poses = self._landmarks, self._sorter, self.recent_poses
        trusted = landmarks.labels == WORLD
        errors = landmarks.triangulate(self.poses, np.arange(len(trusted)))[1]
        landmarks.labels[trusted & (errors > MAX_ERROR_PX)] = UNSURE
        if self._grouping:
            scarce = sorter.in_view(WORLD) < FEW_TRACKS
            errors[moving[~trusted[moving]]] = np.inf  # what fits by chance amid movers is not background
            errors_in_groups = sorter.sort(self.recent_times, poses, errors)
            for group in list(sorter.groups):
                if group.compare(poses, covariance) < self._allowance(group):
                    sorter.dissolve(group, WORLD)
            if scarce:
                landmarks.labels[sorter.excusable(poses, covariance, errors_in_groups)] = WORLD
            if heir := next(filter(self._surrounds, sorter.groups), None):
                self._yield_to(heir)
        # What has moved is no longer where the keyframes saw it.
        landmarks.weights[trusted & (landmarks.labels != WORLD), : self._keyframes] = 0

    def _surrounds(self, group: Group) -> bool:
        """Whether it lies behind a trusted majority and around it. Then it is that which has begun to move.

        It must have tracks enough to hold the pose, since a few poor ones in a still scene look just the same.
        """
        sorter, live = self._sorter, self._landmarks.live()
        outnumbered = FEW_TRACKS <= sorter.in_view(group.label) <= sorter.in_view(WORLD)
        if not (sorter.has_moved(group) and outnumbered and sorter.depth_order(group) > BEHIND):
            return False
        rays, labels = self._landmarks.observations[live, -1, 0, 2], self._landmarks.labels[live]
        return bool(rays[labels == group.label].var(axis=0).sum() > 1.2 * rays[labels == WORLD].var(axis=0).sum())

    def _yield_to(self, heir: Group) -> None:
        landmarks, sorter = self._landmarks, self._sorter
        live = landmarks.live()
        rows = live[landmarks.labels[live] == WORLD]
        landmarks.labels[landmarks.labels == WORLD] = UNSURE
        deposed = Group(sorter.new_label(), self.recent_poses.copy(), disagreement=np.inf)
        deposed.adjust(landmarks, rows)
        sorter.adopt(deposed, rows, self.recent_times)
        sorter.dissolve(heir, WORLD)
        self.movers.append(deposed)
        self.poses[-len(heir.poses) :] = self.poses[-len(heir.poses)] @ invert(heir.poses[0]) @ heir.poses

    def _allowance(self, group: Group) -> float:
        """The disagreement up to which a group becomes world."""
        trusted, own = self._sorter.in_view(WORLD), self._sorter.in_view(group.label)
        if group in self.movers:  # the poses may be no more than guesses by a large mover's own motion
            return 0 if trusted < FEW_TRACKS <= own else MAX_DISAGREEMENT
        return LENIENT_DISAGREEMENT if trusted < max(FEW_TRACKS, own) else MAX_DISAGREEMENT

    def _find_movers(self, moving: Array) -> None:
        sorter = self._sorter
        strayed, trusted = sorter.moving(self.recent_poses), sorter.in_view(WORLD)
        self.movers = [
            group
            for group in sorter.groups
            if group in self.movers
            or (
                group.disagreement * min(trusted, 200) > SURE_MOTION
                and group in strayed
                and 2 * np.sum(self._landmarks.labels[moving] == group.label) > sorter.in_view(group.label)
            )
        ]
        self.moving = [group for group in strayed if group in self.movers and len(group.poses) >= RECENT_STATES]

    def _place_landmarks(self) -> None:
        rows = self._sorter.members(WORLD)
        self._landmarks.rows["point"][rows] = self._landmarks.triangulate(self.poses, rows)[0]

    def _adjust(self, iterations: int) -> Array:
        """Returns the covariance of the recent poses."""
        landmarks, fixed, count = self._landmarks, max(self._keyframes, 1), len(self.poses)
        rows = self._sorter.members(WORLD)
        rows = rows[landmarks.weights[rows, fixed:, 0].any(axis=1)]
        # A little of each pose's own estimate holds the chain where no keyframe does.
        holding, links = np.diag(np.tile(LINK / 100, count - fixed)), np.array(self._links)
        for _ in range(iterations):
            cost = landmarks.reduce(self.poses, rows)
            cost.include(_chain_cost(self.poses[-len(links) - 1 :], links), slice(-6 * len(links) - 6, None))
            free = Quadratic(cost.H[6 * fixed :, 6 * fixed :] + holding, cost.g[6 * fixed :])
            step = free.best_step()
            self.poses[fixed:] = retract(self.poses[fixed:], step.reshape(-1, 6))
            if -free.g @ step < CONVERGED:
                break
        covariance = np.zeros((6 * len(self.recent_poses),) * 2)
        covariance[-len(step) :, -len(step) :] = solve(free.H, np.eye(len(step)))
        return covariance


def _chain_cost(poses: Array, links: Array) -> Quadratic:
    """It holds each state to the tracked motion from the one before, where landmarks are too few."""
    count, each = len(links), np.arange(len(links))
    errors = local_coordinates(poses[1:], poses[:-1] @ links).ravel()
    J = np.eye(6 * count, 6 * count + 6, 6) - np.eye(6 * count, 6 * count + 6)
    J.reshape(count, 6, -1, 6)[each, 3:, each, :3] = skew((poses[1:] - poses[:-1])[:, :3, 3])
    weighted = J.T * np.tile(LINK, count)
    return Quadratic(weighted @ J, weighted @ errors)
