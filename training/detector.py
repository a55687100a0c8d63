"""The network that finds dust, hairs, scratches and cracks in a picture's luma: a small U-Net."""

from functools import cache
from itertools import pairwise

import numpy as np
import torch
from numpy.random import Generator
from torch import Tensor, nn
from torch.nn import functional

from training.pictures import Pictures
from training.prints import Prints

WIDTHS, BATCH = (32, 32, 48, 48), 8
VISIBLE = 0.035  # a mark that changes a pixel by less is not worth filling


class Block(nn.Module):
    def __init__(self, width: int) -> None:
        super().__init__()
        self.first, self.second = nn.Conv2d(width, width, 3, padding=1), nn.Conv2d(width, width, 3, padding=1)

    def forward(self, features: Tensor) -> Tensor:
        return features + self.second(self.first(features).relu_())


class Detector(nn.Module):
    """Its output is the log-odds that a pixel is better filled than kept. The sides are multiples of 16."""

    kind, steps, output = "detector", 19_000, "odds"
    inputs = {"image": (1, 1, 32, 32)}  # noqa: RUF012

    def __init__(self) -> None:
        super().__init__()
        pairs = list(pairwise(WIDTHS))
        self.head = nn.Conv2d(12, WIDTHS[0], 3, padding=1)
        self.encoders = nn.ModuleList(Block(width) for width in WIDTHS)
        self.downs = nn.ModuleList(nn.Conv2d(fine, coarse, 2, stride=2) for fine, coarse in pairs)
        self.ups = nn.ModuleList(nn.Conv2d(coarse, fine, 1) for fine, coarse in pairs)
        self.decoders = nn.ModuleList([nn.Conv2d(WIDTHS[0], WIDTHS[0], 1), *map(Block, WIDTHS[1:-1])])
        self.tail = nn.Conv2d(WIDTHS[0], 4, 3, padding=1)

    def forward(self, image: Tensor) -> Tensor:
        detail = image - _local_mean(image)
        contrast = detail / (_local_mean(_local_mean(detail.abs())) + 0.01)
        folded = functional.pixel_unshuffle(torch.cat([3 * image - 1.5, 8 * detail, 0.7 * contrast], 1), 2)
        with torch.autocast("cpu", torch.bfloat16, enabled=self.training):
            features, skipped = self.encoders[0](self.head(folded.contiguous(memory_format=torch.channels_last))), []
            for down, encoder in zip(self.downs, self.encoders[1:], strict=True):
                skipped.append(features)
                features = encoder(down(features.relu()))
            for up, decoder in zip(self.ups[::-1], self.decoders[::-1], strict=True):
                features = decoder((skipped.pop() + functional.interpolate(up(features), scale_factor=2.0)).relu())
            odds = self.tail(features.relu())
        return functional.pixel_shuffle(odds.float(), 2) - 3

    def loss(self, pictures: Pictures, random: Generator) -> Tensor:
        """Cross-entropy, weighted by what is at stake: the mark that would stay, or the detail that would go."""
        examples = [_prints(pictures).example(random) for _ in range(BATCH)]
        seen, clean, added = (torch.from_numpy(np.stack(part))[:, None] for part in zip(*examples, strict=True))
        marked = (added.abs() > VISIBLE).float()
        beside = (_local_mean(marked) * 9).clamp(max=1)  # a mask a pixel too wide does little harm
        kept = (0.3 + 16 * (clean - _local_mean(clean)).abs()) * (1 - 0.7 * beside)
        stakes = kept.lerp(0.3 + 8 * added.abs(), marked)
        return 10 * functional.binary_cross_entropy_with_logits(self(seen), marked, stakes)


def _local_mean(image: Tensor) -> Tensor:
    """Over 5 by 5 pixels."""
    wide = functional.pad(image, (2, 2, 2, 2), mode="replicate")
    rows = wide[:, :, :-4] + wide[:, :, 1:-3] + wide[:, :, 2:-2] + wide[:, :, 3:-1] + wide[:, :, 4:]
    return (rows[..., :-4] + rows[..., 1:-3] + rows[..., 2:-2] + rows[..., 3:-1] + rows[..., 4:]) / 25


@cache
def _prints(pictures: Pictures) -> Prints:
    return Prints(pictures.pictures, np.random.default_rng(torch.initial_seed()))
