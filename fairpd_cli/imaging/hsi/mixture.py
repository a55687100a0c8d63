"""The W of WNLRATV: the weight of each entry of a cube, from Gaussians fitted to each band's residual."""

from collections import deque
from functools import reduce

import numpy as np

from fairpd_cli._types import Array

_EM_STEPS = 6
# Where 30 % of all values are salt or pepper, about 1 % of them fall in a run of this length by chance.
_FEATURE_BANDS = 4
# Each Gaussian's variance is at least this many times the last one's, so that the tails of plain Gaussian noise keep
# their weight.
_SEPARATION = 9.0
# Sizes are binned by the leading bits of their float32 form: eight bins to an octave, from 2^-8 to 2^16.
_SHIFT = 20
_FIRST_BIN, _BINS = (127 - 8) * 8, 24 * 8
_SQUARES = np.square((np.arange(_FIRST_BIN, _FIRST_BIN + _BINS, dtype=np.int32) << _SHIFT).view(np.float32) * 1.045)


def rarity(residual: Array, sigma: Array, known: Array) -> Array:
    """For each pixel, how many times larger than usual its residual is across all bands; at least 1.

    A pixel that misfits in most bands holds a rare material, which is not noise. Arrays are (band, row, column).
    """
    total, count = np.zeros(residual.shape[1:], np.float32), np.zeros(residual.shape[1:], np.float32)
    for band, level, present in zip(residual, sigma, known, strict=True):
        total += np.log(np.abs(band) / level + 0.3) * present
        count += present
    seen = count > 0
    total /= np.maximum(count, 1)
    # Three standard errors of that mean are allowed for.
    excess = total - np.median(total[seen]) - 1.8 / np.sqrt(np.maximum(count, 1))
    return np.where(seen, np.exp(1.5 * np.maximum(excess, 0)), 1).astype(np.float32)


def _discount_features(residual: Array, bands: Array) -> None:
    """Take out of the residual of these `bands`, in place, what keeps one sign over several of them in a row.

    That is a spectral feature which the fit has yet to learn, and never would if it were weighed as an outlier.
    """
    recent: deque[tuple[Array, Array]] = deque(maxlen=_FEATURE_BANDS)
    for place, band in enumerate(bands):
        # A morphological opening along the bands, of the positive part and of the negative part.
        if len(run := [residual[other] for other in bands[place : place + _FEATURE_BANDS]]) == _FEATURE_BANDS:
            recent.append((reduce(np.minimum, run), reduce(np.maximum, run)))
        elif len(recent) > len(run):
            recent.popleft()
        zero = np.zeros_like(run[0])
        above = reduce(np.maximum, (low for low, _ in recent), zero)
        below = reduce(np.minimum, (high for _, high in recent), zero)
        # A feature's peak may be up to twice its shoulders.
        residual[band] -= np.clip(residual[band], 2 * below, 2 * above)


def fit_weights(residual: Array, sigma: Array, rare: Array, known: Array, sound: Array, out: Array) -> None:
    """Write each entry's expected precision, as a share of its band's 70th percentile and capped there.

    `sigma` is a rough noise level for each band, which only places the bins. The `sound` bands may hold spectral
    features. The residual is overwritten.
    """

    def bins(band: int) -> Array:
        bits = (np.abs(residual[band]) / (sigma[band] * rare)).astype(np.float32, copy=False).view(np.int32)
        return np.asarray(np.clip((bits >> _SHIFT) - _FIRST_BIN, 0, _BINS - 1))

    counts = np.array([np.bincount(bins(band)[present], minlength=_BINS) for band, present in enumerate(known)])
    _discount_features(residual, np.flatnonzero(sound))
    for band, table in enumerate(_relative_precisions(counts).astype(out.dtype)):
        np.multiply(table.take(bins(band)), known[band], out=out[band])


def _relative_precisions(counts: Array) -> Array:
    """Fit three zero-mean Gaussians to each row's histogram by EM, and give the weight of each bin."""
    shares = counts / counts.sum(1, keepdims=True)
    below = shares.cumsum(1)
    # The median of a squared standard normal is 0.455.
    variances = _SQUARES[(below >= 0.5).argmax(1), None] / 0.455 * np.array([1.0, 9.0, 100.0])
    proportions = np.broadcast_to([0.9, 0.05, 0.05], variances.shape)
    for _ in range(_EM_STEPS):
        logs = np.log(proportions / np.sqrt(variances))[..., None] - _SQUARES / (2 * variances[..., None])
        belonging = np.exp(np.maximum(logs - logs.max(1, keepdims=True), -50))
        belonging /= belonging.sum(1, keepdims=True)
        precisions = (belonging / variances[..., None]).sum(1)
        belonging *= shares[:, None]
        proportions = belonging.sum(2)
        variances = belonging @ _SQUARES / proportions
        for wider in (1, 2):
            variances[:, wider] = np.maximum(variances[:, wider], _SEPARATION * variances[:, wider - 1])
    cap = np.take_along_axis(precisions, (below >= 0.3).argmax(1)[:, None], 1)
    return np.asarray(np.minimum(precisions / cap, 1))
