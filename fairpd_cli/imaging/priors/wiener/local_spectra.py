"""Shrink the DCTs of a picture's blocks, on several shifted grids, by gains that follow the noise profile."""

import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass

import numpy as np

from fairpd_cli._types import Array
from fairpd_cli.core.kernels import threads
from fairpd_cli.imaging.estimate.noise.blocks import cosines
from fairpd_cli.imaging.profile import OPPONENT, Profile

Shape = tuple[int, ...]
Shrink = Callable[[Array], Array]
"""From the power of the coefficients, in units of the noise's, to the share of each that is removed."""

# The values in one piece of work, which then stays in the processor's cache.
_PIECE = 1 << 16
# One grid costs about as much as this many passes over the picture, not counting what holds the interpreter.
_PASSES = 4
# The shifts of a grid are the multiples of these steps, which spreads them evenly (a rank-1 lattice).
_LATTICE = (5, 1, 3)
# The noise's variance is at least this, where the picture spans 1, so that ratios stay finite in single precision.
_LEAST_VARIANCE = 1e-24
_BLOCK_AXES = (2, 4, 6)


@dataclass(frozen=True)
class Noise:
    """A profile as it applies to a picture that was moved by `centre`, divided by `unit` and perhaps `rotated`."""

    profile: Profile
    centre: float
    unit: float
    factor: float
    """On the standard deviation."""
    rotated: bool

    def variances(self, means: Array, powers: Array) -> Array:
        """The variance of each coefficient, from the blocks' means and the components' `block_power`."""
        profile = self.profile
        if profile.opponent:
            means = np.broadcast_to(means[0] / math.sqrt(3), means.shape)
        elif self.rotated:
            means = np.tensordot(OPPONENT.T, means, 1)
        brightness = means.astype(np.float64) + self.centre / self.unit
        levels = np.stack([profile.variance(index, values, self.unit) for index, values in enumerate(brightness)])
        if self.rotated and not profile.opponent:
            levels = np.tensordot(OPPONENT**2, levels, 1)
        return np.asarray(np.maximum(self.factor**2 * levels, _LEAST_VARIANCE).astype(powers.dtype) * powers)


@dataclass(frozen=True)
class Grids:
    """Blocks of each shape, at this many shifts, over a picture of these sizes."""

    sizes: Shape
    corner: Shape
    """Where the picture starts within a larger one, whose grids it shares."""
    blocks: list[Shape]
    shifts: int

    @property
    def margins(self) -> list[int]:
        """How far the picture must go on past both its ends, along each axis."""
        return [0 if side == 1 else side for side in map(max, zip(*self.blocks, strict=True))]

    def pieces(self, block: Shape, shift: int, channels: int) -> Iterator[tuple[slice, ...]]:
        """Boxes of whole blocks, within the margins, that cover the picture once."""
        spans = []
        for size, start, margin, side, step in zip(self.sizes, self.corner, self.margins, block, _LATTICE, strict=True):
            lead = (shift * step * side // self.shifts + start) % side
            spans.append((margin - lead, margin - lead + side * math.ceil((size + lead) / side)))
        (front, back), (top, bottom), (left, right) = spans
        high = block[1] * max(1, _PIECE // (channels * block[0] * block[1] * (right - left)))
        for depth in range(front, back, block[0]):
            for row in range(top, bottom, high):
                yield np.s_[:, depth : depth + block[0], row : min(row + high, bottom), left:right]


def removed(
    padded: Array, guide: Array, grids: Grids, noise: Noise, shrink: Shrink, tick: Callable[[], None]
) -> tuple[Array, float]:
    """What is taken from a picture within its margins, and Σ share · coefficient².

    Both are means over the grids. The shares come from the coefficients of `guide`. No block's mean is touched.
    `tick` is called after each grid.
    """
    total, energy = np.zeros_like(padded), 0.0
    for block in grids.blocks:
        powers = np.stack([noise.profile.block_power(index, block) for index in range(len(padded))])
        powers = powers.astype(padded.dtype)[:, None, :, None, :, None, :]
        for shift in range(grids.shifts):
            pieces = list(grids.pieces(block, shift, len(padded)))
            energies = np.zeros(len(pieces))
            arguments = (pieces, padded, guide, total, energies, block, noise, powers, shrink)
            threads.spread(_shrink_pieces, len(pieces), _PASSES * padded.size, *arguments)
            energy += float(energies.sum())
            tick()
    count = len(grids.blocks) * grids.shifts
    total /= count
    return total, energy / count


def _shrink_pieces(
    first: int,
    last: int,
    pieces: list[tuple[slice, ...]],
    padded: Array,
    guide: Array,
    total: Array,
    energies: Array,
    block: Shape,
    noise: Noise,
    powers: Array,
    shrink: Shrink,
) -> None:
    bases = [cosines(side).astype(padded.dtype) for side in block]
    for index in range(first, last):
        piece = pieces[index]
        values = padded[piece]
        coefficients = _transform(values, bases)
        means = coefficients[:, :, :1, :, :1, :, :1] / math.sqrt(math.prod(block))
        power = np.square(coefficients if guide is padded else _transform(guide[piece], bases))
        power /= noise.variances(means, powers)
        shares = shrink(power)
        shares[:, :, 0, :, 0, :, 0] = 0
        shares *= coefficients
        energies[index] = np.vdot(shares, coefficients)
        total[piece] += _transform(shares.reshape(values.shape), [basis.T for basis in bases]).reshape(values.shape)


def _transform(values: Array, bases: list[Array]) -> Array:
    """Apply one matrix along each axis of every block. Axes 2, 4 and 6 of the result run within a block."""
    channels, depth, rows, columns = values.shape
    deep, high, wide = map(len, bases)
    values = bases[1] @ values.reshape(channels, depth, rows // high, high, columns)
    values = values.reshape(-1, wide) @ np.ascontiguousarray(bases[2].T)
    if deep > 1:
        values = bases[0] @ values.reshape(-1, deep, rows * columns)
    return values.reshape(channels, depth // deep, deep, rows // high, high, columns // wide, wide)


def smoothed(power: Array) -> Array:
    """The mean power of each coefficient and those of the next frequencies, leaving out the block's mean."""
    sides = [power.shape[axis] for axis in _BLOCK_AXES]
    firsts = [
        power[:, :, a, :, b, :, c] for (a, b, c), side in zip(np.eye(3, dtype=int), sides, strict=True) if side > 1
    ]
    power[:, :, 0, :, 0, :, 0] = np.mean(firsts, axis=0) if firsts else 0
    channels, depth, deep, rows, high, columns, wide = power.shape
    windows = [_window(side).astype(power.dtype) for side in sides]
    return _transform(power.reshape(channels, depth * deep, rows * high, columns * wide), windows)


def _window(side: int) -> Array:
    near = np.abs(np.subtract.outer(np.arange(side), np.arange(side))) <= 1
    return np.asarray(near / near.sum(axis=1, keepdims=True))
