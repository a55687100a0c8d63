"""Coil sensitivities from the calibration region, by ESPIRiT (Uecker et al. 2014).

Small windows of k-space, taken across the coils, lie in a subspace. Projecting every window onto it is a convolution,
and so a matrix at each pixel. The sensitivities are that matrix's eigenvectors of eigenvalue 1. Where the object is
larger than the field of view and folds over, there are two.
"""

import itertools
import math
from collections.abc import Sequence

import numpy as np
import scipy.linalg

from fairpd_cli._types import Array

# The window, the cut-off for singular values as a share of the largest, and the least eigenvalue of a map. Stricter
# ones (0.02 and 0.9) gain under 0.1 dB on brains, and leave holes in the second set where little folds over.
_WINDOW, _CUT_OFF, _LEAST_EIGENVALUE = 6, 0.01, 0.8
# In a volume the calibration matrix grows with the cube of the window, and its decomposition with the ninth power.
_VOLUME_WINDOW = 4
# The matrices vary slowly. They are decomposed on a grid of this many points for each tap of the window, and every
# pixel takes a few power iterations from its nearest point.
_GRID, _POWER_ITERATIONS = 4, 4
_PIXELS_AT_ONCE = 2048


class Calibration:
    """The subspace of the windows of a fully sampled block of k-space, whose noise is at most `noise`."""

    def __init__(self, block: Array, noise: float) -> None:
        coils, *sizes = block.shape
        longest = _WINDOW if min(sizes) == 1 else _VOLUME_WINDOW
        self._coils, self._window = coils, tuple(min(longest, size // 3 + 1) for size in sizes)
        windows = np.lib.stride_tricks.sliding_window_view(block, self._window, axis=(1, 2, 3))
        matrix = np.moveaxis(windows, 0, -1).reshape(-1, math.prod(self._window) * coils)
        squares, vectors = scipy.linalg.eigh(matrix.T @ matrix.conj(), driver="evd")
        values = np.sqrt(np.maximum(squares, 0))
        self.noise = min(noise, _noise_level(values, len(matrix)))
        """The standard deviation of a sample's real part. With few coils, the singular values overestimate it."""
        noise_edge = math.sqrt(2) * self.noise * sum(map(math.sqrt, matrix.shape))
        self._signal = vectors[:, values >= min(max(_CUT_OFF * values[-1], noise_edge), values[-1])]

    def maps(self, shape: Sequence[int]) -> Array:
        """One set of maps or two, of shape (set, coil, *shape). Each has length 1, or 0 where there is no object."""
        taps = self._taps()
        grid = [min(size, _GRID * window) for size, window in zip(shape, self._window, strict=True)]
        coarse = _along(_along(_along(taps, 0, grid[0]), 1, grid[1]), 2, grid[2])
        values, vectors = np.linalg.eigh(coarse)
        sets = 2 if self._coils > 2 and (values[..., -2] > _LEAST_EIGENVALUE).any() else 1
        vectors = vectors[..., : -sets - 1 : -1]
        nearest = [
            (np.rint((np.arange(size) - size // 2) * points / size).astype(int) + points // 2) % points
            for size, points in zip(shape, grid, strict=True)
        ]
        maps = np.empty((sets, self._coils, *shape), np.complex64)
        rows = max(1, _PIXELS_AT_ONCE // shape[2])
        for z, plane in enumerate(_along(taps, 0, shape[0])):
            lines = _along(plane, 0, shape[1])
            for y in range(0, shape[1], rows):
                part = slice(y, y + rows)
                start = vectors[nearest[0][z]][np.ix_(nearest[1][part], nearest[2])]
                maps[:, :, z, part] = _eigenvectors(_along(lines[part], 1, shape[2]), start)
        return maps

    def _taps(self) -> Array:
        """The projection as a convolution, of shape (depth, row, column, coil, coil)."""
        window, coils = self._window, self._coils
        projection = (self._signal @ self._signal.conj().T).reshape(*window, coils, *window, coils)
        taps = np.zeros((*(2 * size - 1 for size in window), coils, coils), np.complex64)
        for place in itertools.product(*map(range, window)):
            lags = tuple(slice(size - 1 - at, 2 * size - 1 - at) for size, at in zip(window, place, strict=True))
            taps[lags] += projection[(..., *place, slice(None))]
        return taps / math.prod(window)


def _noise_level(values: Array, rows: int) -> float:
    """From the median singular value, against that of a matrix of noise (Marchenko and Pastur)."""
    short, long = sorted((rows, len(values)))
    return float(np.median(values[-short:])) / math.sqrt(2 * (long - short / 3))


def _along(taps: Array, axis: int, size: int) -> Array:
    """The centred inverse Fourier transform of one axis of taps, at `size` pixels."""
    count = taps.shape[axis]
    waves = np.exp(2j * np.pi / size * np.outer(np.arange(size) - size // 2, np.arange(count) - count // 2))
    before, after = taps.shape[:axis], taps.shape[axis + 1 :]
    return (waves.astype(taps.dtype) @ taps.reshape(*before, count, -1)).reshape(*before, size, *after)


def _eigenvectors(matrices: Array, start: Array) -> Array:
    """Orthogonal iteration. It takes (row, column, coil, coil or set), and gives (set, coil, row, column)."""
    found: list[Array] = []
    maps = []
    for vector in np.moveaxis(start, -1, 0):
        for _ in range(_POWER_ITERATIONS):
            vector = (matrices @ vector[..., None])[..., 0]
            for other in found:
                vector -= other * np.vecdot(other, vector)[..., None]
            value = np.sqrt(np.vecdot(vector, vector).real)[..., None]
            vector *= 1 / np.maximum(value, 1e-12)
        found.append(vector)
        maps.append(np.moveaxis(vector * (value > _LEAST_EIGENVALUE), -1, 0))
    return np.stack(maps)
