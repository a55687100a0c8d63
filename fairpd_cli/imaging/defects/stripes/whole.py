"""Offsets of whole columns.

Each pair of neighbouring columns gives one robust step m = Ds + e, where s is the offsets and e is the scene's share.
The offsets minimise ‖m − Ds‖² in the metric of e's covariance, plus Σ sⱼ²/τⱼ². That is convex, and is solved exactly.
Between solves, empirical Bayes sets the variances τ², so that the picture itself says how sparse its stripes are.
"""

import numpy as np
from scipy import fft, linalg, ndimage

from fairpd_cli._types import Array

_WAVES = 4  # Stripes have no part in the slowest waves along a column, which therefore show what the scene adds.
_ROUNDS = 5
_CLEAR = 0.25  # The share of a column that must be free of a line for it to count as scene.
_SPAN, _OVERLAP = 256, 64  # Columns that are solved together.
_EXCESS = 4.0  # A frequency is banding at this many times the power that the scene and white stripes explain.
_WIDEST_BAND = 1 / 5  # Longer periods, as a share of the width, are shading.
_WIDEST_NARROW = 16  # The same in columns, where only narrow stripes are sought.
_SCENE_IN_MEAN = 3.0  # Upright structure gives a column's mean more of the scene than its waves have.


def activity(plane: Array, known: Array) -> Array:
    """The scene's local variance of steps, for each pair of columns. It is measured along them, free of stripes."""
    pairs = known[1:] & known[:-1]
    down = np.pad(np.where(pairs, np.diff(plane, axis=0), 0) ** 2, ((0, 1), (0, 0)), "edge")
    local = ndimage.uniform_filter(down[:, 1:] + down[:, :-1], (7, 3)).clip(0) / 2
    return np.asarray(local + 0.3 * np.median(local) + 1e-3 * local.mean() + 1e-10)


def column_steps(plane: Array, known: Array) -> tuple[Array, Array, Array]:
    """The step between each pair of columns, each pixel's departure from it, and the trust in that pixel."""
    pairs, busy = known[:, 1:] & known[:, :-1], activity(plane, known)
    across = np.diff(plane, axis=1)
    # A post that covers most of a column gives it two steps, so the search starts from the plausible one nearest zero.
    ordered = np.sort(np.where(pairs, ndimage.uniform_filter1d(across, 5, axis=0), np.inf), axis=0)
    ranks = np.outer((_CLEAR, 1 - _CLEAR), pairs.sum(0)).astype(int)
    steps = np.clip(0, *np.nan_to_num(np.take_along_axis(ordered, ranks, 0), posinf=0))
    for _ in range(6):
        rest = np.where(pairs, across - steps, 0)
        edges = ndimage.uniform_filter1d(ndimage.uniform_filter1d(rest, 5, axis=0) ** 2, 3, axis=1)
        trust = pairs * (np.median(busy) / (busy + 3 * edges.clip(0))) ** 2
        steps = steps + (trust * rest).sum(0) / (trust.sum(0) + 1e-20)
    return steps, np.where(pairs, across - steps, 0), trust


def whole_offsets(plane: Array, known: Array, narrow: bool = False) -> Array:
    """One offset for each column. With `narrow`, whatever changes slowly from column to column is scene."""
    steps, rest, trust = column_steps(plane, known)
    rows, support = len(plane), trust.sum(0, dtype=float)
    doubt = 1 / np.sqrt(support / support.mean() + 1e-4)
    cosines = np.sqrt(2) * np.cos(np.pi / rows * np.outer(np.arange(1, _WAVES + 1), np.arange(rows) + 0.5))
    waves = cosines.astype(rest.dtype) @ (trust * rest) / (support + 1e-20) / doubt
    unit = np.sqrt(np.mean(steps**2) + np.mean(waves**2))
    if not unit > 0:
        return np.zeros(plane.shape[1])
    # A picture's own frame is one large step at its edge.
    steps[[0, -1]] *= np.abs(steps[[0, -1]]) < 4 * np.quantile(np.abs(steps), 0.75)
    steps, scene = steps / unit, _SCENE_IN_MEAN * _spectrum(waves / unit) + 1e-7
    excess = _excess(steps, scene)
    frequency = np.linspace(0, 0.5, len(scene))
    shading = frequency < (1 / _WIDEST_NARROW if narrow else 1 / (_WIDEST_BAND * len(steps)))
    banding = excess * ~shading / (4 * np.sin(np.pi * frequency) ** 2 + 1e-12)
    scene = scene + _EXCESS * excess * shading
    return np.asarray(unit * _separate(steps, doubt, np.fft.irfft(scene), np.fft.irfft(banding)))


