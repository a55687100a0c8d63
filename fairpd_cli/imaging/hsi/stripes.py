"""Find the stripes along a cube's rows and columns. Cubes are (band, row, column)."""

from itertools import pairwise

import numpy as np

from fairpd_cli._types import Array
from fairpd_cli.imaging.defects.stripes.broken import SHORTEST_LINE

_OFFSET_STEPS = 6
_SEGMENTS = 5
# A line is a stripe at this many standard errors, and a band is striped all over at this many times the variance that
# noise gives its lines. Both from a search on the tuning scenes.
_STANDS_OUT, _DENSE = 4.0, 2.5
# Line means with more than this many times the power of the stripes are scene, such as a road. 4 to 1000 do alike.
_BEYOND_STRIPES = 16


def line_offsets(
    residual: Array, fit: Array, weights: Array, sigma: Array, basis: Array, axis: int, plain: bool
) -> Array:
    """The offsets of the lines that run along `axis`, in a shape that broadcasts against the cube.

    The mean spectrum of each line of the residual is split into a part in the span of `basis`, which is scene, and the
    rest. What stands out of the noise in that rest is the offset.
    """
    if min(residual.shape[1:]) < SHORTEST_LINE:
        return np.zeros((1, 1, 1), residual.dtype)
    along, trust = np.moveaxis(residual, axis, 1), np.moveaxis(weights, axis, 1)
    parts = [slice(*ends) for ends in pairwise(np.linspace(0, along.shape[1], _SEGMENTS + 1).astype(int))]
    sums = np.array([np.einsum("bij,bij->bj", along[:, part], trust[:, part]) for part in parts], np.float64)
    supports = np.array([trust[:, part].sum(1) for part in parts], np.float64) + 1e-6
    support = supports.sum(0)
    means = sums.sum(0) / support
    # A stripe is the same all along its line, and what the fit has missed of the scene is not.
    scatter = np.sum(supports * (sums / supports - means) ** 2, axis=0) / (_SEGMENTS - 1)
    noise = np.maximum(sigma[:, None] ** 2, scatter) / support
    rest, ridge = means, 1e-9 * np.eye(basis.shape[1])
    for step in range(_OFFSET_STEPS + 1):
        scores = rest**2 / noise
        # A line that stands out in most bands is a feature of the scene.
        typical = np.median(scores, axis=0)
        excess = np.maximum(typical / (2 * np.median(typical) + 1e-30), 1)
        scores /= excess
        # Stripes are either few and strong, or on every line of a band.
        dense = np.maximum(np.median(scores, axis=1, keepdims=True) / (0.455 * _DENSE), 1)
        kept = np.minimum(_ordinary(scores), 1 / dense)
        if step < _OFFSET_STEPS:
            scores /= dense
            weighted = (np.maximum(_ordinary(scores), 1 / (1 + scores)) / (dense * noise)).T[:, None] * basis.T
            normal = weighted @ basis
            normal += ridge * np.trace(normal, axis1=1, axis2=2)[:, None, None]
            rest = means - basis @ np.linalg.solve(normal, weighted @ means.T[..., None])[..., 0].T
    offsets = rest * (1 - kept)
    spreads = np.median(rest**2, axis=1, keepdims=True) / 0.455
    striped = np.maximum(1 - _DENSE * np.median(noise, axis=1, keepdims=True) / (spreads + 1e-30), 0)
    if np.median(striped) > 0 and plain:
        offsets += striped * _jitter(means + fit.mean(axis), basis, np.sqrt(spreads + 1e-30))
    elif np.median(striped) > 0:
        offsets += striped * (_everywhere(means, np.moveaxis(fit, axis, 1), basis, spreads) - offsets)
    return np.expand_dims(offsets, axis).astype(residual.dtype)


def _ordinary(scores: Array) -> Array:
    """Near 1 for a squared standard score that noise could give, and near 0 for one that stands out."""
    return np.asarray(1 / (1 + (scores / _STANDS_OUT**2) ** 3))


def _everywhere(means: Array, fit: Array, basis: Array, variances: Array) -> Array:
    """The stripes of a cube in which most bands are striped, so that some of the stripes lie in the span of `basis`.

    A Wiener filter finds those. They are white from line to line, and constant along a line; so the slowest waves along
    the lines of `fit`, which are free of stripes, show how much of the scene to expect in the lines' means.
    """
    from scipy.fft import dct, idct
    from scipy.ndimage import uniform_filter1d

    length, lines = fit.shape[1], means + fit.mean(1)
    waves = np.sqrt(2) / length * np.cos(np.pi / length * np.outer((1, 2), np.arange(length) + 0.5))
    beside = waves.astype(fit.dtype) @ fit
    # A basis that has taken in a band's stripes leaves none to measure, but they show in the band's own steps.
    steps = [np.median(np.diff(one).reshape(len(fit), -1) ** 2, axis=1, keepdims=True) for one in (lines, beside)]
    spreads = np.sqrt(np.maximum(variances, (steps[0] - steps[1]) / (2 * 0.455)) + 1e-30)
    axes = np.linalg.qr(basis / spreads)[0]
    spectra = dct(axes.T @ (lines / spreads), norm="ortho")
    spectra[:, 0] = 0
    scene = np.square(dct(np.tensordot(axes / spreads, beside, (0, 0)), norm="ortho")).mean(1)
    power = np.maximum(uniform_filter1d(scene, 3), uniform_filter1d(spectra**2, 9) - _BEYOND_STRIPES)
    inside = idct(spectra / (1 + power), norm="ortho") - axes.T @ (means / spreads)
    return np.asarray(means + spreads * (axes @ inside))


def _jitter(means: Array, basis: Array, spreads: Array) -> Array:
    """The stripes within the span of `basis`, as configs of format version 1 expect them to be found.

    They are white from line to line, whereas the means of the scene's lines change slowly.
    """
    from scipy.fft import dct, idct
    from scipy.ndimage import uniform_filter1d

    axes = np.linalg.qr(basis / spreads)[0]
    spectra = dct(axes.T @ (means / spreads), norm="ortho")
    spectra[:, 0] = 0
    # Stripes have a power of 1, or up to Marchenko and Pastur's edge along an axis that they themselves have set.
    edge = (1 + np.sqrt(len(means) / means.shape[1])) ** 2 / (1 - basis.shape[1] / (len(means) + 1))
    power = np.maximum(uniform_filter1d(spectra**2, 9), 1)
    spectra *= np.maximum(1 / power, np.minimum(edge / power, 1) ** 2)
    return np.asarray(spreads * (axes @ idct(spectra, norm="ortho")))
