"""The floor that noise puts under a magnitude image, and how to take it away (Koay and Basser 2006).

A signal A under complex noise of level σ has a magnitude whose mean square is A² + 2σ². Its mean m obeys
m² = A² + c·σ², where c falls from π/2 in the dark to 1, so its variance is (2 − c)·σ².
"""

import math
from functools import cache
from itertools import product

import numpy as np

from fairpd_cli._types import Array
from fairpd_cli.imaging.crops import blocks
from fairpd_cli.imaging.estimate.noise.white import estimate_sigma

_DARK_SHARE = 2 - math.pi / 2
_STEPS = 6
# Pure noise has a mean of 1.91 standard deviations; a signal as strong as the noise raises that to 2.0.
_RAYLEIGH = (1.7, 1.97)
# Where the background is masked, bone can have that ratio by chance. But σ is only 1.5 times what the finest detail of
# true background shows, or some 2.5 times if the noise is correlated.
_MOST_OF_FINEST = 3.5
# The background is made of the squares of this side whose mean is within this factor of the darkest twentieth.
_SQUARE, _DARKEST, _FEWEST = 6, 1.35, 4
# The first guess at the signal is a mean over the pixels this near, whose own surroundings differ by about a σ or less.
_NEAR, _ALIKE = 2, 0.7
# The noise of a series is taken to be even over this many pixels.
_EVEN = 13


def signal(mean: Array, sigma: Array | float) -> Array:
    """The signal whose magnitude has this mean, and 0 under the floor."""
    ratio = np.maximum(mean, 0) / np.maximum(sigma, np.finfo(np.float64).tiny ** 0.5, dtype=np.float64)
    return np.asarray(
        np.sqrt(np.maximum(np.square(np.maximum(mean, 0.0), dtype=np.float64) - _excess(ratio) * np.square(sigma), 0))
    )


def variance_share(mean: Array, sigma: Array | float) -> Array:
    """The variance of a magnitude with this mean, in units of σ²."""
    return 2 - _excess(mean / np.maximum(sigma, np.finfo(np.float64).tiny ** 0.5, dtype=np.float64))


def level(image: Array, mask: Array | None) -> float:
    """σ of a (channel, depth, row, column) magnitude: from a background of pure noise, or else from its flat parts."""
    step = math.ceil(image.size / (1 << 22))
    squares = blocks(image[:, ::step], _SQUARE).reshape(-1, min(_SQUARE, image.shape[2]) * min(_SQUARE, image.shape[3]))
    squares = squares.astype(np.float64)
    # Padding, masks and thresholds leave zeros, which noise all but never gives.
    whole = ((squares == 0).mean(axis=1) < 0.1) & (np.ptp(squares, axis=1) > 0)
    if mask is not None:
        whole &= ~blocks(np.broadcast_to(mask, image.shape)[:, ::step], _SQUARE).reshape(squares.shape).any(axis=1)
    means, seen = squares[whole].mean(axis=1), estimate_sigma(image, mask)
    if len(means) < _FEWEST:
        return seen
    darkest = squares[whole][means <= max(_DARKEST * np.quantile(means, 0.05), means.min())]
    sigma = math.sqrt(np.square(darkest).mean() / 2)
    is_rayleigh = _RAYLEIGH[0] * darkest.std() < darkest.mean() < _RAYLEIGH[1] * darkest.std()
    if len(darkest) >= _FEWEST and is_rayleigh and sigma < _MOST_OF_FINEST * seen:
        return sigma
    sigma = seen
    for _ in range(_STEPS):
        sigma = seen / math.sqrt(np.median(variance_share(means, sigma)))
    return sigma


def lowered(image: Array, mask: Array | None, sigma: float) -> Array:
    """The image less its floor, with its noise as it was. In the dark, values fall on both sides of 0."""
    result = image.copy()
    known = np.broadcast_to(True if mask is None else ~mask, image.shape)
    for channel, seen in zip(result, known, strict=True):
        mean = _guess(channel / channel.dtype.type(sigma), seen & (channel != 0))
        floor = np.where(mean < _table()[0][0], mean, mean - signal(mean, 1.0))
        np.subtract(channel, sigma * floor, out=channel, where=seen & (channel != 0), casting="same_kind")
    return result


def lower_series(means: Array, variance: Array, live: Array, sigma: float | None) -> Array:
    """Turn denoised frames into their signal in place, and give σ² at each pixel. `variance` is that of their noise."""
    from scipy.ndimage import uniform_filter

    squared = variance / _DARK_SHARE if sigma is None else np.full_like(variance, sigma**2)
    some = means[:: math.ceil(len(means) / 16)]
    for _ in range(_STEPS if sigma is None else 0):
        share = sum(variance_share(frame, np.sqrt(squared)) for frame in some) / len(some)
        # In the dark a little more noise and a little more signal look alike, so bright pixels have most of the say.
        trust = live * np.square(np.square(share))
        squared = np.maximum(uniform_filter(trust * variance, _EVEN), 0)
        squared /= np.maximum(uniform_filter(trust * share, _EVEN), 1e-9)
    for frame in means:
        frame[...] = signal(frame, np.sqrt(squared))
    return squared


def _guess(image: Array, known: Array) -> Array:
    """The mean of a (depth, row, column) magnitude in units of σ, smoothed but not across edges."""
    from scipy.ndimage import uniform_filter

    shares = uniform_filter(known.astype(image.dtype), 3)
    guide = uniform_filter(np.where(known, image, 0), 3) / np.maximum(shares, 0.01)
    reach = [min(_NEAR, size - 1) for size in image.shape]
    reach[0] = min(reach[0], 1)
    total, weights = np.zeros_like(image), np.zeros_like(image)
    for shift in product(*(range(-far, far + 1) for far in reach)):
        here, there = (tuple(slice(max(s * by, 0), min(s * by, 0) or None) for by in shift) for s in (1, -1))
        unlike = np.square((guide[here] - guide[there]) / (2 * _ALIKE)) + np.square((image[here] - image[there]) / 6)
        weight = np.square(np.maximum(1 - unlike, 0)) * known[there]
        total[here] += weight * image[there]
        weights[here] += weight
    return np.asarray(total / np.maximum(weights, 1))


def _excess(ratio: Array) -> Array:
    """c, for a mean of this many σ."""
    return np.asarray(np.interp(ratio, *_table()))


@cache
def _table() -> tuple[Array, Array]:
    from scipy.special import i0e, i1e

    squares = np.square(np.linspace(0, 1, 129) ** 2 * 40)
    means = math.sqrt(math.pi / 2) * ((1 + squares / 2) * i0e(squares / 4) + squares / 2 * i1e(squares / 4))
    return means, means**2 - squares
