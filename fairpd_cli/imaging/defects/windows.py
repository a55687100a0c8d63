"""Sliding means and ranks in NumPy. Every denoising looks for stripes and spikes, and SciPy is slow to import."""

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from fairpd_cli._types import Array


def local_mean(plane: Array, side: int) -> Array:
    """Over squares of an odd side, mirrored at the edges."""
    for _ in range(2):
        sums = np.pad(plane, ((0, 0), (side // 2 + 1, side // 2)), "symmetric").cumsum(1, dtype=float)
        plane = ((sums[:, side:] - sums[:, :-side]) / side).astype(plane.dtype).T
    return plane


def local_rank(values: Array, window: tuple[int, ...], rank: int) -> Array:
    """The value with this rank, from 0, in a window of odd sides about each place."""
    wide = np.pad(values, [(side // 2, side // 2) for side in window], "reflect")
    return np.sort(sliding_window_view(wide, window).reshape(*values.shape, -1))[..., rank]
