"""A small stacked hourglass (Newell et al.) that finds keypoints, and says how far to trust each."""

import torch
from torch import Tensor, nn
from torch.nn.functional import interpolate

WIDTHS = (32, 64, 96)
"""Channels at a quarter, an eighth and a sixteenth of the crop's side."""
PEAK_CELLS = 1.5
"""A keypoint is the mean of its heat map within about this distance of the peak, so a second peak does not pull it."""


class StackedHourglass(nn.Module):
    """Takes crops (N, 1, side, side) from 0 to 1. Gives (N, keypoints, 3): x and y from the crop's middle, where its
    side is `span`, and the confidence."""

    cells: Tensor

    def __init__(self, keypoints: int, side: int, span: float) -> None:
        super().__init__()
        self.stem = nn.Sequential(_layer(2, 16, kernel=4, stride=2), _layer(16, WIDTHS[0], stride=2))
        self.stacks = nn.ModuleList(_Hourglass(WIDTHS) for _ in range(2))
        self.heads = nn.ModuleList(nn.Conv2d(WIDTHS[0], keypoints, 1) for _ in self.stacks)
        self.doubt_of_crop = nn.Linear(WIDTHS[-1], keypoints)
        self.doubt_of_map = nn.Sequential(nn.Linear(4, 16), nn.ReLU(), nn.Linear(16, 1))
        self.cell = 4 * span / side
        self.register_buffer("cells", (torch.arange(side // 4) + 0.5) * self.cell - span / 2, persistent=False)
        self.to(memory_format=torch.channels_last)  # type: ignore[call-overload]

    def forward(self, crops: Tensor) -> Tensor:
        _, places, log_odds = self.look(crops)
        return torch.cat([places, log_odds.sigmoid()[..., None]], dim=-1)

    def look(self, crops: Tensor) -> tuple[list[Tensor], Tensor, Tensor]:
        """Each stack's log heat maps, the keypoints, and the log odds of their confidences."""
        tones = torch.cat([crops, (crops + 0.03).log()], dim=1)  # the logarithm shows the detail of a black car
        tones = tones - tones.mean(dim=(2, 3), keepdim=True)
        tones = tones * (tones.square().mean(dim=(2, 3), keepdim=True) + 1e-3).rsqrt()
        features, maps = self.stem(tones.contiguous(memory_format=torch.channels_last)), []
        for stack, head in zip(self.stacks, self.heads, strict=True):
            features, gist = stack(features)
            logits = head(features).contiguous().float()
            maps.append(logits.flatten(2).log_softmax(dim=-1).view_as(logits))
        with torch.autocast(crops.device.type, enabled=False):
            places, sharpness = self._peaks(maps[-1].exp())
            log_odds = self.doubt_of_crop(gist.float().mean(dim=(2, 3))) + self.doubt_of_map(sharpness.detach())[..., 0]
        return maps, places, log_odds

    def _peaks(self, heat: Tensor) -> tuple[Tensor, Tensor]:
        """Where the peaks are, and four figures of how sharp each is."""
        highest, index = heat.detach().flatten(2).max(dim=-1)
        count = len(self.cells)
        peak = self.cells[torch.stack([index % count, index // count])]
        near = (-(((self.cells - peak[..., None]) / (PEAK_CELLS * self.cell)) ** 4) / 8).exp()
        along = torch.stack([(heat * near[1, ..., None]).sum(dim=2), (heat * near[0, ..., None, :]).sum(dim=3)]) * near
        mass = along.sum(dim=-1)
        places = (along * self.cells).sum(dim=-1) / mass
        spread = (along * ((self.cells - places[..., None]) / self.cell).square()).sum(dim=-1) / mass
        return places.permute(1, 2, 0), torch.stack([highest, mass[0], spread[0], spread[1]], dim=-1)


class _Hourglass(nn.Module):
    """Halves the resolution, does the same again inside, and adds what it saw there to what it was given."""

    def __init__(self, widths: tuple[int, ...]) -> None:
        super().__init__()
        outer, inner = widths[:2]
        self.down = nn.Sequential(_layer(outer, inner, stride=2), _Residual(inner))
        self.inside = _Hourglass(widths[1:]) if len(widths) > 2 else _Waist(inner)
        self.up, self.blend = nn.Conv2d(inner, outer, 1, bias=False), _Residual(outer)

    def forward(self, features: Tensor) -> tuple[Tensor, Tensor]:
        """The new features, and those at the lowest resolution."""
        coarse, gist = self.inside(self.down(features))
        return self.blend(features + interpolate(self.up(coarse), scale_factor=2)), gist


class _Waist(nn.Module):
    """Tells every place what the whole crop shows, such as which way the car points."""

    def __init__(self, width: int) -> None:
        super().__init__()
        self.whole, self.blend = nn.Conv2d(width, width, 1), _Residual(width)

    def forward(self, features: Tensor) -> tuple[Tensor, Tensor]:
        features = self.blend(features + self.whole(features.mean(dim=(2, 3), keepdim=True)))
        return features, features


class _Residual(nn.Module):
    def __init__(self, width: int) -> None:
        super().__init__()
        self.change = _layer(width, width)[:-1]

    def forward(self, features: Tensor) -> Tensor:
        return (features + self.change(features)).relu_()


def _layer(before: int, after: int, kernel: int = 3, stride: int = 1) -> nn.Sequential:
    convolution = nn.Conv2d(before, after, kernel, stride, padding=1, bias=False)
    return nn.Sequential(convolution, nn.BatchNorm2d(after), nn.ReLU(inplace=True))
