"""The estimator: a survey that judges the noise, and a U-Net that removes it.

Both see a picture only through filters that sum to zero, and the U-Net works in units of the surveyed noise level. So
scaling the picture scales the result, and an offset passes through. Pictures are (N, 3, H, W), with sides that are
multiples of 8. Grey is three equal channels.

The survey gives weighted evidence for each cell of 8 × 8 pixels. Training averages it over the patch, and the product
over a sliding window.
"""

import torch
from torch import Tensor, nn
from torch.nn import functional

WIDTHS = (48, 80, 112)  # at 1/2, 1/4 and 1/8 of the size
OPPONENT = torch.tensor([[1.0, 1.0, 1.0], [1.0, 0.0, -1.0], [1.0, -2.0, 1.0]])
OPPONENT /= OPPONENT.norm(dim=1, keepdim=True)
QUIET = (0.0, 0.0, 1.0, 2.0)  # each head weighs a cell by its contrast to minus this power, so some seek flat places
HEADS, TRAITS = len(QUIET), 13
EVIDENCE = HEADS * (TRAITS + 3)  # for each head: the weight, and its products with level, brightness and traits
CONTEXT = 64
SATURATION = 40.0  # in noise levels. Greater contrast looks alike, so a hot pixel cannot spoil its surroundings
CONSTANT = 1e-6  # a cell with less contrast says nothing of the noise
HALF_PRECISION = torch.cpu._is_avx512_bf16_supported()


def mixed(matrix: Tensor, image: Tensor) -> Tensor:
    if torch.jit.is_tracing():  # ONNX Runtime would pad a convolution's three channels to sixteen
        return (matrix @ image.flatten(2)).view_as(image)
    return functional.conv2d(image, matrix[:, :, None, None])


def opponent(image: Tensor) -> Tensor:
    return mixed(OPPONENT, image)


def pointwise(*widths: int) -> nn.Sequential:
    first, hidden, last = widths
    return nn.Sequential(nn.Conv2d(first, hidden, 1), nn.ReLU(), nn.Conv2d(hidden, last, 1))


class Detail(nn.Conv2d):
    """Filters of stride 2 that sum to zero on each channel, so that they see contrast and not brightness."""

    def __init__(self, width: int, size: int) -> None:
        super().__init__(3, width, size, stride=2, bias=False)
        self.margin = size // 2 - 1
        nn.init.normal_(self.weight, std=0.5 / (size * 3**0.5))

    def forward(self, picture: Tensor) -> Tensor:
        padded = functional.pad(picture, [self.margin] * 4, mode="reflect")
        return functional.conv2d(padded, self.weight - self.weight.mean((2, 3), keepdim=True), stride=2)

    def start_as_cosines(self, luma: list[tuple[int, int]], chroma: list[tuple[int, int]]) -> "Detail":
        size = self.kernel_size[0]
        waves = torch.cos(torch.outer(torch.arange(size), torch.arange(size) + 0.5) * torch.pi / size)
        waves /= waves.norm(dim=1, keepdim=True)
        self.weight.data *= 0.02
        for index, (down, across) in enumerate(luma + chroma):
            self.weight.data[index, 0 if index < len(luma) else 1 + index % 2] += waves[down].outer(waves[across])
        return self

    @torch.no_grad()
    def make_symmetric(self) -> None:
        """Make each filter even or odd along each axis, whichever is nearer. A flip then changes at most its sign."""
        for axis in (2, 3):
            centred = self.weight - self.weight.mean((2, 3), keepdim=True)
            sign = (centred * centred.flip(axis)).sum((1, 2, 3), keepdim=True).sign()
            self.weight.copy_((centred + sign * centred.flip(axis)) / 2)


