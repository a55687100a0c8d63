"""What a picture holds besides its noise: how fine its detail is, and whether it has sharp edges."""

import numpy as np

from fairpd_cli._types import Array
from fairpd_cli.imaging.estimate.noise.blocks import Blocks, cosines, mean_in
from fairpd_cli.imaging.profile import FREQUENCIES, Profile

# Bands, in 32nds of a cycle per pixel.
_LOW, _HIGH, _SPOT = (2.5, 4.5), (8, 12), (1.5, 7)
# Edges leave photographs at least 0.018 times as much power in the high band as in the low one.
_SOFT = 0.012
# The power of the noise is known to about this share.
_UNCERTAIN = 0.02
# A picture with less power than this in the low band, beside the noise's, is an empty field. If it is larger than its
# sample, that may have missed its few stars.
_EMPTY = 0.3
# The skewness of a band-pass is near 0 for edges, and 2 or more for spots and fibres on a dark ground.
_SPOTTED = 1.5


def finest(blocks: Blocks, profile: Profile) -> float:
    """The highest frequency, in cycles per pixel, up to which the picture is stronger than its noise."""
    signal, noise = _powers(blocks, profile)
    reached = FREQUENCIES[0]
    for frequency in FREQUENCIES[1:-1]:
        ring = blocks.band(32 * frequency - 1, 32 * frequency + 1)
        if mean_in(signal, ring) < mean_in(noise, ring):
            break
        reached = frequency
    return round(reached, 2)


def is_soft(blocks: Blocks, profile: Profile) -> bool:
    """Whether the picture is smooth or made of spots, as micrographs and star fields are."""
    signal, noise = _powers(blocks, profile)
    high, low = blocks.band(*_HIGH), blocks.band(*_LOW)
    if mean_in(signal + _UNCERTAIN * noise, high) < _SOFT * mean_in(signal, low):
        return True
    if blocks.overlap < 2 and mean_in(signal, low) < _EMPTY * mean_in(noise, low):
        return True
    side = blocks.pixels.shape[-1]
    middle = cosines(side)[:, side // 4 : -side // 4].astype(np.float32)
    band = blocks.band(*_SPOT)
    passed = blocks.coefficients.mean(axis=0)[:, band] @ np.kron(middle, middle)[band]
    squares = np.square(passed, dtype=np.float64)
    return bool(np.mean(squares * passed) > _SPOTTED * np.mean(squares) ** 1.5)


def _powers(blocks: Blocks, profile: Profile) -> tuple[Array, Array]:
    """The mean power at each frequency of the picture without its noise, and of the noise, over the channels."""
    side, count = blocks.pixels.shape[-1], len(profile.components)
    brightness = blocks.low / blocks.span + blocks.means
    noise = np.zeros(side**2)
    for index in range(count):
        means = brightness[index] if count > 1 and not profile.opponent else brightness.mean(axis=0)
        noise += (
            profile.variance(index, means, blocks.span).mean() * profile.block_power(index, (1, side, side)).ravel()
        )
    noise /= count
    return np.square(blocks.coefficients).mean(axis=(0, 1)) - noise, noise
