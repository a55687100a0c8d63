"""The even light behind stars and beads. No part of such a scene is darker, so a deblurring need not be either."""

import math

import numpy as np
from scipy import ndimage

from fairpd_cli._types import Array

# The background bends only over this many cells, each of which is as large as the PSF.
_SMOOTH = 8.0
# A cell holds a source if it is this many deviations above the background. The fit is repeated without those.
_SOURCE, _ROUNDS = 2.0, 8
# Pure noise leaves one cell in a thousand under −3.1 deviations. Half as much again allows for the fit's own error.
_TAIL, _DEEPEST = 1e-3, 1.5 * 3.1
_FEWEST_CELLS, _LEAST_EMPTY = 16, 1 / 5


def has_background(image: Array, mask: Array | None, psf: Array) -> bool:
    """Whether each channel is sources on a smooth background: much of it is empty, and only noise lies under that."""
    for cells in _channels(image, mask, psf):
        if np.count_nonzero(cells.known) < _FEWEST_CELLS:
            return False
        level, empty = cells.fit()
        excess, noise = (cells.means - level)[cells.known], cells.noise(empty)
        is_floor = np.quantile(excess, _TAIL) >= -_DEEPEST * noise
        if not (is_floor and empty.sum() >= _LEAST_EMPTY * excess.size and excess.max() > 2 * _DEEPEST * noise):
            return False
    return True


def background(image: Array, mask: Array | None, psf: Array) -> Array:
    """That of a (channel, depth, row, column) image, at each of its values."""
    return np.array([cells.at_pixels(cells.fit()[0]) for cells in _channels(image, mask, psf)], image.dtype)


def shared_out(residual: Array, light: Array, psf: Array) -> Array:
    """The residual, given to the sources near it in proportion to their `light`. Adding that restores their flux.

    A prior takes flux from a source, and a lower bound adds the bright half of the noise to it. What the bound adds
    to the empty sky is taken off evenly.
    """
    box = [1, *(2 * side + 1 for side in _sides(psf))]
    light = light.astype(np.float64) + (residual.std() * np.linalg.norm(psf) or 1.0)
    even = float(np.median(ndimage.uniform_filter(residual, box)))
    shares = (residual - even) / ndimage.uniform_filter(light, box)
    return np.asarray(even + light * ndimage.uniform_filter(shares, box), residual.dtype)


def _sides(psf: Array) -> list[int]:
    """Along each axis, the length of the even blur that averages as much noise as the PSF does."""
    lights = [np.abs(psf).sum(axis=others) for others in ((1, 2), (0, 2), (0, 1))]
    return [round(light.sum() ** 2 / (light @ light)) for light in lights]


def _channels(image: Array, mask: Array | None, psf: Array) -> list["_Cells"]:
    sides = list(map(min, _sides(psf), image.shape[1:]))
    masks = np.broadcast_to(False if mask is None else mask, image.shape)
    return [_Cells(channel, missing, sides) for channel, missing in zip(image, masks, strict=True)]


class _Cells:
    """One channel as the means of blocks."""

    def __init__(self, values: Array, missing: Array, sides: list[int]) -> None:
        self._shape, self._sides = values.shape, sides
        split = [size for n, side in zip(values.shape, sides, strict=True) for size in (n // side, side)]
        whole = tuple(slice(n - n % side) for n, side in zip(values.shape, sides, strict=True))
        self._blocks = values[whole].reshape(split)
        self.means = self._blocks.mean(axis=(1, 3, 5), dtype=np.float64)
        self.known = ~missing[whole].reshape(split).any(axis=(1, 3, 5))

    def noise(self, among: Array) -> float:
        """The standard deviation of a cell's mean, from the differences between neighbours within these cells."""
        inside = np.moveaxis(self._blocks, (1, 3, 5), (3, 4, 5))[among].reshape(-1, math.prod(self._sides))
        steps = np.diff(inside if inside.shape[1] > 1 else inside.T).astype(np.float64)
        # Of the cells' own variances, the median ignores sources, and unlike that of single steps it suits few photons.
        variance = float(np.median(np.mean(steps**2, axis=1))) / 2 if steps.size else 0.0
        rounding = np.finfo(self._blocks.dtype).eps * np.abs(self.means).max()
        return max(math.sqrt(variance / inside.shape[1]), float(rounding))

    def fit(self) -> tuple[Array, Array]:
        """The background of each cell, and which cells hold nothing else."""
        if not self.known.any():
            return np.zeros_like(self.means), np.asarray(self.known)
        empty = self.known & (self.means <= np.median(self.means[self.known]))
        noise = self.noise(empty)
        for _ in range(_ROUNDS):
            level = _local_planes(self.means, empty)
            empty = self.known & (self.means <= level + _SOURCE * noise)
        return level, empty

    def at_pixels(self, level: Array) -> Array:
        """Interpolated linearly between the cells' middles, and on past the outer ones."""
        for axis, (n, side) in enumerate(zip(self._shape, self._sides, strict=True)):
            place = (np.arange(n) + 0.5) / side - 0.5
            below = np.floor(place).clip(0, max(level.shape[axis] - 2, 0)).astype(int)
            low, high = level.take(below, axis), level.take(below + 1, axis, mode="clip")
            level = low + (high - low) * (place - below).reshape(-1, *[1] * (2 - axis))
        return level


def _local_planes(values: Array, counted: Array) -> Array:
    """One plane through the counted values, plus the local mean of what that leaves."""
    places = np.stack([np.ones(values.shape), *np.indices(values.shape)], axis=-1)
    plane = places @ np.linalg.lstsq(places[counted], values[counted])[0]
    left, weight = (ndimage.gaussian_filter(part * counted, _SMOOTH, mode="constant") for part in (values - plane, 1.0))
    return np.asarray(plane + left / (weight + 1e-6))
