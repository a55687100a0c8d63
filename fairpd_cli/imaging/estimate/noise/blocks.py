"""A fixed number of square blocks that stand for a picture of any size, and their spectra."""

from dataclasses import dataclass
from functools import cache, cached_property

import numpy as np

from fairpd_cli._types import Array

# Blocks of 16 pixels resolve the spectrum of camera noise. A small picture has too few that are flat, and gets 8.
_SIDE, _SMALL_SIDE, _SMALL_PICTURE, _SMALLEST_PICTURE = 16, 8, 96, 16
# With this many values, two draws of the same noise give levels about 2 % apart.
_VALUES = 400_000
_FEWEST = 32
# A block with more of its values at the greatest or least value has lost much of its noise. Counts are often zero.
_MOST_AT_TOP, _MOST_AT_BOTTOM = 0.1, 0.5
_CELL = 4
# A picture with no more distinct values than this holds a few photons in each pixel, and is often constant by chance.
_FEW_COUNTS = 12
# Counts seldom reach their greatest value.
_RARE_TOP = 0.002


@cache
def cosines(size: int) -> Array:
    """The orthonormal DCT as a matrix, with one frequency in each row."""
    basis = np.cos(np.pi / size * np.outer(np.arange(size), np.arange(size) + 0.5))
    return np.asarray(basis / np.linalg.norm(basis, axis=1, keepdims=True))


@dataclass(frozen=True)
class Blocks:
    """Blocks whose values were moved to the range from 0 to 1: a value of the picture is `low` + `span` · pixel."""

    pixels: Array
    """Shape (channel, block, row, column)."""
    behind: Array | None
    """The same places in the next slice of a volume."""
    low: float
    span: float
    overlap: float
    """How many blocks hold as much as one independent block; 1 or more."""

    @property
    def count(self) -> int:
        """How many blocks there are."""
        return int(self.pixels.shape[1])

    @property
    def is_coarse(self) -> bool:
        """Whether they come from a volume or a small picture, whose finest detail is seldom all noise."""
        return self.behind is not None or self.pixels.shape[-1] == _SMALL_SIDE

    @cached_property
    def means(self) -> Array:
        """Shape (channel, block)."""
        return np.asarray(self.coefficients[..., 0] / self.pixels.shape[-1])

    @cached_property
    def coefficients(self) -> Array:
        """Shape (channel, block, frequency)."""
        return transform(self.pixels)

    @cached_property
    def frequencies(self) -> Array:
        """Down and across, for each coefficient, in 32nds of a cycle per pixel."""
        side = self.pixels.shape[-1]
        return np.indices((side, side)).reshape(2, -1) * (_SIDE / side)

    @cached_property
    def even(self) -> Array:
        """Half of the frequencies. Stationary noise in them is independent of that in the others."""
        return np.asarray(np.indices(self.pixels.shape[-2:]).sum(axis=0).ravel() % 2 == 0)

    def band(self, start: float, end: float = np.inf) -> Array:
        """True at the frequencies in a ring, whose radii are in 32nds of a cycle per pixel."""
        radius = np.hypot(*self.frequencies)
        return np.asarray((radius >= start) & (radius < end))

    def channel(self, index: int) -> "Blocks":
        """The blocks of one channel."""
        return Blocks(self.pixels[index : index + 1], None, self.low, self.span, self.overlap)

    def only(self, kept: Array) -> "Blocks":
        """Some of the blocks."""
        behind = None if self.behind is None else self.behind[:, kept]
        return Blocks(self.pixels[:, kept], behind, self.low, self.span, self.overlap)


def transform(pixels: Array) -> Array:
    """The DCT of each block, with the frequencies along one last axis."""
    side = pixels.shape[-1]
    basis = cosines(side).astype(np.float32)
    across = (pixels.reshape(-1, side) @ basis.T).reshape(pixels.shape)
    return np.asarray(basis @ across).reshape(*pixels.shape[:-2], side * side)


def mean_in(energies: Array, band: Array) -> Array:
    """The mean over a band of the last axis."""
    return np.asarray(energies @ (band / band.sum()).astype(energies.dtype))


