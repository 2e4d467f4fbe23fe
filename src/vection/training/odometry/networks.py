"""CNN-Flow, LSTM-IMU and FC-Fusion (DeepVIO, Sec. III-B to III-D), in two sizes.

Both take `learned.model.INPUTS` and give its `OUTPUTS`. Both end by weighing FC-Fusion's motion against the IMU's,
by a covariance that FC-Fusion gives too: the status update needs to know what the images were worth.
"""

from itertools import pairwise
from typing import NamedTuple

import torch
from torch import Tensor, nn
from torch.nn.functional import interpolate

from vection.learned.pairs import CHANNELS, FLOW, FOUND, GRAIN, QUALITY, SLOPES
from vection.training.odometry.disparity import STRIDE
from vection.training.odometry.ego_motion import fit_motion, flow_field, weigh

LASTING_FRAMES = 8
"""A lesson is one pair, but in a run a misjudged scene stays in view, and its error must not count as news."""


class Opinion(NamedTuple):
    """Motions are in pixels, as in `ego_motion`."""

    flow: Tensor
    imu: Tensor
    """IMU-se3."""
    prior: Tensor
    prior_covariance: Tensor
    seen: Tensor
    covariance: Tensor
    """Of `seen`, which is FC-Fusion's."""
    cells: tuple[Tensor, Tensor, Tensor, Tensor] | None = None
    """The flow that was solved, its whitening, and the logarithms of the expected nearness and of its spread."""

    def fused(self, frames: float = 1) -> Tensor:
        """VIO-se3, if the images make the same error for that many frames."""
        return weigh(self.prior, self.prior_covariance, self.seen, frames * self.covariance)


class Odometry(nn.Module):
    to_px: Tensor

    def __init__(self, focal_px: float, nearness: float) -> None:
        super().__init__()
        self.focal_px = focal_px
        self.register_buffer("to_px", focal_px * torch.tensor([1, 1, 1, nearness, nearness, nearness]))

    def think(self, pair: Tensor, readings: Tensor, motion: Tensor, covariance: Tensor, noise: Tensor) -> Opinion:
        raise NotImplementedError

    def opinion(self, pair: Tensor, readings: Tensor, motion: Tensor, covariance: Tensor, noise: Tensor) -> Opinion:
        to_px = self.to_px
        return self.think(pair, readings, motion * to_px, covariance * to_px * to_px[:, None], noise * to_px)

    def forward(
        self, pair: Tensor, readings: Tensor, motion: Tensor, covariance: Tensor, noise: Tensor
    ) -> list[Tensor]:
        said, to_px = self.opinion(pair, readings, motion, covariance, noise), self.to_px
        lasting = LASTING_FRAMES * said.covariance / to_px / to_px[:, None]
        return [said.flow, said.imu / to_px, said.fused(LASTING_FRAMES) / to_px, lasting]


class LstmImu(nn.Module):
    """Sec. III-C1: two layers over the readings, each beside the biases."""

    def __init__(self, hidden: int, dropout: float) -> None:
        super().__init__()
        self.lstm, self.head = nn.LSTM(12, hidden, 2, batch_first=True, dropout=dropout), _silent(nn.Linear(hidden, 6))

    def forward(self, readings: Tensor) -> Tensor:
        return self.head(self.lstm(readings)[0][:, -1])


