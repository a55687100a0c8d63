"""Test what a fit has removed, and give back what is not noise: plumes, small targets and narrow spectral features.

Such a thing is too small to earn a component of its own, and too faint in any one value to be seen. But its pixels
share one signature, so it stands out in local means of the residual. Cubes are (band, row, column).
"""

import math
from collections.abc import Iterator
from functools import cache
from typing import NamedTuple

import numpy as np

from fairpd_cli._types import Array
from fairpd_cli.imaging.hsi.fit import CubeFit

# The Gaussian means: their width and length in pixels, and their direction. Anything larger earns a component.
_SPOTS = ((0, 0, 0), (1, 1, 0), (2, 2, 0), (4, 4, 0), (1, 4, 0), (1, 4, 45), (1, 4, 90), (1, 4, 135))
_REACH, _SURROUNDINGS = 16, 48
# Standard scores count by how far their square passes this, which finds both a few strong bands and many weak ones.
_KNEE = 4.0
# A broad feature is sought in sums of this many bands.
_BIN = 4
# A band's score is believed by half at the first, and a pixel belongs to a find from the second.
_BAND_SCORE, _PIXEL_SCORE = 2.8, 2.0
# An outlier is part of a find if so many of the nine pixels around it pass this score with it, unless more than this
# share of its band are outliers.
_FELLOWS, _FAR, _MOST_OUTLIERS = 4, 2.5, 0.04
# A find must have this standard score along its own signature.
_SURE = 5.5
# It bounds the time on a cube that the fit does not suit.
_PIXELS_PER_FIND = 25
_SMALLEST, _GLANCED_PIXELS = 8, 2000


class _Peak(NamedTuple):
    """A place that noise cannot explain, with the kind of spot and the view that show it, and their noise."""

    strength: float
    row: int
    column: int
    kind: int
    view: Array
    spreads: Array

    def window(self, shape: tuple[int, ...], reach: int | None = None) -> tuple[slice, ...]:
        """The rows and columns within `reach`, or else those that a find may cover."""
        far = min(5 * _SPOTS[self.kind][1], _REACH) if reach is None else reach
        centre = self.row, self.column
        return tuple(slice(max(at - far, 0), min(at + far + 1, size)) for at, size in zip(centre, shape, strict=True))


