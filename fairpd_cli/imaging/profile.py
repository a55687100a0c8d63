"""The noise profile: how strong the noise is at each brightness and frequency, and how the channels share it.

The variance of a DCT coefficient is (the variance at its block's brightness) · (the spectrum at its frequency).
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from fairpd_cli._types import Array

KINDS = ("white", "camera", "photon", "speckle", "impulse")

FREQUENCIES = tuple(index / 32 for index in (1.5, 3.5, 5.5, 7.5, 9.5, 11.5, 13.5, 16, 19))
"""Where a spectrum is stated, in cycles per pixel."""

OPPONENT = np.array([[1, 1, 1], [1, 0, -1], [1, -2, 1]]) / np.sqrt([[3], [2], [6]])
"""The rotation of red, green and blue into luma and two colour differences."""

# Correlation between slices is taken to fall off like a bell, and to leave this share of the power at any frequency.
_LEAST_DEPTH_POWER = 0.05


@dataclass(frozen=True)
class Component:
    """The noise of one channel, or of one opponent colour."""

    brightness: tuple[float, ...]
    """Rising values on the working scale."""
    level: tuple[float, ...]
    """The standard deviation at each of them. The variance is linear in between."""
    spectrum: tuple[float, ...] = ()
    """The amplitude at `FREQUENCIES`, relative to white noise of the same level. Empty for white noise."""
    stretch: tuple[float, ...] = ()
    """The logarithm of how much stronger it is there for waves that run down the picture than on average."""

    def power(self, rows: Array, columns: Array) -> Array:
        """The relative power on the grid of these frequencies, in cycles per pixel."""
        down, across = np.square(rows)[:, None], np.square(columns)[None, :]
        if not self.spectrum:
            return np.ones((len(rows), len(columns)))
        radius = np.sqrt(down + across)
        logarithm = np.interp(radius, FREQUENCIES, np.log(self.spectrum))
        if self.stretch:
            logarithm += np.interp(radius, FREQUENCIES, self.stretch) * (down - across) / np.maximum(radius**2, 1e-12)
        return np.asarray(np.exp(2 * logarithm))


@dataclass(frozen=True)
class Profile:
    """The noise of one picture."""

    kind: str
    """One of `KINDS`. `camera` is any noise that is smoothed over neighbours, or whose level follows no simple law."""
    sigma: float
    """The root mean square of the noise over the picture, on the working scale."""
    components: tuple[Component, ...]
    """One for each channel or opponent colour, or one for all."""
    opponent: bool = False
    """Whether the components are those of `OPPONENT`. Their brightness is then the mean of the channels."""
    even: bool = False
    """Whether this white noise is Gaussian and the same everywhere, and the estimator is to be told its level."""
    depth_correlation: float = 0.0
    """Between neighbouring slices of a volume."""
    gain: float | None = None
    """The value of one photon. The variance is gain · (value − offset) + read_noise²."""
    offset: float | None = None
    read_noise: float | None = None
    """One picture cannot tell an offset from read noise, so at most one of the two is measured as other than 0."""
    looks: float | None = None
    """For speckle, the squared brightness over the variance."""
    share: float | None = None
    """For impulses, the share of values that stand out. `sigma` is then that of the others."""
    least: float = 0.0
    """Nearly the least value of the picture, if it has photon noise or negative values."""
    doubtful: bool = False
    detail: float = 0.5
    soft: bool = False
    """These three are no longer measured or used. Stored profiles may have them."""

    @classmethod
    def white(cls, sigma: float) -> Profile:
        """White noise of one level, independent between channels."""
        return cls("white", sigma, (Component((0.0,), (sigma,)),))

    @property
    def is_correlated(self) -> bool:
        """Whether neighbouring pixels share noise."""
        return any(component.spectrum for component in self.components)

    @property
    def is_colour_camera(self) -> bool:
        """Whether it is correlated noise in three colours, as a camera's processing leaves it."""
        return self.kind == "camera" and self.opponent and any(self.components[1].level)

    def component(self, index: int) -> Component:
        """That of a channel or an opponent colour."""
        return self.components[index if len(self.components) > 1 else 0]

    def variance(self, index: int, brightness: Array, unit: float = 1.0) -> Array:
        """A component's variance at each brightness, with both in multiples of `unit`."""
        component = self.component(index)
        knots, variances = np.divide(component.brightness, unit), np.square(np.divide(component.level, unit))
        result = np.interp(brightness, knots, variances)
        if self.kind in ("photon", "speckle") and len(knots) > 1 and knots[-1] > knots[-2]:
            # A law holds past the brightest part that was measured.
            slope = max(variances[-1] - variances[-2], 0) / (knots[-1] - knots[-2])
            result += slope * np.maximum(brightness - knots[-1], 0)
        return np.asarray(result)

    def block_power(self, index: int, shape: Sequence[int]) -> Array:
        """A component's relative power in the DCT of a (depth, row, column) block."""
        depth, rows, columns = (np.arange(size) / (2 * size) for size in shape)
        along = np.ones(1)
        if len(depth) > 1:
            lags = np.arange(1, 6)[:, None]
            along = 1 + 2 * (self.depth_correlation ** (lags**2) * np.cos(2 * math.pi * lags * depth)).sum(axis=0)
            along = np.maximum(along, _LEAST_DEPTH_POWER)
            along /= along.mean()
        return np.asarray(along[:, None, None] * self.component(index).power(rows, columns))

    def neighbour_correlation(self, index: int = 0) -> float:
        """The correlation of a component between pixels that touch, as a mean over both directions."""
        frequencies = (np.arange(32) + 0.5) / 64
        power, wave = self.component(index).power(frequencies, frequencies), np.cos(2 * math.pi * frequencies)
        return float((power * np.add.outer(wave, wave)).sum() / (2 * power.sum()))


def effective_sigma(profile: Profile, psf: Array | None = None) -> float:
    """The level of white noise that disturbs a restoration as much as this noise does. For white noise it is `sigma`.

    A variation acts on gradients, and only on those that the (depth, row, column) PSF lets through. So the noise's
    power is averaged with the weight |gradient|² · |PSF|².
    """
    if not profile.is_correlated or not profile.sigma:
        return profile.sigma
    kernel = np.ones((1, 1)) if psf is None else psf.sum(axis=0)
    sizes = [max(64, 2 * size) for size in kernel.shape]
    rows, columns = (np.abs(np.fft.fftfreq(size)) for size in sizes)
    weights = np.abs(np.fft.fft2(kernel, sizes)) ** 2
    weights *= np.add.outer(np.sin(math.pi * rows) ** 2, np.sin(math.pi * columns) ** 2)
    shares = [np.mean(np.square(np.divide(part.level, profile.sigma))) for part in profile.components]
    power = np.average([part.power(rows, columns) for part in profile.components], axis=0, weights=shares)
    return profile.sigma * math.sqrt(np.average(power, weights=weights))


def rounded(values: Array | Sequence[float], digits: int = 4) -> tuple[float, ...]:
    """Short numbers, so that a profile reads well in a config, and is the same when read back."""
    return tuple(float(f"{value:.{digits}g}") for value in values)
