"""Measure the spectrum of noise, and its level against brightness, in the flattest blocks.

Blocks are ranked by one half of their frequencies and measured in the other, so that the choice does not favour those
whose noise happens to be weak. Frequencies here are in 32nds of a cycle per pixel.
"""

from dataclasses import dataclass, replace

import numpy as np

from fairpd_cli._types import Array
from fairpd_cli.imaging.estimate.noise.blocks import Blocks, by_brightness, mean_in
from fairpd_cli.imaging.profile import FREQUENCIES, Component, rounded

_FLAT_SHARE, _FEWEST_FLAT = 0.15, 3
# Texture has about this many times as much power in the low band as in the middle one. Noise has 1 to 3 times.
_LOW, _MIDDLE, _TEXTURE_SLOPE = (2.5, 4.5), (4.5, 11), 8.0
# A group of blocks is believed if this share of its middle band is noise, and that is at most this many times the
# variance of the quieter groups. In a CT slice the body has 6 times the variance of the air.
_LEAST_NOISE, _WIDEST_RANGE = 0.6, 8.0
# The amplitude of noise rises by at most this factor from one stated frequency to the next lower, in luma and in colour
# differences. These are the greatest in the differences between real photographs and their means.
_STEEPEST = (1.25, 2.4)
# A bell-shaped spectrum may rise more: by this power of its rise one step further out.
_BELL_POWER = 0.7
# Less of a difference between the directions than this is chance.
_LEAST_STRETCH = 0.1
_TINY = 1e-14


@dataclass(frozen=True)
class HomogeneousPatches:
    """The flattest blocks of each group of brightness, in the units of `Blocks`."""

    blocks: Blocks
    brightness: Array
    counts: Array
    """How many blocks each group has, flat or not."""
    spectra: Array
    """The mean power, with the shape (component, group, frequency)."""
    noise: Array
    """The part of the first component's middle band that is not texture, for each group."""
    believed: Array
    shape: Array
    """The power over the believed groups, relative to the first component's middle band: (component, frequency)."""
    spread: float
    """How much more power the flatter blocks have than the very flattest. For noise alone it is 1."""
    crowd: float
    """The share of all blocks that have little more power than the flattest twelfth."""

    def quietest(self, share: float = 1 / 3) -> "HomogeneousPatches":
        """The same for only the groups that have the least noise, and this share of the blocks."""
        chosen = self.noise <= _quantile(self.noise, self.counts, share)
        shape = np.average(self.spectra[:, chosen], axis=1, weights=self.counts[chosen])
        return replace(self, shape=shape / (mean_in(shape[0], self.blocks.band(*_MIDDLE)) + _TINY), believed=chosen)

    def ratio(self, index: int, upper: tuple[float, float], lower: tuple[float, float]) -> float:
        """A component's amplitude in one band over that in another."""
        return self.amplitude(index, upper) / self.amplitude(index, lower)

    def amplitude(self, index: int, band: tuple[float, float]) -> float:
        """A component's amplitude in a band, relative to that of the first in the middle band."""
        return float(np.sqrt(mean_in(self.shape[index], self.blocks.band(*band)) + _TINY))


