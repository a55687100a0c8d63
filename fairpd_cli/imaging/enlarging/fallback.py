"""Hold an enlargement to what bicubic interpolation can be seen to lack.

An answer differs from bicubic in two ways: it has taken noise out of the small picture, and it has added detail. The
evidence for the first is that it is fine-grained. That for the second is the misfit by which a bicubic enlargement,
shrunk again, misses the picture that it came from. Against both stand the errors of the filter and the prior, which
grow with the slope. Each is scaled by a gain like Wiener's, place by place. So a sharp or a noisy picture keeps all of
it, and one that is smooth at the scale of its pixels is interpolated.
"""

import numpy as np
from scipy import ndimage

from fairpd_cli._types import Array
from fairpd_cli.imaging.enlarging.resampling import CUBIC, LANCZOS, resample

# The errors, as shares of the rounding error and of the slope, and how steeply the gain rises. Chosen on scikit-image's
# pictures at six degrees of blur. With a power of 1 the worst is level with bicubic, and 2 loses 0.3 dB on soft ones.
_OF_ROUNDING, _OF_SLOPE, _POWER = 0.5, 0.04, 1.5
# What was removed counts as noise if bicubic misses this share of its energy. It misses 0.14 of white noise, 0.08 of
# JPEG's errors, 0.02 to 0.1 of the grain of prints, and about 0.01 of a soft texture that was taken for grain.
_LEAST_GRAIN = 0.018
_WINDOW = 3.0
"""The deviation of the Gaussian that energies are averaged over, in small pixels."""


def tempered(x: Array, small: Array, observed: Array) -> Array:
    """x, changed in place. `small` is x as the forward model shrinks it, and `observed` has no holes."""
    coarse, fine = small.shape[1:], x.shape[1:]
    widths = [_WINDOW * (new > old > 1) for old, new in zip(coarse, fine, strict=True)]
    unit = float(np.ptp(small)) or 1.0
    energies = np.zeros((4, *coarse), np.float32)
    removed, grain, misfit, doubt = energies

    def missed(picture: Array) -> Array:
        return np.square((picture - resample(resample(picture, fine, CUBIC), coarse, LANCZOS)) / unit)

    for channel, seen in zip(small, observed, strict=True):
        removed += np.square((channel - seen) / unit)
        grain += missed(channel - seen)
        misfit += missed(channel)
        for axis in np.flatnonzero(widths):
            doubt += np.square(_OF_SLOPE / unit * np.gradient(channel, axis=axis))
    ndimage.gaussian_filter(energies, [0, *widths], output=energies)
    rounding = len(x) * (_OF_ROUNDING * _step(observed) / unit) ** 2 / 12
    grain, all_removed = (ndimage.gaussian_filter(energy, np.multiply(widths, 2)) for energy in (grain, removed))
    cleaning = _gain(removed, doubt) * _gain(np.maximum(grain - rounding, 0), _LEAST_GRAIN * all_removed, 2 * _POWER)
    gain = resample(_gain(misfit, doubt + rounding), fine, CUBIC).clip(0, 1)
    for channel, seen, result in zip(small, observed, x, strict=True):
        result -= resample(channel, fine, CUBIC)
        result *= gain
        result += resample(seen + cleaning * (channel - seen), fine, CUBIC)
    return x


def _gain(evidence: Array, doubt: Array, power: float = _POWER) -> Array:
    return np.asarray(1 / (1 + np.minimum(doubt / (evidence + 1e-30), 1e12) ** power))


def without_negatives(x: Array, factor: tuple[int, ...]) -> Array:
    """x, changed in place, with no value below 0. The light that this adds is taken from the bright pixels nearby."""
    for channel in x:
        if channel.min() < 0:
            widths = [_WINDOW * times * (times > 1) for times in factor]
            added = ndimage.gaussian_filter(np.maximum(-channel, 0), widths)
            np.maximum(channel, 0, out=channel)
            # In proportion to the square, so that a bright spot pays for its own ring and the background does not.
            channel /= (peak := channel.max() or 1)
            share = added / peak / (ndimage.gaussian_filter(np.square(channel), widths) + 1e-30)
            channel *= peak * np.maximum(1 - share * channel, 0.5)
    return x


def _step(values: Array) -> float:
    """The step of 8 bits if the values have it, and otherwise 0."""
    levels = 255 * values.flat[:: values.size // 1000 | 1]
    return 1 / 255 if 0.5 / 255 < values.max() <= 1 and np.abs(levels - levels.round()).mean() < 0.1 else 0.0
