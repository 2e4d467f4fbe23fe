"""Teaches the hourglass the keypoints of rendered cars."""

from functools import lru_cache

import numpy as np
import torch
from torch import Tensor, nn
from torch.nn.functional import binary_cross_entropy_with_logits

from vection.road.keypoints import CROP_SIDE, CROP_SPAN, JOB, crop
from vection.road.shape import KEYPOINTS, TOLERANCE
from vection.training.cars.hourglass import StackedHourglass
from vection.training.cars.pictures import Picture, detect, mirror, render
from vection.training.loop import Batch, Scores, Task

BATCH = 48
NEW_PICTURES = 6
"""A step. Rendering costs more than learning, so each picture is used several times, and spoilt differently."""
RECENT_PICTURES = 4096


class KeypointTask(Task):
    job, rate, decay, inputs, validation_batches = JOB, 6e-3, 0.05, 1, 12

    def network(self) -> nn.Module:
        return StackedHourglass(KEYPOINTS, CROP_SIDE, CROP_SPAN)

    def batch(self, seed: int, step: int) -> Batch:
        """Crops, and their keypoints from the middle of the box, in boxes."""
        rng, crops, places = np.random.default_rng([seed, 0, step]), [], []
        for number in NEW_PICTURES * step + rng.integers(RECENT_PICTURES, size=BATCH):
            picture = _picture(seed, int(number))
            image, box, _, keypoints, _ = detect(rng, mirror(picture) if rng.random() < 0.5 else picture)
            crops.append(crop(image, box))
            places.append((keypoints - (box[:2] + box[2:]) / 2) / (box[2:] - box[:2]))
        return torch.from_numpy(np.array(crops))[:, None] / 255, torch.from_numpy(np.array(places, np.float32))

    def loss(self, network: nn.Module, batch: Batch) -> Tensor:
        assert isinstance(network, StackedHourglass)
        crops, truth = batch
        (early, late), places, log_odds = network.look(crops)
        inside = (truth.abs() < CROP_SPAN / 2).all(dim=-1)
        # Each keypoint is shared between the four cells around it, so that the mean of its map is exact.
        shares = (1 - (truth[..., None] - network.cells).abs() / network.cell).relu()
        target = shares[:, :, 1, :, None] * shares[:, :, 0, None, :]
        surprise = -(target * late.add(early, alpha=0.3)).sum(dim=(2, 3))
        miss = ((places - truth).square().sum(dim=-1) + 1e-6).sqrt() / TOLERANCE
        doubt = binary_cross_entropy_with_logits(log_odds, (miss < 1).float())
        return (inside * (surprise + miss.log1p())).mean() + 0.5 * doubt

    def scores(self, network: nn.Module, batch: Batch) -> Scores:
        """If the confidence is calibrated, its mean is the share of hits."""
        found = network(batch[0])
        miss = (found[..., :2] - batch[1]).norm(dim=-1)
        scores = {"median error": miss.median(), "hits": (miss < TOLERANCE).float(), "confidence": found[..., 2]}
        return {name: values.mean().item() for name, values in scores.items()}


@lru_cache(2 * RECENT_PICTURES)
def _picture(seed: int, number: int) -> Picture:
    return render(np.random.default_rng([seed, 1, number]))