def flats(blocks: Blocks, energies: Array, means: Array) -> HomogeneousPatches:
    """Find the flat blocks by the first component of `energies`, which has the shape (component, block, frequency)."""
    ranked, even = blocks.band(2, 9), blocks.even
    halves = [mean_in(energies[0], ranked & half) for half in (even, ~even)]
    groups = by_brightness(means, blocks.overlap)
    spectra, brightness = np.empty((len(energies), len(groups), even.size)), np.empty(len(groups))
    for index, group in enumerate(groups):
        count = max(round(_FLAT_SHARE * len(group)), round(_FEWEST_FLAT * blocks.overlap))
        first, second = (group[np.argsort(half[group], kind="stable")[:count]] for half in halves)
        spectra[:, index] = np.where(even, energies[:, second].mean(axis=1), energies[:, first].mean(axis=1))
        brightness[index] = (means[first].mean() + means[second].mean()) / 2
    counts = np.array([len(group) for group in groups])
    low, middle = (mean_in(spectra[0], blocks.band(*band)) + _TINY for band in (_LOW, _MIDDLE))
    slopes = low / middle
    own = _quantile(slopes, counts, 0.25)
    texture = max(_TEXTURE_SLOPE, 2 * own)
    share = np.minimum((texture - slopes) / (texture - own), 1)
    believed = share >= min(_LEAST_NOISE, share.max())
    noise = middle * np.maximum(share, _LEAST_NOISE)
    believed &= noise <= _WIDEST_RANGE * _quantile(noise[believed], counts[believed], 0.25)
    weights = (counts * np.maximum(share, _LEAST_NOISE) ** 4)[believed]
    shape = np.average(spectra[:, believed] / middle[believed, None], axis=1, weights=weights)
    inside = np.concatenate([group for group, good in zip(groups, believed, strict=True) if good])
    expected = np.interp(means[inside], brightness[believed], noise[believed])
    spread = _spread(*(half[inside] / expected for half in halves))
    powers = mean_in(energies[0], blocks.band(*_MIDDLE))
    crowd = float(np.mean(powers < 1.5 * np.sort(powers)[len(powers) // 12]))
    return HomogeneousPatches(blocks, brightness, counts, spectra, noise, believed, shape, spread, crowd)


def _quantile(values: Array, weights: Array, share: float) -> float:
    order = np.argsort(values)
    return float(values[order][np.searchsorted(np.cumsum(weights[order]), share * weights.sum())])


def _spread(first: Array, second: Array) -> float:
    measured = second[np.argsort(first, kind="stable")] + first[np.argsort(second, kind="stable")]
    count = len(measured)
    return float(np.median(measured[count // 5 : count // 2 + 1]) / (np.median(measured[: count // 16 + 1]) + _TINY))


def component(found: HomogeneousPatches, index: int) -> Component:
    """One component's noise, on the picture's own scale."""
    blocks = found.blocks
    spectrum, stretch = _radial(blocks, found.shape[index], _STEEPEST[index > 0])
    frequencies = np.arange(16) / 32
    total = float(Component((), (), tuple(spectrum), stretch).power(frequencies, frequencies).mean())
    brightness = blocks.low + blocks.span * found.brightness[found.believed]
    level = blocks.span * np.sqrt(total * found.noise[found.believed])
    return Component(rounded(brightness, 7), rounded(level), rounded(spectrum / np.sqrt(total), 3), stretch)


def _radial(blocks: Blocks, power: Array, steepest: float) -> tuple[Array, tuple[float, ...]]:
    """The amplitude and the stretch at `FREQUENCIES`."""
    down, across = blocks.frequencies[:, 1:] ** 2
    nearest = np.abs(np.sqrt(down + across)[:, None] / 32 - FREQUENCIES).argmin(axis=1)
    direction, logarithm = (down - across) / (down + across), np.log(power[1:] + _TINY) / 2
    spectrum, stretch = np.empty(len(FREQUENCIES)), np.zeros(len(FREQUENCIES))
    for knot in range(len(FREQUENCIES)):
        ring = nearest == knot
        if knot > 1:
            stretch[knot] = direction[ring] @ logarithm[ring] / max(direction[ring] @ direction[ring], 1)
        spectrum[knot] = np.sqrt(np.mean(np.exp(2 * (logarithm[ring] - stretch[knot] * direction[ring]))))
    # The lowest frequencies hold the picture even where it is flat, so there the spectrum only goes on as it came.
    spectrum[1] = min(spectrum[1], spectrum[2] * max(steepest, (spectrum[2] / spectrum[3]) ** _BELL_POWER))
    spectrum[0] = min(spectrum[0], spectrum[1] * max(spectrum[1] / spectrum[2], 1))
    return spectrum, rounded(np.round(stretch, 2)) if abs(stretch[2:].mean()) > _LEAST_STRETCH else ()
