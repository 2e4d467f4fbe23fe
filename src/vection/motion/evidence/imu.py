"""Why the camera and the IMU disagree: something moves, a sensor is at fault, or the calibration is wrong.

Each cause is a Gaussian model of errors that the window takes for zero. Near the window's estimate its cost is
quadratic in those errors, so integrating them out gives each model's Bayes factor in closed form (MacKay, Information
Theory, Inference and Learning Algorithms, Ch. 28). Trying each time of onset is the generalised likelihood ratio test
of Willsky and Jones (1976), with a prior in place of the maximum.
"""

import numpy as np

from vection.data.estimate import WORLD
from vection.estimator.factors.reprojection import MIN_TRACKS
from vection.estimator.inertial import InertialWindow
from vection.geometry.quadratic import Quadratic
from vection.motion.classifier import DECISIVE, Explanation
from vection.motion.evidence import models
from vection.motion.evidence.layout import layout_log_odds
from vection.motion.evidence.models import Motions, Projection
from vection.motion.group import FEW_TRACKS, MAX_DISAGREEMENT, Group

FAULT_LOG_ODDS, UNSEEN_LOG_ODDS = -15.0, -30.0
"""Beforehand: of a fault of the IMU or the calibration, and that all in view moves. A real IMU's errors have heavier
tails than any model, and the smooth ones look just like a gentle departure."""
LAYOUT_WEIGHT = 0.35  # it was set to decide alone
JITTER = np.repeat([2e-3, 3e-3], 3)  # rad and m by which a body's motion may stray from a smooth one
STILL_VELOCITY_CHI2 = 6.25  # of three degrees of freedom, nine in ten are below it
LENIENT_DISAGREEMENT = 7.0  # with a world of few tracks, it may be the one that errs
RIVALS_AT_ONCE = 2


