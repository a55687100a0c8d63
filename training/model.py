"""The network: a small U-Net with no biases, whose thresholds are proportional to the levels of damage.

It maps an RGB picture (N, 3, H, W), with sides that are multiples of 8, and its `examples.Levels` to the restored one.
With the camera switch off, scaling the picture and its levels scales the result (Mohan et al. 2020), and an offset
passes through.
"""

import numpy as np
import torch
from numpy.random import Generator
from torch import Tensor, nn
from torch.nn import functional

from training.batches import Batches
from training.pictures import Pictures

WIDTHS = (48, 80, 112)  # at 1/2, 1/4 and 1/8 of the size: about 40,000 multiplications a pixel
LEVELS, BATCH = 5, 8
OPPONENT = torch.tensor([[1.0, 1.0, 1.0], [1.0, 0.0, -1.0], [1.0, -2.0, 1.0]])
OPPONENT /= OPPONENT.norm(dim=1, keepdim=True)


class Detail(nn.Conv2d):
    """Filters of stride 2 that sum to zero on each channel, so that they see contrast and not brightness."""

    def __init__(self, width: int, size: int) -> None:
        super().__init__(3, width, size, stride=2, bias=False)
        self.margin = size // 2 - 1
        nn.init.normal_(self.weight, std=1 / (size * 3**0.5))

    def forward(self, picture: Tensor) -> Tensor:
        padded = functional.pad(picture, [self.margin] * 4, mode="replicate")
        return functional.conv2d(padded, self.weight - self.weight.mean((2, 3), keepdim=True), stride=2)


class Block(nn.Module):
    """x + B relu(A x + T levels): a learned shrinkage."""

    def __init__(self, width: int) -> None:
        super().__init__()
        self.analyse = nn.Conv2d(width, width, 3, padding=1, bias=False)
        self.threshold = nn.Linear(LEVELS, width, bias=False)
        self.combine = nn.Conv2d(width, width, 3, padding=1, bias=False)
        self.analyse.weight.data *= 1.7
        self.combine.weight.data *= 0.5

    def forward(self, features: Tensor, levels: Tensor) -> Tensor:
        hidden = self.analyse(features).add_(self.threshold(levels)[:, :, None, None]).relu_()
        return self.combine(hidden).add_(features)


class Network(nn.Module):
    kind, steps, output = "network", 35_000, "restored"
    inputs = {"image": (1, 3, 16, 16), "levels": (1, LEVELS)}  # noqa: RUF012

    def __init__(self) -> None:
        super().__init__()
        fine, middle, coarse = WIDTHS
        self.details = nn.ModuleList([Detail(fine, 6), Detail(middle, 4), Detail(coarse, 4)])
        self.brightness = nn.Conv2d(3, middle, 1, bias=False)
        self.down = nn.ModuleList(nn.Conv2d(a, b, 2, stride=2, bias=False) for a, b in [WIDTHS[:2], WIDTHS[1:]])
        self.up = nn.ModuleList(nn.ConvTranspose2d(b, a, 2, stride=2, bias=False) for a, b in [WIDTHS[:2], WIDTHS[1:]])
        self.blocks = nn.ModuleList(Block(width) for width in (fine, middle, coarse, coarse, middle, fine))
        self.tail = nn.Conv2d(fine, 12, 3, padding=1, bias=False)
        self.tail.weight.data *= 0.1
        self._batches = Batches()

    def forward(self, image: Tensor, levels: Tensor) -> Tensor:
        full = functional.conv2d(image, OPPONENT[:, :, None, None])
        half = functional.avg_pool2d(full, 2)
        quarter = functional.avg_pool2d(half, 2)
        # A camera's noise depends on brightness and is clipped at black, so that mode alone sees the brightness.
        brightness = self.brightness(quarter * levels[:, 3:4, None, None])

        fine = self.blocks[0](self.details[0](full), levels)
        middle = self.blocks[1](self.down[0](fine) + self.details[1](half) + brightness, levels)
        coarse = self.blocks[2](self.down[1](middle) + self.details[2](quarter), levels)
        coarse = self.blocks[3](coarse, levels)
        middle = self.blocks[4](self.up[1](coarse) + middle, levels)
        fine = self.blocks[5](self.up[0](middle) + fine, levels)
        change = functional.pixel_shuffle(self.tail(fine), 2)
        return image + functional.conv2d(change, OPPONENT.T[:, :, None, None])

    def loss(self, pictures: Pictures, random: Generator) -> Tensor:
        parts = zip(*self._batches.draw(pictures, random, BATCH), strict=True)
        damaged, clean, levels, floor = (torch.from_numpy(np.array(part, np.float32, order="C")) for part in parts)
        restored = self(damaged.permute(0, 3, 1, 2), levels).permute(0, 2, 3, 1)
        self._batches.answer(restored.detach().numpy())
        return torch.log1p((restored - clean).square().mean((1, 2, 3)) / floor).mean()
