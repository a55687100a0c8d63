"""The network that finds the blur of a window, in turns: a small U-Net over lags, not over pixels.

It learns from a pool of exposures that it is part-way through, so that it meets its own mistakes and those of a
window's neighbours. Its kernel is held to the true one, and to the picture that a Wiener filter makes with it.
"""

from functools import cache
from itertools import pairwise
from typing import Any

import numpy as np
import torch
from numpy.random import Generator
from scipy import fft, ndimage
from torch import Tensor, nn
from torch.nn import functional

from fairpd_cli.imaging.estimate.blur import lags
from fairpd_cli.imaging.estimate.blur.edgetaper import laplacian
from fairpd_cli.imaging.estimate.blur.lags import SIDE, TAPS
from training.detector import Block
from training.pictures import Patch, Pictures

WIDTHS, BATCH, POOL = (48, 64, 96), 16, 96
CANVAS, SCORED = 160, 80  # the sides of what is deblurred, and of the part that is scored
RIVALS = 2  # of a batch get a kernel that is not the network's own, and only learn to judge it
_RIM = np.minimum(np.minimum(np.arange(CANVAS), np.arange(CANVAS)[::-1]) / 24 - 0.6, 1).clip(0).astype(np.float32)
_MIDDLE = slice((CANVAS - SCORED) // 2, (CANVAS + SCORED) // 2)


class Finder(nn.Module):
    """Its verdicts are the fields of `fairpd_cli.imaging.estimate.blur.finder.Verdicts`."""

    kind, steps, steady, outputs = "finder", 6_200, 0.4, ("kernel", "verdicts")
    inputs = {"near": (1, 5, TAPS, TAPS), "wide": (1, 4, 2 * TAPS, 2 * TAPS), "levels": (1, 5, 1, 1)}  # noqa: RUF012

    def __init__(self) -> None:
        super().__init__()
        pairs = list(pairwise(WIDTHS))
        self.head, self.levels = nn.Conv2d(84, WIDTHS[0], 1), nn.Conv2d(5, WIDTHS[0], 1)
        away = torch.stack(torch.meshgrid(*[torch.linspace(-1, 1, TAPS // 2)] * 2, indexing="ij"))
        away = torch.cat([away, away.norm(dim=0, keepdim=True), (-6 * away.norm(dim=0, keepdim=True)).exp()])
        self.places = nn.Parameter(torch.einsum("ck,kij->cij", 0.3 * torch.randn(WIDTHS[0], 4), away))
        self.first = nn.Conv2d(WIDTHS[0], WIDTHS[0], 3, padding=1)
        self.downs = nn.ModuleList(nn.Conv2d(fine, coarse, 2, stride=2) for fine, coarse in pairs)
        self.encoders = nn.ModuleList(Block(width) for width in WIDTHS[1:])
        self.gather, self.spread = nn.Conv2d(3 * WIDTHS[-1], 128, 1), nn.Conv2d(128, WIDTHS[-1], 1)
        self.ups = nn.ModuleList(nn.Conv2d(coarse, fine, 1) for fine, coarse in pairs)
        self.decoders = nn.ModuleList(Block(width) for width in WIDTHS[:-1])
        self.tail = nn.Conv2d(WIDTHS[0], 4, 1)
        self.ponder, self.judge = nn.Conv2d(128, 128, 1), nn.Conv2d(128, 6, 1)
        self.start = nn.Parameter(-4 * functional.interpolate(away[None, 2:3], scale_factor=2.0)[0, 0])

    def forward(self, near: Tensor, wide: Tensor, levels: Tensor) -> tuple[Tensor, Tensor]:
        """The logarithm of the kernel, and the verdicts."""
        folded = torch.cat([functional.pixel_unshuffle(near, 2), functional.pixel_unshuffle(wide, 4)], 1)
        with torch.autocast("cpu", torch.bfloat16, enabled=self.training):
            features = self.head(folded.contiguous(memory_format=torch.channels_last))
            features, skipped = features + self.levels(levels) + self.places.to(features.dtype), []
            features = features + self.first(features.relu())
            for down, encoder in zip(self.downs, self.encoders, strict=True):
                skipped.append(features)
                features = encoder(down(features.relu()))
            pooled = [part.mean((2, 3), True) for part in (features.relu(), features[:, :, 2:4, 2:4])]
            whole = self.gather(torch.cat([*pooled, features.amax((2, 3), True)], 1)).relu()
            features = features + self.spread(whole)
            for up, decoder in zip(self.ups[::-1], self.decoders[::-1], strict=True):
                features = decoder(skipped.pop() + functional.interpolate(up(features.relu()), scale_factor=2.0))
        verdicts = self.judge(self.ponder(whole.float()).relu()).flatten(1)
        odds = functional.pixel_shuffle(self.tail(features.float()), 2)[:, 0] + self.start
        odds = odds + 4 * verdicts[:, 5, None, None] * torch.from_numpy(lags.points(1))
        return odds.flatten(1).log_softmax(1).reshape(-1, TAPS, TAPS), verdicts[:, :5]

    def loss(self, pictures: Pictures, random: Generator) -> Tensor:
        pool = _pool(pictures)
        shots = [pool[index] for index in random.choice(POOL, BATCH, replace=False)]
        cells = [shot.waiting[-1] for shot in shots]

        def gathered(part: Any) -> Any:
            return np.stack([part(shot)[cell] for shot, cell in zip(shots, cells, strict=True)])

        windows = lags.Windows(*(gathered(lambda shot, n=n: shot.windows[n]) for n in range(3)))
        others = lags.Around(*(gathered(lambda shot, n=n: shot.others[n]) for n in range(3)))
        given, truth = gathered(lambda shot: shot.kernels), gathered(lambda shot: shot.truth)
        given[:RIVALS] = [_rival(kernel, random) for kernel in truth[:RIVALS]]
        logs, verdicts = self(
            **{name: torch.from_numpy(x) for name, x in lags.evidence(windows, given, others).items()}
        )
        gain, given_gain, sureness, size, smoothing = verdicts.T
        kernels, true = logs.exp(), torch.from_numpy(truth)
        scoring = [torch.from_numpy(gathered(lambda shot, n=n: shot.scoring[n])) for n in range(3)]
        gains = _gains(kernels, 0.02 * (2 * smoothing.tanh()).exp(), *scoring)
        with torch.no_grad():
            before = torch.from_numpy(gathered(lambda shot: shot.gains))
            rivals = torch.from_numpy(given[:RIVALS]), 0.02 * (2 * smoothing[:RIVALS].tanh()).exp()
            before[:RIVALS] = _gains(*rivals, *(part[:RIVALS] for part in scoring))
            soft = functional.avg_pool2d(torch.stack([kernels, true]), 2, 1).flatten(2)
            likeness = functional.cosine_similarity(*soft, dim=1)
        fitted = 0.4 * (true * ((true + 1e-9).log() - logs)).sum((1, 2)) - gains + (-gains).relu()
        sizes = torch.from_numpy(gathered(lambda shot: shot.sizes))
        judged = (gain - gains.detach()).square() + 4 * (sureness - likeness).square() + 0.5 * (size - sizes).abs()
        for row in range(RIVALS, BATCH):
            found = kernels[row].detach().numpy(), gains[row].item(), sureness[row].item()
            if not shots[row].advance(*found):
                pool[pool.index(shots[row])] = _Shot(pictures, random)
        return (fitted + 0.5 * judged)[RIVALS:].mean() + 0.5 * (given_gain - before).square().mean()


def _gains(kernels: Tensor, smoothing: Tensor, spectra: Tensor, sharp: Tensor, errors: Tensor) -> Tensor:
    """The logarithm of the factor by which a Wiener filter cuts the squared error. A point changes nothing."""
    placed = functional.pad(kernels, (0, CANVAS - TAPS) * 2).roll((-TAPS // 2,) * 2, (1, 2))
    before, floor, least = errors.T
    blur, penalty = (
        torch.fft.rfft2(placed),
        (smoothing + least)[:, None, None] * torch.from_numpy(laplacian((CANVAS, CANVAS))),
    )
    factor = (1 + penalty) / (blur.real.square() + blur.imag.square() + penalty + 1e-8)
    restored = torch.fft.irfft2(spectra * blur.conj() * factor)[:, _MIDDLE, _MIDDLE]
    return ((before + floor) / ((restored - sharp).square().mean((1, 2)) + floor)).log()


def _scoring(seen: Patch, sharp: Patch, kernels: Patch, noise: float) -> tuple[Patch, Patch, Patch]:
    """What `_gains` needs. The real solver removes noise, so here noise only sets the least smoothing.

    Towards its rim a window gives way to the periodic blur of its truth, so that the rim does not ring.
    """
    mean, rim = sharp.mean(axis=(1, 2), keepdims=True), np.outer(_RIM, _RIM)
    seen, sharp = seen - mean, sharp - mean
    blur = lags.transfers(kernels, CANVAS)
    spectra = blur * fft.rfft2(sharp) + fft.rfft2((seen - fft.irfft2(blur * fft.rfft2(sharp))) * rim)
    seen, sharp = seen[:, _MIDDLE, _MIDDLE], sharp[:, _MIDDLE, _MIDDLE]
    before, steps = (
        np.square(part).mean(axis=(1, 2)) for part in (seen - sharp, np.diff(sharp) + np.diff(sharp, axis=1).mT)
    )
    floor = 0.004**2 + 0.002 * sharp.var(axis=(1, 2)) + 0.05 * before + noise / 4
    return spectra, sharp, np.column_stack([before, floor, (noise / (steps + 1e-6)).clip(0, 1)])


def _rival(kernel: Patch, random: Generator) -> Patch:
    """The true kernel, or one that is turned, stretched or mirrored."""
    doubt = random.choice([0, 0.05, 0.15, 0.5])
    matrix = (np.eye(2) + random.normal(0, doubt, (2, 2))) * random.choice([1, 1, 1, -1])
    rival = ndimage.affine_transform(kernel, matrix, TAPS // 2 - matrix @ [TAPS // 2, TAPS // 2], order=1) + 1e-12
    return rival / rival.sum()


class _Shot:
    """An exposure, cut into windows that take their turns together."""

    def __init__(self, pictures: Pictures, random: Generator) -> None:
        from training.exposures import MARGIN, REACH, exposure

        count, stride = random.choice([1, 2, 3], p=[0.15, 0.5, 0.35]), random.integers(56, 100)
        self.cells, self._turns = np.array(list(np.ndindex(count, count))), random.integers(2, 6)
        made = exposure(pictures, random, CANVAS + (count - 1) * stride)
        seen, noiseless, sharp, cover = (
            np.lib.stride_tricks.sliding_window_view(part, (CANVAS, CANVAS))[tuple(stride * self.cells.T)]
            for part in (made.seen, made.noiseless, made.sharp, made.cover)
        )
        rim = (CANVAS - SIDE) // 2
        self.windows = lags.described(seen[:, rim:-rim, rim:-rim], np.ones((1, SIDE, SIDE), bool))
        layers = (cover[:, _MIDDLE, _MIDDLE].mean(axis=(1, 2)) > 0.5).astype(int)
        middles = stride * self.cells + CANVAS // 2 + MARGIN
        whole = np.array([made.blurs[layer].at(*middle) for layer, middle in zip(layers, middles, strict=True)])
        away = np.square(np.indices(whole.shape[1:]) - REACH).sum(axis=0)
        self.sizes = np.log(1 + np.sqrt((whole * away).sum(axis=(1, 2)))).astype(np.float32)
        kept = slice(REACH - TAPS // 2, REACH + TAPS // 2)
        self.truth = whole[:, kept, kept] + 1e-12
        self.truth /= self.truth.sum(axis=(1, 2), keepdims=True)
        self.scoring = _scoring(noiseless, sharp, self.truth, float(np.var(made.seen - made.noiseless)))
        self.kernels, (self.gains, self._sureness) = lags.points(count**2), np.zeros((2, count**2), np.float32)
        self._begin()

    def _begin(self) -> None:
        self.waiting = list(range(len(self.cells)))
        self.others = lags.around(self.cells, self.windows, self.kernels, self._sureness)

    def advance(self, kernel: Patch, gain: float, sureness: float) -> bool:
        """Keep what was found for the next window that waits. Returns whether any turn is left."""
        cell = self.waiting.pop()
        self.kernels[cell], self.gains[cell], self._sureness[cell] = kernel, gain, sureness
        if not self.waiting:
            self._turns -= 1
            self._begin()
        return bool(self._turns)


@cache
def _pool(pictures: Pictures) -> list[_Shot]:
    random = np.random.default_rng(torch.initial_seed())
    return [_Shot(pictures, random) for _ in range(POOL)]
