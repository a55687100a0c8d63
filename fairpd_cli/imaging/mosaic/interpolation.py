"""A first picture in full colour from a mosaic. Arrays are (row, column), or (colour, row, column)."""

import numpy as np
from scipy import ndimage

from fairpd_cli._types import Array

GREEN = 1
# Hamilton and Adams (1997): a pixel less the mean of its two neighbours' colour, corrected by its own curvature.
_DIFFERENCE = (0.25, -0.5, 0.5, -0.5, 0.25)
_WINDOW = 5


def colours_of(pattern: Array, shape: tuple[int, ...], corner: tuple[int, ...] = (0, 0)) -> Array:
    """A repeating block, such as the filters' colours, laid over a window that starts at `corner`."""
    rows, columns = ((np.arange(n) + at) % side for n, at, side in zip(shape, corner, pattern.shape, strict=True))
    return pattern[rows[:, None], columns]


def interpolate(samples: Array, colours: Array) -> Array:
    """Green first, since it is the densest, and then the others by their differences from it, which are smooth."""
    greens = colours == GREEN
    is_bayer = (greens[1:] != greens[:-1]).all() and (greens[:, 1:] != greens[:, :-1]).all()
    green = _along_edges(samples, greens) if is_bayer else _filled(samples, greens)
    return np.stack([green if own == GREEN else green + _filled(samples - green, colours == own) for own in range(3)])


def _filled(values: Array, known: Array) -> Array:
    """Normalised convolution with a tent. A wide one of little weight reaches where the narrow one finds nothing."""

    def spread(plane: Array) -> Array:
        for axis in (0, 1):
            plane = ndimage.correlate1d(plane, (1e-3, 1e-2, 1, 2, 1, 1e-2, 1e-3), axis, mode="mirror")
        return plane

    weights = known.astype(values.dtype)
    return np.where(known, values, spread(values * weights) / np.maximum(spread(weights), 1e-9))


def _along_edges(samples: Array, greens: Array) -> Array:
    """Bayer's green, from the directions in which the colour changes least (Pekkucuksen and Altunbasak 2010)."""
    total, weights = np.zeros_like(samples), np.zeros_like(samples)
    least = 1e-6 * float(np.ptp(samples)) or 1.0
    for axis in (0, 1):
        difference = ndimage.correlate1d(samples, _DIFFERENCE, axis, mode="mirror")
        np.negative(difference, out=difference, where=~greens)  # Now it is green less the other colour, everywhere.
        change = np.abs(ndimage.correlate1d(difference, (-1, 0, 1), axis, mode="mirror"))
        change = ndimage.uniform_filter1d(change, _WINDOW, 1 - axis, mode="mirror")
        for origin in (-2, 2):
            weight = (
                least / (ndimage.uniform_filter1d(change, _WINDOW, axis, mode="mirror", origin=origin) + least)
            ) ** 2
            total += weight * ndimage.uniform_filter1d(difference, 3, axis, mode="mirror", origin=origin // 2)
            weights += weight
    return np.where(greens, samples, samples + total / weights)
