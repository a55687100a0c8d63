"""Hold an enlargement to what bicubic interpolation can be seen to lack.

Shrunk again, a bicubic enlargement misses the picture that it came from. That misfit is the evidence for anything
better. Against it stand the picture's rounding, and the error of the filter and the prior, which grows with the slope.
What the prior adds to bicubic is scaled by the Wiener gain of the two, place by place. A sharp picture keeps all of it,
and one that is smooth at the scale of its pixels is interpolated.
"""

import numpy as np
from scipy import ndimage

from fairpd_cli._types import Array
from fairpd_cli.imaging.enlarging.resampling import CUBIC, LANCZOS, resample

# Shares of the rounding error and of the slope. On sharp, soft and blurred pictures, 0.5 to 0.7 and 0.03 to 0.04 give
# results within 0.3 dB of each other, and none behind bicubic.
_OF_ROUNDING, _OF_SLOPE = 0.5, 0.035
_WINDOW = 3.0
"""The deviation of the Gaussian that energies are averaged over, in small pixels."""


def tempered(x: Array, small: Array, step: float) -> Array:
    """x, changed in place. `small` is x as the forward model shrinks it, and the data were rounded to `step`."""
    coarse, fine = small.shape[1:], x.shape[1:]
    widths = [_WINDOW * (new > old > 1) for old, new in zip(coarse, fine, strict=True)]
    unit = float(np.ptp(small)) or 1.0
    misfit, doubt = np.zeros(coarse), np.full(coarse, len(x) * (_OF_ROUNDING * step / unit) ** 2 / 12)
    for channel in small:
        misfit += np.square((channel - resample(resample(channel, fine, CUBIC), coarse, LANCZOS)) / unit)
        for axis in np.flatnonzero(widths):
            doubt += np.square(_OF_SLOPE / unit * np.gradient(channel, axis=axis))
    misfit, doubt = (ndimage.gaussian_filter(energy, widths) for energy in (misfit, doubt))
    gain = resample((misfit / (misfit + doubt + 1e-30)).astype(x.dtype), fine, CUBIC).clip(0, 1)
    for channel, result in zip(small, x, strict=True):
        bicubic = resample(channel, fine, CUBIC)
        result -= bicubic
        result *= gain
        result += bicubic
    return x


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


def rounding_step(values: Array) -> float:
    """The step of 8 bits if the values have it, and otherwise 0."""
    levels = 255 * values.flat[:: values.size // 1000 | 1]
    return 1 / 255 if values.max() <= 1 and np.abs(levels - levels.round()).max() < 1e-3 else 0.0
