"""Hold an enlargement to what bicubic interpolation can be seen to lack.

An answer differs from bicubic in two ways: it has taken noise out of the small picture, and it has added detail. The
evidence for the first is that it is fine-grained. That for the second is the misfit by which a bicubic enlargement,
shrunk again, misses the picture that it came from. Against both stand the errors of the filter and the prior, which
grow with the slope. Each is scaled by a gain like Wiener's, place by place. So a sharp or a noisy picture keeps all of
it, and one that is smooth at the scale of its pixels is interpolated.
"""

from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np

from fairpd_cli._types import Array
from fairpd_cli.core.kernels.threads import each, strips
from fairpd_cli.imaging.enlarging.resampling import CUBIC, resample, smoothed, there_and_back

# The errors, as shares of the rounding error and of the slope, and how steeply the gain rises. Chosen on scikit-image's
# pictures at six degrees of blur. With a power of 1 the worst is level with bicubic, and 2 loses 0.3 dB on soft ones.
_OF_ROUNDING, _OF_SLOPE, _POWER = 0.5, 0.04, 1.5
# What was removed counts as noise if bicubic misses this share of its energy. It misses 0.14 of white noise, 0.08 of
# JPEG's errors, 0.02 to 0.1 of the grain of prints, and about 0.01 of a soft texture that was taken for grain.
_LEAST_GRAIN = 0.018
_MOST_THREADS = 3  # each holds a few small planes
_WINDOW = 3.0
"""The deviation of the Gaussian that energies are averaged over, in small pixels."""


def tempered(x: Array, small: Array, observed: Array) -> Array:
    """x, changed in place. `small` is x as the forward model shrinks it, and `observed` has no holes."""
    coarse, fine = small.shape[1:], x.shape[1:]
    widths = [_WINDOW * (new > old > 1) for old, new in zip(coarse, fine, strict=True)]
    unit = float(np.ptp(small)) or 1.0

    def energy(part: Callable[[Array, Array], Array]) -> Array:
        total = np.zeros(coarse, np.float32)
        for channel, seen in zip(small, observed, strict=True):
            total += np.square(part(channel, seen) / unit)
        return smoothed(total, widths)

    def missed(picture: Array) -> Array:
        return np.asarray(picture - there_and_back(picture, fine))

    parts: list[Any] = [np.subtract, lambda channel, seen: missed(channel - seen), lambda channel, _: missed(channel)]
    parts += [lambda channel, _, axis=axis: np.gradient(channel, axis=axis) for axis in np.flatnonzero(widths)]
    removed, grain, misfit, *slopes = each(energy, parts, _MOST_THREADS)
    rounding = len(x) * (_OF_ROUNDING * _step(observed) / unit) ** 2 / 12
    grain, all_removed = (smoothed(part, [2 * width for width in widths]) for part in (grain, removed))
    cleaning, gain = np.empty((2, *coarse), np.float32)

    def weigh(rows: slice) -> None:
        at = np.s_[:, rows]
        doubt = _OF_SLOPE**2 * sum(slope[at] for slope in slopes)
        is_grain = _gain(np.maximum(grain[at] - rounding, 0), _LEAST_GRAIN * all_removed[at], 2 * _POWER)
        cleaning[at], gain[at] = _gain(removed[at], doubt) * is_grain, _gain(misfit[at], doubt + rounding)

    each(weigh, strips(coarse[1], coarse[0] * coarse[2]))
    gain = resample(gain, fine, CUBIC)
    for channel, seen, result in zip(small, observed, x, strict=True):
        plain, kept = (resample(part, fine, CUBIC) for part in (channel, seen + cleaning * (channel - seen)))
        each(partial(_blend, result, plain, gain, kept), strips(fine[1], fine[0] * fine[2]))
        del plain, kept
    return x


def _blend(result: Array, plain: Array, gain: Array, kept: Array, rows: slice) -> None:
    result[:, rows] = (result[:, rows] - plain[:, rows]) * gain[:, rows].clip(0, 1) + kept[:, rows]


def _gain(evidence: Array, doubt: Array | float, power: float = _POWER) -> Array:
    return np.asarray(1 / (1 + np.minimum(doubt / (evidence + 1e-30), 1e12) ** power))


def without_negatives(x: Array, factor: tuple[int, ...]) -> Array:
    """x, changed in place, with no value below 0. The light that this adds is taken from the bright pixels nearby."""
    for channel in x:
        if channel.min() < 0:
            widths = [_WINDOW * times * (times > 1) for times in factor]
            added = smoothed(np.maximum(-channel, 0), widths)
            np.maximum(channel, 0, out=channel)
            # In proportion to the square, so that a bright spot pays for its own ring and the background does not.
            channel /= (peak := channel.max() or 1)
            share = added / peak / (smoothed(np.square(channel), widths) + 1e-30)
            channel *= peak * np.maximum(1 - share * channel, 0.5)
    return x


def _step(values: Array) -> float:
    """The step of 8 bits if the values have it, and otherwise 0."""
    levels = 255 * values.flat[:: values.size // 1000 | 1]
    return 1 / 255 if 0.5 / 255 < values.max() <= 1 and np.abs(levels - levels.round()).mean() < 0.1 else 0.0
