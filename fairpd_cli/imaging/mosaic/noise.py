"""A sensor's noise level function, whose variance is a straight line in the light, and what makes that noise even."""

from typing import NamedTuple

import numpy as np
from scipy import fft, optimize

from fairpd_cli._types import Array

_SIDE, _MOST_BLOCKS = 8, 40_000
_BINS, _LEAST_IN_BIN, _FLATTEST = 12, 40, 0.15
# With no photon noise to follow, the root still spaces shades as the eye does. At the upper end it is all but straight.
_OFFSETS = (0.002, 10.0)


class Sensor(NamedTuple):
    """On a scale from black at 0 to saturation at 1, light u has the variance `gain` · u + `read`."""

    gain: float
    read: float

    @property
    def offset(self) -> float:
        """That of the generalised Anscombe transform (Murtagh, Starck and Bijaoui 1995)."""
        return float(np.clip(self.read / self.gain + 3 / 8 * self.gain if self.gain else np.inf, *_OFFSETS))

    @property
    def level(self) -> float:
        """The deviation of the noise after `stabilised`."""
        return max(self.gain, self.read / self.offset) ** 0.5 / 2 / self._span

    @property
    def _span(self) -> float:
        return float((1 + self.offset) ** 0.5 - self.offset**0.5)

    def stabilised(self, light: Array) -> Array:
        """Values from about 0 to 1 whose noise has one level."""
        return np.asarray((np.sqrt(np.maximum(light + self.offset, 0)) - self.offset**0.5) / self._span)

    def light(self, mean: Array) -> Array:
        """The light whose stabilised values have this mean. The root lowered it by their variance."""
        return np.asarray(
            np.square(mean * self._span + self.offset**0.5) + (self.level * self._span) ** 2 - self.offset
        )


def measure(light: Array, period: tuple[int, ...]) -> Sensor:
    """From the flattest blocks at each brightness (Ponomarenko et al. 2007; Colom and Buades 2013).

    In a mosaic's spectrum, brightness lies around zero and colour around the pattern's own frequencies. The DCT
    coefficients between them measure the noise, and the others say which blocks are flat, so that choice adds no bias.
    """
    sides = tuple(side * -(-_SIDE // side) for side in period)
    if any(size < side for size, side in zip(light.shape, sides, strict=True)):
        return Sensor(0.0, 0.0)
    rows, columns = (side * max(1, round((light.size / _MOST_BLOCKS) ** 0.5 / side)) for side in period)
    blocks = np.lib.stride_tricks.sliding_window_view(light, sides)[::rows, ::columns].reshape(-1, *sides)
    power = _power(blocks, period)
    usable = (blocks.max(axis=(1, 2)) < 1) & (power.sum(axis=1) > 0)  # Neither saturated nor filled in.
    if not usable.any():
        return Sensor(0.0, 0.0)
    means, power = blocks[usable].mean(axis=(1, 2)), power[usable]
    of_white = _power(np.eye(blocks[0].size).reshape(-1, *sides), period).sum(axis=0)
    power = power[:, of_white > 1 / 2] / of_white[of_white > 1 / 2]
    quiet, loud = np.split(np.argsort(power.mean(axis=0)), [power.shape[1] // 3])
    noise, texture, points = power[:, quiet].mean(axis=1), power[:, loud].mean(axis=1), []
    for members in np.array_split(np.argsort(means), np.clip(len(means) // _LEAST_IN_BIN, 1, _BINS)):
        flat = members[np.argsort(texture[members])[: int(np.ceil(_FLATTEST * len(members)))]]
        points.append((max(means[flat].mean(), 0), noise[flat].mean() + 1e-20, texture[flat].mean() + 1e-20))
    brightness, variance, low = np.transpose(points)
    # Errors count in proportion, and less where even the flattest blocks have texture, which adds to their variance.
    weights = np.minimum(variance / low, 1) ** 2 / variance
    design = np.column_stack([brightness, np.ones_like(brightness)]) * weights[:, None]
    return Sensor(*map(float, optimize.nnls(design, variance * weights)[0]))


def _power(blocks: Array, period: tuple[int, ...]) -> Array:
    """The squared DCT coefficients of each block, once each place in the pattern has lost its mean."""
    cells = blocks.reshape(len(blocks), -1, period[0], blocks.shape[2] // period[1], period[1])
    varying = (cells - cells.mean(axis=(1, 3), keepdims=True)).reshape(blocks.shape)
    return np.square(fft.dctn(varying, axes=(1, 2), norm="ortho")).reshape(len(blocks), -1)
