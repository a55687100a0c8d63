"""What a sample of blocks tells of a series' noise: its spectrum in space, and its level.

Both are read from the components under the edge, which hold nothing that the frames share. So texture, which fools an
estimate from one picture, has no say.
"""

import math
from functools import reduce
from typing import NamedTuple

import numpy as np

from fairpd_cli._types import Array
from fairpd_cli.imaging.estimate.noise.white import estimate_sigma
from fairpd_cli.imaging.priors.lowrank.blocks import Blocks
from fairpd_cli.imaging.priors.lowrank.components import Components, decompose
from fairpd_cli.imaging.profile import Profile

# At most so many blocks, frames and values are read. They give the spectrum to a few per cent.
_SAMPLE, _FRAMES, _VALUES = 160, 32, 1 << 19
_FEWEST = 8
# The spectrum is read from this share of the components, in this share of the blocks. Halving either changes little.
_WEAKEST, _PLAINEST = 1 / 8, 1 / 4
# Whitening reveals more of the noise, so the spectrum is refined until its power varies by under the last factor.
_ROUNDS, _WHITE = 6, 1.25
# A block's cosines leak about this much into frequencies that hold no noise at all.
_LEAST_POWER = 0.03
# Where the scene hides the noise, that is taken to have at most this many times the variance seen elsewhere.
_MOST_IF_STILL, _MOST_IF_MOVING = 1.5, 1.2


class Survey(NamedTuple):
    """The noise of a series, as far as it is the same all over."""

    power: Array
    """At each of a block's frequencies, with a mean of 1."""
    most: float
    """The largest variance to believe of a block whose noise is not clear of the scene."""
    still: bool

    def variances(self, parts: Components, blocks: Blocks) -> Array:
        """The variance of the noise in each block, from its whitened components."""
        variances, clear = _noise_of(parts, blocks)
        return np.where(clear & self.still, variances, np.minimum(variances, self.most))


def survey(series: Array, live: Array, blocks: Blocks, still: bool, single: Profile | None) -> Survey:
    """Measure the noise on the `live` pixels.

    In a scene that moves, only what `single` frames show is believed: correlated noise, or else white.
    """
    power = np.ones(blocks.pixels - 1)
    if not still and single:
        power = np.maximum(single.block_power(0, blocks.sides).ravel()[1:], _LEAST_POWER**2)
        return Survey(power / power.mean(), _MOST_IF_MOVING * single.sigma**2, still)
    if not still:
        return Survey(power, _MOST_IF_MOVING * estimate_sigma(series, ~live[None]) ** 2, still)
    spectra = _sample(series, live, blocks)[1]
    if len(spectra) < _FEWEST:
        return Survey(power, math.inf, still)
    axes, parts = [np.ones(side) for side in blocks.sides], _whitened(spectra, power)
    for _ in range(_ROUNDS):
        slopes = _marginals(parts, blocks)
        if max(slope.max() / slope.min() for slope in slopes) < _WHITE:
            break
        axes = [np.maximum(old * new / np.mean(old * new), _LEAST_POWER) for old, new in zip(axes, slopes, strict=True)]
        power = reduce(np.multiply.outer, axes).ravel()[1:]
        power /= power.mean()
        parts = _whitened(spectra, power)
    variances, clear = _noise_of(parts, blocks)
    typical = np.median(variances[clear]) if clear.sum() >= _FEWEST else np.quantile(variances, 0.25)
    return Survey(power, _MOST_IF_STILL * float(typical), still)


def levels(series: Array, live: Array, blocks: Blocks) -> tuple[Array, Array]:
    """The means of some blocks that hold noise, and its variance in each."""
    means, spectra = _sample(series, live, blocks)
    if len(means) < _FEWEST:
        return means[:0], means[:0]
    variances = _noise_of(_whitened(spectra, np.ones(1)), blocks)[0]
    return means[variances > 0], variances[variances > 0]


def _sample(series: Array, live: Array, blocks: Blocks) -> tuple[Array, Array]:
    """The means and the spectra of some blocks whose pixels are all live."""
    corners = blocks.corners[np.random.default_rng(0).permutation(len(blocks.corners))[: 8 * _SAMPLE]]
    corners = corners[blocks.cut(live[None], corners).all(axis=(1, 2))]
    corners = corners[: min(_SAMPLE, _VALUES // (min(len(series), _FRAMES) * blocks.pixels))]
    first = max(len(series) - _FRAMES, 0) // 2
    values = blocks.cut(series[first : first + _FRAMES], corners)
    return values.mean(axis=(1, 2), dtype=np.float64), values @ blocks.cosines.T.astype(values.dtype)


def _whitened(spectra: Array, power: Array) -> Components:
    return decompose(spectra / np.sqrt(power).astype(spectra.dtype), np.full(len(spectra), spectra.shape[2]))


def _noise_of(parts: Components, blocks: Blocks) -> tuple[Array, Array]:
    """Each block's noise variance, and whether it is clear of the scene.

    A scene that changes too fast leaves some of itself under the edge, but little of that at the finer frequencies.
    """
    energy = _residual(parts) + 1e-100
    coarse, fine = energy[:, ~blocks.fine].mean(axis=1), energy[:, blocks.fine].mean(axis=1)
    chance = np.sqrt(8 / (parts.is_noise.sum(axis=1) * blocks.pixels))  # The standard error of coarse/fine.
    share = np.minimum(2 * fine / (coarse + fine) * (1 + chance / 2), 1)
    return parts.variance * share, coarse <= fine * (1 + 3 * chance)


def _residual(parts: Components) -> Array:
    """The energy under the edge at each frequency of each block."""
    return np.asarray((parts.is_noise[:, None].astype(parts.images.dtype) @ np.square(parts.images))[:, 0], np.float64)


def _marginals(parts: Components, blocks: Blocks) -> list[Array]:
    """The relative power of the noise along each axis.

    It is a median over blocks of a mean over the other axes, where most frequencies are fine: the scene hardly enters.
    """
    inverses = np.where(parts.is_noise, 0, 1 / np.maximum(parts.energies, 1e-100))
    # Where the signal is strong at one frequency, its time course takes that frequency's noise with it.
    room = np.maximum(1 - (inverses[:, None] @ np.square(parts.images))[:, 0], 0.01)
    # Only the weakest components of the plainer blocks are read: whitening the others would make signal pass for noise.
    weakest, plain = -max(int(_WEAKEST * inverses.shape[1]), 1), parts.rank <= np.quantile(parts.rank, _PLAINEST)
    energy = np.square(parts.images[:, weakest:]).mean(axis=1)
    energy, room = (np.pad(one[plain], ((0, 0), (1, 0))).reshape(-1, *blocks.sides) for one in (energy, room))
    slopes = []
    for others in (2, 3), (1, 3), (1, 2):
        along = energy.sum(axis=others) / np.maximum(room.sum(axis=others), 0.01) + 1e-100
        slopes.append(np.median(along / np.exp(np.log(along).mean(axis=1, keepdims=True)), axis=0))
    return slopes
