"""Stripes that fade, or start and end, along a column: curtaining, and detectors that drift.

The stripes s are a field on short blocks of each column. With m the blocks' steps across the columns, they minimise
Σ w(m − Dₓs)² + Σ μ(D_y s)² + Σ s²/τ². That is convex and banded, and is solved exactly. Reweighting lets a stripe end
abruptly, and sets aside steps far greater than the picture's stripes, which is what keeps fences and frames.
"""

import numpy as np
from scipy import linalg, ndimage

from fairpd_cli._types import Array
from fairpd_cli.imaging.defects.stripes.whole import activity

_BLOCK, _FEWEST_BLOCKS, _MOST_BLOCKS = 8, 8, 48
_ROUNDS = _REGIONS = 4
# The prior variances of a stripe's change from block to block, and of each block, over the steps' measured variance.
_DRIFT, _SIZE = 0.4, 50.0
_DEGREES = 4.0  # Of Student's law, for the scene's steps.
_WIDEST = 15  # Columns. What is wider, and changes along its length, cannot be told from the scene.
_MAD = 1.4826


def partial_offsets(plane: Array, known: Array) -> Array:
    """Offsets as (block, column), for blocks of equal height."""
    rows, columns = plane.shape
    blocks = min(rows // _BLOCK, _MOST_BLOCKS)
    if blocks < _FEWEST_BLOCKS:
        return np.zeros((1, columns))
    starts = np.arange(blocks) * rows // blocks
    trust = (known[:, 1:] & known[:, :-1]) / activity(plane, known)
    support = np.add.reduceat(trust, starts, dtype=float) + 1e-12
    steps = np.add.reduceat(trust * np.diff(plane, axis=1), starts, dtype=float) / support
    steps[:, [0, -1]] *= np.abs(steps[:, [0, -1]]) < 4 * np.quantile(np.abs(steps), 0.75)  # a picture's own frame
    noise, usable = 1 / support, support > 1e-6
    if not usable.any():
        return np.zeros((1, columns))
    field = _hairlines(steps * usable, noise)
    variance = _everywhere(steps, usable) + ndimage.maximum_filter1d(field**2, 5, axis=0)
    variance += 1e-6 * np.median(noise[usable])
    for _ in range(_ROUNDS):
        weights = (_DEGREES + 1) / (_DEGREES * noise + (steps - np.diff(field, axis=1)) ** 2)
        drift = _DRIFT * (variance[1:] + variance[:-1]) / 2
        field = _solve(steps, weights, 1 / (drift + np.diff(field, axis=0) ** 2 / 2), 1 / (_SIZE * variance))
    return np.asarray(field - ndimage.gaussian_filter1d(ndimage.median_filter(field, (1, _WIDEST)), _WIDEST / 6))


def _everywhere(steps: Array, usable: Array) -> float:
    """The variance of the stripes that nearly every region has. Railings and façades fill only some.

    Steps two blocks apart share the stripes and little else.
    """
    found = []
    for rows in np.array_split(np.arange(len(steps) - 2), _REGIONS):
        for columns in np.array_split(np.arange(steps.shape[1]), _REGIONS):
            upper, lower = np.ix_(rows, columns), np.ix_(rows + 2, columns)
            if (both := usable[upper] & usable[lower]).any():
                sizes = [_MAD * np.median(np.abs(steps[upper] + sign * steps[lower])[both]) for sign in (1, -1)]
                found.append((sizes[0] ** 2 - sizes[1] ** 2) / 4)
    return max(float(np.quantile(found or [0], 0.2)), 0)


def _hairlines(steps: Array, noise: Array) -> Array:
    """Stripes of one column, which may be rare and strong. A lens draws no line that narrow, long and even."""
    into, out = np.pad(steps, ((0, 0), (1, 0))), np.pad(-steps, ((0, 0), (0, 1)))
    ridge = np.where(into * out > 0, np.sign(into) * np.minimum(np.abs(into), np.abs(out)), 0)
    length = len(steps) // 6 * 2 + 1
    lasting = ndimage.median_filter(ridge, (length, 1), mode="mirror")
    beyond = np.pad(np.abs(steps), ((0, 0), (2, 2)))
    left_over = np.abs(ridge - lasting) + np.abs(into - out) / 2 + (beyond[:, :-3] + beyond[:, 3:]) / 2
    scatter = ndimage.median_filter(left_over, (length, 1), mode="mirror")
    error = np.maximum(scatter, np.sqrt(np.pad(noise, ((0, 0), (0, 1)), "edge")))
    return np.asarray(lasting * (np.abs(lasting) > 2.5 * error))


def _solve(steps: Array, across: Array, along: Array, ridge: Array) -> Array:
    """The normal equations, with the blocks of a column next to each other."""
    blocks, columns = ridge.shape
    right, below = np.pad(across, ((0, 0), (0, 1))), np.pad(along, ((0, 1), (0, 0)))
    bands = np.zeros((blocks + 1, blocks * columns), order="F")
    bands[0] = (ridge + right + np.roll(right, 1, 1) + below + np.roll(below, 1, 0)).T.ravel()
    bands[1], bands[blocks] = -below.T.ravel(), -right.T.ravel()
    pull = -np.diff(across * steps, axis=1, prepend=0, append=0)
    solved = linalg.solveh_banded(bands, pull.T.ravel(), overwrite_ab=True, lower=True, check_finite=False)
    return np.asarray(solved.reshape(columns, blocks).T)
