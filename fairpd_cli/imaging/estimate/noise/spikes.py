"""Find salt and pepper: values at the extremes of an image that are not part of a black or white area."""

import math

import numpy as np

from fairpd_cli._types import Array
from fairpd_cli.imaging.crops import known_glance

_WINDOW = 5
# A cluster of extremes is real if noise alone would make one as large with less than this probability.
_CHANCE = 1e-5
# The rate of an extreme is counted in stretches of this many values. Areas that really are black or white only raise
# the count, so the lower quartile is taken.
_STRETCH = 256
# Extremes that repeat are looked for among this many values.
_SAMPLE = 50_000


def salt_and_pepper(image: Array, missing: Array | None = None) -> Array:
    """True at the values of a (channel, depth, row, column) image that are impulses or `missing`."""
    absent = np.broadcast_to(False if missing is None else missing, image.shape)
    found = absent.copy()
    for level in _extremes(image, absent):
        for channel, unknown, marks in zip(image, absent, found, strict=True):
            marks |= _scattered((channel == level) & ~unknown)
    return absent.copy() if found.all(axis=(1, 2, 3)).any() else found


def _extremes(image: Array, absent: Array) -> set[float]:
    """The least and the greatest value, and the same among values that repeat: other noise may reach past impulses."""
    values, counts = np.unique(known_glance(image, absent, _SAMPLE), return_counts=True)
    if not values.size:
        return set()
    extremes = {end(image, where=~absent, initial=values[0]) for end in (np.min, np.max)}
    repeated = values[counts > 3]
    # Among integers nearly every value repeats, and that tells nothing.
    return extremes | {*repeated[:1], *repeated[-1:]} if 10 * repeated.size < values.size else extremes


def _scattered(hit: Array) -> Array:
    """The hits with no more others near them than chance explains."""
    stretch = min(_STRETCH, hit.size)
    rate = float(np.quantile(hit.ravel()[: hit.size // stretch * stretch].reshape(-1, stretch).mean(axis=1), 0.25))
    if rate > 0.5:  # This is the background, as the paper of a document is.
        return np.zeros_like(hit)
    # Impulses are as likely beside other values as anywhere, but the areas of a two-tone picture are not.
    line = hit.ravel()
    beside = ~line[:-1]
    rate = min(rate, float(np.mean(line[1:], where=beside)) if beside.any() else 0.0)
    rate += (1 + math.sqrt(rate * stretch)) / _STRETCH  # The quartile lies under the mean.
    near, others = hit.astype(np.uint8), _WINDOW**2 - 1
    for axis in np.argsort(hit.shape, kind="stable")[1:]:
        lines = near.swapaxes(0, axis)
        alone = lines.copy(order="K")
        for shift in range(1, _WINDOW // 2 + 1):
            lines[shift:] += alone[:-shift]
            lines[:-shift] += alone[shift:]
    odds = [math.comb(others, k) * rate**k * (1 - rate) ** (others - k) for k in range(others + 1)]
    most = int(np.searchsorted(np.cumsum(odds), 1 - _CHANCE))
    return np.asarray(hit & (near <= most + 1))