class Small(Odometry):
    """Learns how far to trust each cell's flow, how near it is likely to be, and corrections to what geometry gives."""

    WIDTH = 24

    def __init__(self, focal_px: float, nearness: float) -> None:
        super().__init__(focal_px, nearness)
        width = self.WIDTH
        self.fine = nn.Sequential(nn.Conv2d(CHANNELS + 2, width, 3, padding=1), nn.ReLU())
        self.coarse = nn.Sequential(
            *(nn.Conv2d(width, width, 3, 2, 1), nn.ReLU(), nn.Conv2d(width, width, 3, 1, 2, 2), nn.ReLU())
        )
        self.decoder = nn.Sequential(nn.Conv2d(2 * width, width, 1), nn.ReLU(), _silent(nn.Conv2d(width, 6, 1)))
        self.lstm_imu = LstmImu(16, dropout=0)
        self.fc_fusion = _fully_connected([width + 19, 48, 48, 32, 32, 13], dropouts=0)

    def think(self, pair: Tensor, readings: Tensor, motion: Tensor, covariance: Tensor, noise: Tensor) -> Opinion:
        found, slid = pair[:, FOUND], pair[:, FLOW]
        share = found.mean(dim=(2, 3), keepdim=True) + 1e-3
        size = slid.abs().mean(dim=(1, 2, 3), keepdim=True) / share + 0.1
        # CNN-Flow sees the flow's shape but hardly its size, or it would learn the usual speed in place of the IMU's.
        others = [pair[:, SLOPES], pair[:, GRAIN], found, pair[:, QUALITY], found / (1 + 4 * size), found * share]
        fine = self.fine(torch.cat([(slid / size).clamp(-6, 6) / 2, *others], dim=1))
        coarse = self.coarse(fine)
        maps = self.decoder(torch.cat([fine, interpolate(coarse, fine.shape[2:])], dim=1)).flatten(2)
        off = coarse.mean(dim=(2, 3))

        flow = slid.flatten(2) + 0.2 * maps[:, :2]
        log_near, log_spread = 3 * torch.tanh(maps[:, 2] / 3), torch.tanh(maps[:, 3] / 2) * 1.5 - 1
        trust = found.flatten(2) * torch.exp(3 * torch.tanh(maps[:, 4:5] / 3)) / (0.15 + 0.02 * size.flatten(2))
        cos, sin = (0.9 * torch.sigmoid(maps[:, 5:]) * pair[:, GRAIN].flatten(2)).unbind(dim=1)
        whitening = trust[:, None] * torch.stack([torch.stack([1 + cos, sin], 1), torch.stack([sin, 1 - cos], 1)], 1)
        field = flow_field(pair[:, SLOPES].flatten(2) + slid.flatten(2) / self.focal_px)
        variances = (covariance * torch.eye(6, device=pair.device)).sum(dim=1)
        fitted, spread, near = fit_motion(
            (whitening[:, :, :, None] * field[:, None]).sum(dim=2),
            (whitening * flow[:, None]).sum(dim=2),
            log_near.exp(),
            torch.exp(-2 * (log_near + log_spread)),
            1 / (4 * variances[:, :3] + 0.1),
        )
        turned = (fitted[:, None, None, :3] @ field[:, :, :3])[:, :, 0]
        dense = turned + near[:, None] * (fitted[:, None, None, 3:] @ field[:, :, 3:])[:, :, 0]

        imu = motion + noise * torch.tanh(self.lstm_imu(readings))
        size, sigmas = size.flatten(1), (spread * torch.eye(6, device=pair.device)).sum(dim=1).abs().sqrt().detach()
        facts = [off, fitted.detach() / size / 2, imu.detach() / size / 2, sigmas.log() / 2, size.log()]
        said = torch.tanh(self.fc_fusion(torch.cat(facts, dim=1).clamp(-4, 4)) / 3)
        seen = fitted + sigmas * said[:, :6] + torch.cat([motion[:, :3], torch.zeros_like(motion[:, :3])], dim=1)
        floor = (0.01 + 0.005 * size) * torch.exp(3 * said[:, 6:12])
        spread = spread * torch.exp(1 + 3 * said[:, 12:, None]) + floor[..., None] ** 2 * torch.eye(
            6, device=pair.device
        )
        cells = flow, whitening, log_near, log_spread
        return Opinion(dense.view_as(slid), imu, imu, covariance, seen, spread, cells)


class Paper(Odometry):
    """The paper's layers and sizes, which regress the motions. Images are stretched so that OFF has that `shape`."""

    LAYERS = ((7, 2, 64), (5, 2, 128), (5, 2, 256), (3, 1, 256), (3, 2, 512), (3, 1, 512), (3, 2, 512), (3, 2, 1024))
    DECODER = (128, 64, 32, 16)

    def __init__(self, focal_px: float, nearness: float, shape: tuple[int, int] = (6, 20)) -> None:
        super().__init__(focal_px, nearness)
        self.size, self.encoder, width, skips = [64 * side for side in shape], nn.ModuleList(), 2, list[int]()
        for kernel, stride, filters in (*self.LAYERS, (3, 1, 1024)):
            layer = nn.Conv2d(width, filters, kernel, stride, kernel // 2), nn.InstanceNorm2d(filters), nn.ReLU()
            if stride == 2:
                self.encoder.append(nn.Sequential())
                skips.append(filters)
            self.encoder[-1].extend(layer)  # type: ignore[operator]
            width = filters
        widths = zip((width, *self.DECODER), skips[-2::-1], self.DECODER, strict=False)
        self.decoder = nn.ModuleList(nn.Conv2d(own + skip, out, 3, padding=1) for own, skip, out in widths)
        self.to_flow = nn.Conv2d(self.DECODER[-1], 2, 3, padding=1)
        self.lstm_imu = LstmImu(6, dropout=0.5)
        self.fc_fusion = _fully_connected([6 + width * shape[0] * shape[1], 4096, 1024, 128, 32, 12], dropouts=2)

    def think(self, pair: Tensor, readings: Tensor, motion: Tensor, covariance: Tensor, noise: Tensor) -> Opinion:
        levels = [interpolate(pair, self.size, mode="bilinear")]
        for stage in self.encoder:
            levels.append(stage(levels[-1]))
        off = finer = levels.pop()
        for layer in self.decoder:
            finer = layer(torch.cat([interpolate(finer, scale_factor=2), levels.pop()], dim=1)).relu()
        flow = interpolate(self.to_flow(finer), [side // STRIDE for side in pair.shape[2:]], mode="bilinear")
        imu = 10 * self.lstm_imu(readings)
        said = self.fc_fusion(torch.cat([imu / 10, off.flatten(1)], dim=1))
        seen = 10 * said[:, :6] + torch.cat([motion[:, :3], torch.zeros_like(motion[:, :3])], dim=1)
        spread = torch.exp(8 * torch.tanh(said[:, 6:, None] / 8)) * torch.eye(6, device=pair.device)
        return Opinion(flow, imu, motion, covariance, seen, spread)


def _fully_connected(widths: list[int], dropouts: int) -> nn.Sequential:
    layers = nn.Sequential()
    for index, (before, after) in enumerate(pairwise(widths[:-1])):
        layers.extend([nn.Dropout(0.5)] * (index < dropouts) + [nn.Linear(before, after), nn.ReLU()])
    return layers.append(_silent(nn.Linear(widths[-2], widths[-1])))


def _silent(layer: nn.Linear | nn.Conv2d) -> nn.Module:
    """A last layer begins at zero, so that training begins from the geometry."""
    for weight in layer.parameters():
        nn.init.zeros_(weight)
    return layer
