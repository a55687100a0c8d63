"""Sliding means and ranks in NumPy. Every denoising looks for stripes and spikes, and SciPy is slow to import."""

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from fairpd_cli._types import Array


def local_mean(plane: Array, side: int) -> Array:
    """Over squares of an odd side, mirrored at the edges."""
    sums = np.pad(plane, side // 2, "symmetric")
    for _ in range(2):
        runs, length, first = sums, 1, 1  # Sums of 1, 2, 4... rows make up the side, as its binary digits do.
        sums = runs[: len(runs) - side + 1].copy("K")
        while (length := 2 * length) <= side:
            runs = runs[: -length // 2] + runs[length // 2 :]
            if side & length:
                sums += runs[first : first + len(sums)]
                first += length
        sums = sums.T
    return np.asarray(sums / side**2, plane.dtype)


def median_of_five(plane: Array) -> Array:
    """Along the rows, mirrored at the edges."""
    wide = np.pad(plane, ((0, 0), (2, 2)), "reflect")
    a, b, c, d, e = (wide[:, at : at + plane.shape[1]] for at in range(5))
    low, high = np.maximum(np.minimum(a, b), np.minimum(c, d)), np.minimum(np.maximum(a, b), np.maximum(c, d))
    return np.asarray(np.maximum(np.minimum(low, high), np.minimum(np.maximum(low, high), e)))


def quantile(values: Array, share: float, axis: int | None = 0) -> Array:
    """As NumPy's, of finite values. Its vectorised sort is several times as quick as its selection."""
    ordered = np.sort(values.ravel() if axis is None else np.moveaxis(values, axis, -1).copy())
    below, part = divmod(share * (ordered.shape[-1] - 1), 1)
    low, high = ordered[..., int(below)], ordered[..., int(below) + (part > 0)]
    return np.asarray(low + part * (high - low))


def local_rank(values: Array, window: tuple[int, ...], rank: int) -> Array:
    """The value with this rank, from 0, in a window of odd sides about each place."""
    wide = np.pad(values, [(side // 2, side // 2) for side in window], "reflect")
    return np.sort(sliding_window_view(wide, window).reshape(*values.shape, -1))[..., rank]
