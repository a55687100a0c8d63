"""Statistics that a part which does not fit cannot sway."""

from collections.abc import Sequence
from itertools import pairwise

import numpy as np

from fairpd_cli._types import Array
from fairpd_cli.imaging import crops

CAUCHY = 2.385
"""The scale, in standard deviations, at which Cauchy's loss is 95 % efficient under Gaussian noise."""
SIGNIFICANT = 2.5
_MAD = 1.4826
_INEXACT = 0.05
_GLANCE, _FEWEST = 60_000, 40
_QUANTILES = (0, 0.2, 0.4, 0.6, 0.8, 0.9, 0.95, 0.98, 0.99, 0.997, 0.999, 1)
"""Residuals change fastest among the strongest edges and the brightest stars."""


def glance(values: Array) -> Array:
    """An even sample."""
    return crops.glance(values, _GLANCE)


def spread_of(values: Array) -> float:
    """The standard deviation about 0 from the median size, without NaN."""
    sizes = np.abs(glance(values))
    sizes = sizes[np.isfinite(sizes)]
    return _MAD * float(np.median(sizes)) if sizes.size else 0.0


def cauchy(scores: Array) -> Array:
    """The weights of residuals that are given in standard deviations."""
    return 1 / (1 + np.square(scores / CAUCHY))


def usual_size(residual: Array, covariates: Sequence[Array]) -> Array:
    """At each place, the spread of the residuals at all places that are like it, by whichever covariate says most.

    Aliasing, a change of focus and an error of motion all grow with contrast, and photon noise with brightness.
    """
    sample, usual = glance(residual), np.zeros(residual.shape, np.float32)
    for covariate in covariates:
        keys = glance(covariate)
        known = np.isfinite(sample) & np.isfinite(keys)
        order = np.argsort(keys[known], kind="stable")
        keys, sizes = keys[known][order], sample[known][order]
        cuts = sorted(
            {0, len(keys), *(cut for q in _QUANTILES if _FEWEST <= (cut := int(q * len(keys))) <= len(keys) - _FEWEST)}
        )
        if len(keys):
            table = np.array([(keys[(a + b) // 2], spread_of(sizes[a:b])) for a, b in pairwise(cuts)])
            if covariate is covariates[0] and keys[-1] > table[-1, 0] > 0:  # The first is the contrast.
                table = np.vstack([table, table[-1] * keys[-1] / table[-1, 0]])
            np.fmax(usual, np.interp(covariate, *table.T), out=usual)
    return usual


def compressed(detail: Array, noise: float = 0.0) -> Array:
    """What stands out of the noise, with 0 for NaN. Its strongest parts count no more than the ordinary ones."""
    sizes = np.fmax(np.abs(detail) - SIGNIFICANT * noise, 0)
    usual = float(np.median(glance(sizes[sizes > 0]))) if sizes.any() else 1.0
    return np.copysign(np.tanh(sizes / (3 * usual)), np.nan_to_num(detail))


def correlation(first: Array, second: Array) -> float:
    """The correlation of two lists of detail, or 0 where one has none."""
    a, b = (one - one.mean() for one in (first, second)) if first.size else (first, second)
    size = float(np.linalg.norm(a) * np.linalg.norm(b))
    return float(a @ b) / size if size else 0.0


def matched_line(x: Array, y: Array, weights: Array | float = 1.0) -> tuple[float, float]:
    """The gain and offset that give x the mean and the mean deviation of y, where the two agree.

    Unlike a regression it is not flattened by the noise in x, and unlike a variance it does not fall as stars blur.
    """
    x, y = x.astype(np.float64), y.astype(np.float64)
    gain, offset, share = 1.0, 0.0, weights * np.ones_like(x)
    for _ in range(12):
        if not share.sum():
            break
        middles = [np.average(one, weights=share) for one in (x, y)]
        across, up = (np.average(np.abs(one - mid), weights=share) for one, mid in zip((x, y), middles, strict=True))
        gain = float(up / across) if across > 0 and up > 0 else 1.0
        offset = float(middles[1] - gain * middles[0])
        left = y - gain * x - offset
        # Misfit grows with the signal. So the stars of a sky are no outliers, and the brightest get no extra say.
        if not (floor := spread_of(left)) > 1e-9 * up:
            break
        scale = np.hypot(floor, _INEXACT * (y - left / 2 - middles[1]))
        share = weights * cauchy(left / scale) ** 2 * floor / scale
    return gain, offset