def give_back(fit: CubeFit) -> int:
    """Add the finds to the fit's estimate, and count them."""
    seen = np.asarray(fit.weights.any(axis=0))
    if min(seen.shape) < _SMALLEST:
        return 0
    residual = np.subtract(fit.cube, fit.estimate, out=fit.work)
    for band, weights, level, striped in zip(residual, fit.weights, fit.sigma, fit.striped, strict=True):
        band /= level
        if not fit.adaptive:  # These weights are the user's or even, and know nothing of impulses.
            band *= weights
            weights = _cut(band) * (weights > 0)
        band *= 0 if striped else _trust(band, weights)
    views = _views(fit.basis / fit.sigma[:, None], residual.dtype)
    peaks = sorted((peak for view in views for peak in _peaks(residual, view, seen)), key=lambda peak: -peak.strength)
    finds = 0
    for peak in peaks[: seen.size // _PIXELS_PER_FIND]:
        if (found := _found(residual, seen, peak)) is not None:
            window = (slice(None), *peak.window(seen.shape))
            residual[window] -= found
            fit.estimate[window] += found * fit.sigma[:, None, None]
            finds += 1
    return finds


def _trust(residual: Array, weights: Array) -> Array:
    """A band's weights, with full trust in outliers that come in a patch, unless impulses are thick enough for that."""
    from scipy.ndimage import uniform_filter

    known = weights > 0
    sides = [(sign * residual > _FAR) & known for sign in (1, -1)]
    if np.count_nonzero(sides[0] | sides[1]) > _MOST_OUTLIERS * np.count_nonzero(known):
        return np.asarray(np.minimum(weights, _cut(residual)))
    counts = [9 * uniform_filter(far.astype(np.float32), 3, mode="constant") * far for far in sides]
    return np.where(np.maximum(*counts) > _FELLOWS - 0.5, 1, weights)


def _cut(residual: Array) -> Array:
    """The factor that brings an outlier down to the edge of the noise."""
    return np.asarray(_FAR / np.maximum(np.abs(residual), _FAR))


def _views(basis: Array, dtype: np.dtype) -> list[Array]:
    """Sets of orthonormal spectra in which a signature may be sparse: bands, runs of bands, and the scene's own."""
    bands = len(basis)
    runs = np.arange(bands) // _BIN == np.arange(-(-bands // _BIN))[:, None]
    views = np.eye(bands), runs / np.sqrt(runs.sum(axis=1, keepdims=True)), np.linalg.qr(basis)[0].T
    return [view.astype(dtype) for view in views]


@cache
def _spots() -> Array:
    """The weights of each kind of mean, with a peak of 1."""
    down, across = np.mgrid[-_REACH : _REACH + 1, -_REACH : _REACH + 1]
    spots = []
    for width, length, degrees in _SPOTS:
        turned = (across + 1j * down) * np.exp(1j * math.radians(degrees))
        squares = np.square(turned.real / max(length, 0.1)) + np.square(turned.imag / max(width, 0.1))
        spots.append(np.exp(-squares / 2) * (squares < 16))
    return np.array(spots, np.float32)


def _peaks(residual: Array, view: Array, seen: Array) -> Iterator[_Peak]:
    from scipy.fft import irfft2, next_fast_len, rfft2
    from scipy.ndimage import maximum_filter

    rows, columns = seen.shape
    padded = [next_fast_len(max(size + _REACH, 2 * _REACH + 1), real=True) for size in seen.shape]

    def summed(spectrum: Array) -> Array:
        return np.asarray(irfft2(spectrum, padded)[_REACH : _REACH + rows, _REACH : _REACH + columns])

    responses, cover = rfft2(_spots(), padded), rfft2(seen.astype(np.float32), padded)
    norms = [np.sqrt(np.maximum(summed(cover * rfft2(spot**2, padded)), 1)) for spot in _spots()]
    totals, spreads = np.zeros((len(_SPOTS), rows, columns), np.float32), np.ones((len(_SPOTS), len(view)))
    glance = np.flatnonzero(seen)[:: np.count_nonzero(seen) // _GLANCED_PIXELS | 1]
    for index, spectrum in enumerate(view):
        used = slice(*np.flatnonzero(spectrum)[[0, -1]] + (0, 1))
        transformed = rfft2(np.tensordot(spectrum[used], residual[used], 1).astype(np.float32), padded)
        for kind, (response, norm) in enumerate(zip(responses, norms, strict=True)):
            scores = summed(transformed * response) / norm
            # Real noise is seldom quite white, so its size is measured for each kind.
            spreads[kind, index] = spread = _spread(scores.ravel()[glance])
            totals[kind] += _evidence(scores / spread)
    totals -= _limit(len(view), seen.size)
    for kind, total in enumerate(totals):
        for row, column in np.argwhere(
            (total > 0) & (total == maximum_filter(total, 2 * _SPOTS[kind][0] + 1))
        ).tolist():
            yield _Peak(float(total[row, column]), row, column, kind, view, spreads[kind])


def _found(residual: Array, seen: Array, peak: _Peak) -> Array | None:
    """One signature times one image, fitted in turn to the peak's window; `None` if that is noise after all."""
    (rows, columns), view, width = peak.window(seen.shape), peak.view, _SPOTS[peak.kind][0]
    window = residual[:, rows, columns]
    spot = _spots()[peak.kind, rows.start - peak.row + _REACH :, columns.start - peak.column + _REACH :]
    spot = spot[: window.shape[1], : window.shape[2]]
    sums = view @ np.tensordot(window, _unit(spot), 2)
    if _evidence(sums / peak.spreads).sum() <= _limit(len(view), seen.size):  # A stronger peak has taken it.
        return None
    signature = _unit(sums * _belief(sums / peak.spreads) @ view)
    # Noise that many bands share adds up along its own signature, so the level there is measured on the surroundings.
    around = peak.window(seen.shape, _SURROUNDINGS)
    matched, known = np.tensordot(signature.astype(residual.dtype), residual[:, *around], 1), seen[around]
    level = _spread(matched[known])
    smoothed = _spread((_smooth(matched, width) / _noise_left(known.shape, width))[known])
    if signature @ view.T @ sums < _SURE * max(level, smoothed):
        return None
    shape = _shape(np.tensordot(signature, window, 1) / level, spot, width)
    if not shape.any():
        return None
    scores = np.tensordot(window, _unit(shape), 2)
    signature = view @ scores * _belief(view @ scores / peak.spreads) @ view
    rest = (scores - signature) / level
    signature = _unit(signature + level * rest * np.maximum(_belief(rest), 1 - len(rest) / max(rest @ rest, 1e-9)))
    shape = level * _shape(np.tensordot(signature, window, 1) / level, spot, width) * seen[rows, columns]
    return np.asarray(np.multiply.outer(signature, shape))


def _unit(vector: Array) -> Array:
    return np.asarray(vector / np.linalg.norm(vector))


def _spread(scores: Array) -> float:
    """The standard deviation of the noise among standard scores, from their median size. It is 1 at the least."""
    return max(1.48 * float(np.median(np.abs(scores))), 1.0)


def _shape(matched: Array, spot: Array, scale: float) -> Array:
    """A matched filter's image where it stands out around the spot: as it is if strong, and smoothed if faint."""
    from scipy.ndimage import label

    if not scale:
        return np.asarray(matched * spot)
    parts = label(_smooth(matched, scale / 1.5) > _PIXEL_SCORE * _noise_left(matched.shape, scale / 1.5))[0]
    inside = np.isin(parts, parts[spot > spot.max() / 2]) & (parts > 0)
    if not inside.any():
        return np.zeros_like(matched)
    smooth = _smooth(matched * inside, scale) / np.maximum(_smooth(inside.astype(float), scale), 1e-9)
    return np.asarray(inside * (matched - (matched - smooth) / max(float(np.square(matched[inside]).mean()), 1)))


def _smooth(image: Array, scale: float) -> Array:
    from scipy.ndimage import gaussian_filter

    return gaussian_filter(image, scale, mode="constant", truncate=3) if scale else image


def _noise_left(shape: tuple[int, ...], scale: float) -> Array:
    """The level of unit white noise after `_smooth`, which is lower at the frame."""
    from scipy.ndimage import convolve1d

    half = round(3 * scale) + 1
    taps = np.square(_smooth((np.arange(-half, half + 1) == 0).astype(np.float32), scale))
    return np.asarray(
        np.sqrt(np.outer(*(convolve1d(np.ones(size, np.float32), taps, mode="constant") for size in shape)))
    )


def _evidence(scores: Array) -> Array:
    return np.asarray(np.maximum(np.square(scores) - _KNEE, 0))


def _belief(scores: Array) -> Array:
    return np.asarray(1 - 1 / (1 + (scores / _BAND_SCORE) ** 6))


def _limit(count: int, pixels: int) -> float:
    """The evidence in `count` scores of pure noise that no pixel is likely to reach at any scale: Chernoff's bound."""
    return min(
        (count * math.log(_generating(rate)) + math.log(pixels * len(_SPOTS))) / rate for rate in (0.2, 0.3, 0.4, 0.45)
    )


def _generating(rate: float) -> float:
    """The mean of exp(rate · evidence) for a standard normal score."""
    narrowing = 1 - 2 * rate
    beyond = math.exp(-rate * _KNEE) * math.erfc(math.sqrt(_KNEE * narrowing / 2)) / math.sqrt(narrowing)
    return math.erf(math.sqrt(_KNEE / 2)) + beyond