class ImuEvidence:
    def __init__(self, window: InertialWindow) -> None:
        self._window, self._landmarks = window, window.landmarks
        self._faults: set[int] = set()
        """The times at which those IMU factors begin that have been found at fault."""
        self._log_odds: dict[Group, float] = {}
        """Of each rival when it was last weighed, fading so that its turn comes again."""
        self._explained = 0.0
        """The strain up to which no cause could have become likely since they were last weighed. It fades too."""
        self._behind = 0.0
        """The best layout of any rival lately. One too small to hold the pose may yet show what lies behind."""

    def admits(self, group: Group) -> bool:
        landmarks = self._landmarks
        if group.moving_since_ns is not None or landmarks.rows["demoted"][landmarks.members(group.label)].mean() > 0.5:
            return group.disagreement < MAX_DISAGREEMENT and group.velocity_chi2 < STILL_VELOCITY_CHI2
        is_scarce = landmarks.in_view(WORLD) < FEW_TRACKS
        return group.disagreement < (LENIENT_DISAGREEMENT if is_scarce else MAX_DISAGREEMENT)

    def weigh(self, rivals: list[Group]) -> Explanation:
        """IMU factors that were discounted on suspicion count again, unless they may still prove to be the cause."""
        window = self._window
        self._faults &= window.imu.discounted
        if suspected := window.imu.discounted - self._faults:
            window.imu.discounted, self._explained = set(self._faults), 0.0
            window.linearise()
        found = self._explanations(rivals)
        best = self._decide(found)._replace(variance=max((one.variance for one in found), default=0.0))
        if window.imu.discounted - self._faults != suspected or best.cause == "sensor":
            window.optimise(3)
        elif suspected:
            window.linearise()
        return best

    def _decide(self, explanations: list[Explanation]) -> Explanation:
        """The likeliest, with its odds against all other causes. It discounts the IMU factors that it blames."""
        best, times = max(explanations, key=lambda one: one.log_odds, default=Explanation()), self._window.times
        rival = max((one for one in explanations if one.static), key=lambda one: one.log_odds, default=None)
        if rival and (rival.log_odds > DECISIVE or best.log_odds < DECISIVE):
            return rival  # it was weighed under the noise that the IMU shows, so the other causes have had their say
        if best.cause == "noise":
            return Explanation()
        if best.log_odds > DECISIVE and best.onset_ns >= times[-3 - best.factors // 2 :][0]:
            # A fault and a departure begin alike. Only the next states part them.
            self._window.imu.discounted.update(times[times >= best.onset_ns][:-1].tolist())
            return Explanation()
        if best.log_odds > DECISIVE and best.cause == "sensor":
            self._faults.update(times[times >= best.onset_ns][: best.factors].tolist())
            self._window.imu.discounted |= self._faults
            return best
        others = [0.0, *(one.log_odds for one in explanations if one.cause != best.cause)]
        return best._replace(log_odds=best.log_odds - float(np.logaddexp.reduce(others)))

    def _explanations(self, rivals: list[Group]) -> list[Explanation]:
        window = self._window
        errors = window.imu.linearised[0]
        most = float(np.vdot(errors, errors)) / 2  # no model can gain more than there is to explain
        is_strained = most + FAULT_LOG_ODDS > DECISIVE
        self._behind = max([self._behind - 1, 0, *(self._layout(group) for group in rivals if is_strained)])
        rivals = self._due(rivals)
        self._explained -= DECISIVE
        if not (rivals or (is_strained and most > self._explained)):
            return []
        t_ns, felt = window.sensitivity()
        motions = Motions(t_ns, len(window.recent_times))
        if_moving = Projection.of(felt, motions.bases)
        found, variance_factor = self._by_the_imu() if is_strained else ([], 1.0)
        found += [self._rival(group, if_moving.tempered(variance_factor), motions) for group in rivals]
        self._log_odds |= {one.static: one.log_odds for one in found if one.static}
        if is_strained:
            calibration = Projection.of(felt, [models.extrinsics_errors(len(t_ns), window)]).log_likelihoods()
            found.append(Explanation("calibration", float(calibration[0]) + FAULT_LOG_ODDS, int(t_ns[0])))
        if is_strained and self._landmarks.in_view(WORLD) >= MIN_TRACKS:
            each = np.where(motions.have_stood, if_moving.log_likelihoods(), -1e9)
            log_odds, onset_ns = motions.posterior(each)
            variance = _expected_square(motions.slip_m(if_moving, each), log_odds + FAULT_LOG_ODDS)
            log_odds += UNSEEN_LOG_ODDS + self._behind
            found.append(Explanation("mover", log_odds, onset_ns, variance=variance))
        likeliest = max((one.log_odds for one in found if not one.static), default=0.0)
        self._explained = most - likeliest if likeliest < 0 else 0.0
        return found

    def _due(self, rivals: list[Group]) -> list[Group]:
        """The likeliest few. One that has lost by far can wait for some states."""
        self._log_odds = {group: self._log_odds[group] / 4 for group in rivals if group in self._log_odds}
        waiting = [group for group in rivals if self._log_odds.get(group, 0) > -2 * DECISIVE]
        if len(waiting) > RIVALS_AT_ONCE:
            waiting.sort(key=lambda group: -self._layout(group))
        return waiting[:RIVALS_AT_ONCE]

    def _rival(self, group: Group, if_moving: Projection, motions: Motions) -> Explanation:
        """That the group stands still, and the trusted landmarks are what moves.

        The images give only the motion of the one against the other. If it is the trusted ones that move, the rig has
        that motion too, and the IMU must have felt it. Size is no evidence.
        """
        if (layout := self._layout(group)) >= 0:
            group.refit(self._landmarks, self._window.recent_poses)
        steps, information = group.against(self._window.recent_poses)
        # Where few far tracks trade a rotation for a translation, the steps are only right to first order.
        bend_m = np.linalg.norm(steps.reshape(-1, 2, 3), axis=2).prod(axis=1, keepdims=True)
        slack = (JITTER + bend_m * (0, 0, 0, 1, 1, 1)).ravel() ** 2
        information = np.linalg.solve(np.eye(len(steps)) + information * slack, information)
        cost = Quadratic(information, np.zeros(len(steps))).shifted(steps)
        seen = Projection.of(cost, [basis[:, motions.pose_rows[-len(steps) :]] for basis in motions.bases])
        each = (both := seen + if_moving).log_likelihoods()
        log_odds, onset_ns = motions.posterior(each)
        log_odds -= motions.posterior(seen.log_likelihoods())[0]
        log_odds += LAYOUT_WEIGHT * layout
        variance = _expected_square(motions.slip_m(both, each), log_odds)
        return Explanation("mover", log_odds, min(onset_ns, group.born_ns), group, variance)

    def _layout(self, group: Group) -> float:
        return layout_log_odds(self._landmarks, group.label)

    def _by_the_imu(self) -> tuple[list[Explanation], float]:
        """That it is noisier than is thought for a while, and that it was at fault for a moment.

        Also returns the likeliest factor on its variances.
        """
        window, residuals = self._window, self._window.imu_residuals(slice(None))
        noisier = Projection.of(residuals, [models.noisier(len(residuals.g))]).log_likelihoods() + FAULT_LOG_ODDS
        spans, bases = models.faults(window.imu.preintegrations)
        each = Projection.of(residuals, [bases]).log_likelihoods()
        first, count = spans[int(each.argmax())]
        log_odds = float(np.logaddexp.reduce(each) - np.log(len(each))) + FAULT_LOG_ODDS
        fault = Explanation("sensor", log_odds, int(window.recent_times[first]), factors=count)
        variance_factor = 1 + models.NOISIER[noisier.argmax()] ** 2 * bool(noisier.max() > 0)
        return [Explanation("noise", float(noisier.max())), fault], variance_factor


def _expected_square(slip_m: float, log_odds: float) -> float:
    """A large slip that is unlikely is left out: no Gaussian can stand for it."""
    return slip_m**2 * (1 + float(np.tanh(log_odds / 2))) / 2 if log_odds > -DECISIVE / 2 else 0.0
