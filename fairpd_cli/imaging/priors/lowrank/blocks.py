"""Overlapping blocks of a series, and their cosine transform in space."""

import math
from functools import reduce
from itertools import product

import numpy as np

from fairpd_cli._types import Array
from fairpd_cli.imaging.estimate.pilot.cosines import cosines


class Blocks:
    """Blocks that overlap by half. Their grid is that of the whole series, of which this may be a tile at `corner`."""

    def __init__(self, sizes: tuple[int, ...], pixels: int, corner: tuple[int, ...]) -> None:
        self.sides = _sides(sizes, pixels)
        self.pixels = math.prod(self.sides)
        starts = []
        for size, side, offset in zip(sizes, self.sides, corner, strict=True):
            stride = max(side // 2, 1)
            starts.append(sorted({0, *range(-offset % stride, size - side, stride), size - side}))
        self.corners = np.array(list(product(*starts)))
        self.cosines: Array = reduce(np.kron, map(cosines, self.sides))[1:]
        """Orthonormal rows, without the constant one."""
        self.taper: Array = reduce(np.multiply.outer, (np.sin(np.pi * _centres(side)) for side in self.sides))
        radii = reduce(np.add.outer, (np.square(np.arange(side) / side) for side in self.sides)).ravel()[1:]
        self.rising = np.argsort(radii, kind="stable")
        """The frequencies, from coarse to fine."""
        self.fine = np.argsort(self.rising) >= len(radii) // 2
        """The finer half of them."""

    def cut(self, series: Array, corners: Array) -> Array:
        """The blocks at these corners, as (block, frame, pixel)."""
        windows = np.lib.stride_tricks.sliding_window_view(series, self.sides, axis=(1, 2, 3))
        return np.asarray(np.moveaxis(windows, 0, 3)[*corners.T].reshape(len(corners), len(series), self.pixels))

    def add(self, total: Array, corners: Array, blocks: Array) -> None:
        """Undo `cut`, summing where blocks overlap."""
        deep, high, wide = self.sides
        for (z, y, x), block in zip(corners.tolist(), blocks.reshape(-1, len(total), *self.sides), strict=True):
            total[:, z : z + deep, y : y + high, x : x + wide] += block


def _sides(sizes: tuple[int, ...], pixels: int) -> tuple[int, ...]:
    """As near a cube as the series allows. What a thin one lacks along one axis, it makes up along the others."""
    sides = [1, 1, 1]
    for done, axis in enumerate(np.argsort(sizes, kind="stable")):
        sides[axis] = min(sizes[axis], 2 * round((pixels / math.prod(sides)) ** (1 / (3 - done)) / 2))
    return tuple(sides)


def _centres(size: int) -> Array:
    return (np.arange(size) + 0.5) / size
