"""Tell whether a picture has impulses: values far from their surroundings that fall independently of each other."""

import numpy as np

from fairpd_cli._types import Array
from fairpd_cli.imaging.crops import blocks
from fairpd_cli.imaging.estimate.noise.residual import Crop
from fairpd_cli.imaging.estimate.pilot.taming import tame

_SIDE, _BLOCKS = 8, 768
# An impulse is this far from its block's median, as a share of the range and in standard deviations of the rest.
# The tail of fully developed speckle passes the second about once in 500 values.
_FAR, _DEVIATIONS = 0.2, 8
# The lower quartile of the absolute value of a standard normal variable.
_QUARTILE = 0.3186
_LEAST_SHARE = 0.004
# Strokes and edges give a correlation of 0.3 or more between neighbours, and dithering a negative one.
_INDEPENDENT = 0.12
# Lone photons stand out too, but all upwards, and most of them by the least step.
_DOWNWARDS, _HIGH, _HIGH_SHARE = 0.1, 0.7, 0.25
_FEW_COUNTS = 12


def impulses(crops: list[Crop]) -> tuple[float, float] | None:
    """The share of impulses and the standard deviation of the other noise, or `None` if there are next to none."""
    found = _squares(crops)
    if found is None:
        return None
    squares, span = found
    # Dense salt and pepper would hide itself, so the extremes have no say, unless they are nearly all that there is.
    inner = (squares > 0) & (squares < squares.max())
    inner |= inner.sum(axis=1, keepdims=True) < _SIDE
    residuals = squares - _quantile(squares, inner, 0.5)[:, None]
    deviations = _quantile(np.abs(residuals), inner, 0.25) / _QUARTILE
    flat = deviations <= np.median(deviations)
    squares, residuals = squares[flat], residuals[flat]
    # The choice of the flatter half favours low draws, so the typical deviation of all is the measure.
    deviation = float(np.median(deviations))
    far = (np.abs(residuals) > max(_FAR, _DEVIATIONS * deviation)).reshape(-1, _SIDE, _SIDE)
    counts = far.sum(axis=(1, 2))
    even = counts <= 2 * np.median(counts) + 3  # The others hold an edge as well.
    share = float(far[even].mean())
    if share < _LEAST_SHARE or counts[even].sum() < _SIDE:
        return None
    pairs = (far[even, 1:] & far[even, :-1], far[even, :, 1:] & far[even, :, :-1])
    if max(abs(pair.mean() - share**2) for pair in pairs) > _INDEPENDENT * share * (1 - share):
        return None
    far = far.reshape(squares.shape)
    if 2 < len(np.unique(squares)) <= _FEW_COUNTS and np.mean(squares[far] == squares.max()) < _HIGH_SHARE:
        return None
    two_sided = np.mean(residuals[far] < 0) > _DOWNWARDS
    if not two_sided and np.mean(squares[far] > _HIGH) < _HIGH_SHARE:
        return None
    return share, span * deviation


def _squares(crops: list[Crop]) -> tuple[Array, float] | None:
    """Squares that vary and lack no value, one to a row and from 0 to 1, and the range that this stands for."""
    parts = [np.empty((0, _SIDE**2))]
    for values, missing, _ in crops:
        tamed = tame(values, missing)
        if tamed and min(values.shape[2:]) >= _SIDE:
            unknown = tamed.wild if missing is None else tamed.wild | missing
            squares, spoilt = (blocks(part, _SIDE).reshape(-1, _SIDE**2) for part in (values, unknown))
            parts.append(squares[~spoilt.any(axis=1) & (squares != squares[:, :1]).any(axis=1)])
    squares = np.concatenate(parts)
    if len(squares) < _SIDE or not np.isfinite(span := float(squares.max()) - float(squares.min())):
        return None
    return (squares[:: -(-len(squares) // _BLOCKS)] - squares.min()) / span, span


def _quantile(rows: Array, counted: Array, share: float) -> Array:
    ranked = np.sort(np.where(counted, rows, np.inf), axis=1)
    return np.asarray(ranked[np.arange(len(rows)), (share * counted.sum(axis=1)).astype(np.intp)])
