"""The conflict networks. Each takes a batch of `Evidence`, and gives the probability that each pixel moves."""

from itertools import pairwise

import torch
from torch import Tensor, nn
from torch.nn.functional import grid_sample, interpolate, normalize, pixel_shuffle, pixel_unshuffle

from vection.vision.epipolar import CELL, CUES, SHAPES


class ConflictNetwork(nn.Module):
    def forward(self, images: Tensor, curves: Tensor, cues: Tensor) -> Tensor:
        return self.log_odds(images, curves, cues).sigmoid()

    def log_odds(self, images: Tensor, curves: Tensor, cues: Tensor) -> Tensor:
        raise NotImplementedError


class CueNetwork(ConflictNetwork):
    """A U-Net over the epipolar layer's cues. It sees the image only to place the edges of what they show.

    It has no batch normalisation, so its ONNX file holds its weights as they are, to be fine-tuned.
    """

    WIDTHS = (32, 48, 64, 96)

    def __init__(self) -> None:
        super().__init__()
        first, last = self.WIDTHS[0], self.WIDTHS[-1]
        self.read = nn.Sequential(nn.Conv2d(CUES, 64, 1), nn.ReLU(), nn.Conv2d(64, first, 1))
        self.look = nn.Conv2d(CELL**2, first, 1)
        self.downs = nn.ModuleList(
            nn.Sequential(nn.Conv2d(a, b, 3, 2, 1), nn.ReLU(), _Residual(b)) for a, b in pairwise(self.WIDTHS)
        )
        self.whole = nn.Conv2d(last, last, 1)
        self.ups = nn.ModuleList(nn.Conv2d(b, a, 1) for a, b in pairwise(self.WIDTHS))
        self.blends = nn.ModuleList(_Residual(width) for width in self.WIDTHS)
        self.begin, self.end = _Residual(first), nn.Conv2d(first, 4, 3, padding=1)
        self.to(memory_format=torch.channels_last)  # type: ignore[call-overload]

    def log_odds(self, images: Tensor, curves: Tensor, cues: Tensor) -> Tensor:
        tones, cues = (
            one.contiguous(memory_format=torch.channels_last)
            for one in (pixel_unshuffle(_standardised(images[:, :1]), CELL), cues)
        )
        levels = [self.begin((self.read(2 * cues - 1) + self.look(tones)).relu())]
        for down in self.downs:
            levels.append(down(levels[-1]))
        features = self.blends[-1](levels[-1] + self.whole(levels[-1].mean(dim=(2, 3), keepdim=True)))
        for level in reversed(range(len(self.ups))):
            features = self.blends[level](levels[level] + interpolate(self.ups[level](features), scale_factor=2))
        return interpolate(pixel_shuffle(self.end(features).float(), 2), scale_factor=2, mode="bilinear")


class PaperNetwork(ConflictNetwork):
    """Multi-motion MC-VIO, Sec. 5.1: a Siamese encoder, the epipolar constrained layer, and a decoder.

    Without `epipolar` it is the paper's baseline, which decodes the features of one image.
    """

    ENCODER, DECODER = (1, 8, 16, 32, 48, 48), (48, 32, 16, 8, 8)

    def __init__(self, epipolar: bool) -> None:
        super().__init__()
        self.epipolar, self.encoder, self.decoder = epipolar, nn.Sequential(), nn.Sequential()
        for before, after in pairwise(self.ENCODER):
            self.encoder.extend([*_layer(before, after), nn.MaxPool2d(2)])
        del self.encoder[-2:]  # the last features keep their sign, for the inner products
        for before, after in pairwise((SHAPES[1][2] if epipolar else self.ENCODER[-1], *self.DECODER)):
            self.decoder.extend([*_layer(before, after), nn.Upsample(scale_factor=2)])
        self.decoder[-1] = nn.Conv2d(self.DECODER[-1], 1, 3, padding=1)
        self.to(memory_format=torch.channels_last)  # type: ignore[call-overload]

    def log_odds(self, images: Tensor, curves: Tensor, cues: Tensor) -> Tensor:
        features = self.encoder(_standardised(images[:, :1]))
        if self.epipolar:
            features = epipolar_constraint(features, self.encoder(_standardised(images[:, 1:])), curves)
        return self.decoder(features.contiguous(memory_format=torch.channels_last)).float()


def epipolar_constraint(now: Tensor, before: Tensor, curves: Tensor) -> Tensor:
    """Eq. 12: a channel for each place on a cell's curve, which holds the inner product of the features there."""
    along = grid_sample(normalize(before.float()), curves.flatten(2, 3), align_corners=False)
    return (normalize(now.float())[..., None] * along.view(*now.shape, -1)).sum(dim=1).permute(0, 3, 1, 2)


class _Residual(nn.Module):
    def __init__(self, width: int) -> None:
        super().__init__()
        self.change = nn.Conv2d(width, width, 3, padding=1)

    def forward(self, features: Tensor) -> Tensor:
        return (features + self.change(features)).relu_()


def _layer(before: int, after: int) -> list[nn.Module]:
    return [nn.Conv2d(before, after, 3, padding=1, bias=False), nn.BatchNorm2d(after), nn.ReLU(inplace=True)]


def _standardised(images: Tensor) -> Tensor:
    images = images - images.mean(dim=(2, 3), keepdim=True)
    return images * (images.square().mean(dim=(2, 3), keepdim=True) + 1e-3).rsqrt()
