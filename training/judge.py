"""The network that tells which filter shrank a picture, and how noisy it is. Contrast and brightness do not matter."""

from functools import partial

import numpy as np
import torch
from numpy.random import Generator
from torch import Tensor, nn
from torch.nn import functional

from fairpd_cli.imaging.psf.downsampling import FACTORS
from training import shrunk
from training.model import OPPONENT
from training.pictures import Pictures

WIDTH, HIDDEN, ORIGINALS = 24, 96, 3


class Judge(nn.Module):
    """Its output is the log-likelihood of each filter, and then the noise on the picture's scale."""

    kind, steps, output = "judge", 16_000, "verdict"
    inputs = {"image": (1, 3, 16, 16), "factor": (1, len(FACTORS))}  # noqa: RUF012

    def __init__(self) -> None:
        super().__init__()
        self.head = nn.Conv2d(3, WIDTH, 5, bias=False)
        self.layers = nn.ModuleList(nn.Conv2d(WIDTH, WIDTH, size, bias=False) for size in (3, 1))
        self.first = nn.Linear(6 * WIDTH + len(FACTORS), HIDDEN)
        self.last = nn.Linear(HIDDEN, len(shrunk.SHARES) + 1)

    def forward(self, image: Tensor, factor: Tensor) -> Tensor:
        verdict, scale = self._verdict(image, factor)
        return torch.cat([verdict[:, :-1], verdict[:, -1:].relu().square() * scale], 1)

    def loss(self, pictures: Pictures, random: Generator) -> Tensor:
        """Each original is shrunk by every filter, so that a step sees the filters differ and not the scenes."""
        side, factors = int(random.choice([40, 64, 96])), random.choice([2, 2, 2, 3, 4], ORIGINALS)
        examples, kinds = [], range(len(shrunk.SHARES))
        for factor, seed in zip(factors, random.integers(1 << 62, size=ORIGINALS), strict=True):
            original = shrunk.original(pictures, random, side * factor, most_zoom=2.6)
            damage = partial(shrunk.shrunk, original, rounded=seed % 5 > 0, greys=0.5, noisy=0.4)
            examples += [damage(np.random.default_rng(seed), factor, kind) for kind in kinds]
        told = torch.tensor(np.equal.outer(factors.repeat(len(kinds)), FACTORS), dtype=torch.float32)
        verdict, scale = self._verdict(shrunk.batch([example.small for example in examples]), told)
        noise = (torch.tensor([example.sigma for example in examples]) / scale[:, 0]).sqrt()
        wrong = functional.cross_entropy(verdict[:, :-1], torch.tensor([*kinds] * ORIGINALS))
        return wrong + 25 * (torch.where(noise > 0, verdict[:, -1], verdict[:, -1].relu()) - noise).square().mean()

    def _verdict(self, image: Tensor, factor: Tensor) -> tuple[Tensor, Tensor]:
        """Each feature's first moment follows texture, and its second the strongest edges."""
        scale = (image[..., 1:, 1:] - image[..., :-1, :-1]).square().mean((1, 2, 3))[:, None].sqrt() + 1e-6
        filters = self.head.weight - self.head.weight.mean((2, 3), keepdim=True)
        opponent = functional.conv2d(image, OPPONENT[:, :, None, None]) / scale[:, :, None, None]
        features = [functional.conv2d(opponent, filters).abs()]
        for layer in self.layers:
            features.append(layer(features[-1]).abs())
        moments = [(one.mean((2, 3)) + 1e-4).log() for one in features]
        moments += [(one.square().mean((2, 3)) + 1e-8).log() / 2 for one in features]
        logs = torch.cat(moments, 1)
        return self.last(self.first(torch.cat([logs - logs.mean(1, keepdim=True), factor], 1)).relu()), scale