class Survey(nn.Module):
    """What each cell says of the noise, and how far it is to be believed."""

    inputs, outputs = {"image": (1, 3, 16, 16)}, ("evidence",)

    def __init__(self) -> None:
        super().__init__()
        bands = [(0, 1), (1, 0), (1, 1), (0, 2), (2, 0), (2, 2), (0, 3), (3, 0), (1, 3), (3, 1), (3, 3)]
        self.fine = Detail(16, 4).start_as_cosines(bands, [(0, 1), (1, 0), (2, 2), (2, 2), (3, 3)])
        self.coarse = Detail(16, 4).start_as_cosines(bands, [(0, 1), (1, 0), (1, 1), (2, 2), (3, 3)])
        self.judge = pointwise(48, 64, HEADS * (TRAITS + 2))

    def forward(self, image: Tensor) -> Tensor:
        full = opponent(image)
        fine, coarse = self.fine(full).abs(), self.coarse(functional.avg_pool2d(full, 2)).abs()
        typical = functional.avg_pool2d(fine, 4)
        contrast = typical.mean(1, keepdim=True)
        sizes = torch.cat([typical, functional.max_pool2d(fine, 4) / 2, functional.avg_pool2d(coarse, 2) * 2], 1)
        shape = torch.log(sizes / (contrast + CONSTANT) + 0.01).clamp(max=5)
        trust, correction, traits = self.judge(shape).split([HEADS, HEADS, HEADS * TRAITS], 1)
        level = torch.log(contrast + CONSTANT)
        weight = torch.exp(6 * torch.tanh(trust / 3) - torch.tensor(QUIET)[:, None, None] * (level + 4))
        weight = weight * (contrast > CONSTANT)
        brightness = functional.avg_pool2d(full[:, :1], 8)
        values = torch.cat([level + correction, brightness.expand(-1, HEADS, -1, -1), traits], 1)
        return torch.cat([weight, weight.repeat(1, TRAITS + 2, 1, 1) * values], 1)


class Block(nn.Module):
    """x + B relu(A x + T context): a learned shrinkage. Features are in units of `SATURATION` noise levels."""

    def __init__(self, width: int, hidden: int) -> None:
        super().__init__()
        self.analyse = nn.Conv2d(width, hidden, 3, padding=1, bias=False)
        self.threshold = nn.Conv2d(CONTEXT, hidden, 1)
        self.combine = nn.Conv2d(hidden, width, 3, padding=1, bias=False)
        self.analyse.weight.data *= 1.7
        self.combine.weight.data *= 0.5

    def forward(self, features: Tensor, context: Tensor, cell: int) -> Tensor:
        hidden = self.analyse(features).add_(spread(self.threshold(context) * (1 / SATURATION), cell)).relu_()
        return self.combine(hidden).add_(features)


def gain_over(gain: nn.Conv2d, context: Tensor, unit: Tensor) -> Tensor:
    """(1 + gain(context)) / unit. It ends in convolutions, so that ONNX Runtime keeps it in their layout."""
    return functional.conv2d(context / unit, gain.weight) + functional.conv2d(
        1 / unit, (1 + gain.bias).view(-1, 1, 1, 1)
    )


def spread(cells: Tensor, side: int) -> Tensor:
    """From one value a cell to `side` × `side`. In training one value serves the whole patch, and broadcasts."""
    return functional.interpolate(cells, scale_factor=side) if side > 1 and torch.jit.is_tracing() else cells


class Up(nn.ConvTranspose2d):
    def __init__(self, fine: int, coarse: int) -> None:
        super().__init__(coarse, fine, 2, stride=2, bias=False)

    def forward(self, features: Tensor) -> Tensor:
        larger = super().forward(features)
        # This changes nothing, but brings ONNX Runtime back to its own layout for the sums that follow.
        return functional.max_pool2d(larger, 1) if torch.jit.is_tracing() else larger


