"""Names the groups that move, and knows them again (Multi-motion MC-VIO, Sec. 4.2)."""

from collections import Counter
from itertools import count

import numpy as np

from vection.bodies.body import KnownBody
from vection.data.estimate import UNSURE, WORLD, Body
from vection.data.result import Trajectory
from vection.estimator.factors.reprojection import MIN_TRACKS
from vection.geometry import Array
from vection.geometry.poses import invert, pose, transform
from vection.motion.classifier import Classifier
from vection.motion.group import Group
from vection.places.recognition import PlaceQuery

PROOF_STATES = 3  # for which a group must move, to be a body
SEARCH_STATES = 6  # for which it is first compared with the bodies that are out of view
TRIAL_NS = 3 * 10**9  # a younger body that turns out to be the world, or part of another, was none
YOUTH_NS = 10 * 10**9  # a younger one may still be recognised as an earlier one
MAX_MAPS = 32
TRIES = 3
MAX_MISSES = 2
REACH = 0.06  # how near a point must be to a body's map to be on it, as a share of its distance


class Registry:
    def __init__(self) -> None:
        self._bodies: list[KnownBody] = []
        """Those that still have a map. Attempts to recognise them go round this list."""
        self._retired: list[KnownBody] = []
        self._ids = count(1)
        self._moved: Counter[int] = Counter()

    def locate(
        self,
        t_ns: int,
        classifier: Classifier,
        rows: Array,
        T_odometry_rig: Array,
        T_world_rig: Array,
        corrections: Array,
    ) -> tuple[tuple[Body, ...], Array]:
        """The bodies in view at a frame, and for its `rows` the public labels: the world's, or a body's id."""
        table = classifier.landmarks.rows
        own, carriers = table["label"][rows], {group.label: group for group in classifier.groups}
        labels, found = np.where(own == WORLD, WORLD, UNSURE), []
        for body in self._bodies:
            tracks, group = own == body.carrier, carriers.get(body.carrier)
            if body.carrier == WORLD:
                tracks &= np.isin(table["id"][rows], body.track_ids)
            if (group.in_sight if group else body.carrier == WORLD) and np.count_nonzero(tracks) >= MIN_TRACKS:
                found.append(
                    body.locate(t_ns, group.T_group_rig if group else T_odometry_rig, T_world_rig, corrections)
                )
                labels[tracks] = body.id
            else:
                body.hide()
        return tuple(sorted(found, key=lambda body: body.id)), labels

    def follow_labels(self, classifier: Classifier, times: Array, poses: Array, moving: list[Group]) -> None:
        """At a state: each body goes with most of its tracks, as groups merge, stop, or pull away from the world.

        `times` and `poses` are the recent states'.
        """
        table = classifier.landmarks.rows[classifier.landmarks.live()]
        carriers = {WORLD: poses} | {group.label: group.poses for group in classifier.groups}
        for body in [body for body in self._bodies if body.carrier != UNSURE]:
            votes = Counter(table["label"][np.isin(table["id"], body.track_ids) & (table["label"] > UNSURE)].tolist())
            label, tracks = max(votes.items(), key=lambda vote: vote[1], default=(UNSURE, 0))
            if tracks >= MIN_TRACKS and label != body.carrier:
                self._change_carrier(body, label, dict(zip(times[::-1].tolist(), carriers[label][::-1], strict=False)))
            elif tracks < MIN_TRACKS and body.carrier not in carriers.keys() - {WORLD}:
                body.carrier = UNSURE
            if body.carrier > WORLD:
                body.track_ids = table["id"][table["label"] == body.carrier]
        self._moved = Counter({group.label: self._moved[group.label] + 1 for group in moving})

    def wants_look(self) -> bool:
        """Whether a group that moves has no name yet."""
        return any(states > 1 and not self._carried_by(label) for label, states in self._moved.items())

    def study(
        self, t_ns: int, query: PlaceQuery, classifier: Classifier, T_odometry_rig: Array, conflicts: Array
    ) -> Array:
        """Recognises, names and maps bodies. Returns which of the landmarks are on one, be it standing still.

        `conflicts` is each landmark's probability of conflict: above a half, it goes into its body's map (Eq. 10).
        """
        labels = classifier.landmarks.labels[classifier.landmarks.find(query.landmarks.ids)]
        for group in classifier.groups:
            own = query[labels == group.label]
            body = self._identify(t_ns, group, own, T_odometry_rig) if len(own.landmarks) >= MIN_TRACKS else None
            if body:
                body.track_ids = classifier.landmarks.rows["id"][classifier.landmarks.members(group.label)]
                body.remember(
                    own.landmarks[conflicts[labels == group.label] > 0.5].moved(body.T_body_carrier @ group.poses[-1])
                )
        still = query[labels == WORLD]
        for body in [*self._carried_by(WORLD), *self._next_to_try(1)]:
            self._find_standing(body, still, T_odometry_rig)
        return (labels != WORLD) | np.isin(query.landmarks.ids, self.track_ids())

    def track_ids(self) -> Array:
        """Of the tracks on the bodies in view."""
        return np.concatenate(
            [np.empty(0, np.int64), *(body.track_ids for body in self._bodies if body.carrier != UNSURE)]
        )

    def lose_sight(self) -> None:
        self._moved.clear()
        for body in self._bodies:
            body.carrier = UNSURE

    def trajectories(self, rig: Trajectory) -> dict[int, Trajectory]:
        """`T_world_body` by id, in the world of the rig's trajectory."""
        found = {}
        for body in sorted([*self._retired, *self._bodies], key=lambda body: body.id):
            own = body.poses.trajectory()
            frames = rig.t_ns.searchsorted(own.t_ns)
            posed = frames < rig.t_ns.searchsorted(own.t_ns, "right")
            if posed.any():
                found[body.id] = Trajectory(own.t_ns[posed], rig.poses[frames[posed]] @ invert(own.poses[posed]))
        return found

    def _carried_by(self, label: int) -> list[KnownBody]:
        return [body for body in self._bodies if body.carrier == label]

    def _next_to_try(self, most: int) -> list[KnownBody]:
        """Some of the bodies that are out of view, each in its turn."""
        chosen = self._carried_by(UNSURE)[:most]
        self._bodies = [body for body in self._bodies if body not in chosen] + chosen
        return chosen

    def _change_carrier(self, body: KnownBody, label: int, T_carrier_rig: dict[int, Array]) -> None:
        # The earliest state that both know: a body that pulls away still stood there.
        shared = ((t_ns, T) for t_ns in sorted(T_carrier_rig) if (T := body.poses.at(t_ns)) is not None)
        if max(T_carrier_rig) - body.named_ns < TRIAL_NS and (label == WORLD or self._carried_by(label)):
            self._bodies.remove(body)
        elif earliest := next(shared, None):
            body.ride(label, earliest[1] @ invert(T_carrier_rig[earliest[0]]))
        else:
            body.carrier = UNSURE

    def _identify(self, t_ns: int, group: Group, query: PlaceQuery, T_odometry_rig: Array) -> KnownBody | None:
        body = next(iter(self._carried_by(group.label)), None)
        if (t_ns - body.named_ns < YOUTH_NS) if body else self._moved[group.label]:
            for earlier in self._next_to_try(TRIES):
                if (not body or earlier.id < body.id) and (found := query.recognise(earlier.landmarks)):
                    T_earlier_group = found.T_known_rig @ invert(group.poses[-1])
                    if not body:
                        return self._attach(earlier, group, T_earlier_group)
                    earlier.absorb(body, T_earlier_group @ invert(body.T_body_carrier))
                    self._bodies.remove(body)
                    return earlier
        if body or self._moved[group.label] < (SEARCH_STATES if self._carried_by(UNSURE) else PROOF_STATES):
            return body
        # Its frame is at the middle of what is first seen of it, with the world's axes as they then are.
        T_world_body = pose(np.eye(3), np.median(transform(T_odometry_rig, query.landmarks.points), axis=0))
        body = KnownBody(next(self._ids), t_ns)
        self._make_room()
        self._bodies.append(body)
        return self._attach(body, group, invert(T_world_body) @ T_odometry_rig @ invert(group.poses[-1]))

    def _attach(self, body: KnownBody, group: Group, T_body_group: Array) -> KnownBody:
        body.ride(group.label, T_body_group)
        body.poses.merge((t_ns, T_body_group @ T) for t_ns, T in group.history)
        return body

    def _find_standing(self, body: KnownBody, query: PlaceQuery, T_odometry_rig: Array) -> None:
        if found := query.recognise(body.landmarks):
            # A pose that it already has is better than one from descriptors, unless the world has been corrected.
            T_body_world = found.T_known_rig @ invert(T_odometry_rig)
            slip = np.linalg.norm((found.T_known_rig - body.T_body_carrier @ T_odometry_rig)[:3, 3])
            holds = body.carrier == WORLD and slip < 0.02 + 3 * np.sqrt(found.covariance[3:, 3:].trace())
            body.ride(WORLD, body.T_body_carrier if holds else T_body_world)
            points = transform(found.T_known_rig, query.landmarks.points)
            gaps = np.array([np.linalg.norm(body.landmarks.points[::2] - point, axis=1).min() for point in points])
            body.track_ids = query.landmarks.ids[gaps < REACH * np.linalg.norm(query.landmarks.points, axis=1)]
        else:
            body.misses += 1
            body.carrier = UNSURE if body.misses >= MAX_MISSES else body.carrier

    def _make_room(self) -> None:
        """Maps are bounded: the body that has been gone longest keeps only its poses."""
        if len(self._bodies) >= MAX_MAPS and (gone := self._carried_by(UNSURE)):
            body = min(gone, key=lambda body: body.poses.latest_ns or 0)
            body.landmarks = body.landmarks[np.empty(0, int)]
            self._bodies.remove(body)
            self._retired.append(body)
