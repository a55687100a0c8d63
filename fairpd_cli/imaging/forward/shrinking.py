"""The blur of a picture that is to be enlarged: was it shrunk by an ordinary filter, or softened first?"""

import numpy as np
from scipy import special

from fairpd_cli._types import Array
from fairpd_cli.imaging.crops import blocks
from fairpd_cli.imaging.forward.grey import brightness

# Logistic regression on `features`, with the constant last. `python -m training.shrinking` fits it.
_COEFFICIENTS = (29.41, 10.1, -25.96, 33.55, -56.97, 7.73, -5.72, -19.61, 12.14)
# The share of the way from a block mean to a Catmull-Rom filter. One PSF serves box, bicubic and Lanczos shrinking,
# since they differ mostly in their aliasing; on the tuning pictures more gains in the mean, but leaves the worst behind
# bicubic.
_CUBIC_SHARE = 0.85
# The variance is carried on past the lower quantile of the blocks by this share of its fall from the higher.
_QUANTILES, _FALLING, _BLOCK, _FEWEST_BLOCKS = (0.03, 0.25), 0.7, 8, 6
_SHORTEST, _MOST_VALUES = 12, 1 << 20


def was_softened(image: Array, mask: Array | None, factor: tuple[int, ...]) -> bool:
    """Whether the enlarged axes look as if a Gaussian of σ = factor/2 had come before the block mean."""
    grey, known = brightness(image, mask)
    found = features(grey, known, [axis for axis in range(3) if factor[axis] > 1])
    return found is not None and bool(found @ _COEFFICIENTS[:-1] + _COEFFICIENTS[-1] > 0)


def features(grey: Array, known: Array, axes: list[int]) -> Array | None:
    """How fast five ever finer differences along these axes fall off, in the second and in the fourth moment.

    The second moment follows texture, and the fourth the strongest edges. `None` if there is nothing to measure.
    """
    moments = np.zeros((2, 5))
    for axis in axes:
        if (size := grey.shape[axis]) < _SHORTEST:
            continue
        lines, clear = (np.moveaxis(array, axis, 0).reshape(size, -1) for array in (grey, known))
        chosen = slice(None, None, -(-grey.size // _MOST_VALUES) | 1)
        lines, clear = lines[:, chosen].astype(np.float64), clear[:, chosen]
        first = np.diff(lines, axis=0)
        bands = [(first[:-2] + 2 * first[1:-1] + first[2:]) / 4, first]
        bands += [np.diff(lines, order, axis=0) / 2 ** (order - 1) for order in (2, 4, 8)]
        for index, band in enumerate(bands):
            whole = np.lib.stride_tricks.sliding_window_view(clear, size - len(band) + 1, axis=0).all(axis=-1)
            squares = np.square(band[whole])
            moments[:, index] += np.array([squares.sum(), squares @ squares]) / max(squares.size, 1)
    return np.diff(np.log(moments) / [[2], [4]], axis=1).ravel() if moments.all() else None


def noise_ceiling(image: Array, mask: Array | None) -> float | None:
    """The most noise that a flat picture can hold; `None` if it is too small to tell.

    A sharp picture's texture reaches the finest scale, where it passes for noise. But noise puts a floor under the
    flattest blocks, so that they bunch together, while texture's go on falling.
    """
    if min(image.shape[2:]) < _BLOCK:
        return None
    step = -(-image[0].size // _MOST_VALUES)
    squares = blocks(image, _BLOCK)[:, ::step].astype(np.float64)
    detail = np.square(np.diff(np.diff(squares, axis=2), axis=3)).mean(axis=(0, 2, 3)) / 4
    usable = (detail > 0) & (squares.max(axis=(0, 2, 3)) < image.max()) & (squares.min(axis=(0, 2, 3)) > image.min())
    if mask is not None:
        usable &= ~blocks(mask, _BLOCK)[:, ::step].any(axis=(0, 2, 3))
    if usable.sum() < _FEWEST_BLOCKS:
        return None
    # Each quantile is taken over what pure noise would give, whose variance differs between blocks by a quarter.
    lowest, low = np.quantile(detail[usable], _QUANTILES) / (1 + special.ndtri(_QUANTILES) * 0.25 / np.sqrt(len(image)))
    return float(np.sqrt(max(lowest - _FALLING * max(low - lowest, 0), 0)))


def sharp_psf(factor: tuple[int, ...]) -> Array:
    """What an ordinary shrinking filter adds to the block mean. It has small negative lobes."""
    filters = []
    for step in factor:
        count = 4 * step + step % 2
        t = np.abs(np.arange(count) - (count - 1) / 2) / step
        cubic = np.where(t < 1, (1.5 * t - 2.5) * t**2 + 1, np.where(t < 2, ((2.5 - 0.5 * t) * t - 4) * t + 2, 0))
        taps = np.polydiv(cubic, np.ones(step))[0] if step > 1 else np.ones(1)  # The block mean divides it exactly.
        taps = _CUBIC_SHARE * (taps + taps[::-1]) / (2 * taps.sum())
        taps[len(taps) // 2] += 1 - _CUBIC_SHARE
        filters.append(taps)
    return np.einsum("i,j,k", *filters)