class Remover(nn.Module):
    """The noise; at half its size, the error that is left and the noise in luma and chroma; and the level.

    `told` is the level of white noise, or 0 to go by the evidence; a JPEG's coarseness, or 0; and 1 for colour or 0.
    """

    inputs = {"image": (1, 3, 16, 16), "evidence": (1, EVIDENCE, 2, 2), "told": (1, 3, 1, 1)}  # noqa: RUF012
    outputs = ("noise", "error")

    def __init__(self, hidden: tuple[int, ...]) -> None:
        super().__init__()
        fine, middle, coarse = WIDTHS
        self.interpret = pointwise(HEADS * (TRAITS + 2) + 4, 96, CONTEXT + 1)
        self.details = nn.ModuleList([Detail(fine, 6), Detail(middle, 4), Detail(coarse, 4)])
        self.gains = nn.ModuleList(nn.Conv2d(CONTEXT, width, 1) for width in (*WIDTHS, fine))
        self.brightness = nn.Conv2d(HEADS, coarse, 1, bias=False)
        self.down = nn.ModuleList(nn.Conv2d(a, b, 2, stride=2, bias=False) for a, b in [WIDTHS[:2], WIDTHS[1:]])
        self.up = nn.ModuleList([Up(fine, middle), Up(middle, coarse)])
        self.blocks = nn.ModuleList(map(Block, WIDTHS + WIDTHS[::-1], hidden))
        self.tail = nn.Conv2d(fine, 15, 3, padding=1, bias=False)
        for layer in (self.tail, self.brightness, self.interpret[2], *self.gains):
            layer.weight.data *= 0.1

    def _judge(self, evidence: Tensor, told: Tensor) -> tuple[Tensor, Tensor, Tensor]:
        """The noise level, what else is known of the noise, and the brightness at which each head found it."""
        weight, sums = evidence.split([HEADS, EVIDENCE - HEADS], 1)
        means = sums / (weight.repeat(1, TRAITS + 2, 1, 1) + 1e-20)
        levels, brightness, traits = means.split([HEADS, HEADS, HEADS * TRAITS], 1)
        sigma, blocks, colour = told.split(1, 1)
        blind, base = (sigma == 0).float(), levels.mean(1, keepdim=True)
        slopes = torch.tanh((brightness - brightness[:, :1]) / (8 * base.exp()))
        found = torch.cat([levels - base, 2 * slopes, traits, torch.log1p(4 * blocks / base.exp())], 1) * blind
        flags = torch.cat([1 - blind, (blocks > 0).float(), colour], 1) + torch.zeros_like(base)
        correction, context = self.interpret(torch.cat([found, flags], 1)).split([1, CONTEXT], 1)
        level = blind * (base + 4 * torch.tanh(correction / 4)).exp() + sigma * (1 + (3**0.5 - 1) * (1 - colour))
        return level, context, brightness

    def forward(self, image: Tensor, evidence: Tensor, told: Tensor) -> tuple[Tensor, ...]:
        level, context, brightness = self._judge(evidence, told)
        full = opponent(image)
        half = functional.avg_pool2d(full, 2)
        quarter = functional.avg_pool2d(half, 2)
        # Photon noise follows brightness, which is seen against that of the surveyed places.
        lighter = torch.tanh((functional.avg_pool2d(quarter[:, :1], 2) - brightness) / (16 * level))
        lighter = 4 / SATURATION * lighter * (told[:, :1] == 0)
        seen = [
            detail(picture) * spread(gain_over(gain, context, SATURATION * level), cell)
            for detail, gain, picture, cell in zip(self.details, self.gains, (full, half, quarter), (4, 2, 1))  # noqa: B905
        ]
        with torch.autocast("cpu", enabled=self.training and HALF_PRECISION):
            if self.training and HALF_PRECISION:
                seen = [features.bfloat16() for features in seen]
            fine, middle, coarse = (torch.tanh(features) for features in seen)
            fine = self.blocks[0](fine, context, 4)
            middle = self.blocks[1](self.down[0](fine) + middle, context, 2)
            coarse = self.blocks[2](self.down[1](middle) + coarse + self.brightness(lighter), context, 1)
            coarse = self.blocks[3](coarse, context, 1)
            middle = self.blocks[4](self.up[1](coarse) + middle, context, 2)
            fine = self.blocks[5](self.up[0](middle) + fine, context, 4)
            gain = spread(gain_over(self.gains[3], context, torch.full_like(level, 1 / SATURATION)), 4)
            change, spreads = self.tail(fine * gain).float().split([12, 3], 1)
        unit = spread(level, 4)
        noise = mixed(-OPPONENT.T, functional.pixel_shuffle(change * unit, 2))
        if torch.jit.is_tracing():  # the product needs no more
            return noise, unit * _positive(spreads[:, :1])
        return noise, unit * _positive(spreads), level


def _positive(spreads: Tensor) -> Tensor:
    return torch.exp(5 * torch.tanh(spreads / 5) - 1)