def _spectrum(lines: Array, smoothing: int = 13) -> Array:
    """The lines' mean periodogram, padded so that its transform is their autocovariance."""
    count = lines.shape[-1]
    power = np.abs(fft.rfft(np.atleast_2d(lines), 2 * count + 2)) ** 2 / count
    return np.asarray(ndimage.gaussian_filter1d(power.mean(0), smoothing / 2 * max(1, count / _SPAN), mode="mirror"))


def _excess(steps: Array, scene: Array) -> Array:
    """The power of the steps beyond that of the scene and of white stripes: wide or periodic bands, or shading."""
    limit = 4 * np.quantile(np.abs(steps), 0.75)  # a horizon is one large step, and no banding
    power = _spectrum(steps.clip(-limit, limit), 3)
    difference = 4 * np.sin(np.linspace(0, np.pi / 2, len(power))) ** 2 + 1e-12
    white = np.median(power / difference)
    return np.asarray((power - _EXCESS * (scene + white * difference)).clip(0))


class _Mixture:
    """A prior for sparse values: Gaussians on a ladder of variances, in shares that are fitted to the values."""

    def __init__(self, zeros: float) -> None:
        self.ladder = np.append(0, 4.0 ** np.arange(-5, 5))[:, None]
        self.shares = np.append(zeros, np.full(10, (1 - zeros) / 10))[:, None]

    def variances(self, seen: Array, noise: Array) -> Array:
        """The variance with which a Gaussian prior would give each value's posterior mean."""
        total = self.ladder + noise
        logs = -0.5 * (seen**2 / total + np.log(total))
        likelihood = np.exp(logs - logs.max(0)) + 1e-30
        for _ in range(10):
            belief = self.shares * likelihood
            belief /= belief.sum(0)
            self.shares = belief.mean(1, keepdims=True) + 1e-6
        return np.asarray((belief * self.ladder / total).sum(0) / (belief / total).sum(0))


def _separate(steps: Array, doubt: Array, scene: Array, banding: Array) -> Array:
    """Split the steps into those of stripes, the scene's usual share, and its rare edges along a whole column."""
    count = len(steps)
    span = min(_SPAN, count)
    starts = np.linspace(0, count - span, -(-(count - span) // (_SPAN - _OVERLAP)) + 1).astype(int)
    usual, bands = linalg.toeplitz(scene[:span]), np.diff(linalg.toeplitz(banding[: span + 1]), axis=1)
    taper = np.minimum(np.arange(1, span + 2), np.arange(span + 1, 0, -1)) ** 2.0
    stripes, edges = np.full(count + 1, 0.5), np.full(count, 0.01)
    stripe_prior, edge_prior, at = _Mixture(0.3), _Mixture(0.9), np.arange(span)
    for _ in range(_ROUNDS):
        sums = np.zeros((6, count + 1))
        for first in starts:
            pairs, columns = slice(first, first + span), slice(first, first + span + 1)
            own = stripes[columns]
            total = usual * np.outer(doubt[pairs], doubt[pairs]) + np.diff(bands, axis=0)
            total[at, at] += own[1:] + own[:-1] + edges[pairs]
            total[at[1:], at[:-1]] -= own[1:-1]
            total[at[:-1], at[1:]] -= own[1:-1]
            precision = linalg.inv(total, check_finite=False)
            pull, grip = precision @ steps[pairs], np.diag(precision)
            column_pull = -np.diff(pull, prepend=0, append=0)
            column_grip = np.append(grip, 0) + np.append(0, grip) - 2 * np.pad(np.diag(precision, 1), 1)
            offsets = own * column_pull + bands @ pull
            parts = [offsets, column_pull, column_grip, np.append(pull, pull[-1]), np.append(grip, grip[-1])]
            sums[:, columns] += taper * np.array([*parts, np.ones(span + 1)])
        offsets, column_pull, column_grip, pull, grip = sums[:5] / sums[5]
        # What the others leave of each value, and how well it is then known: the leave-one-out identities.
        stripes = stripe_prior.variances(column_pull / column_grip, (1 / column_grip - stripes).clip(1e-9))
        edges = edge_prior.variances((pull / grip)[:-1], (1 / grip[:-1] - edges).clip(1e-9))
    return np.asarray(offsets)
