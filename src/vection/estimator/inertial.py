"""The triple window of MC-VIO (Sec. VII), which minimises Eq. 8. Only recent states have a speed and biases.

It also *considers* each state's slip (Schmidt, 1966): the prior keeps how it would change if the trusted landmarks had
moved, for several times as long as the window lasts. So a slow departure can be found, and undone, long after it began.
"""

import numpy as np

from vection.estimator.factors.imu import ImuFactors
from vection.estimator.factors.prior import Prior
from vection.estimator.landmarks import Landmarks
from vection.estimator.variables import POSE, SLIP, SPEED_AND_BIAS, Block, Key, Variables
from vection.estimator.window import Window
from vection.geometry import Array
from vection.geometry.poses import invert
from vection.geometry.quadratic import Quadratic
from vection.imu import ImuLog, Preintegration, State

RECENT_STATES, KEYFRAMES, CONSIDERED_STATES = 9, 6, 32
START_SIGMAS = np.repeat([1.0, 1e-3, 30.0, 0.1, 0.1, 0.01], [2, 4, 3, 3, 3, 1])
"""Tilt; heading and position, which are ours to choose; velocity; the biases of a MEMS IMU; its clock."""
FREE_SLIP_M = 100.0


class InertialWindow(Window):
    def __init__(self, states: list[State], preintegrations: list[Preintegration], landmarks: Landmarks) -> None:
        t_ns, poses = np.array([state.t_ns for state in states]), np.array([state.T_world_rig for state in states])
        speeds = np.array([state.speed_and_bias for state in states])
        first = Variables.single(t_ns[0], {POSE: poses[0], SPEED_AND_BIAS: np.append(speeds[0, :3], np.zeros(7))})
        self.imu = ImuFactors(preintegrations)
        variables = Variables({POSE: Block(t_ns, poses), SPEED_AND_BIAS: Block(t_ns, speeds)})
        super().__init__(variables, Prior.around(first, START_SIGMAS), landmarks, [self.imu])

    @property
    def speeds_and_biases(self) -> Array:
        return self.variables[SPEED_AND_BIAS].values

    def state(self, recent: int = -1) -> State:
        return State(int(self.recent_times[recent]), self.recent_poses[recent], self.speeds_and_biases[recent])

    def add(self, state: State, imu: ImuLog, use_images: bool = True) -> None:
        """The factor before is integrated again too, with the latest biases and the samples that have come since."""
        self._set(self.variables.appended(state.t_ns, {POSE: state.T_world_rig, SPEED_AND_BIAS: state.speed_and_bias}))
        t_ns, speeds = self.variables[SPEED_AND_BIAS]
        renewed = range(max(len(t_ns) - 3, 0), len(t_ns) - 1)
        self.imu.preintegrations[renewed[0] :] = [
            imu.integrate(int(t_ns[i]), int(t_ns[i + 1]), speeds[i, 3:]) for i in renewed
        ]
        if not use_images:
            self.reprojection.unused.add(state.t_ns)

    def fill_in(self, frames_ns: list[int], imu: ImuLog) -> None:
        """Gives the smoother the frames that came before there was a window."""
        for t_ns, recent in zip(frames_ns, self.recent_times.searchsorted(frames_ns).tolist(), strict=True):
            state = self.state(max(recent - 1, 0))
            T_world_rig = imu.integrate(state.t_ns, t_ns, state.bias).predict(state, t_ns).T_world_rig
            self.smoother.add_frame(state.t_ns, t_ns, invert(state.T_world_rig) @ T_world_rig)

    def inertial_chi2(self) -> float:
        """Eq. 9: the cost of all that is known without the window's images."""
        return float(self.imu.chi2(self.variables).sum() + self.prior.linearise(self._with_considered()).value)

    def imu_residuals(self, factors: slice) -> Quadratic:
        """How the least cost would change with an error in these IMU factors: nine whitened numbers in each."""
        variables, cost, solve = self.linearisation
        errors, jacobians, columns = (part[factors] for part in self.imu.linearised)
        J = np.zeros((len(errors), 9, variables.size))
        np.put_along_axis(J, columns[:, None].repeat(9, 1), jacobians[:, :9], axis=2)
        absorbed = solve(J.reshape(-1, variables.size).T)
        H = np.eye(9 * len(J)) - (J @ absorbed).reshape(9 * len(J), -1)
        return Quadratic(H, errors[:, :9].ravel() - cost.g @ absorbed)

    def state_covariance(self) -> Array:
        """Of the latest pose and velocity."""
        pose, speed = (self.variables.columns(kind, self.times[-1:])[0] for kind in (POSE, SPEED_AND_BIAS))
        return self.linearisation.solve.covariance(np.append(pose, speed[:3]))

    def slide(self) -> None:
        while len(self.recent_times) > RECENT_STATES:
            keys: list[Key] = [(SPEED_AND_BIAS, int(self.recent_times[0]))]
            self.landmarks.keyframes += 1
            self.marginalise(keys + [(POSE, int(self.times[0]))] * (self.landmarks.keyframes > KEYFRAMES))
        if len(t_ns := self._slip_times()) >= CONSIDERED_STATES:
            self.prior = self.prior.without_slips_before(t_ns[1 - CONSIDERED_STATES])

    def sensitivity(self) -> tuple[Array, Quadratic]:
        """How the least cost would change if the trusted landmarks had moved, and the times of the states considered.

        It is a cost on the slip at each of these, and then on the like rotation at each recent state.
        """
        variables, cost, solve = self.linearisation
        considered, visual = self._with_considered(variables), self.reprojection.cost
        t_ns, size, rotations = considered[SLIP].t_ns, variables.size, 3 * len(self.recent_times)
        joint = Quadratic.zero(considered.size + rotations)
        self.prior.add_to(joint, considered)
        poses = variables.columns(POSE, self.times)
        shared = np.append(poses[:, 3:], poses[-rotations // 3 :, :3])
        own = np.arange(len(joint.g) - len(shared), len(joint.g))
        joint.include(Quadratic(visual.H.take(shared, 0).take(shared, 1), visual.g[shared]), own)
        joint.H[: poses.size, own[0] :] += visual.H.take(shared, 1)
        across = joint.H[:size, size:]
        absorbed = solve(across)
        # In parts: one whole product would wake BLAS's threads, which then spin for a tenth of a second.
        H = joint.H[size:, size:] - (absorbed.T.reshape(-1, 3, size) @ across).reshape(across.shape[1], -1)
        return t_ns, Quadratic((H + H.T) / 2, joint.g[size:] - cost.g @ absorbed)

    def distrust(self, since_ns: int) -> None:
        if SLIP in self.prior.origin and (late := (t_ns := self.prior.origin[SLIP].t_ns) > since_ns).any():
            slips = Variables({SLIP: Block(t_ns[late], np.zeros((np.count_nonzero(late), 3)))})
            free = Prior.around(slips, np.full(slips.size, FREE_SLIP_M))
            self.marginalise([(SLIP, then) for then in t_ns[late].tolist()], free)

    def _slip_times(self) -> Array:
        earlier = self.prior.origin[SLIP].t_ns if SLIP in self.prior.origin else self.times[:0]
        return np.append(earlier[earlier < self.times[0]], self.times)

    def _with_considered(self, variables: Variables | None = None) -> Variables:
        t_ns = self._slip_times()
        return Variables((variables or self.variables).blocks | {SLIP: Block(t_ns, np.zeros((len(t_ns), 3)))})
