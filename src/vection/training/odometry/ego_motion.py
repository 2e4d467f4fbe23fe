"""The geometry that is built into the odometry networks: layers without weights.

Here a motion is in pixels: the flow that its turn gives, and that its travel gives at the usual distance.
"""

import torch
from torch import Tensor

ITERATIONS = 4
ROBUST_SIGMAS = 3.0
FAINT_PX = 100.0
"""A prior this wide keeps the motion finite where nothing is seen."""


def solve(matrix: Tensor, sides: Tensor) -> Tensor:
    """Gauss-Jordan for a batch of positive definite matrices, since ONNX has no solver."""
    size = matrix.shape[-1]
    rows, eye = torch.cat([matrix, sides], dim=-1), torch.eye(size, device=matrix.device)
    for index in range(size):
        pivot = rows[:, index : index + 1] / rows[:, index : index + 1, index : index + 1]
        rows = rows - (rows[:, :, index : index + 1] - eye[:, index : index + 1]) * pivot
    return rows[..., size:]


def weigh(imu: Tensor, imu_covariance: Tensor, seen: Tensor, seen_covariance: Tensor) -> Tensor:
    """The likeliest motion, given two estimates of it."""
    return imu + (imu_covariance @ solve(imu_covariance + seen_covariance, (seen - imu)[..., None]))[..., 0]


def flow_field(slopes: Tensor) -> Tensor:
    """(B, 2, 6, N): the flow that each part of a motion gives to points that end at these slopes (B, 2, N)."""
    x, y = slopes[:, 0], slopes[:, 1]
    one, zero = torch.ones_like(x), torch.zeros_like(x)
    across, down = [x * y, -1 - x * x, y, -one, zero, x], [1 + y * y, -x * y, -x, zero, -one, y]
    return torch.stack([torch.stack(across, dim=1), torch.stack(down, dim=1)], dim=1)


def fit_motion(
    field: Tensor, flow: Tensor, nearness: Tensor, firmness: Tensor, turn_information: Tensor
) -> tuple[Tensor, Tensor, Tensor]:
    """The motion that explains a flow, its covariance, and each cell's nearness, by robust Gauss-Newton.

    `field` (B, 2, 6, N) and `flow` (B, 2, N) are in standard deviations. `nearness` and its information, `firmness`,
    are priors (B, N). That the turn is near zero only steadies the search; it is not in the result.
    """
    faint = torch.eye(6, device=flow.device) / FAINT_PX**2
    steady = torch.cat([turn_information, torch.zeros_like(turn_information)], dim=1)
    motion = torch.zeros_like(steady)
    weight = 1 / (1 + flow.detach().square().sum(dim=1) / (10 * ROBUST_SIGMAS) ** 2)
    for iteration in range(ITERATIONS):
        last = iteration == ITERATIONS - 1  # gradients pass through this one alone, as if it began at the optimum
        inputs = field, flow, nearness, firmness
        J, f, prior, firm = inputs if last else (one.detach() for one in inputs)
        near, miss, along, stiffness = _fit_cells(J, f, prior, firm, motion)
        if iteration:
            weight = 1 / (1 + (miss.square().sum(dim=1) + firm * (near - prior) ** 2).detach() / ROBUST_SIGMAS**2)
        jacobian = torch.cat([J[:, :, :3], J[:, :, 3:] * near[:, None, None]], dim=2)
        excused = (jacobian * along[:, :, None]).sum(dim=1)  # by a change of nearness
        weighted = jacobian * weight[:, None, None]
        hessian = (weighted @ jacobian.mT).sum(dim=1) - (excused * (weight / stiffness)[:, None]) @ excused.mT + faint
        gradient = (weighted @ miss[..., None]).sum(dim=1)
        if not last:
            held = hessian + steady[..., None] * torch.eye(6, device=flow.device)
            motion = motion + solve(held, gradient - (steady * motion)[..., None])[..., 0]
    covariance = solve(hessian, torch.eye(6, device=flow.device).expand_as(hessian))
    return motion + (covariance @ gradient)[..., 0], covariance, near


def _fit_cells(
    field: Tensor, flow: Tensor, prior: Tensor, firmness: Tensor, motion: Tensor
) -> tuple[Tensor, Tensor, Tensor, Tensor]:
    """Each cell's best nearness, the flow that is left, the flow of a unit of nearness, and the information on it."""
    along = (motion[:, None, None, 3:] @ field[:, :, 3:])[:, :, 0]
    rest = flow - (motion[:, None, None, :3] @ field[:, :, :3])[:, :, 0]
    stiffness = along.square().sum(dim=1) + firmness
    near = (((along * rest).sum(dim=1) + firmness * prior) / stiffness).clamp(min=0)
    return near, rest - near[:, None] * along, along, stiffness
