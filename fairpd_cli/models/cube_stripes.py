"""Find a cube's dead lines and stripes. Cubes are (band, row, column)."""

from itertools import pairwise

import numpy as np

from fairpd_cli._types import Array

_SHORTEST_LINE = 16  # Fewer pixels than this do not tell a stripe from the scene.
_WIDEST_DEAD_LINE = 4  # A wider constant area is a margin or a saturated patch.
_DIRECTIONS = 90
_OFFSET_STEPS = 6
_SEGMENTS = 5
# A line is a stripe at this many standard errors, and a band is striped all over at this many times the variance that
# noise gives its lines. Both from a search on the tuning scenes.
_STANDS_OUT, _DENSE = 4.0, 2.5
# A band is ruled if a 6° wedge holds this share of its residual's power, and this many times the usual share. White
# noise gives 0.03 and 1, and the diagonal stripes of a rectified AVIRIS scene up to 0.66 and 16.
_RULED_SHARE, _RULED_EXCESS = 0.15, 5.0
# Lines with less than this share of the scene's power in their direction do not show, and may well be scene.
_VISIBLE = 0.25


def dead_lines(band: Array) -> Array:
    """True on the narrow runs of constant rows or columns in a band whose other lines vary."""
    dead = np.zeros(band.shape, bool)
    for lines, marks in ((band, dead), (band.T, dead.T)):
        constant = lines.min(1) == lines.max(1)
        if lines.shape[1] >= _SHORTEST_LINE and 0 < constant.mean() < 0.5:
            for first, last in np.flatnonzero(np.diff(constant, prepend=False, append=False)).reshape(-1, 2):
                marks[first:last] |= last - first <= _WIDEST_DEAD_LINE
    return dead


def line_offsets(residual: Array, weights: Array, sigma: Array, basis: Array, axis: int) -> Array:
    """The offsets of the lines that run along `axis`, in a shape that broadcasts against the cube.

    The mean spectrum of each line of the residual is split into a part in the span of `basis`, which is scene, and the
    rest. What stands out of the noise in that rest is the offset.
    """
    if min(residual.shape[1:]) < _SHORTEST_LINE:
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
        kept = np.minimum(
            1 / (1 + (scores / _STANDS_OUT**2) ** 3),
            _DENSE / np.maximum(np.median(scores, axis=1, keepdims=True) / 0.455, _DENSE),
        )
        if step < _OFFSET_STEPS:
            weighted = (np.maximum(kept, 1 / (1 + scores)) / noise).T[:, None] * basis.T
            normal = weighted @ basis
            normal += ridge * np.trace(normal, axis1=1, axis2=2)[:, None, None]
            rest = means - basis @ np.linalg.solve(normal, weighted @ means.T[..., None])[..., 0].T
    return np.expand_dims(rest * (1 - kept), axis).astype(residual.dtype)


def striped_bands(residual: Array, fit: Array) -> Array:
    """The bands whose residual is ruled in one direction, any direction, that is not the scene's or other bands'."""
    if min(residual.shape[1:]) < _SHORTEST_LINE:
        return np.zeros(len(residual), bool)
    from scipy.fft import rfft2

    rows, columns = residual.shape[1:]
    fy, fx = np.fft.fftfreq(rows)[:, None], np.fft.rfftfreq(columns)
    direction = (np.round(np.arctan2(fy, fx) / np.pi * _DIRECTIONS).astype(int) % _DIRECTIONS).ravel()
    # The taper keeps the frame's edges from counting as stripes; the emphasis, the scene's large shapes.
    taper = np.sqrt(np.outer(np.hanning(rows), np.hanning(columns))).astype(np.float32)
    emphasis = np.minimum(np.hypot(fy, fx), 0.25).ravel() ** 2

    def wedges(band: Array) -> Array:
        power = np.bincount(direction, np.abs(rfft2(band * taper)).ravel() ** 2 * emphasis, _DIRECTIONS)
        return np.asarray(power + np.roll(power, 1) + np.roll(power, -1) + 1e-30)

    powers = np.array([wedges(band) for band in (*residual, fit.mean(0))])
    shares = 3 * powers / powers.sum(1, keepdims=True)
    usual = np.maximum(np.median(shares[:-1], axis=0), shares[-1])
    ruled = shares[:-1] > np.maximum(_RULED_SHARE, _RULED_EXCESS * usual)
    for band in np.flatnonzero(ruled.any(1)):
        ruled[band] &= powers[band] > _VISIBLE * wedges(fit[band])
    return np.asarray(ruled.any(1))