def sample(image: Array, mask: Array | None) -> Blocks | None:
    """Blocks of a (channel, depth, row, column) image that vary and lack no value, or `None` if there are too few."""
    channels, depth, rows, columns = image.shape
    if min(rows, columns) < _SMALLEST_PICTURE:
        return None
    side = _SMALL_SIDE if min(rows, columns) < _SMALL_PICTURE else _SIDE
    places = (max(depth - 1, 1), rows - side + 1, columns - side + 1)
    room = depth * rows * columns / side**2
    count = int(min(max(_VALUES / side**2 / channels**0.3, _FEWEST), 8 * room))
    # Steps by the powers of the plastic number's kin cover a box more evenly than random draws (Roberts 2018).
    steps = np.outer(1.2207440846 ** -np.arange(1.0, 4), np.arange(count)) + 0.5
    slices, down, across = (steps % 1 * np.array(places)[:, None]).astype(np.intp)

    def cut(array: Array, ahead: int = 0) -> Array:
        windows = np.lib.stride_tricks.sliding_window_view(array, (side, side), axis=(2, 3))
        return np.asarray(windows[:, slices + ahead, down, across])

    pixels = cut(image)
    flat = pixels.reshape(channels, count, -1)
    kept = (flat != flat[..., :1]).any(axis=(0, 2))
    if mask is not None:
        kept &= ~cut(mask).any(axis=(0, 2, 3))
    if kept.sum() < _FEWEST:
        return None
    pixels = pixels[:, kept]
    low = float(pixels.min())
    span = float(pixels.max()) - low
    if not np.isfinite(span) or span < np.finfo(pixels.dtype).tiny:
        return None

    def scaled(values: Array) -> Array:
        return np.ascontiguousarray((values - low) / span, np.float32)

    behind = scaled(cut(image, 1)[:, kept]) if depth > 1 else None
    return Blocks(scaled(pixels), behind, low, span, 1 + count / room)


def unspoilt(blocks: Blocks) -> Blocks | None:
    """Without the blocks that reach into padding or clipped areas. If nearly all seem to, they are sparse counts, or
    else print, and then there are none."""
    pixels = blocks.pixels
    channels, count, side, _ = pixels.shape
    at_top, at_bottom = (
        np.count_nonzero(pixels == level, axis=(0, 2, 3)) / (channels * side**2) for level in (pixels.max(), 0)
    )
    may_be_counts = at_top.mean() < _RARE_TOP
    if may_be_counts and len(np.unique(pixels[..., 0, ::_CELL])) <= _FEW_COUNTS:
        return blocks
    # A cell is constant if its diagonals are, which noise hardly ever brings about.
    corner, constant = pixels[..., ::_CELL, ::_CELL], np.ones((), bool)
    for step in range(_CELL):
        for column in (step, _CELL - 1 - step):
            constant = constant & (pixels[..., step::_CELL, column::_CELL] == corner)
    padded = constant.reshape(channels, count, -1).min(axis=0).max(axis=1)
    kept = ~padded & (at_top <= _MOST_AT_TOP) & (at_bottom <= _MOST_AT_BOTTOM)
    if kept.sum() >= max(_FEWEST, count // 20):
        return blocks if kept.all() else blocks.only(kept)
    return blocks if may_be_counts else None


def by_brightness(means: Array, overlap: float, bins: int = 10) -> list[Array]:
    """The indices of blocks in groups of rising brightness. Rare levels get groups too, if they have a few blocks."""
    order = np.argsort(means, kind="stable")
    ranked = means[order]
    position = np.linspace(0, 1, len(order)) + (ranked - ranked[0]) / (float(np.ptp(ranked)) or 1.0)
    fewest = max(12, round(5 * overlap))
    cuts = [0]
    for cut in np.searchsorted(position, np.linspace(0, 2, bins + 1)[1:-1]):
        if cut - cuts[-1] >= fewest and len(order) - cut >= fewest:
            cuts.append(int(cut))
    return np.split(order, cuts[1:])
