"""The pose graph that spreads the closing of loops back over the trajectory."""

from dataclasses import dataclass

import numpy as np

from vection.data.result import Trajectory
from vection.geometry import Array
from vection.geometry.poses import invert, local_coordinates, pose, retract

TILT_SIGMA = 1e-4  # rad between nodes: where gravity has kept the odometry upright


@dataclass(frozen=True, eq=False)
class Loop:
    old_ns: int
    new_ns: int
    T_old_new: Array
    covariance: Array
    """Of its turn and position, in the old rig's frame."""


def close_loops(trajectory: Trajectory, drifts: dict[int, Array], loops: list[Loop], axes: Array) -> Trajectory:
    """`drifts` gives the nodes' times, and the variances of heading and position gathered since the node before.

    `axes` are those of the world about which the odometry may have drifted.
    """
    if not loops:
        return trajectory
    import gtsam

    frames = np.searchsorted(trajectory.t_ns, list(drifts))
    poses, keys = trajectory.poses[frames], {t_ns: key for key, t_ns in enumerate(drifts)}
    # Nodes have the world's axes, so that heading and tilt can be given their own noise.
    nodes = pose(np.eye(3), poses[:, :3, 3])
    T_node_rig = invert(nodes) @ poses
    graph, values = gtsam.NonlinearFactorGraph(), gtsam.Values()
    graph.add(gtsam.PriorFactorPose3(0, gtsam.Pose3(nodes[0]), gtsam.noiseModel.Isotropic.Sigma(6, 1e-4)))
    for key, (heading, position) in enumerate(drifts.values()):
        values.insert(key, gtsam.Pose3(nodes[key]))
        if key:
            noise = gtsam.noiseModel.Diagonal.Variances(
                np.append(np.where(axes, heading, TILT_SIGMA**2), [position] * 3)
            )
            graph.add(gtsam.BetweenFactorPose3(key - 1, key, gtsam.Pose3(invert(nodes[key - 1]) @ nodes[key]), noise))
    for loop in loops:
        old, new = keys[loop.old_ns], keys[loop.new_ns]
        T_old_new = T_node_rig[old] @ loop.T_old_new @ invert(T_node_rig[new])
        turn = np.kron(np.eye(2), T_old_new[:3, :3].T @ T_node_rig[old, :3, :3])
        gaussian = gtsam.noiseModel.Gaussian.Covariance(turn @ loop.covariance @ turn.T)
        robust = gtsam.noiseModel.Robust.Create(gtsam.noiseModel.mEstimator.Huber.Create(3.0), gaussian)
        graph.add(gtsam.BetweenFactorPose3(old, new, gtsam.Pose3(T_old_new), robust))
    solved = gtsam.LevenbergMarquardtOptimizer(graph, values).optimize()
    corrections = np.array([solved.atPose3(key).matrix() for key in range(len(nodes))]) @ invert(nodes)
    return Trajectory(trajectory.t_ns, _between_nodes(trajectory, trajectory.t_ns[frames], corrections))


def _between_nodes(trajectory: Trajectory, node_ns: Array, corrections: Array) -> Array:
    """Eases each pose from the correction of the node before it to that of the node after.

    Both ends of a blind stretch know their velocity, so its error in position grows along such a curve.
    """
    place = np.interp(trajectory.t_ns - node_ns[0], node_ns - node_ns[0], np.arange(len(node_ns)))
    before = np.minimum(place.astype(int), len(node_ns) - 2)
    share = (place - before)[:, None]
    early, late = (corrections[node] @ trajectory.poses for node in (before, before + 1))
    return retract(early, share**2 * (3 - 2 * share) * local_coordinates(late, early))
