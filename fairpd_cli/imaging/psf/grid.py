"""A grid of flat PSFs, of shape (row of the grid, column of the grid, row, column).

The grid cuts the picture into equal cells. Each PSF holds at its cell's middle, and they are mixed linearly in between.
"""

from collections.abc import Sequence

import numpy as np
from scipy import ndimage

from fairpd_cli._types import Array
from fairpd_cli.core.operators.varying_blur import Part

Window = tuple[Sequence[int], Sequence[int]]
"""The first row and column of a piece of the picture, and the rows and columns of the whole."""


def parts(grid: Array, shape: Sequence[int], window: Window | None) -> list[Part]:
    """One for each patch of cells that have the same PSF, on a piece of the picture with these rows and columns."""
    down, across = _hats(grid, shape, window)
    found = []
    for kernel, cells in distinct(grid):
        patches, count = ndimage.label(cells, np.ones((3, 3)))
        for patch in (patches == number + 1 for number in range(count)):
            rows, columns = (np.flatnonzero(hats @ patch.any(axis)) for hats, axis in ((down, 1), (across, 0)))
            if len(rows) and len(columns):
                share = down[rows[0] : rows[-1] + 1] @ patch @ across[columns[0] : columns[-1] + 1].T
                found.append((kernel, (int(rows[0]), int(columns[0])), share))
    return found


def distinct(grid: Array) -> list[tuple[Array, Array]]:
    """Each PSF that occurs, and which cells have it."""
    found: dict[bytes, tuple[Array, Array]] = {}
    for cell in np.ndindex(grid.shape[:2]):
        found.setdefault(grid[cell].tobytes(), (grid[cell], np.zeros(grid.shape[:2], bool)))[1][cell] = True
    return list(found.values())


def sharp_cells(grid: Array) -> Array:
    """Where the PSF is its central pixel alone."""
    return np.asarray(grid[:, :, grid.shape[2] // 2, grid.shape[3] // 2] == np.abs(grid).sum(axis=(2, 3)))


def sharp_share(grid: Array, shape: Sequence[int], window: Window | None) -> Array:
    """How much of each pixel's PSF comes from the `sharp_cells`."""
    down, across = _hats(grid, shape, window)
    return np.asarray(1 - down @ ~sharp_cells(grid) @ across.T)


def typical(grid: Array) -> Array:
    """Of the cells that are blurred, the PSF of median sharpness, as (depth, row, column)."""
    blurred = ~sharp_cells(grid)
    kernels = grid[blurred] if blurred.any() else grid[0]
    return np.asarray(kernels[np.argsort(np.square(kernels).sum(axis=(1, 2)))[len(kernels) // 2]][None])


def mosaic(grid: Array) -> Array:
    """The PSFs side by side, each with its peak at 1."""
    rows, columns, high, wide = grid.shape
    return np.asarray((grid / grid.max(axis=(2, 3), keepdims=True)).swapaxes(1, 2).reshape(rows * high, columns * wide))


def _hats(grid: Array, shape: Sequence[int], window: Window | None) -> list[Array]:
    """For rows and for columns, the share that each cell has in each pixel."""
    hats = []
    for cells, size, first, whole in zip(grid.shape[:2], shape, *(window or ((0, 0), shape)), strict=True):
        places = ((first + np.arange(size) + 0.5) * cells / whole - 0.5).clip(0, cells - 1)
        hats.append((1 - np.abs(places[:, None] - np.arange(cells))).clip(0).astype(np.float32))
    return hats
